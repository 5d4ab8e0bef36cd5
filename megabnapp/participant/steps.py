"""The participant level for one person: each step with what it reads, and then the report.

A step imports its numerical code when it runs, so that a rerun with nothing to do is quick.
"""

import json
import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from functools import cache, partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from megabnapp import analyses, runtime
from megabnapp.analyses.analysis import Analysis
from megabnapp.anatomy.atlas_names import AtlasSpec
from megabnapp.derivatives import paths
from megabnapp.derivatives.checksums import Contents
from megabnapp.derivatives.failures import record_failures
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.steps import Ledger, Step, StepOutput
from megabnapp.errors import DataError, about
from megabnapp.io.bids import anatomy_files, layout, names
from megabnapp.io.bids.anatomy_files import AnatomyFiles
from megabnapp.io.bids.inputs import find_inputs
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.bids.resection_files import ResectionFile, Surgery, find_surgery, plan_label
from megabnapp.participant.person import Person
from megabnapp.participant.run import Outcome, Run
from megabnapp.records import AnatomyRecord, Quality, ResectionRecord

if TYPE_CHECKING:
    from megabnapp.preprocessing.cleaned import CleanedRecording
    from megabnapp.resection.fractions import PlacedResection

log = logging.getLogger("megabnapp")


def run_person(person: Person, threads: int) -> Outcome:
    """Bring one person's results up to date. Whatever goes wrong is in the outcome."""
    settings = person.settings
    with ExitStack() as stack:
        run = Run(person, threads, stack)
        with run.guard(person.id):
            stack.enter_context(runtime.log_file(run.out / "logs" / f"{person.id}.log"))
            if not settings.reports_only:
                _compute(run)
            is_due = settings.reports_only or not (run.out / f"{person.id}.html").exists()
            if is_due and not settings.no_reports:
                from megabnapp.pages.person_page import write_report

                write_report(run.out, person.id)
    return Outcome(person.id, run.failures, run.made, run.changed)


def _compute(run: Run) -> None:
    person = run.person
    anatomy = None
    with run.guard(person.id):
        anatomy = anatomy_files.find_anatomy(person.settings, person.label)
    if anatomy:
        _retire_removed_recordings(run)
        for stem, versions in groupby(sorted(person.chosen, key=_stem), _stem):
            with run.guard(stem):
                _analyse_recording(run, layout.preferred(list(versions)), anatomy)
        with run.guard(f"{person.id} anatomy"):
            _measure_anatomy(run, anatomy)
    elif paths.has_results(run.out, person.id):
        return  # which could not be checked, and stay as they are
    record_failures(person.settings, person.id, run.failures)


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
        stem = names.stem(names.entities(path))
        if stem in present:
            continue
        with run.guard(stem):
            root = person.settings.bids_dir
            folder = root / path.parent.relative_to(run.out)
            nearest = next(one for one in (folder, *folder.parents) if one.exists())
            if _is_out_of_reach(nearest):
                log.warning(f"{stem}: its results stay unchecked, as {nearest} is empty.")
            else:
                ledger = run.ledger(path)
                run.update(ledger, [], gone=ledger.manifest.results())


def _is_out_of_reach(folder: Path) -> bool:
    """A disk that is not mounted leaves an empty folder, or none."""
    return not names.visible(folder, "*")


def _stem(recording: RecordingFile) -> str:
    return recording.stem


def _analyse_recording(run: Run, recording: RecordingFile, anatomy: AnatomyFiles) -> None:
    modality = run.person.settings.datatype
    ledger = run.ledger(paths.recording_manifest(run.out, recording.entities, modality))
    cleaning, *measuring = steps = _recording_steps(run, recording, anatomy)
    if not ledger.to_do(steps):
        log.info(f"{recording.stem}: up to date")
    dropped = _dropped_overrides(run.person, ledger) if ledger.to_do([cleaning]) else []
    failed = run.update(ledger, steps)
    if dropped and cleaning.key not in failed:
        log.warning(
            f"{recording.stem}: the last run had overrides that this one lacks: "
            f"{'; '.join(dropped)}. To keep them, run again with their --config."
        )
    manifest = Manifest(ledger.manifest.path)
    run.made += any(manifest.files(step.key) for step in measuring if step.key not in failed)


