"""The patient's T1 and mask, as NIfTI with nothing in the header but their place."""

import hashlib
import re
from pathlib import Path

import nibabel as nib
import numpy as np

from megabnapp import lazy
from megabnapp.anatomy.images import open_image, read_mask, read_volume
from megabnapp.anatomy.t1w import T1wAnatomy
from megabnapp.errors import UsageError, require
from megabnapp.workflows.patient.headers import Stated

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


def read_resection(path: Path) -> nib.Nifti1Image:
    """A mask, if it is one that the participant level would take."""
    read_mask(path)
    return bare_image(path)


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


def digest_of(image: nib.Nifti1Image) -> str:
    """Of its voxels and their places."""
    return hashlib.sha256(np.asarray(image.dataobj).tobytes() + image.affine.tobytes()).hexdigest()


def on_template(mask: Path, t1: Path) -> nib.Nifti1Image:
    """A mask that is on the T1, carried to MNI305 by the template's registration."""
    moved = read_mask(mask).moved(np.linalg.inv(T1wAnatomy(t1).registration.affine))
    return nib.Nifti1Image(moved.data, moved.affine)
