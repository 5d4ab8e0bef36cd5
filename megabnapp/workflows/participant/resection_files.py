"""Write a placed resection: its mask and summary, and its fractions in each atlas."""

from pathlib import Path

import numpy as np
from msgspec import Struct

from megabnapp.anatomy.geometry import on_grid
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.derivatives import files, paths, store
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import placed_mask
from megabnapp.derivatives.steps import StepOutput
from megabnapp.io.bids.resection_files import PERFORMED, ResectionFile, plan_label
from megabnapp.records import Method, ResectionRecord, WarningsRecord
from megabnapp.remarks import Remarks
from megabnapp.resection import masks
from megabnapp.resection.fractions import (
    PlacedResection,
    at_sources,
    extent,
    fraction_table,
    placed_before,
)
from megabnapp.resection.masks import PlacedMask
from megabnapp.workflows.participant import pictures
from megabnapp.workflows.participant.atlas_images import provenance
from megabnapp.workflows.participant.person import Person


def write_resection(
    folder: Path, person: Person, brain: ParcellatedAnatomy, cut: PlacedResection
) -> StepOutput:
    """Write the mask, if there is one, and say what the resection is."""
    file = cut.file
    remarks = cut.remarks
    if cut.origin == "none":
        return _with_remarks(person, StepOutput(records=[ResectionRecord("none")]), remarks)
    summary = extent(brain, cut)
    written = []
    if placed := cut.placed:
        if file.name == PERFORMED:
            placed = masks.with_later_image(person.surgery_images, placed, brain.anatomy, remarks)
        written = _write_mask(folder, person, brain, cut, placed)
    if (sampled := at_sources(brain, cut)) is not None:
        path = folder / f"{person.id}{_desc(cut)}_sources.npz"
        written.append(store.write_arrays(path, {"shares": sampled[0], "distances": sampled[1]}))
        if np.isnan(sampled[1]).all():
            remarks.warn(
                f"{file.path.name} takes half of the cortex nowhere, so no finding has a distance "
                "from it."
            )
    if file.is_image:
        remarks.warn(
            "The resection is an unreviewed proposal. Check it, then copy it into the resection "
            "folder."
        )
    if summary.cortex_ml == 0:
        remarks.warn(f"{file.path.name} covers no cortex, so its markers are n/a.")
    record = ResectionRecord(cut.origin, None, summary, file.path.name, file.checksum())
    return _with_remarks(person, StepOutput(written, [record]), remarks)


def read_resection(
    person: Person, brain: ParcellatedAnatomy, file: ResectionFile
) -> PlacedResection:
    """Read back what `write_resection` has written."""
    manifest = Manifest(paths.anatomy_manifest(person.settings.output_dir, person.id))
    key = Key("resection", file.name)
    record = manifest.facts(key, ResectionRecord)
    return placed_before(brain, file, record, placed_mask(manifest, key), person.surgery_images)


def write_fractions(
    folder: Path, person: Person, brain: ParcellatedAnatomy, cut: PlacedResection, atlas: str
) -> StepOutput:
    """Write the share of each of an atlas's regions that the resection takes."""
    if cut.origin == "none":
        return StepOutput()
    table = fraction_table(brain, cut, atlas)
    if table is None:
        remarks = Remarks()
        remarks.warn(
            f"The regions of {cut.file.path.name} cannot be carried to {atlas}; a mask can."
        )
        return _with_remarks(person, StepOutput(), remarks)
    path = folder / f"{person.id}_atlas-{atlas}{_desc(cut)}_resection.tsv"
    return StepOutput(
        files.write_table(path, table.assign(origin=cut.origin), _records(person, brain, cut))
    )


def _with_remarks(person: Person, made: StepOutput, remarks: Remarks) -> StepOutput:
    remarks.tell(person.id)
    return StepOutput(made.files, [*made.records, WarningsRecord(remarks.warnings)])


def _desc(cut: PlacedResection) -> str:
    return "" if cut.file.name == PERFORMED else f"_desc-{plan_label(cut.file.name)}"


def _records(person: Person, brain: ParcellatedAnatomy, cut: PlacedResection) -> list[Struct]:
    settings: Method = {"postop_registration": person.settings.postop_registration}
    return [
        provenance(person, brain, [cut.file.path.name], settings),
        ResectionRecord(cut.origin, cut.file.name, extent(brain, cut)),
    ]


def _write_mask(
    folder: Path,
    person: Person,
    brain: ParcellatedAnatomy,
    cut: PlacedResection,
    placed: PlacedMask,
) -> list[Path]:
    anatomy = brain.anatomy
    stem = f"{person.id}{anatomy.space('MNI305')}_label-resection{_desc(cut)}"
    path = folder / f"{stem}_mask.nii.gz"
    planes = folder / f"{person.id}{_desc(cut)}_slices.npz"
    drawn = pictures.planes(anatomy, placed.mask, placed.after)
    store.write_arrays(planes, drawn)
    described = {"Type": "ROI", "SpatialReference": "orig" if anatomy.is_own else "MNI305"}
    return [
        files.write_volume(path, on_grid(placed.mask, anatomy.grid), not anatomy.is_own),
        store.write_record(files.sidecar_of(path), *_records(person, brain, cut), described),
        planes,
        store.write_arrays(folder / f"{person.id}{_desc(cut)}_placed.npz", vars(placed.mask)),
    ]