def _dropped_overrides(person: Person, ledger: Ledger) -> list[str]:
    if Key("recording") not in ledger.manifest:
        return []
    before = ledger.manifest.record(Quality).overrides
    return [
        f"{name} = {json.dumps(value, ensure_ascii=False)}"
        for name, value in before.items()
        if getattr(person.override, name, None) is None
    ]


def _recording_steps(run: Run, recording: RecordingFile, anatomy: AnatomyFiles) -> list[Step]:
    """Read, coregister and clean once; then each analysis in each of its atlases."""
    person = run.person
    settings = person.settings
    if not settings.skip_bids_validation:
        layout.check_name(recording)
    inputs = find_inputs(settings, recording, person.files, person.images)
    chosen = analyses.chosen(settings)

    @cache
    def prepared() -> "CleanedRecording":
        from megabnapp.preprocessing.pipeline import prepare

        with about(inputs.recording.path):
            return prepare(inputs, run.brain(anatomy), [one.need(settings) for one in chosen])

    def write_quality(folder: Path) -> StepOutput:
        from megabnapp.participant import writing

        return writing.write_quality(folder, prepared())

    decided = asdict(person.override) | {"freesurfer": None}
    cleaning = Step(
        Key("recording"),
        write_quality,
        files=run.checksums.of([*inputs.files(), *anatomy.inputs()]),
        title=recording.stem,
        settings=[
            settings.line_freq,
            settings.anatomy,
            settings.noise,
            settings.meg_derivatives is not None,
            settings.head_position,
            settings.top_hz,
            settings.skull_conductivity,
            settings.exclude_events,
            settings.only_events,
            decided,
        ],
    )
    return [cleaning] + [
        Step(
            analysis.key(spec.name),
            partial(_measure, analysis, prepared, spec.name),
            files=_atlas_files(run, spec, anatomy),
            title=f"{recording.stem} {analysis.name}",
            settings=[analysis.revised_method(settings), analysis.choices(settings), spec.name],
            after=[cleaning],
        )
        for analysis in chosen
        for spec in analysis.atlases(settings)
    ]


def _measure(
    analysis: Analysis, prepared: Callable[[], "CleanedRecording"], atlas: str, folder: Path
) -> StepOutput:
    from megabnapp.participant.writing import write_measurement
    from megabnapp.preprocessing.cleaned import Measurement
    from megabnapp.sensors.filtering import check_bandwidth

    recording = prepared()
    key = analysis.key(atlas)
    log.info(f"{recording.inputs.original.stem}: {key}")
    try:
        with about(recording.inputs.recording.path):
            check_bandwidth(
                recording.loaded.sensors.info, analysis.need(recording.settings).measured_hz
            )
            measurement = analysis.measure(recording, atlas)
    except DataError as error:
        if recording.settings.analyses or not analysis.dispensable:
            raise
        measurement = Measurement(warnings=[f"The analysis {analysis.name} is left out: {error}"])
    method = analysis.revised_method(recording.settings)
    return write_measurement(folder, recording, measurement, key.name, method, analysis.columns)


