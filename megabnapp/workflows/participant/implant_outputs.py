"""Write where a person's contacts lie, and how many each region has."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp.anatomy.head import Anatomy
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.anatomy.t1w import T1wAnatomy
from megabnapp.derivatives import files
from megabnapp.derivatives.steps import StepOutput
from megabnapp.errors import DataError, about, listing
from megabnapp.implantation import contact_table, place_contacts
from megabnapp.io.bids.implant_files import ImplantFile
from megabnapp.io.bids.index import entities
from megabnapp.io.tables.contacts import Frame, read_contacts, read_frame
from megabnapp.records import WarningsRecord
from megabnapp.remarks import Remarks
from megabnapp.workflows.participant.anatomy_outputs import provenance
from megabnapp.workflows.participant.person import Person
from megabnapp.workflows.participant.pictures import shows_anatomy

COLUMNS = {
    "contact": "Its name; with several sessions, after that of its own.",
    **dict.fromkeys("xyz", "Millimetres in the T1's scanner RAS, or on the template in MNI305."),
    "region": "That of the nearest cortex, if that is within 5 mm and no structure is nearer.",
    "implantation/region": "Named as MNE names labels.",
    "structure": "The hippocampus or amygdala within 5 mm, if the anatomy is FreeSurfer's.",
    "cortex_mm": "The distance to the nearest cortex.",
    "vertex": "That cortex's vertex of fsaverage5, the left hemisphere's first.",
    "n_contacts": "The contacts that have this region.",
}


def write_implantation(
    folder: Path, person: Person, brain: ParcellatedAnatomy, implants: list[ImplantFile], name: str
) -> StepOutput:
    """Write the contacts of all their implantations, and the count of each region of an atlas."""
    remarks, names, points = Remarks(), [], []
    for file in implants:
        contacts = read_contacts(file.path, remarks)
        if contacts.empty:
            continue
        frame = read_frame(file.sidecar)
        with about(file.path):
            own = partial(_own_anatomy, person, brain.anatomy, frame)
            points.append(place_contacts(contacts, frame, brain.anatomy, own))
        if frame.is_standard and brain.anatomy.is_own:
            remarks.warn(
                f"The contacts are carried from {frame.system} to this head by an affine, so they "
                "may be off by several millimetres."
            )
        session = entities(file.path).get("ses") if implants[1:] else None
        names += [f"{session} {one}" if session else one for one in contacts["name"]]
    remarks.tell(person.id)
    if not names:
        return StepOutput(records=[WarningsRecord(remarks.warnings)])
    atlas = brain.atlas(name)
    table = contact_table(brain, atlas, names, np.vstack(points))
    counts = table["region"].value_counts().reindex(atlas.regions, fill_value=0)
    tables = {
        "contacts": table,
        "implantation": pd.DataFrame({"region": atlas.regions, "n_contacts": counts.to_numpy()}),
    }
    source = provenance(person, brain, [file.path.name for file in implants], {})
    written = [
        path
        for kind, own_table in tables.items()
        for path in files.write_table(
            folder / f"{person.id}_atlas-{name}_{kind}.tsv", own_table, [source], meanings=COLUMNS
        )
    ]
    return StepOutput(written, [WarningsRecord(remarks.warnings)])


def _own_anatomy(person: Person, anatomy: Anatomy, frame: Frame) -> Anatomy:
    """The head that coordinates in a T1's frame are of. On the template, that T1 is registered."""
    stems = {name.partition(".")[0] for name in frame.images}
    every = [one for one in person.surgery_images.every if one not in person.later_images]
    images = [one for one in every if one.name.partition(".")[0] in stems] if stems else every
    if not anatomy.is_own:
        if len(images) != 1:
            raise DataError(
                "is in a T1's frame, but the template is used, and no one T1 leads there",
                "Supply that T1w and name it as IntendedFor, or give the contacts in MNI space",
            )
        return T1wAnatomy(images[0])
    if stems and not any(shows_anatomy(one, anatomy) for one in images):
        raise DataError(
            f"is in the frame of {listing(frame.images)}, which is not the T1 that is analysed",
            "Carry the contacts to that T1, and name it as IntendedFor",
        )
    return anatomy
