"""Write a placed resection: its mask and summary, and its fractions in each atlas."""

from pathlib import Path

import numpy as np
from msgspec import Struct

from megabnapp.anatomy.geometry import Volume, on_grid
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.derivatives import files, paths, store
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import placed_mask
from megabnapp.derivatives.steps import StepOutput
from megabnapp.io.bids.resection_files import PERFORMED, ResectionFile, plan_label
from megabnapp.records import Method, ResectionRecord, WarningsRecord
from megabnapp.remarks import warn
from megabnapp.resection import fractions, masks
from megabnapp.resection.fractions import PlacedResection
from megabnapp.workflows.participant import pictures
from megabnapp.workflows.participant.anatomy_outputs import provenance
from megabnapp.workflows.participant.person import Person


def write_resection(
    folder: Path, person: Person, brain: ParcellatedAnatomy, cut: PlacedResection
) -> StepOutput:
    """Write the mask, if there is one, and say what the resection is."""
    file = cut.file
    remarks = cut.remarks
    if cut.origin == "none":
        remarks.tell(person.id)
        return StepOutput(records=[ResectionRecord("none"), WarningsRecord(remarks.warnings)])
    summary = fractions.extent(brain, cut)
    written = []
    if placed := cut.placed:
        if file.name == PERFORMED:
            placed = masks.with_later_image(person.surgery_images, placed, brain.anatomy, remarks)
        written = _write_mask(folder, person, brain, cut, placed.mask)
        drawn = pictures.planes(brain.anatomy, placed.mask, placed.after)
        written.append(store.write_arrays(folder / f"{person.id}{_desc(cut)}_slices.npz", drawn))
    if (sampled := fractions.at_sources(brain, cut)) is not None:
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
    remarks.tell(person.id)
    return StepOutput(written, [record, WarningsRecord(remarks.warnings)])


def read_resection(
    person: Person, brain: ParcellatedAnatomy, file: ResectionFile
) -> PlacedResection:
    """Read back what `write_resection` has written, so that no image is registered again."""
    manifest = Manifest(paths.anatomy_manifest(person.settings.output_dir, person.id))
    key = Key("resection", file.name)
    record = manifest.facts(key, ResectionRecord)
    cut = PlacedResection(file, record.origin)
    if cut.origin == "none":
        return cut
    mask = placed_mask(manifest, key)
    if mask is None or record.summary is None:
        return fractions.place_resection(brain, file, person.surgery_images)
    return fractions.with_mask(brain, cut, masks.PlacedMask(mask, record.summary.space or ""))


def write_fractions(
    folder: Path, person: Person, brain: ParcellatedAnatomy, cut: PlacedResection, atlas: str
) -> StepOutput:
    """Write the share of each of an atlas's regions that the resection takes."""
    if cut.origin == "none":
        return StepOutput()
    table = fractions.fraction_table(brain, cut, atlas)
    if table is None:
        text = f"The regions of {cut.file.path.name} cannot be carried to {atlas}; a mask can."
        warn(f"{person.id}: {text}")
        return StepOutput(records=[WarningsRecord([text])])
    path = folder / f"{person.id}_atlas-{atlas}{_desc(cut)}_resection.tsv"
    table["origin"] = cut.origin
    return StepOutput(files.write_table(path, table, _records(person, brain, cut)))


def _desc(cut: PlacedResection) -> str:
    return "" if cut.file.name == PERFORMED else f"_desc-{plan_label(cut.file.name)}"


def _records(person: Person, brain: ParcellatedAnatomy, cut: PlacedResection) -> list[Struct]:
    settings: Method = {"postop_registration": person.settings.postop_registration}
    return [
        provenance(person, brain, [cut.file.path.name], settings),
        ResectionRecord(cut.origin, cut.file.name, fractions.extent(brain, cut)),
    ]


def _write_mask(
    folder: Path, person: Person, brain: ParcellatedAnatomy, cut: PlacedResection, mask: Volume
) -> list[Path]:
    """The mask on the anatomy's grid, with its sidecar, and on its own voxels."""
    anatomy = brain.anatomy
    path = folder / f"{person.id}{anatomy.space('MNI305')}_label-resection{_desc(cut)}_mask.nii.gz"
    described = {"Type": "ROI", "SpatialReference": "orig" if anatomy.is_own else "MNI305"}
    return [
        files.write_volume(path, on_grid(mask, anatomy.grid), not anatomy.is_own),
        store.write_record(files.sidecar_of(path), *_records(person, brain, cut), described),
        store.write_arrays(folder / f"{person.id}{_desc(cut)}_placed.npz", vars(mask)),
    ]
