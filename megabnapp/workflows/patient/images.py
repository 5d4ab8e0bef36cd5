"""The patient's T1 and resection mask, as NIfTI with only their geometry in the header."""

import hashlib
import re
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np

from megabnapp import lazy
from megabnapp.anatomy.images import open_image, read_mask, read_volume
from megabnapp.anatomy.t1w import T1wAnatomy
from megabnapp.derivatives import store
from megabnapp.derivatives.checksums import Checksums, digest
from megabnapp.errors import UsageError, require
from megabnapp.io.bids.implant_files import ImplantFile
from megabnapp.io.bids.index import entities
from megabnapp.resection.masks import STANDARD
from megabnapp.workflows.patient.dataset import PatientFolder
from megabnapp.workflows.patient.headers import Stated
from megabnapp.workflows.patient.request import Request

CARRIED = "template-masks"
IMAGE = r"(?i).*\.(nii|nii\.gz|mgz|mgh|nrrd|img|hdr)"


def read_t1(path: Path, series: str | None) -> tuple[nib.Nifti1Image, Stated]:
    """From an image file, or from a DICOM folder or any file in it; and whose DICOM says it is."""
    require(path, "Give a T1 as NIfTI, MGZ or a DICOM folder")
    if re.fullmatch(IMAGE, path.name) and path.is_file() and not lazy.is_dicom(path):
        if series:
            raise UsageError("is no DICOM folder", "Leave --series out", path)
        return bare_image(path), Stated()
    found = lazy.read_series(path, series)
    name, number, born, sex = found.patient.values()
    return found.image, Stated(name, (number,), born, sex)


def check_t1(folder: PatientFolder, image: nib.Nifti1Image) -> None:
    """Refuse a second T1, which may well be of a second patient."""
    if folder.t1.exists() and not is_same(image, folder.t1):
        raise UsageError(
            f"is another T1 than the one given, and sub-{folder.label} can have one",
            "Give another patient another --label, or remove this file",
            folder.t1,
        )


def check_placed(folder: PatientFolder, request: Request) -> None:
    """With a new T1, what was placed on one that has been removed must be given again."""
    record = folder.private.record
    if folder.t1.exists() or "fs_subjects_dir" in record.options:
        return
    again = {record.plans.get(str(one), "") for one in request.plan}
    masks = [
        one
        for one in filter(is_on_t1, folder.resections())
        if not (request.mask if one == folder.mask() else entities(one).get("desc") in again)
    ]
    tables = [] if request.implant else folder.t1.parents[1].glob("ieeg/*_electrodes.tsv")
    for path in [*masks, *(one for one in tables if not ImplantFile(one).is_standard)]:
        fault = "came with an earlier T1, and the head may lie elsewhere in this one"
        raise UsageError(fault, "Give it again with this T1, or move it out of the dataset", path)


def read_resection(path: Path, anatomy: str, has_t1: bool) -> tuple[nib.Nifti1Image, str | None]:
    """A mask that the participant level would take, and its space if that is a standard one."""
    space = entities(path).get("space", "")
    is_standard = re.fullmatch(STANDARD, space)
    if is_standard and anatomy != "template":
        raise UsageError(
            f"is in the space {space}, but the patient's own anatomy is used",
            "Give the mask on the T1, or pass --anatomy template",
            path,
        )
    if not (is_standard or has_t1 or anatomy == "freesurfer"):
        raise UsageError(
            "cannot be placed without the T1 that it was drawn on",
            "Give that with --t1w; a mask in MNI space needs space-MNI152 in its name",
            path,
        )
    read_mask(path)  # for its refusals
    return bare_image(path), space if is_standard else None


def bare_image(path: Path) -> nib.Nifti1Image:
    """The voxels, the sform and the qform. Descriptions and extensions often hold names."""
    stored, volume = open_image(path), read_volume(path)
    image = nib.Nifti1Image(volume.data, volume.affine, dtype=volume.data.dtype)
    if isinstance(stored, nib.Nifti1Pair) and stored.header["qform_code"]:
        image.set_qform(*stored.get_qform(coded=True))
        image.set_sform(volume.affine, int(stored.header["sform_code"]))
    return image


def is_same(image: nib.Nifti1Image, path: Path) -> bool:
    """Whether the file shows the same at the same places, in whichever order of axes."""
    one, other = (nib.as_closest_canonical(it) for it in (image, nib.load(path)))
    if one.shape != other.shape or not np.allclose(one.affine, other.affine, atol=0.05):
        return False
    ours, theirs = (np.asarray(it.dataobj, np.float32).ravel()[::7] for it in (one, other))
    return bool(np.corrcoef(ours, theirs)[0, 1] > 0.999)


def add_mask(folder: PatientFolder, image: nib.Nifti1Image, space: str | None) -> None:
    """Write the mask, unless it was given before: the dataset's copy may have been edited."""
    private, path = folder.private, folder.mask(space)
    given = hashlib.sha256(np.asarray(image.dataobj).tobytes() + image.affine.tobytes()).hexdigest()
    if private.record.mask == given and path.exists():
        return
    if earlier := folder.masks():
        print(f"The last mask is kept in {private.keep(earlier)}.")
    folder.add_mask(image, path)
    private.record.mask = given
    private.save()


def is_on_t1(path: Path) -> bool:
    """Whether a resection's file is a mask that is not in a standard space."""
    return path.name.endswith("_mask.nii.gz") and "space" not in entities(path)


def carry_masks(folder: PatientFolder) -> Path:
    """Carry the masks from the T1 to the template, unless that is done, and return their folder."""
    private, place = folder.private, folder.mask(folder=CARRIED).parent
    made = {}
    for path in folder.resections():
        name = path.name.replace("_label", "_space-MNI305_label") if is_on_t1(path) else path.name
        made[place / name] = path
    made_from = digest(Checksums().of([*made.values(), folder.t1]))
    if not all(map(Path.exists, made)) or private.record.carried != made_from:
        private.keep(earlier := folder.resections(CARRIED))
        to_template = np.linalg.inv(T1wAnatomy(folder.t1).registration.affine)
        for carried, path in made.items():
            with store.atomic(carried) as partial:
                if is_on_t1(path):
                    moved = read_mask(path).moved(to_template)
                    nib.save(nib.Nifti1Image(moved.data, moved.affine), partial)
                else:
                    shutil.copyfile(path, partial)
        for other in set(earlier) - made.keys():
            other.unlink()
        private.record.carried = made_from
        private.save()
    return place.parents[1]
