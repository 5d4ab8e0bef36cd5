"""The patient's resection mask: as it is given, and carried to the template."""

import re
from pathlib import Path

import nibabel as nib

from megabnapp.derivatives.checksums import Checksums, digest
from megabnapp.errors import UsageError
from megabnapp.io.bids.index import entities
from megabnapp.resection.masks import STANDARD
from megabnapp.workflows.patient import images
from megabnapp.workflows.patient.choices import Choice, Choices
from megabnapp.workflows.patient.dataset import PatientFolder
from megabnapp.workflows.patient.request import Request
from megabnapp.workflows.patient.visit import Visit

CARRIED = "template-masks"  # the folder of masks that were carried from the T1 to the template


def read_mask(
    request: Request, folder: PatientFolder, anatomy: Choice, has_t1: bool
) -> tuple[nib.Nifti1Image, Path] | None:
    """The mask, and where it is to be written."""
    if request.mask is None:
        return None
    space = entities(request.mask).get("space", "")
    is_standard = bool(re.fullmatch(STANDARD, space))
    if is_standard and anatomy.value != "template":
        raise UsageError(
            f"is in the space {space}, but the patient's own anatomy is used",
            "Give the mask on the T1, or pass --anatomy template",
            request.mask,
        )
    if not (is_standard or has_t1 or anatomy.value == "freesurfer"):
        raise UsageError(
            "cannot be placed without the T1 that it was drawn on",
            "Give that with --t1w; a mask in MNI space needs space-MNI152 in its name",
            request.mask,
        )
    return images.read_resection(request.mask), folder.mask(space if is_standard else None)


def add_mask(visit: Visit, image: nib.Nifti1Image, path: Path) -> None:
    """Write the mask, unless it was given before: the dataset's copy may have been edited."""
    record = visit.private.record
    given = images.digest_of(image)
    if record.mask == given and path.exists():
        return
    if earlier := visit.folder.masks():
        print(f"The last mask is kept in {visit.private.keep(earlier)}.")
    visit.folder.add_mask(image, path)
    record.mask = given
    visit.private.save()


def carried_mask(visit: Visit, anatomy: Choice) -> Choices:
    """On the template, a mask that was drawn on the T1 is needed in the template's space."""
    folder, record = visit.folder, visit.private.record
    if anatomy.value != "template" or not (folder.mask().exists() and folder.t1.exists()):
        return {}
    carried = folder.mask("MNI305", CARRIED)
    made_from = digest(Checksums().of([folder.mask(), folder.t1]))
    if not carried.exists() or record.carried != made_from:
        visit.private.keep([carried])
        folder.add_mask(images.on_template(folder.mask(), folder.t1), carried)
        record.carried = made_from
        visit.private.save()
    if "resection_dir" in visit.request.given:
        return {}
    why = "which has the mask, carried from the T1 to the template"
    return {"resection_dir": Choice(carried.parents[2], why)}
