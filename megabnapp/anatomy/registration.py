"""Register a post-operative image to the pre-operative T1."""

import logging
from typing import Any

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from megabnapp import lazy
from megabnapp.anatomy.boundaries import depth_inside
from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.anatomy.head import Anatomy
from megabnapp.errors import DataError
from megabnapp.step_options import SurgeryImages

MIN_AGREEMENT = 0.5  # correlation ratio within the skull; a failed registration gives about 0.2

log = logging.getLogger("megabnapp")


def register(
    anatomy: Anatomy,
    moving: Volume,
    scans: SurgeryImages,
    cavity: Volume | None = None,
    start: np.ndarray | None = None,
) -> np.ndarray:
    """The (4, 4) map from the T1's millimetres to `moving`'s, by mutual information in the skull.

    The `cavity`, in `moving`'s millimetres, is left out of the cost. `start` is a map to refine.
    """
    log.info("Registering the post-operative image")
    fixed, inside, seed = anatomy.t1, _inside_skull(anatomy), scans.seed
    if start is None:
        shifted = from_matvec(np.eye(3), crown(moving) - crown(fixed))
        # The coarse search includes the scalp and face, as the brain alone is too round.
        tries = [optimise(fixed, moving, guess, 5.0, seed) for guess in (shifted, np.eye(4))]
        start = max(tries, key=lambda result: agreement(fixed, moving, inside, result))
        start = optimise(fixed, moving, start, 3.0, seed, inside, cavity)
    result = optimise(fixed, moving, start, 1.5, seed, inside, cavity, scans.affine)
    score = agreement(fixed, moving, inside, result)
    if score < MIN_AGREEMENT:
        raise DataError(
            f"could not be registered to the pre-operative T1 (agreement {score:.2f}, at least "
            f"{MIN_AGREEMENT} needed)",
            "Check that it is this person's whole head, or draw the mask on the pre-operative T1",
        )
    return result


def _inside_skull(anatomy: Anatomy) -> Volume:
    """A mask on the T1's voxels, judged at the middle of each block of 4 × 4 × 4."""
    t1 = anatomy.t1
    block_of = [np.arange(n) // 4 for n in t1.data.shape]
    blocks = np.moveaxis(np.indices([axis[-1] + 1 for axis in block_of]), 0, -1)
    points = transform(anatomy.scanner_to_surface @ t1.affine, 4 * blocks + 1.5)
    near = (np.abs(points - anatomy.inner_skull.vertices.mean(0)) < 110).all(axis=-1)
    inside = np.zeros(near.shape, np.uint8)
    inside[near] = depth_inside(anatomy.inner_skull, points[near]) > 0
    return Volume(inside[np.ix_(*block_of)], t1.affine)


def agreement(fixed: Volume, moving: Volume, inside: Volume, result: np.ndarray) -> float:
    """How well the fixed image's intensity predicts the moving one's: their correlation ratio."""
    points = inside.points_mm()[::37]
    before = fixed.sample(points)
    after = moving.sample(transform(result, points))
    bins = np.searchsorted(np.quantile(before, np.linspace(0, 1, 17)[1:-1]), before)
    means = np.bincount(bins, after) / np.maximum(np.bincount(bins), 1)
    return float(means[bins].std() / max(after.std(), 1e-30))


def crown(image: Volume) -> np.ndarray:
    """The centre of the head's top 12 cm, which does not depend on how much neck is in view."""
    small = image.data[::3, ::3, ::3]
    points = transform(image.affine, 3 * np.argwhere(small > small.mean()))
    if not len(points):
        raise DataError("the image is blank", "Supply a T1 of the head")
    return points[points[:, 2] > np.percentile(points[:, 2], 99.8) - 120].mean(axis=0)


def optimise(
    fixed: Volume,
    moving: Volume,
    start: np.ndarray,
    voxel_mm: float,
    seed: int,
    inside: Volume | None = None,
    cavity: Volume | None = None,
    affine: bool = False,
) -> np.ndarray:
    """Refine `start` on voxels of this size, by mutual information."""
    sitk = lazy.SimpleITK
    fixed = coarse(fixed, voxel_mm)
    moving = coarse(moving, voxel_mm)
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(32)
    used = fixed.data.size
    if inside is not None:
        mask = inside.resampled(fixed, 0).data > 0
        if cavity is not None:  # with a margin of 6 mm
            gone = cavity.moved(np.linalg.inv(start)).resampled(fixed).data > 0
            margin = max(round(6 / fixed.spacing_mm.mean()), 1)
            mask &= ~ndimage.binary_dilation(gone, iterations=margin)
        method.SetMetricFixedMask(_as_itk(Volume(mask.view(np.uint8), fixed.affine)))
        used = int(mask.sum())
    method.SetMetricSamplingStrategy(method.RANDOM)
    share = min(40000 / max(used, 1), 1.0)
    method.SetMetricSamplingPercentage(share, seed + 1)  # a seed of 0 would mean the clock
    method.SetInterpolator(sitk.sitkLinear)
    method.MetricUseFixedImageGradientFilterOff()
    method.MetricUseMovingImageGradientFilterOff()
    method.SetOptimizerAsRegularStepGradientDescent(voxel_mm / 2, voxel_mm / 100, 150, 0.6, 1e-8)
    centre = transform(fixed.affine, np.array(fixed.data.shape) / 2)
    change = sitk.AffineTransform(3) if affine else sitk.Euler3DTransform()
    change.SetCenter(centre.tolist())
    # A turn of one radian moves the cortex by about 60 mm.
    method.SetOptimizerScales([60.0**2] * (9 if affine else 3) + [1.0] * 3)
    initial = sitk.AffineTransform(start[:3, :3].ravel().tolist(), start[:3, 3].tolist())
    method.SetMovingInitialTransform(initial)
    method.SetInitialTransform(change, inPlace=True)
    method.SetNumberOfWorkUnits(1)  # so that sums, and the result, do not depend on the machine
    try:
        method.Execute(_as_itk(fixed), _as_itk(moving))
    except RuntimeError:  # the images do not overlap from this start; the agreement will say so
        return start
    matrix = np.reshape(change.GetMatrix(), (3, 3))
    return start @ from_matvec(matrix, change.TransformPoint((0.0, 0.0, 0.0)))


def _as_itk(volume: Volume) -> Any:
    made = lazy.SimpleITK.GetImageFromArray(volume.data.T)
    made.SetSpacing(volume.spacing_mm.tolist())
    made.SetDirection((volume.affine[:3, :3] / volume.spacing_mm).ravel().tolist())
    made.SetOrigin(volume.affine[:3, 3].tolist())
    return made


def coarse(image: Volume, voxel_mm: float) -> Volume:
    """Smoothed, and thinned to about `voxel_mm`."""
    steps = np.maximum((voxel_mm / image.spacing_mm + 0.01).astype(int), 1)
    data = image.data.astype(np.float32)
    for axis, step in enumerate(steps):
        sigma = voxel_mm / 2 / image.spacing_mm[axis]
        data = ndimage.gaussian_filter1d(data, sigma, axis, truncate=2.5)
        data = np.take(data, np.arange(0, data.shape[axis], step), axis)
    return Volume(data, image.affine @ np.diag([*steps, 1]))
