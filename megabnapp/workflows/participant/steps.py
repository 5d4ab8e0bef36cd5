"""The participant level for one person: each step with what it reads, and then the report."""

import json
import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache, partial
from itertools import chain, groupby
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING

from megabnapp import analyses, lazy
from megabnapp.analyses.analysis import Analysis
from megabnapp.derivatives import paths
from megabnapp.derivatives.failures import record_failures
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.steps import Ledger, Step, StepOutput
from megabnapp.errors import MegabnappError, UsageError
from megabnapp.io.bids import anatomy_files, layout, names
from megabnapp.io.bids.anatomy_files import AnatomyFiles
from megabnapp.io.bids.index import entities
from megabnapp.io.bids.inputs import find_inputs
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.eeg.edf import EdfHeader, is_edf
from megabnapp.preprocessing.cleaning.thresholds import THRESHOLDS
from megabnapp.records import Failure, Quality
from megabnapp.remarks import warn
from megabnapp.settings import DECISIONS, MODALITIES
from megabnapp.step_options import PreprocessingOptions, ReadingOptions
from megabnapp.workflows import runtime
from megabnapp.workflows.participant.anatomy_steps import (
    atlas_files,
    is_out_of_reach,
    measure_anatomy,
)
from megabnapp.workflows.participant.person import Person
from megabnapp.workflows.participant.run import Outcome, Run

if TYPE_CHECKING:
    from megabnapp.workflows.participant.recording_job import RecordingJob

VERDICTS = DECISIONS.keys() - {"fingerprint"}
_stem = attrgetter("stem")
log = logging.getLogger("megabnapp")


def run_person(person: Person, threads: int) -> Outcome:
    """Bring one person's results up to date. Whatever goes wrong is in the outcome."""
    settings = person.settings
    with ExitStack() as stack:
        run = Run(person, threads, stack)
        with run.guard(person.id):
            stack.enter_context(runtime.log_file(settings, person.id))
            if settings.reports_only:
                _check_decisions_are_applied(person)
            else:
                _compute(run)
            has_report = (run.out / f"{person.id}.html").exists() and not settings.reports_only
            is_due = not (has_report or settings.no_reports)
            if is_due or not paths.findings(run.out, person.id).exists():
                lazy.renew_findings_of(run.out, person.id, analyses.EVERY)
            if is_due:
                lazy.write_report(run.out, person.id)
    return Outcome(person.id, run.failures, run.made, run.changed)


def _check_decisions_are_applied(person: Person) -> None:
    """A report shows the results as they are, and so could not show a later review."""
    settings = person.settings
    for path in paths.recording_manifests(settings.output_dir, person.id):
        recording = Manifest(path)
        now = person.override(stem := paths.stem_of(recording))
        if any(getattr(now, name) for name in DECISIONS):
            before = recording.record(Quality).overrides
            if any(before.get(name, []) != list(getattr(now, name) or ()) for name in VERDICTS):
                fault = f"has decisions on {stem} that its results were not made with"
                raise UsageError(f"{settings.config_names}: {fault}", "Run without --reports-only")


def _compute(run: Run) -> None:
    person = run.person
    anatomy = None
    with run.guard(person.id):
        anatomy = anatomy_files.find_anatomy(person.settings, person.label)
    if anatomy:
        _retire_removed_recordings(run)
        for stem, versions in groupby(sorted(person.chosen, key=_stem), _stem):
            with run.guard(stem), ExitStack() as opened:
                _analyse_recording(run, layout.preferred(list(versions)), anatomy, opened)
        with run.guard(f"{person.id} anatomy"):
            measure_anatomy(run, anatomy)
    elif paths.has_results(run.out, person.id):
        return  # which could not be checked, and stay as they are
    record_failures(person.settings, person.id, run.failures + _failures_of_others(person))


def _failures_of_others(person: Person) -> list[Failure]:
    """The last run's failures of recordings that are still there, and are not selected in this."""
    root, out = person.settings.bids_dir, person.settings.output_dir
    with suppress(MegabnappError):
        if earlier := paths.failures_of(out, person.id):
            every = chain(*(layout.index_person(root, person.label, kind) for kind in MODALITIES))
            others = set(map(_stem, every)) - set(map(_stem, person.chosen))
            return [one for one in earlier if one.what.partition(" ")[0] in others]
    return []


def retire_all(person: Person) -> list[Outcome]:
    """Set aside the recordings' results of someone who has none left; with any failure to."""
    with ExitStack() as stack:
        run = Run(person, 1, stack)
        _retire_removed_recordings(run)
    return [Outcome(person.id, run.failures)] if run.failures else []


