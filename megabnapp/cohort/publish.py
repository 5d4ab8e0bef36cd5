"""Replace the last run's group results with this one's."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd

from megabnapp.cohort.maps import write_maps
from megabnapp.cohort.model import Cohort, Findings, Sample
from megabnapp.dataset.atlas_names import BUNDLED
from megabnapp.derivatives import files, paths, store
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.norms_file import write_norms
from megabnapp.errors import UsageError, listing
from megabnapp.settings import Settings
from megabnapp.stats.norms import Norms

SHARED = "cohort"

log = logging.getLogger("megabnapp")


def publish(
    cohort: Cohort,
    samples: list[Sample],
    results: list[tuple[Findings, Norms | None]],
    shared: dict[str, pd.DataFrame],
    manifest: Manifest,
    digest: str,
    people: list[str],
) -> None:
    """`people` are those whose participant-level results were read."""
    settings, out = cohort.settings, cohort.settings.output_dir
    _clear(settings, manifest)
    for sample, (findings, norms) in zip(samples, results, strict=True):
        _write(cohort, sample, findings, norms, manifest, digest)
    facts = {
        "Sources": [paths.group_stem(sample.key) for sample in samples],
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
        "Made": {person: paths.stamp(out, person) for person in people},
    }
    manifest.save()


def check_nothing_is_lost(settings: Settings, manifest: Manifest, cohort: Cohort) -> None:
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
            "This run replaces the last one's group results, maps and reports, which also had "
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
        "controls",
        "outcome_column",
        "seizure_free",
        "random_seed",
        "n_subsamples",
        "norms",
        "table",
    )
    return {
        name: value.name if isinstance(value := getattr(settings, name), Path) else value
        for name in names
    }
