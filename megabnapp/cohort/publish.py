"""Replace the last run's group results with this one's."""

from pathlib import Path

import pandas as pd
from msgspec import Struct

from megabnapp.cohort.earlier import Kept, table_digest
from megabnapp.cohort.model import Cohort, Findings
from megabnapp.derivatives import files, paths, store
from megabnapp.derivatives.columns import Meanings
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.norms_file import write_norms
from megabnapp.derivatives.records import CohortRecord, GroupProvenance, Options
from megabnapp.derivatives.steps import Ledger, Made, Step
from megabnapp.errors import UsageError
from megabnapp.settings import Settings

SHARED = Key("cohort")
RECORDED = (
    "covariates", "group_column", "controls", "outcome_column", "seizure_free", "random_seed",
    "n_subsamples", "norms", "table",
)  # fmt: skip


def check_nothing_is_lost(cohort: Cohort) -> None:
    """Refuse to replace norms that are to be compared with."""
    settings = cohort.settings
    if _is_own(settings.compare_norms, settings.output_dir) and not settings.norms:
        raise UsageError(
            "would be replaced by the norms of this run",
            "Copy them elsewhere to compare with them",
            settings.compare_norms,
        )


def clear(settings: Settings, ledger: Ledger, kept: Kept, remade: list[str]) -> None:
    """Withdraw the last run's results, but for what is `kept` and norms that this run was given.

    `remade` are the stems of the norms that this run writes.
    """
    out = settings.output_dir
    manifest = ledger.manifest
    spared = kept.norms
    if _is_own(settings.norms, out) or _is_own(settings.compare_norms, out):
        listed = (path for key in manifest.results() for path in manifest.files(key))
        spared = [path for path in listed if "_norms." in path.name and path.exists()]
    spared = [path for path in spared if path.stem.removesuffix("_norms") not in remade]
    store.remove(out / "group.html")
    record = manifest.record(CohortRecord)
    for person in {path.name.removesuffix(".html") for path in out.glob("sub-*")} - set(
        kept.people
    ):
        paths.remove_maps(out, person)
        if person in record.made | record.kept or not (out / person / "anat").exists():
            paths.remove_report(out, person, keep_own=True)
    manifest.discard(manifest.results(), spared)
    if spared:  # still listed, so that a later run with other norms takes them away
        ledger.enter(Step(Key("given norms")), Made(spared))
    for pattern in (f"{store.PARTIAL}*", "figures/*"):
        for path in (out / "group").glob(pattern):
            store.remove(path)


def write_findings(cohort: Cohort, findings: Findings, meanings: Meanings) -> Made:
    """Write one analysis's norms, tables and maps."""
    folder = cohort.settings.output_dir / "group"
    options = {**(findings.method or {}), **_recorded(cohort.settings)}
    options |= {"transform": findings.transform} if findings.transform else {}
    records: list[Struct] = [
        GroupProvenance(options, cohort.simulated, mains=findings.mains),
        *findings.records,
    ]
    written = []
    if findings.norms and (exposure := findings.norms.exposure) and exposure.reason:
        cohort.warnings.append(
            f"The norms of {findings.key} are used but not written, as they could give a control "
            f"away: {exposure.reason}."
        )
    elif findings.norms:
        written += write_norms(folder / f"{findings.stem}_norms.tsv", findings.norms)
    for name, table in findings.tables.items():
        path = folder / f"{findings.stem}_{name}.tsv"
        sidecar: list[store.Part] = [{"Sources": findings.sources}, *records]
        written += files.write_table(path, table, sidecar, 5 if name == "spectra" else 10, meanings)
    if findings.draw:
        findings.draw()
    return Made(written, [findings.regions, *records])


def write_shared(cohort: Cohort, tables: dict[str, pd.DataFrame], results: list[Findings]) -> Made:
    """Write the tables that belong to no one analysis."""
    folder = cohort.settings.output_dir / "group"
    stems = [findings.stem for findings in results]
    source = GroupProvenance(_recorded(cohort.settings), cohort.simulated, stems)
    written = []
    for name, table in tables.items():
        written += files.write_table(folder / f"{name}.tsv", table, [source])
    return Made(written, [source])


def conclude(cohort: Cohort, manifest: Manifest, kept: Kept) -> None:
    """Record who was included and every warning, and so make the results count."""
    out = cohort.settings.output_dir
    table = cohort.participants
    warnings = cohort.cautions + cohort.warnings + (table.warnings if table else [])
    record = CohortRecord(
        simulated=cohort.simulated,
        warnings=list(dict.fromkeys(warnings)),
        cautions=list(dict.fromkeys(cohort.cautions)),
        notes=list(dict.fromkeys(table.notes if table else [])),
        included=list(cohort.groups.index),
        made={person: paths.stamp(out, person) for person in cohort.recordings},
        modality=cohort.settings.datatype,
        table=table_digest(cohort),
        kept=kept.people,
        personal=cohort.personal,
    )
    manifest.describe(manifest.facts(SHARED, GroupProvenance), record)
    manifest.save()


def _is_own(norms: Path | None, out: Path) -> bool:
    return norms is not None and (
        norms.resolve() == out or norms.resolve().is_relative_to(out / "group")
    )


def _recorded(settings: Settings) -> Options:
    values = {name: getattr(settings, name) for name in RECORDED}
    return {
        name: value.name if isinstance(value, Path) else value for name, value in values.items()
    }