def _measure_anatomy(run: Run, anatomy: AnatomyFiles) -> None:
    """Lay each atlas on the anatomy, and measure each resection in each atlas."""
    person = run.person
    ledger = run.ledger(paths.anatomy_manifest(run.out, person.id))
    bases = run.anatomy_steps(anatomy)
    title = f"{person.id} anatomy"
    steps = bases + [
        Step(
            Key("atlas", spec.name),
            partial(_write_atlas, run, anatomy, spec.name),
            files=_atlas_files(run, spec, anatomy),
            after=bases,
            title=title,
        )
        for spec in person.cortical_atlases
    ]
    if person.cortical_atlases:
        draw = partial(_write_picture, run, anatomy)
        steps.append(Step(Key("picture"), draw, after=bases, title=title))
    surgery = find_surgery(person.settings, person.label, person.later_images)
    for name, refusal in surgery.refused.items():
        run.fail(f"{person.id} resection {name}", refusal)
    for file in surgery.files:
        steps += _resection_steps(run, anatomy, file, bases)
    run.update(ledger, steps, _removed_resections(person, ledger.manifest, surgery))
    manifest = Manifest(ledger.manifest.path)
    session = person.settings.postop_session
    if session not in (None, manifest.record(AnatomyRecord).postop_session):
        manifest.describe(AnatomyRecord(session))
        manifest.save()


def _write_atlas(run: Run, anatomy: AnatomyFiles, name: str, folder: Path) -> StepOutput:
    from megabnapp.participant.atlas_images import write_atlas

    return write_atlas(folder, run.brain(anatomy), name)


def _write_picture(run: Run, anatomy: AnatomyFiles, folder: Path) -> StepOutput:
    from megabnapp.participant.pictures import write_picture

    return write_picture(folder, run.brain(anatomy))


def _resection_steps(
    run: Run, anatomy: AnatomyFiles, file: ResectionFile, bases: list[Step]
) -> list[Step]:
    """Place the resection once; then a table of its fractions in each atlas."""
    settings = run.person.settings

    cut: PlacedResection | None = None

    def place(folder: Path) -> StepOutput:
        from megabnapp.participant.resection_files import write_resection
        from megabnapp.resection.fractions import place_resection

        nonlocal cut
        cut = place_resection(run.brain(anatomy), file)
        return write_resection(folder, run.brain(anatomy), cut)

    def write(atlas: str, folder: Path) -> StepOutput:
        from megabnapp.participant.resection_files import read_resection, write_fractions

        nonlocal cut
        cut = cut or read_resection(run.brain(anatomy), file)
        return write_fractions(folder, run.brain(anatomy), cut, atlas)

    images = layout.t1_images(settings.bids_dir, run.person.label, {})
    registration = [settings.postop_session, settings.postop_registration, settings.random_seed]
    title = f"{run.person.id} resection {file.name}"
    placing = Step(
        Key("resection", file.name),
        place,
        files=run.checksums.of([file.path, file.sidecar, *images]),
        settings=[registration, file.folder_session],
        after=bases,
        title=title,
    )
    return [placing] + [
        Step(
            Key("resection", file.name, spec.name),
            partial(write, spec.name),
            files=_atlas_files(run, spec, anatomy),
            after=[placing],
            title=title,
        )
        for spec in run.person.atlases
    ]


def _removed_resections(person: Person, manifest: Manifest, surgery: Surgery) -> list[Key]:
    """The results of resections that are given no longer. Those that cannot be checked stay."""
    folder = person.settings.resections
    present = [file.name for file in surgery.files]
    removed = []
    for key in (key for key in manifest.results("resection") if key.name not in present):
        record = manifest.facts(key, ResectionRecord)
        if plan_label(key.name) in surgery.refused:
            stays = record.checksum in [file.checksum() for file in surgery.namesakes]
        elif record.origin in ("unreviewed", "none"):
            stays = not person.settings.postop_session
        elif stays := _is_out_of_reach(folder):
            log.warning(
                f"{person.id}: the results of {record.file} stay unchecked, as {folder} is missing "
                "or empty. Mount it, or give --resection-dir."
            )
        if not stays:
            removed.append(key)
    return removed


def _atlas_files(run: Run, spec: AtlasSpec, anatomy: AnatomyFiles) -> Contents:
    return run.checksums.of(anatomy.inputs(spec.annotation) if spec.annotation else spec.files)
