"""The group level: norms, maps, markers, outcome statistics and reports, from top to bottom."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from megabnapp import runtime
from megabnapp.cohort import abnormality, gather, members, networks, scoring
from megabnapp.cohort.from_table import table_sample
from megabnapp.cohort.maps import write_maps
from megabnapp.cohort.model import Cohort, Findings, Sample
from megabnapp.dataset import layout
from megabnapp.dataset.atlas_names import AAL, BUNDLED, DEFAULT_ATLAS, cortical_atlases
from megabnapp.dataset.locations import PERFORMED
from megabnapp.dataset.regional import read_regional
from megabnapp.derivatives import files, paths, store
from megabnapp.derivatives.manifest import Manifest, fingerprint
from megabnapp.derivatives.norms_file import write_norms
from megabnapp.errors import MissingInputError, UsageError, listing
from megabnapp.settings import ANALYSES, Settings
from megabnapp.stats import outcome
from megabnapp.stats.norms import Norms

SHARED = "cohort"
UNRELATED = (
    "atlas",
    "analyses",
    "nprocs",
    "omp_nthreads",
    "force",
    "no_reports",
    "reports_only",
    "verbose",
    "output_dir",
    "config",
)

log = logging.getLogger("megabnapp")


def run_group(settings: Settings) -> int:
    out = settings.output_dir
    if not settings.skip_bids_validation:
        layout.check_description(settings.bids_dir)
    if settings.reports_only and not paths.group_manifest(out).exists():
        raise MissingInputError(
            "holds no group results to report", "Run the group level without --reports-only", out
        )
    if settings.table is None and not out.is_dir():
        raise MissingInputError(
            "not found", "Run the participant level into it first, or give --table", out
        )
    paths.describe_dataset(out, settings.bids_dir)
    processes, threads = runtime.share_out(settings, settings.nprocs)
    with runtime.log_file(out / "logs" / "group.log"), runtime.thread_limit(threads):
        changed = not settings.reports_only and _compute(settings, processes)
        if not settings.no_reports:
            from megabnapp.reports.cohort import write_reports

            write_reports(out, processes, again=changed or settings.reports_only)
    print(
        f"Group results{'' if changed or settings.reports_only else ' are up to date'}: "
        f"{out / ('group' if settings.no_reports else 'group.html')}"
    )
    return 0


def _compute(settings: Settings, processes: int) -> bool:
    """Return False if there was nothing to do."""
    out = settings.output_dir
    recordings: dict[str, Manifest] = {}
    if settings.table:
        if set(settings.analyses) - {"abnormality"}:
            raise UsageError(
                "--table gives band power, which serves abnormality alone", "Leave --analyses out"
            )
        table = read_regional(settings.table)
        cohort = members.assemble(settings, list(table.frame["participant_id"].unique()), {})
        samples = [table_sample(settings, table, list(cohort.groups.index), cohort.warnings)]
        keys = [samples[0].key]
    else:
        recordings, left_out = gather.choose_recordings(settings)
        cohort = members.assemble(settings, list(recordings), left_out)
        recordings = {person: recordings[person] for person in cohort.groups.index}
        keys = _keys(settings, recordings)

    manifest, digest = (
        Manifest.for_update(paths.group_manifest(out)),
        _fingerprint(settings, recordings),
    )
    if not settings.force and all(manifest.is_current(key, digest) for key in (SHARED, *keys)):
        for warning in manifest.record["Warnings"]:
            log.warning(warning)
        return False
    _check_nothing_is_lost(settings, manifest, cohort)
    # Results of other atlases and analyses are made again too, so that the folder tells one story.
    if not settings.table:
        keys += [
            key
            for key in manifest.results
            if key not in (SHARED, *keys) and manifest.is_current(key, digest)
        ]
    supplied = {key: scoring.supplied_norms(settings, key) for key in keys}
    if not settings.table:
        samples = [_read(cohort, key, recordings, supplied[key]) for key in keys]

    results = [_analyse(cohort, sample, supplied[sample.key], processes) for sample in samples]
    shared = _across(cohort, samples, [findings for findings, _ in results])

    _clear(settings, manifest)
    for sample, (findings, norms) in zip(samples, results, strict=True):
        _write(cohort, sample, findings, norms, manifest, digest)
    facts = {
        "Sources": [paths.group_stem(key) for key in keys],
        "Settings": _recorded(settings),
        "Simulated": cohort.simulated,
    }
    manifest.add(
        SHARED,
        digest,
        [
            path
            for name, frame in shared.items()
            for path in files.write_table(out / "group" / f"{name}.tsv", frame, facts)
        ],
    )
    warnings = list(
        dict.fromkeys(
            cohort.cautions
            + cohort.warnings
            + (cohort.participants.warnings if cohort.participants else [])
        )
    )
    notes = cohort.participants.notes if cohort.participants else []
    manifest.record = facts | {
        "Warnings": warnings,
        "Cautions": list(dict.fromkeys(cohort.cautions)),
        "Notes": list(dict.fromkeys(notes)),
        "Included": list(cohort.groups.index),
        "Made": {person: paths.stamp(out, person) for person in recordings},
    }
    manifest.save()
    for note in dict.fromkeys(notes):
        print(note)
    for warning in warnings:
        log.warning(warning)
    return True


def _keys(settings: Settings, recordings: dict[str, Manifest]) -> list[str]:
    """The ``analysis/atlas`` pairs to work on: those asked for, or else those that have results."""
    present = sorted(
        {key for manifest in recordings.values() for key in manifest.results if "/" in key}
    )
    named = [text.partition("=")[0] for text in settings.atlas if not text.startswith(AAL)]
    asked = [spec.name for spec in cortical_atlases(tuple(named))] if named else []
    keys = []
    for analysis in (name for name in ANALYSES if name in (settings.analyses or ANALYSES)):
        own = [key.split("/")[1] for key in present if key.startswith(analysis)]
        atlases = (
            [AAL]
            if analysis == "localization"
            else asked or ([DEFAULT_ATLAS] if DEFAULT_ATLAS in own or not own else own)
        )
        keys += [f"{analysis}/{atlas}" for atlas in atlases if settings.analyses or atlas in own]
    lacking = [key for key in keys if key not in present] + [
        atlas for atlas in asked if not any(key.endswith(f"/{atlas}") for key in keys)
    ]
    if lacking or not keys:
        raise MissingInputError(
            f"holds no results for {listing(lacking)}, only for {listing(present)}",
            "Run the participant level with those --analyses and --atlas",
            settings.output_dir,
        )
    return keys


def _read(
    cohort: Cohort, key: str, recordings: dict[str, Manifest], supplied: Norms | None
) -> Sample:
    having = {
        person: manifest for person, manifest in recordings.items() if key in manifest.results
    }
    if lacking := sorted(recordings.keys() - having.keys()):
        cohort.warnings.append(
            f"There are no results of {key.replace('/', ' in ')} for {listing(lacking)}."
        )
    mains = [
        *cohort.settings.exclude_mains,
        *(supplied.provenance.get("Mains", []) if supplied else []),
    ]
    return gather.read_sample(cohort.settings.output_dir, key, having, mains)


def _analyse(
    cohort: Cohort, sample: Sample, supplied: Norms | None, processes: int
) -> tuple[Findings, Norms | None]:
    log.info(f"Analysing {sample.key.replace('/', ' in ')}")
    findings = Findings()
    scores, norms = scoring.score_sample(cohort, sample, supplied, findings)
    if sample.analysis == "hubs":
        networks.analyse_hubs(cohort, sample, scores, findings)
    elif sample.analysis == "localization":
        networks.analyse_localization(cohort, sample, findings, processes)
    else:
        assert scores is not None
        abnormality.analyse(cohort, sample, scores, findings)
        findings.tables["resections"] = sample.resection_table()
    return findings, norms


def _across(
    cohort: Cohort, samples: list[Sample], findings: list[Findings]
) -> dict[str, pd.DataFrame]:
    """The tables that belong to no one atlas."""
    included = {person for sample in samples for person in sample.values.people}
    recordings = {
        Path(source).parts[0]: Path(source).name.split("_atlas-")[0]
        for sample in samples
        for source in sample.sources
    }
    people = pd.DataFrame({"participant_id": sorted({*cohort.groups.index, *cohort.left_out})})
    people = people.assign(
        group=people["participant_id"].map(cohort.groups),
        seizure_free=people["participant_id"].map(cohort.outcomes),
        included=people["participant_id"].isin(included).astype(int),
        recording=people["participant_id"].map(recordings),
        reason=[
            None
            if person in included
            else cohort.left_out.get(person, "Has no results of these analyses.")
            for person in people["participant_id"]
        ],
    )
    tables = {"participants": people}
    clinical = cohort.clinical[cohort.clinical.index.isin(included)]
    if not clinical.empty and cohort.outcomes.reindex(clinical.index).notna().any():
        tables["demographics"] = outcome.demographic_table(clinical, cohort.outcomes)
    versions: dict[tuple[str, str], dict[str, pd.Series]] = {}
    for sample, found in zip(samples, findings, strict=True):
        markers = found.tables.get("markers", pd.DataFrame(columns=["resection", "epoch"]))
        for epoch, part in markers[markers["resection"] == PERFORMED].groupby("epoch"):
            for name in (name for name in ("ma_r", "d_rs", "ac_r") if name in part):
                versions.setdefault((sample.analysis, name), {})[
                    f"{sample.atlas}, epoch {epoch}"
                ] = part.set_index("participant_id")[name]
    pairs = [
        outcome.correlation_table(pd.DataFrame(columns)).assign(analysis=analysis, marker=name)
        for (analysis, name), columns in versions.items()
        if len(columns) > 1
    ]
    if pairs:
        tables["consistency"] = pd.concat(pairs)[
            ["analysis", "marker", "first", "second", "n", "r", "p"]
        ]
    return tables


def _check_nothing_is_lost(settings: Settings, manifest: Manifest, cohort: Cohort) -> None:
    out = settings.output_dir
    if _is_own(settings.compare_norms, out) and not settings.norms:
        raise UsageError(
            "would be replaced by the norms of this run",
            "Copy them elsewhere to compare with them",
            settings.compare_norms,
        )
    dropped = set(manifest.record.get("Included", [])) - set(cohort.groups.index)
    if dropped and settings.participant_label:
        log.warning(
            "This run replaces the last one's group results, which also had "
            f"{listing(sorted(dropped))}. Run without --participant-label to get those back."
        )


def _is_own(norms: Path | None, out: Path) -> bool:
    return norms is not None and (
        norms.resolve() == out or norms.resolve().is_relative_to(out / "group")
    )


def _clear(settings: Settings, manifest: Manifest) -> None:
    """Withdraw the last run's results, but never norms that this run was given."""
    out, spared = settings.output_dir, []
    if _is_own(settings.norms, out) or _is_own(settings.compare_norms, out):
        for key, entry in manifest.results.items():
            spared += [
                path for path in manifest.files(key) if "_norms." in path.name and path.exists()
            ]
            entry["Files"] = {
                name: size for name, size in entry["Files"].items() if "_norms." not in name
            }
    store.remove(out / "group.html")
    for person in {path.name.removesuffix(".html") for path in out.glob("sub-*")}:
        paths.remove_maps(out, person)
        if person in manifest.record.get("Made", {}) or not (out / person / "anat").exists():
            paths.remove_report(out, person)
    manifest.discard(list(manifest.results))
    if spared:  # still listed, so that a later run with other norms takes them away
        manifest.add("given norms", "", spared)
    for path in [
        *(out / "group").glob(f"{store.PARTIAL}*"),
        *(out / "group" / "figures").glob("*"),
    ]:
        store.remove(path)