def _retire_removed_recordings(run: Run) -> None:
    """Set aside the results of recordings that the dataset has no longer."""
    person = run.person
    present = set(map(_stem, person.files))
    for path in paths.recording_manifests(run.out, person.id, person.settings.datatype):
        stem = names.stem(entities(path))
        if stem in present:
            continue
        with run.guard(stem):
            root = person.settings.bids_dir
            folder = root / path.parent.relative_to(run.out)
            nearest = next(one for one in (folder, *folder.parents) if one.exists())
            if is_out_of_reach(nearest):
                warn(f"{stem}: its results stay unchecked, as {nearest} is empty.")
            else:
                ledger = run.ledger(path)
                run.update(ledger, [], gone=ledger.manifest.results())


def _analyse_recording(
    run: Run, recording: RecordingFile, anatomy: AnatomyFiles, opened: ExitStack
) -> None:
    modality = run.person.settings.datatype
    ledger = run.ledger(paths.recording_manifest(run.out, recording.entities, modality))
    cleaning, *measuring = steps = _recording_steps(run, recording, anatomy, opened)
    if not ledger.to_do(steps):
        log.info(f"{recording.stem}: up to date")
    dropped = _dropped_overrides(run.person, ledger) if ledger.to_do([cleaning]) else []
    failed = run.update(ledger, steps)
    if dropped and cleaning.key not in failed:
        warn(
            f"{recording.stem}: the last run had overrides that this one lacks: "
            f"{'; '.join(dropped)}. To keep them, run again with their --config."
        )
    manifest = Manifest(ledger.manifest.path)
    run.made += any(manifest.files(step.key) for step in measuring if step.key not in failed)


def _dropped_overrides(person: Person, ledger: Ledger) -> list[str]:
    if Key("recording") not in ledger.manifest:
        return []
    before = ledger.manifest.record(Quality).overrides
    now = person.override(paths.stem_of(ledger.manifest))
    dropped = {name: value for name, value in before.items() if getattr(now, name, None) is None}
    texts = [
        f"{name} = {json.dumps(value, ensure_ascii=False)}"
        for name, value in dropped.items()
        if name not in DECISIONS
    ]
    # A later review has a fingerprint too, and may well have withdrawn them.
    if dropped.keys() & VERDICTS and not now.fingerprint:
        texts.append("a reader's decisions on candidates or on the cleaning")
    return texts


def _check_edf_size(path: Path) -> None:
    """Refuse by the header, before days are read for a checksum. The reader tells of damage."""
    if is_edf(path):
        with suppress(OSError, ValueError, ArithmeticError):
            EdfHeader.read(path).check_size()


def _recording_steps(
    run: Run, recording: RecordingFile, anatomy: AnatomyFiles, opened: ExitStack
) -> list[Step]:
    """Read, coregister and clean once; then each analysis in each of its atlases."""
    person = run.person
    settings = person.settings
    if not settings.skip_bids_validation:
        layout.check_name(recording)
    inputs = find_inputs(settings, recording, person.files, person.images)
    _check_edf_size(inputs.recording.path)
    override = person.override(recording.stem)

    @cache
    def job() -> "RecordingJob":
        return opened.enter_context(lazy.open_job(person, inputs, run.brain(anatomy)))

    def measure(analysis: Analysis, atlas: str, folder: Path) -> StepOutput:
        return job().measure(analysis, atlas, folder)

    with ThreadPoolExecutor(1) as pool:
        checksums = pool.submit(run.checksums.of, [*inputs.files(), *anatomy.inputs()])
        if not paths.has_results(run.out, person.id):
            _ = lazy.open_job  # there is work to do, so import its code meanwhile
    cleaning = Step(
        Key("recording"),
        lambda folder: job().write_quality(folder),
        files=checksums.result(),
        title=recording.stem,
        settings=[
            ReadingOptions.of(settings, override),
            # The head model plays no part in cleaning. Each analysis that uses it names it.
            replace(PreprocessingOptions.of(settings, override), head_model=""),
            THRESHOLDS[settings.datatype],
            settings.anatomy,
            settings.noise,
            settings.meg_derivatives is not None,
        ],
    )
    return [cleaning] + [
        Step(
            analysis.key(spec.name),
            partial(measure, analysis, spec.name),
            files=atlas_files(run, spec, anatomy),
            title=f"{recording.stem} {analysis.name}",
            settings=[analysis.all_settings(settings), spec.name],
            after=[cleaning],
        )
        for analysis in analyses.chosen(settings)
        for spec in analysis.atlases(settings)
    ]
