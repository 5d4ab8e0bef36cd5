"""Replace the last run's group results with this one's."""

import operator
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from msgspec import Struct

from megabnapp import processes
from megabnapp.cohort import earlier
from megabnapp.cohort.earlier import KeptResults, table_digest
from megabnapp.cohort.model import EVERY_PAGE, GROUP_PAGE, Cohort, GroupResult
from megabnapp.cohort.shared_tables import across_atlases
from megabnapp.derivatives import files, paths, replacing, store
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.norms_file import write_norms
from megabnapp.derivatives.steps import Step, StepOutput, enter
from megabnapp.derivatives.written import SHARED
from megabnapp.errors import UsageError
from megabnapp.records import CohortRecord, GroupProvenance, Options
from megabnapp.remarks import Remarks
from megabnapp.settings import Settings

SPARED = Key("given norms")
RECORDED = (
    "covariates", "group_column", "controls", "outcome_column", "seizure_free", "random_seed",
    "n_subsamples", "norms", "table",
)  # fmt: skip


def check_nothing_is_lost(cohort: Cohort) -> None:
    """Refuse to replace norms that are to be adapted, or compared with."""
    settings = cohort.settings
    if settings.adapt_norms and _is_own(settings.norms, settings.output_dir):
        raise UsageError(
            "would be replaced by the adapted norms", "Copy them elsewhere first", settings.norms
        )
    if _is_own(settings.compare_norms, settings.output_dir) and (
        settings.adapt_norms or not settings.norms
    ):
        raise UsageError(
            "would be replaced by the norms of this run",
            "Copy them elsewhere to compare with them",
            settings.compare_norms,
        )


def replace_results(
    cohort: Cohort, last: Manifest, reading: Step, question: str, results: list[GroupResult]
) -> None:
    """Write all of this run's results, and only then put them in the place of the `last` run's."""
    out = cohort.settings.output_dir
    manifest = Manifest(last.path, {})
    shared = across_atlases(cohort, results)
    with replacing.staging(out / "group") as stage:
        with store.in_bulk(stage, "**/*"):
            for result in results:
                made = write_result(stage, cohort, result)
                enter(manifest, Step(result.key, after=[reading]), made)
        enter(manifest, reading, write_shared(stage, cohort, shared, results))
        kept = earlier.still_valid(cohort, last, question)
        spared = _spared_norms(cohort.settings, last, kept, stage)
        if spared:  # still listed, so that a later run with other norms takes them away
            enter(manifest, Step(SPARED), StepOutput(spared))
        drawn = {one.name: len(paths.maps_of(stage, one.name)) for one in stage.glob("sub-*")}
        record = _record(cohort, kept, question, drawn)
        manifest.describe(manifest.facts(SHARED, GroupProvenance), record)
        manifest.save(stage / "group")

        earlier.set_aside(cohort, last, question, [SPARED, *manifest.results()])
        superseded = [path for key in last.results() for path in last.files(key)]
        superseded += _take_down(cohort, last.record(CohortRecord), kept)
        staged = filter(Path.is_file, stage.rglob("*"))
        moves = {path: out / path.relative_to(stage) for path in staged}
        replacing.put_in_place(last.path, moves, set(superseded) - set(spared))


def _spared_norms(settings: Settings, last: Manifest, kept: KeptResults, stage: Path) -> list[Path]:
    """The last run's norms that stay: those still valid, or given, unless they are made again."""
    out = settings.output_dir
    given = _is_own(settings.norms, out) or _is_own(settings.compare_norms, out)
    norms = earlier.norms_of(last) if given else kept.norms
    return [path for path in norms if not (stage / "group" / path.name).exists()]


def _take_down(cohort: Cohort, last: CohortRecord, kept: KeptResults) -> list[Path]:
    """Remove the reports and summaries that show the last run, and return its maps."""
    out = cohort.settings.output_dir
    replacing.remove_report(out, "group")
    replacing.remove_summaries(out, "group")
    people = {path.stem.partition("_")[0] for path in out.glob("sub-*")} - set(kept.people)
    for person in people:
        if person in last.made | last.kept or not (out / person / "anat").exists():
            replacing.remove_report(out, person, keep_own=True)
            is_next = person in cohort.groups  # so their images are checked, and mostly still hold
            replacing.remove_summaries(
                out, person, paths.finding_volumes(out, person) if is_next else ()
            )
    return [path for person in people for path in paths.maps_of(out, person)]


def write_result(stage: Path, cohort: Cohort, result: GroupResult) -> StepOutput:
    """Write one analysis's norms, tables and maps."""
    folder = stage / "group"
    options = {**(result.method or {}), **_recorded(cohort.settings)}
    options |= {"transform": result.transform} if result.transform else {}
    source = GroupProvenance(options, cohort.simulated, mains=result.mains)
    records: list[Struct] = [source, *result.records]
    jobs: list[Callable[[], list[Path] | None]] = []
    if result.norms and (exposure := result.norms.exposure) and exposure.reason:
        cohort.warn(
            f"The norms of {result.key} are used but not written, as they could give a control "
            f"away: {exposure.reason}."
        )
    elif result.norms:
        jobs.append(partial(write_norms, folder / f"{result.stem}_norms.tsv", result.norms))
    for name, table in result.tables.items():
        path = folder / f"{result.stem}_{name}.tsv"
        sidecar: list[store.Part] = [{"Sources": result.sources}, *records]
        digits = 5 if name == "spectra" else 10
        jobs.append(partial(files.write_table, path, table, sidecar, digits, result.meanings))
    jobs += [partial(draw, stage) for draw in result.maps]
    done = processes.for_each(operator.call, jobs, "Writing", least=10)
    written = [path for own in done for path in own or ()]
    return StepOutput(written, [result.regions, *records, *result.listed])


def write_shared(
    stage: Path, cohort: Cohort, tables: dict[str, pd.DataFrame], results: list[GroupResult]
) -> StepOutput:
    """Write the tables that belong to no one analysis."""
    folder = stage / "group"
    stems = [result.stem for result in results]
    source = GroupProvenance(_recorded(cohort.settings), cohort.simulated, stems)
    written = []
    for name, table in tables.items():
        written += files.write_table(folder / f"{name}.tsv", table, [source])
    return StepOutput(written, [source])


def _record(
    cohort: Cohort, kept: KeptResults, question: str, drawn: dict[str, int]
) -> CohortRecord:
    """Who was included, and every warning."""
    read = cohort.participants.remarks if cohort.participants else Remarks()
    personal = {reader: remarks.warnings for reader, remarks in cohort.remarks.items()}
    cautions, warnings = personal.pop(EVERY_PAGE, []), personal.pop(GROUP_PAGE, [])
    return CohortRecord(
        simulated=cohort.simulated,
        warnings=list(dict.fromkeys(cautions + warnings + read.warnings)),
        cautions=cautions,
        notes=read.notes,
        included=list(cohort.groups.index),
        made=cohort.stamps,
        modality=cohort.settings.datatype,
        table=table_digest(cohort),
        kept=kept.people,
        personal=personal,
        question=question,
        drawn=drawn,
        failures=cohort.failures,
        pooled={who: list(map(paths.stem_of, own)) for who, own in cohort.pooled.items()},
    )


def _is_own(norms: Path | None, out: Path) -> bool:
    place = norms.resolve() if norms else None
    return place is not None and (place == out or place.is_relative_to(out / "group"))


def _recorded(settings: Settings) -> Options:
    values = {name: getattr(settings, name) for name in RECORDED}
    return {name: one.name if isinstance(one, Path) else one for name, one in values.items()}
