"""The participant level for one person: each step with what it reads, and then the report.

A step imports its numerical code when it runs, so that a rerun with nothing to do is quick.
"""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from megabnapp import analyses, runtime
from megabnapp.analyses.analysis import Analysis
from megabnapp.dataset import layout, locations, names
from megabnapp.dataset.atlas_names import AtlasSpec
from megabnapp.dataset.inputs import find_inputs
from megabnapp.dataset.layout import Recording
from megabnapp.dataset.locations import AnatomyFiles, ResectionFile
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.records import AnatomyRecord, ResectionRecord
from megabnapp.derivatives.steps import Ledger, Made, Step
from megabnapp.errors import DataError, MegabnappError, about, listing
from megabnapp.person.plan import Person
from megabnapp.person.run import Outcome, Run, record_failures, withdraw

if TYPE_CHECKING:
    from megabnapp.person.prepared import Prepared
    from megabnapp.person.resection import Cut

log = logging.getLogger("megabnapp")


def run_person(person: Person, threads: int) -> Outcome:
    """Bring one person's results up to date. Whatever goes wrong is in the outcome."""
    settings = person.settings
    with ExitStack() as stack:
        run = Run(person, threads, stack)
        with run.guard(person.id):
            stack.enter_context(runtime.log_file(run.out / "logs" / f"{person.id}.log"))
            report = run.out / f"{person.id}.html"
            if not settings.reports_only:
                _compute(run)
                if paths.failures(run.out, person.id).exists():
                    store.remove(report)
                record_failures(run.out, person.id, run.failures)
            if not settings.no_reports and (settings.reports_only or not report.exists()):
                from megabnapp.pages.person_page import write_report

                write_report(run.out, person.id)
    return Outcome(person.id, run.failures, run.made, run.changed)


def _compute(run: Run) -> None:
    person = run.person
    for partial_file in (run.out / person.id).rglob(f"{store.PARTIAL}*"):
        store.remove(partial_file)
    with run.guard(person.id):
        anatomy = locations.find_anatomy(person.settings, person.label)
        recordings = layout.distinct(person.chosen)
    if run.failures:
        withdraw(run.out, person.id)
        return
    present = {recording.stem for recording in person.files}
    for path in paths.recording_manifests(run.out, person.id, person.settings.datatype):
        if names.stem(names.entities(path)) not in present:
            run.ledger(path).withdraw()
    for recording in recordings:
        with run.guard(recording.stem):
            _analyse_recording(run, recording, anatomy)
    with run.guard(f"{person.id} anatomy"):
        _measure_anatomy(run, anatomy)


def _analyse_recording(run: Run, recording: Recording, anatomy: AnatomyFiles) -> None:
    modality = run.person.settings.datatype
    ledger = run.ledger(paths.recording_manifest(run.out, recording.entities, modality))
    try:
        cleaning, *measuring = _recording_steps(run, recording, anatomy, ledger.manifest)
    except MegabnappError:
        ledger.withdraw()
        raise
    if not ledger.outdated([cleaning, *measuring]):
        log.info(f"{recording.stem}: up to date")
    ledger.refresh([cleaning, *measuring])
    ledger.run([cleaning])
    for step in ledger.outdated(measuring):
        with run.guard(f"{recording.stem} {step.key.kind}"):
            ledger.run([step])
    run.made += any(ledger.manifest.files(step.key) for step in measuring)


def _recording_steps(
    run: Run, recording: Recording, anatomy: AnatomyFiles, manifest: Manifest
) -> list[Step]:
    """Read, coregister and clean once; then each analysis in each of its atlases."""
    person = run.person
    settings = person.settings
    if not settings.skip_bids_validation:
        layout.check_name(recording)
    inputs = find_inputs(settings, recording, person.files, person.images)
    chosen = analyses.chosen(settings)

    @cache
    def prepared() -> "Prepared":
        from megabnapp.person.preparation import prepare

        with about(inputs.recording.path):
            return prepare(inputs, run.brain(anatomy), [one.need(settings) for one in chosen])

    def write_quality() -> Made:
        from megabnapp.person import writing

        return writing.write_quality(prepared(), manifest)

    decided = asdict(person.override) | {"freesurfer": None}
    cleaning = Step(
        Key("recording"),
        write_quality,
        files=[*inputs.files(), *anatomy.inputs()],
        settings=[
            settings.line_freq,
            settings.template_anatomy,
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
            files=_atlas_files(spec, anatomy),
            settings=[analysis.revised_method(settings), analysis.choices(settings), spec.name],
            after=[cleaning],
        )
        for analysis in chosen
        for spec in analysis.atlases(settings)
    ]


