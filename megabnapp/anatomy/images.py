"""NIfTI, MGZ and NRRD images, in the scanner's millimetres."""

import re
import warnings
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip
from scipy import ndimage

from megabnapp import lazy
from megabnapp.anatomy.geometry import Volume
from megabnapp.errors import DataError, listing, reading

MAX_VOXELS = 640**3
MAX_LABELS = 8  # more distinct whole values than this are grey levels, not labels
MAX_MASK_ML = 800  # more than a hemisphere
FULL = 0.9  # of a mask's largest value, from which a voxel counts as wholly resected
FAINT = 0.15  # of that value, under which a smoothed mask's rim lies
LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])


def open_image(path: Path) -> Any:
    """An image whose header is checked and whose voxels are not yet read."""
    with reading(path, "a NIfTI or MGZ image"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)  # nibabel leaves an MGZ's header open
        image = _read_nrrd(path) if path.suffix.lower() == ".nrrd" else nib.load(path)
        shape = tuple(int(length) for length in image.shape)
        if len(shape) < 3 or any(length != 1 for length in shape[3:]):
            raise DataError(
                f"has the shape {shape}, which is not one volume", "Save a single 3-D volume"
            )
        if np.prod(shape, dtype=float) > MAX_VOXELS:
            raise DataError(f"has {shape} voxels, and the limit is 640³", "Crop it or resample it")
        is_placed = np.isfinite(image.affine).all() and abs(np.linalg.det(image.affine)) >= 1e-9
        if isinstance(image, nib.Nifti1Pair):
            is_placed = is_placed and (image.header["sform_code"] or image.header["qform_code"])
        if not is_placed:
            raise DataError(
                "has neither sform nor qform, so left cannot be told from right",
                "Save it again with the T1's header",
            )
    return image


def _read_nrrd(path: Path) -> nib.Nifti1Image:
    with path.open("rb") as file:
        header = file.read(2**16).partition(b"\n\n")[0]
    if b"\nspace:" not in header or b"\nspace directions:" not in header:
        raise DataError(
            "does not say where its voxels lie, so left cannot be told from right",
            "Export it as NIfTI, with the T1 as its reference volume",
        )
    if re.search(rb"\ndata ?file:", header):
        raise DataError("keeps its voxels in another file", "Export it as NIfTI")
    image = lazy.SimpleITK.ReadImage(str(path))
    axes = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    affine = LPS_TO_RAS @ nib.affines.from_matvec(axes, image.GetOrigin())
    data = np.moveaxis(lazy.SimpleITK.GetArrayFromImage(image), (0, 1, 2), (2, 1, 0))
    return nib.Nifti1Image(data, affine, dtype=data.dtype)


def read_volume(path: Path) -> Volume:
    """Read a 3-D image. Values that are not finite become zero."""
    image = open_image(path)
    with reading(path, "a NIfTI or MGZ image"):
        data = _voxels(image).reshape(image.shape[:3])
        data = data.astype(data.dtype.newbyteorder("="), copy=False)
        if data.dtype.kind == "f":
            data = np.nan_to_num(data.astype(np.float32), posinf=0, neginf=0)
    return Volume(data, np.array(image.affine, float))


def _voxels(image: Any) -> np.ndarray:
    """ISA-L unpacks an image several times faster than the zlib that nibabel uses."""
    stored = image.dataobj
    if not str(getattr(stored, "file_like", "")).endswith((".gz", ".mgz")):
        return np.asarray(stored)
    layout = (stored.shape, stored.dtype, stored.offset, stored.slope, stored.inter)
    with igzip.open(stored.file_like) as file:
        return np.asarray(nib.arrayproxy.ArrayProxy(file, layout, mmap=False))


def read_mask(path: Path) -> Volume:
    """The share of each voxel that is resected, cropped to where that is not zero."""
    volume = read_volume(path)
    volume = Volume(volume.data * (volume.data > max(1e-3 * volume.data.max(), 0)), volume.affine)
    if not volume.data.any():
        raise DataError("the mask is empty", "Draw the resection, or remove the file", path)
    volume = volume.cropped(1)
    values = np.unique(volume.data[volume.data > 0])
    if _has_labels(volume.data, values):
        raise DataError(
            f"holds several labels ({listing(f'{value:.4g}' for value in values)}), and which is "
            "the resection is not known",
            "Save the resection alone, with one value",
            path,
        )
    # Interpolation can overshoot 1 a little.
    full = values[-1] if len(values) == 1 or values[-1] > 1.5 else 1
    if _has_grey_values(volume.data / min(full, values[-1])):
        volume_ml = np.count_nonzero(volume.data) * volume.voxel_mm3 / 1000
        fault = f"holds an image's grey values, and no parts of voxels, in {volume_ml:.0f} ml"
        if volume_ml > MAX_MASK_ML:
            fault += ", more than a hemisphere"
        raise DataError(fault, "Save the resection with one value", path)
    return Volume(np.minimum(volume.data / full, 1).astype(np.float32), volume.affine)


def _has_labels(data: np.ndarray, values: np.ndarray) -> bool:
    """Whether lesser values are labels. Parts of voxels lie on a border, and fill no block."""
    whole = np.allclose(values, np.round(values), atol=0.01)
    if 1 < len(values) <= MAX_LABELS and whole and (values[-1] not in (100, 255) or values[0] < 4):
        return True
    is_flat = ndimage.minimum_filter(data, 3, mode="constant") == ndimage.maximum_filter(data, 3)
    lesser = is_flat & (data > 0) & (data < FULL * values[-1])
    return len(values) <= 2 * MAX_LABELS and bool(lesser.any())


def _has_grey_values(shares: np.ndarray) -> bool:
    """Whether a mask is neither full at its core, as a resampled one is, nor faint at its rim."""
    inside = np.pad(shares > 0, 1)
    depth = ndimage.distance_transform_cdt(ndimage.binary_fill_holes(inside))[inside]
    own = shares[shares > 0]
    core, rim = own[depth >= np.quantile(depth, 0.9)], own[depth == 1]
    is_full = np.quantile(core, 0.25) >= FULL * min(own.max(), 1)
    return bool(depth.max() > 2 and not is_full and np.median(rim) > FAINT)
