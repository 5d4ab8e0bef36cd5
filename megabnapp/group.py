"""The group level: norms, maps, markers, outcome statistics and reports, from top to bottom."""

import logging
from dataclasses import asdict

from megabnapp import runtime
from megabnapp.cohort import abnormality, gather, members, networks, scoring
from megabnapp.cohort.across import across_atlases
from megabnapp.cohort.from_table import table_sample
from megabnapp.cohort.model import Cohort, Findings, Sample
from megabnapp.cohort.outdated import outdated_warnings
from megabnapp.cohort.publish import SHARED, check_nothing_is_lost, publish
from megabnapp.cohort.supplied import supplied_norms
from megabnapp.dataset import layout
from megabnapp.dataset.atlas_names import AAL, DEFAULT_ATLAS, cortical_atlases
from megabnapp.dataset.regional import read_regional
from megabnapp.derivatives import files, paths
from megabnapp.derivatives.manifest import Manifest, fingerprint
from megabnapp.errors import MissingInputError, UsageError, listing
from megabnapp.settings import ANALYSES, Settings
from megabnapp.stats.norms import Norms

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
        if troubled := [person for person in recordings if paths.failures(out, person).exists()]:
            cohort.warnings.append(
                f"A recording or resection failed for {listing(troubled)}; their reports say why."
            )
        cohort.warnings += outdated_warnings(settings, recordings)

    manifest, digest = (
        Manifest.for_update(paths.group_manifest(out)),
        _fingerprint(settings, recordings, cohort.warnings),
    )
    if not settings.force and all(manifest.is_current(key, digest) for key in (SHARED, *keys)):
        for warning in manifest.record["Warnings"]:
            log.warning(warning)
        return False
    check_nothing_is_lost(settings, manifest, cohort)
    # Results of other atlases and analyses are made again too, so that the folder tells one story.
    if not settings.table:
        keys += [
            key
            for key in manifest.results
            if key not in (SHARED, *keys) and manifest.is_current(key, digest)
        ]
    supplied = {key: supplied_norms(settings, key) for key in keys}
    if not settings.table:
        samples = [_read(cohort, key, recordings, supplied[key]) for key in keys]

    results = [_analyse(cohort, sample, supplied[sample.key], processes) for sample in samples]
    shared = across_atlases(cohort, samples, [findings for findings, _ in results])

    publish(cohort, samples, results, shared, manifest, digest, list(recordings))
    for note in manifest.record["Notes"]:
        print(note)
    for warning in manifest.record["Warnings"]:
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


def _fingerprint(settings: Settings, recordings: dict[str, Manifest], warnings: list[str]) -> str:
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
            warnings,
            sorted(path.name for path in settings.output_dir.glob("logs/*_failures.json")),
        ],
        inputs,
    )
