"""Align two images of one head."""

from typing import Any

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from megabnapp import lazy
from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.errors import DataError

MIN_AGREEMENT = 0.5  # correlation ratio within the skull; a failed registration gives about 0.2


def register(
    fixed: Volume,
    moving: Volume,
    brain: np.ndarray,
    cavity: Volume | None = None,
    *,
    affine: bool = False,
    seed: int = 0,
    start: np.ndarray | None = None,
) -> np.ndarray:
    """The (4, 4) map from `fixed`'s millimetres to `moving`'s, by mutual information.

    Parameters
    ----------
    brain
        The voxels of `fixed` to match.
    cavity
        What to leave out of the cost, in `moving`'s millimetres.
    start
        An earlier result to refine.
    """
    inside = Volume(brain, fixed.affine)
    if start is None:
        shifted = from_matvec(np.eye(3), crown(moving) - crown(fixed))
        # The coarse search includes the scalp and face, as the brain alone is too round.
        tries = [
            optimise(fixed, moving, None, None, guess, 5.0, False, seed)
            for guess in (shifted, np.eye(4))
        ]
        start = max(tries, key=lambda result: agreement(fixed, moving, inside, result))
        start = optimise(fixed, moving, inside, cavity, start, 3.0, False, seed)
    result = optimise(fixed, moving, inside, cavity, start, 1.5, affine, seed)
    score = agreement(fixed, moving, inside, result)
    if score < MIN_AGREEMENT:
        raise DataError(
            f"could not be registered to the pre-operative T1 (agreement {score:.2f}, at least "
            f"{MIN_AGREEMENT} needed)",
            "Check that it is this person's whole head, or draw the mask on the pre-operative T1",
        )
    return result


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
    inside: Volume | None,
    cavity: Volume | None,
    start: np.ndarray,
    voxel_mm: float,
    affine: bool,
    seed: int,
) -> np.ndarray:
    """Refine `start` on voxels of this size, by mutual information."""
    sitk = lazy.SimpleITK
    fixed = coarse(fixed, voxel_mm)
    moving = coarse(moving, voxel_mm)
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(32)
    used = fixed.data.size
    if inside is not None:
        mask = _matched_voxels(fixed, inside, cavity, start)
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
    method.SetMovingInitialTransform(
        sitk.AffineTransform(start[:3, :3].ravel().tolist(), start[:3, 3].tolist())
    )
    method.SetInitialTransform(change, inPlace=True)
    method.SetNumberOfWorkUnits(1)  # so that sums, and the result, do not depend on the machine
    try:
        method.Execute(_as_itk(fixed), _as_itk(moving))
    except RuntimeError:  # the images do not overlap from this start; the agreement will say so
        return start
    matrix = np.reshape(change.GetMatrix(), (3, 3))
    return start @ from_matvec(matrix, change.TransformPoint((0.0, 0.0, 0.0)))


def _matched_voxels(
    fixed: Volume, inside: Volume, cavity: Volume | None, start: np.ndarray
) -> np.ndarray:
    """The voxels of `fixed` that are inside, and at least 6 mm from the cavity."""
    mask = Volume(inside.data.view(np.uint8), inside.affine).resampled(fixed, 0).data > 0
    if cavity is not None:
        gone = cavity.moved(np.linalg.inv(start)).resampled(fixed).data > 0
        mask &= ~ndimage.binary_dilation(
            gone, iterations=max(round(6 / fixed.spacing_mm.mean()), 1)
        )
    return mask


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
        data = ndimage.gaussian_filter1d(
            data, voxel_mm / 2 / image.spacing_mm[axis], axis, truncate=2.5
        )
        data = np.take(data, np.arange(0, data.shape[axis], step), axis)
    return Volume(data, image.affine @ np.diag([*steps, 1]))