def _measure(analysis: Analysis, prepared: Callable[[], "Prepared"], atlas: str) -> Made:
    from megabnapp.person.prepared import Measurement
    from megabnapp.person.writing import write_measurement

    recording = prepared()
    key = analysis.key(atlas)
    log.info(f"{recording.inputs.original.stem}: {key}")
    try:
        with about(recording.inputs.recording.path):
            measurement = analysis.measure(recording, atlas)
    except DataError as error:
        if recording.settings.analyses or not analysis.dispensable:
            raise
        measurement = Measurement(warnings=[f"The analysis {analysis.name} is left out: {error}"])
    method = analysis.revised_method(recording.settings)
    return write_measurement(recording, measurement, key.name, method, analysis.columns)


def _measure_anatomy(run: Run, anatomy: AnatomyFiles) -> None:
    """Lay each atlas on the anatomy, and measure each resection in each atlas."""
    person = run.person
    ledger = run.ledger(paths.anatomy_manifest(run.out, person.id))
    basis = Step(Key("anatomy"), files=anatomy.inputs(), settings=person.settings.template_anatomy)
    atlases = [
        Step(
            Key("atlas", spec.name),
            partial(_write_atlas, run, anatomy, spec.name),
            files=_atlas_files(spec, anatomy),
            after=[basis],
        )
        for spec in person.cortical_atlases
    ]
    if atlases:
        atlases.append(Step(Key("picture"), partial(_write_picture, run, anatomy), after=[basis]))
    resections = {}
    with run.guard(f"{person.id} resection"):
        for file in locations.find_surgery(person.settings, person.label, person.later_images):
            resections[file.name] = _resection_steps(run, anatomy, file, basis)
    _withdraw_missing(run, ledger, list(resections))
    registration = [run.registration(anatomy)] if anatomy.t1w else []
    if not registration:
        ledger.withdraw([Key("registration")])
    ledger.refresh(
        [*registration, basis, *(step for steps in resections.values() for step in steps)]
    )
    session = person.settings.postop_session
    if session not in (None, ledger.manifest.record(AnatomyRecord).postop_session):
        ledger.manifest.describe(AnatomyRecord(session))
        ledger.manifest.save()
    if person.chosen and not run.made:
        return
    ledger.run([*registration, basis, *atlases])
    for name, steps in resections.items():
        with run.guard(f"{person.id} resection {name}"):
            ledger.run(steps)


def _write_atlas(run: Run, anatomy: AnatomyFiles, name: str) -> Made:
    from megabnapp.person.atlas_images import write_atlas

    return write_atlas(run.brain(anatomy), name)


def _write_picture(run: Run, anatomy: AnatomyFiles) -> Made:
    from megabnapp.person.pictures import write_picture

    return write_picture(run.brain(anatomy))


def _resection_steps(
    run: Run, anatomy: AnatomyFiles, file: ResectionFile, basis: Step
) -> list[Step]:
    """Place the resection once; then a table of its fractions in each atlas."""
    settings = run.person.settings

    cut: Cut | None = None

    def place() -> Made:
        from megabnapp.person.resection import place_resection
        from megabnapp.person.resection_files import write_resection

        nonlocal cut
        cut = place_resection(run.brain(anatomy), file)
        return write_resection(run.brain(anatomy), cut)

    def write(atlas: str) -> Made:
        from megabnapp.person.resection_files import read_resection, write_fractions

        nonlocal cut
        cut = cut or read_resection(run.brain(anatomy), file)
        return write_fractions(run.brain(anatomy), cut, atlas)

    images = layout.t1_images(settings.bids_dir, run.person.label, {})
    registration = [settings.postop_session, settings.postop_registration, settings.random_seed]
    placing = Step(
        Key("resection", file.name),
        place,
        files=[file.path, file.sidecar, *images],
        settings=[registration, file.folder_session],
        after=[basis],
    )
    return [placing] + [
        Step(
            Key("resection", file.name, spec.name),
            partial(write, spec.name),
            files=_atlas_files(spec, anatomy),
            after=[placing],
        )
        for spec in run.person.atlases
    ]


def _withdraw_missing(run: Run, ledger: Ledger, present: list[str]) -> None:
    gone = [key for key in ledger.manifest.results("resection") if key.name not in present]
    files = [name for key in gone if (name := ledger.manifest.facts(key, ResectionRecord).file)]
    if files and not any(failure.what.endswith("resection") for failure in run.failures):
        log.warning(
            f"{run.person.id}: the results of {listing(files)} are withdrawn, as it is no longer "
            f"found. Resections are looked for in {run.person.settings.resections}."
        )
    ledger.withdraw(gone)


def _atlas_files(spec: AtlasSpec, anatomy: AnatomyFiles) -> list[Path]:
    return anatomy.inputs(spec.annotation) if spec.annotation else list(spec.files)