def _write(
    cohort: Cohort,
    sample: Sample,
    findings: Findings,
    norms: Norms | None,
    manifest: Manifest,
    digest: str,
) -> None:
    out, stem = cohort.settings.output_dir, paths.group_stem(sample.key)
    facts = {
        "Settings": (sample.method or {}) | _recorded(cohort.settings),
        "Mains": sample.mains,
        "Simulated": cohort.simulated,
    } | findings.facts
    written = write_norms(out / "group" / f"{stem}_norms.tsv", norms) if norms else []
    for name, table in findings.tables.items():
        written += files.write_table(
            out / "group" / f"{stem}_{name}.tsv",
            table,
            {"Sources": sample.sources} | facts,
            5 if name == "spectra" else 10,
        )
    if sample.analysis == "abnormality" and sample.method is not None:
        scores = findings.tables["abnormality"]
        for person, own in scores[scores["epoch"] == 1].groupby("participant_id"):
            if cohort.groups[person] != "control":
                write_maps(out, str(person), sample.atlas, own, cohort.simulated)
    if sample.labels is not None and sample.atlas not in BUNDLED:
        facts["TemplateLabels"] = " ".join(map(str, sample.labels))
    manifest.add(sample.key, digest, written, Regions=sample.values.regions, **facts)


def _recorded(settings: Settings) -> dict[str, Any]:
    names = (
        "covariates",
        "group_column",
        "outcome_column",
        "random_seed",
        "n_subsamples",
        "norms",
        "table",
    )
    return {
        name: value.name if isinstance(value := getattr(settings, name), Path) else value
        for name in names
    }


def _fingerprint(settings: Settings, recordings: dict[str, Manifest]) -> str:
    used = {name: value for name, value in asdict(settings).items() if name not in UNRELATED}
    participants = settings.participants or settings.bids_dir / "participants.tsv"
    inputs = [participants, participants.with_suffix(".json")]
    for path in (settings.norms, settings.compare_norms):
        if path:
            inputs += (
                sorted(path.glob("**/*_norms.*"))
                if path.is_dir()
                else [path, files.sidecar_of(path)]
            )
    if settings.table:
        used["atlas"] = settings.atlas
        inputs += [settings.table, settings.resections]
    stamps = {
        person: [manifest.path.name, paths.stamp(settings.output_dir, person)]
        for person, manifest in recordings.items()
    }
    return fingerprint(
        [
            used,
            stamps,
            sorted(path.name for path in settings.output_dir.glob("logs/*_failures.json")),
        ],
        inputs,
    )
