"""NIfTI and MGZ images, in the scanner's millimetres."""

import warnings
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip

from megabnapp.anatomy.geometry import Volume
from megabnapp.errors import DataError, listing, reading

MAX_VOXELS = 640**3
MAX_LABELS = 8  # more distinct whole values than this are grey levels, not labels


def open_image(path: Path) -> Any:
    """An image whose header is checked and whose voxels are not yet read."""
    with reading(path, "a NIfTI or MGZ image"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)  # nibabel leaves an MGZ's header open
        image = nib.load(path)
        shape = tuple(int(length) for length in image.shape)
        if len(shape) < 3 or any(length != 1 for length in shape[3:]):
            raise DataError(
                f"has the shape {shape}, which is not one volume", "Save a single 3-D volume"
            )
        if np.prod(shape, dtype=float) > MAX_VOXELS:
            raise DataError(f"has {shape} voxels, and the limit is 640³", "Crop it or resample it")
        unplaced = isinstance(image, nib.Nifti1Pair) and not (
            image.header["sform_code"] or image.header["qform_code"]
        )
        if (
            unplaced
            or not np.isfinite(image.affine).all()
            or abs(np.linalg.det(image.affine)) < 1e-9
        ):
            raise DataError(
                "has neither sform nor qform, so left cannot be told from right",
                "Save it again with the T1's header",
            )
    return image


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
    if (
        1 < len(values) <= MAX_LABELS
        and (values == np.round(values)).all()
        and values[-1] not in (100, 255)
    ):
        raise DataError(
            f"holds several labels ({listing(f'{value:g}' for value in values)}), and which is "
            "the resection is not known",
            "Save the resection alone, with one value",
            path,
        )
    # Interpolation can overshoot 1 a little.
    full = values[-1] if len(values) == 1 or values[-1] > 1.5 else 1
    return Volume(np.minimum(volume.data / full, 1).astype(np.float32), volume.affine)
