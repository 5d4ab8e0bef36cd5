"""Lay the template on a T1 by an affine, from several starts, and say how well it fits."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from megabnapp.anatomy.geometry import Volume
from megabnapp.anatomy.registration import coarse, crown, optimise
from megabnapp.errors import DataError

PITCHES = (-30, 0, 30)  # degrees; heads and slices are tilted most about this axis
SHIFTS_MM = ((0, 0, 0), (0, -15, 0))  # a face draws the head's centre forward of the brain's
SHADING_MM = 20.0
DETAIL_MM = 8.0
MIN_FIT = 0.4  # the correlation of the images' detail; a failed registration gives under 0.25
DARK = 0.4  # of the tissue around
MOST_VOID = 0.25
SCALES = (0.65, 1.25)
REMEDY = "Check that it is a T1-weighted image of a whole brain, with a true header"


@dataclass(frozen=True)
class TemplateFit:
    """`affine` leads from the template's millimetres to the image's."""

    affine: np.ndarray
    fit: float


def fit_template(standard: Volume, t1: Volume) -> TemplateFit:
    """Register `standard`, a brain without skull, to `t1`, and refuse a poor fit."""
    standard = coarse(standard, 2.0)
    t1 = coarse(t1, 2.0)
    brain = Volume(
        ndimage.binary_fill_holes(standard.data > 0.2 * standard.data.max()), standard.affine
    )
    around = Volume(ndimage.binary_dilation(brain.data), brain.affine)
    even = _evened(t1)

    def refined(start: np.ndarray, voxel_mm: float, affine: bool) -> TemplateFit:
        void = _void(standard, even, brain, start)
        used = Volume(around.data & ~void, brain.affine)
        found = optimise(standard, even, used, None, start, voxel_mm, affine, 0, same_contrast=True)
        sound = Volume(brain.data & ~_void(standard, even, brain, found), brain.affine)
        return TemplateFit(found, _detail_match(standard, even, sound, found))

    tries = [refined(start, 6.0, False) for start in _starts(standard, even)]
    tries.sort(key=lambda one: -one.fit)
    best = max((refined(one.affine, 4.0, True) for one in tries[:3]), key=lambda one: one.fit)
    best = refined(best.affine, 2.0, True)
    scales = np.linalg.svd(best.affine[:3, :3], compute_uv=False)
    if best.fit < MIN_FIT or scales.min() < SCALES[0] or scales.max() > SCALES[1]:
        raise DataError(
            f"the template could not be registered to it: the fit is {best.fit:.2f} (at least "
            f"{MIN_FIT} is needed), and the scale {scales.min():.2f} to {scales.max():.2f}",
            REMEDY,
        )
    return best


def _starts(standard: Volume, t1: Volume) -> list[np.ndarray]:
    """The template at the usual size of a brain, in the top of the head, at several tilts."""
    middle, target = crown(standard), crown(t1)
    starts = []
    for pitch, shift in product(PITCHES, SHIFTS_MM):
        start = np.eye(4)
        start[:3, :3] = 0.92 * Rotation.from_euler("x", pitch, degrees=True).as_matrix()
        start[:3, 3] = target + shift - start[:3, :3] @ middle
        starts.append(start)
    return starts


def _evened(image: Volume) -> Volume:
    """The image without its bias field, and with fat and vessels no brighter than white matter."""
    data = np.maximum(image.data - np.percentile(image.data, 5), 0)
    tissue = data > 0.5 * data.mean()
    if not tissue.any():
        raise DataError("the image is blank", REMEDY)
    sigma = SHADING_MM / image.spacing_mm
    weight = ndimage.gaussian_filter(tissue.astype(np.float32), sigma, truncate=2.5)
    level = ndimage.gaussian_filter(data * tissue, sigma, truncate=2.5) + 1e-3 * data[tissue].mean()
    return Volume(np.minimum(data * (weight + 1e-3) / level, 1.6), image.affine)


def _void(standard: Volume, t1: Volume, brain: Volume, affine: np.ndarray) -> np.ndarray:
    """The template's voxels near any cavity or cyst, which would draw the fit away."""
    dark = t1.moved(np.linalg.inv(affine)).resampled(standard).data < DARK
    deep = ndimage.binary_erosion(brain.data, iterations=4)
    tissue = standard.data > 0.5 * standard.data.max()
    core = ndimage.binary_erosion(dark & deep & tissue, iterations=3)
    if not core.any():
        return core
    void = ndimage.binary_dilation(core, iterations=12, mask=dark)
    void = ndimage.binary_dilation(void, iterations=3)
    # So much is no lesion, but a template that hangs in the air.
    return void & (void[brain.data].mean() < MOST_VOID)


def _detail_match(standard: Volume, t1: Volume, brain: Volume, affine: np.ndarray) -> float:
    """The correlation within the brain of what varies over less than a centimetre or so."""
    pair = (standard.data, t1.moved(np.linalg.inv(affine)).resampled(standard).data)
    inside = ndimage.binary_erosion(brain.data, iterations=2)
    sigma = DETAIL_MM / standard.spacing_mm
    weight = ndimage.gaussian_filter(inside.astype(np.float32), sigma, truncate=2)[inside]
    details = [
        one[inside] - ndimage.gaussian_filter(one * inside, sigma, truncate=2)[inside] / weight
        for one in pair
    ]
    return float(details[0] @ details[1] / max(np.prod(np.linalg.norm(details, axis=1)), 1e-30))
