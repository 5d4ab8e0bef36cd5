"""One series of a DICOM folder as an image. pydicom reads the headers, and dcm2niix converts."""

import tempfile
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import dcm2niix
import nibabel as nib
import numpy as np
import pydicom
from pydicom.uid import DeflatedExplicitVRLittleEndian, ExplicitVRLittleEndian

from megabnapp.anatomy.geometry import transform
from megabnapp.anatomy.images import LPS_TO_RAS
from megabnapp.errors import DataError, UsageError, reading

MIN_SLICES = 12
UNEVEN = 0.1  # of a voxel, by which a slice may lie off its place
PATIENT = ("PatientName", "PatientID", "PatientBirthDate", "PatientSex")
# dcm2niix splits a series by these tags, and an anonymiser may give each slice its own.
OF_THE_STUDY = ("StudyInstanceUID", "StudyDate", "StudyTime")


@dataclass(frozen=True)
class Series:
    """The `image`, with no tag but its geometry; the `patient`'s tags; and its files' `headers`."""

    image: nib.Nifti1Image
    patient: dict[str, str]
    headers: list[pydicom.Dataset]


def is_dicom(path: Path) -> bool:
    """Whether it is a DICOM file, whatever its name ends in."""
    return path.is_file() and pydicom.misc.is_dicom(path)


def read_series(folder: Path, wanted: str | None = None) -> Series:
    """The folder's only series, or the one whose number or description is `wanted`.

    A DICOM file, or a disc's DICOMDIR, stands for its folder.
    """
    # pydicom warns of values that break the standard, and quotes them.
    with reading(folder, "a DICOM series"), warnings.catch_warnings(action="ignore"):
        folder = folder.parent if is_dicom(folder) or _header(folder) else folder
        headers = _choose(_every_series(folder), wanted, folder)
        # A reformatted series may start with an image in another plane, of where it was cut.
        planes = np.array([one.get("ImageOrientationPatient") or [0] * 6 for one in headers], float)
        is_usual = np.abs(planes - np.median(planes, axis=0)).max(axis=1) < 0.01
        headers = list(compress(headers, is_usual))
        if (count := _n_slices(headers)) < MIN_SLICES:
            raise DataError(f"has {count} slices, which is no whole head", "Give a 3-D T1")
        image = _converted(headers)
        _check_places(image, headers)
        return Series(image, {tag: str(headers[0].get(tag) or "") for tag in PATIENT}, headers)


def _header(path: Path) -> pydicom.Dataset | None:
    """That of an image; None for a folder, an index or a viewer's file."""
    try:
        header = pydicom.dcmread(path, stop_before_pixels=True, force=True, defer_size="1 MB")
    except Exception:  # forced, for files without a preamble, it tries to read anything
        return None
    return header if "Rows" in header and "SeriesInstanceUID" in header else None


def _every_series(folder: Path) -> dict[str, list[pydicom.Dataset]]:
    """By the series' number, with a letter where several studies use the same."""
    by_uid = defaultdict(list)
    for header in filter(None, map(_header, sorted(folder.rglob("*")))):
        by_uid[int(header.get("SeriesNumber") or 0), header.SeriesInstanceUID].append(header)
    named = {}
    seen: Counter[int] = Counter()
    for (number, _), headers in sorted(by_uid.items(), key=lambda item: item[0][0]):
        named[f"{number}{chr(ord('a') + seen[number]) if seen[number] else ''}"] = headers
        seen[number] += 1
    return named


def _choose(
    found: dict[str, list[pydicom.Dataset]], wanted: str | None, folder: Path
) -> list[pydicom.Dataset]:
    if not found:
        raise DataError("holds no DICOM image", "Give a T1 as NIfTI, MGZ or DICOM", folder)
    titles, chosen = {}, []
    for name, headers in found.items():
        titles[name] = str(headers[0].get("SeriesDescription") or "no description")
        if wanted is None or wanted.casefold() in (name, titles[name].casefold()):
            chosen.append(name)
    if len(chosen) != 1:
        rows = "".join(
            f"\n  {name:>5}  {titles[name]}, {_n_slices(found[name])} slices" for name in found
        )
        raise UsageError(
            f"holds {len(found)} series" + (f", and not one that is '{wanted}'" if wanted else ""),
            f"Choose the T1 by its number with --series:{rows}\nA 3-D T1 has 100 slices or more",
            folder,
        )
    return found[chosen[0]]


def _n_slices(headers: list[pydicom.Dataset]) -> int:
    return sum(int(one.get("NumberOfFrames") or 1) for one in headers)


def _height(header: pydicom.Dataset) -> float:
    """How far along its own normal a slice lies."""
    plane = np.array(header.get("ImageOrientationPatient") or [0] * 6, float)
    corner = np.array(header.get("ImagePositionPatient") or [0] * 3, float)
    return float(np.cross(plane[:3], plane[3:]) @ corner)


def _converted(headers: list[pydicom.Dataset]) -> nib.Nifti1Image:
    """dcm2niix trusts the slices' numbers, so it is shown copies that are numbered by place."""
    with tempfile.TemporaryDirectory() as scratch:
        for number, header in enumerate(sorted(headers, key=_height), 1):
            copy = pydicom.dcmread(header.filename, force=True)
            copy.InstanceNumber = number
            for tag in OF_THE_STUDY:
                setattr(copy, tag, headers[0].get(tag))
            if copy.file_meta.get("TransferSyntaxUID") == DeflatedExplicitVRLittleEndian:
                copy.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
            copy.save_as(Path(scratch, f"{number}.dcm"))
        flags = ["-g", "i", "-b", "n", "-x", "i", "-z", "n", "-f", "t1", scratch]
        done = dcm2niix.main(flags, capture_output=True, text=True, errors="replace")
        made = sorted(Path(scratch).glob("*.nii"))
        if not made:
            raise ValueError(f"dcm2niix says: {(done.stderr or done.stdout).strip()[-150:]}")
        image = nib.load(made[0])
        return nib.Nifti1Image(image.get_fdata(dtype=np.float32), image.affine)


def _check_places(image: nib.Nifti1Image, headers: list[pydicom.Dataset]) -> None:
    """Each slice must be where its header says: dcm2niix closes the gap of a lost frame unasked."""
    frames = [
        frame.PlanePositionSequence[0] if "PlanePositionSequence" in frame else frame
        for header in headers
        for frame in header.get("PerFrameFunctionalGroupsSequence") or [header]
    ]
    corners = np.array([one.get("ImagePositionPatient") or [np.nan] * 3 for one in frames], float)
    voxels = transform(np.linalg.inv(image.affine) @ LPS_TO_RAS, corners)
    is_stack = image.ndim == 3 and image.shape[2] == len(frames)
    even = np.column_stack([np.tile(voxels[0, :2].round(), (len(frames), 1)), range(len(frames))])
    if not (is_stack and np.abs(voxels[voxels[:, 2].argsort()] - even).max() < UNEVEN):
        raise DataError(
            "its slices are not one even stack: some are missing, repeated, out of order or "
            "without a place",
            "Export the whole series again, with one echo",
        )
