"""The steps on a person's anatomy: each atlas, and in it each resection and any contacts."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from megabnapp import lazy
from megabnapp.anatomy.atlas_names import AtlasSpec
from megabnapp.derivatives import paths
from megabnapp.derivatives.checksums import Contents
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.steps import Step, StepOutput
from megabnapp.io.bids.anatomy_files import AnatomyFiles
from megabnapp.io.bids.implant_files import find_implants
from megabnapp.io.bids.resection_files import ResectionFile, Surgery, find_surgery, plan_label
from megabnapp.io.folders import visible
from megabnapp.records import AnatomyRecord, ResectionRecord
from megabnapp.remarks import warn
from megabnapp.workflows.participant.person import Person
from megabnapp.workflows.participant.run import Run

if TYPE_CHECKING:
    from megabnapp.resection.fractions import PlacedResection


def is_out_of_reach(folder: Path) -> bool:
    """A disk that is not mounted leaves an empty folder, or none."""
    return not visible(folder, "*")


def measure_anatomy(run: Run, anatomy: AnatomyFiles) -> None:
    """Lay each atlas on the anatomy, and measure each resection in each atlas."""
    person = run.person
    ledger = run.ledger(paths.anatomy_manifest(run.out, person.id))
    bases = run.anatomy_steps(anatomy)
    title = f"{person.id} anatomy"

    def write_atlas(name: str, folder: Path) -> StepOutput:
        return lazy.write_atlas(folder, person, run.brain(anatomy), name)

    def draw(folder: Path) -> StepOutput:
        return lazy.write_picture(folder, person, run.brain(anatomy))

    steps = bases + [
        Step(
            Key("atlas", spec.name),
            partial(write_atlas, spec.name),
            files=atlas_files(run, spec, anatomy),
            after=bases,
            title=title,
        )
        for spec in person.cortical_atlases
    ]
    if person.cortical_atlases:
        images = run.checksums.of(person.images if person.settings.anatomy != "template" else [])
        steps.append(Step(Key("picture"), draw, files=images, after=bases, title=title))
    surgery = find_surgery(person.settings, person.label, person.later_images)
    surgery.remarks.tell(person.id)
    for name, refusal in surgery.refused.items():
        run.fail(f"{person.id} resection {name}", refusal)
    for file in surgery.files:
        steps += _resection_steps(run, anatomy, file, bases)
    implanting = _implantation_steps(run, anatomy, bases)
    removed = _removed_resections(person, ledger.manifest, surgery)
    removed += [] if implanting else ledger.manifest.results("implantation")
    run.update(ledger, steps + implanting, removed)
    manifest = Manifest(ledger.manifest.path)
    session = person.settings.postop_session
    if session not in (None, manifest.record(AnatomyRecord).postop_session):
        manifest.describe(AnatomyRecord(session))
        manifest.save()


def _resection_steps(
    run: Run, anatomy: AnatomyFiles, file: ResectionFile, bases: list[Step]
) -> list[Step]:
    """Place the resection once; then a table of its fractions in each atlas."""
    scans = run.person.surgery_images
    cut: PlacedResection | None = None

    def place(folder: Path) -> StepOutput:
        nonlocal cut
        cut = lazy.place_resection(run.brain(anatomy), file, scans)
        return lazy.write_resection(folder, run.person, run.brain(anatomy), cut)

    def write(atlas: str, folder: Path) -> StepOutput:
        nonlocal cut
        cut = cut or lazy.read_resection(run.person, run.brain(anatomy), file)
        return lazy.write_fractions(folder, run.person, run.brain(anatomy), cut, atlas)

    title = f"{run.person.id} resection {file.name}"
    placing = Step(
        Key("resection", file.name),
        place,
        files=run.checksums.of([file.path, file.sidecar, *scans.every]),
        settings=[scans.postop_session, scans.affine, scans.seed, file.folder_session],
        after=bases,
        title=title,
    )
    return [placing] + [
        Step(
            Key("resection", file.name, spec.name),
            partial(write, spec.name),
            files=atlas_files(run, spec, anatomy),
            after=[placing],
            title=title,
        )
        for spec in run.person.atlases
    ]


def _implantation_steps(run: Run, anatomy: AnatomyFiles, bases: list[Step]) -> list[Step]:
    """The contacts in each atlas, if the person has any."""
    person = run.person
    on_template = person.settings.anatomy == "template"
    implants = find_implants(person.settings.bids_dir, person.label, on_template=on_template)
    if not implants:
        return []

    def write(atlas: str, folder: Path) -> StepOutput:
        return lazy.write_implantation(folder, person, run.brain(anatomy), implants, atlas)

    given = [path for file in implants for path in (file.path, file.sidecar)]
    read = run.checksums.of([*given, *person.surgery_images.every])
    return [
        Step(
            Key("implantation", spec.name),
            partial(write, spec.name),
            files=read | atlas_files(run, spec, anatomy),
            after=bases,
            title=f"{person.id} implantation",
        )
        for spec in person.cortical_atlases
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
        elif stays := is_out_of_reach(folder):
            warn(
                f"{person.id}: the results of {record.file} stay unchecked, as {folder} is missing "
                "or empty. Mount it, or give --resection-dir."
            )
        if not stays:
            removed.append(key)
    return removed


def atlas_files(run: Run, spec: AtlasSpec, anatomy: AnatomyFiles) -> Contents:
    """The checksums of what an atlas is read from."""
    return run.checksums.of(anatomy.inputs(spec.annotation) if spec.annotation else spec.files)
