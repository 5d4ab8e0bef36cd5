"""Register the template's brain to a T1 by an affine, and say how well it fits.

A head's strongest edge is the skin, and a template that follows edges settles there. So the brain
is first sought by what lies within it: ventricles, fissures and white matter. Only then is the
outline fitted too.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from nibabel.affines import from_matvec
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.anatomy.registration import coarse
from megabnapp.errors import DataError

SIZES = (0.66, 0.74, 0.83, 0.93, 1.04)  # of the template, which is larger than most brains
TURN_STEP = 15  # degrees
MOST_TURN = (50, 35, 35)  # heads and slices are tilted most about the axis through the ears
SEARCH_MM = 6.0
N_STARTS = 6
THIN_MM = 3.0  # vessels and dura are no thicker
SHADING_MM = 20.0
DETAIL_MM = 8.0
N_POINTS = 20000
MOST_STEPS = 30
MIN_FIT = 0.4  # the correlation of the images' detail; a failed registration gives under 0.25
SCALES = (0.55, 1.3)
REMEDY = "Check that it is a T1-weighted image of a whole brain, with a true header"


@dataclass(frozen=True)
class TemplateFit:
    """`affine` leads from the template's millimetres to the image's."""

    affine: np.ndarray
    fit: float


def fit_template(standard: Volume, t1: Volume) -> TemplateFit:
    """Register `standard`, a brain without skull, to `t1`, and refuse a poor fit."""
    standard = coarse(standard, 2.0)
    brain = ndimage.binary_fill_holes(standard.data > 0.2 * standard.data.max())
    even = _bias_corrected(coarse(_without_vessels(t1), 2.0))
    near_brain = Volume(ndimage.binary_dilation(brain), standard.affine).points_mm()
    near_brain = np.random.default_rng(0).permutation(near_brain)

    starts = _likeliest_poses(_detail(standard, brain), even)
    for voxel_mm, kept in ((6.0, 3), (4.0, 1), (2.0, 1)):
        points = near_brain[: int(2 * N_POINTS / voxel_mm)]
        values, smooth = _smoothed(standard, voxel_mm).sample(points), _smoothed(even, voxel_mm)
        refined = (_refined(start, points, values, smooth) for start in starts)
        tries = [TemplateFit(one, _detail_match(standard, brain, even, one)) for one in refined]
        tries.sort(key=lambda one: -one.fit)
        starts = [one.affine for one in tries[:kept]]
    best = tries[0]
    scales = np.linalg.svd(best.affine[:3, :3], compute_uv=False)
    if best.fit < MIN_FIT or scales.min() < SCALES[0] or scales.max() > SCALES[1]:
        raise DataError(
            f"the template could not be registered to it: the fit is {best.fit:.2f} (at least "
            f"{MIN_FIT} is needed), and the scale {scales.min():.2f} to {scales.max():.2f}",
            REMEDY,
        )
    return best


def _without_vessels(image: Volume) -> Volume:
    """A grey opening, which removes what is thin and bright, as a contrast agent makes it."""
    widths = 1 + 2 * np.round((THIN_MM / image.spacing_mm - 1) / 2).clip(min=0).astype(int)
    return Volume(ndimage.grey_opening(image.data, tuple(widths)), image.affine)


def _bias_corrected(image: Volume) -> Volume:
    """The image without its bias field, and with fat no brighter than white matter."""
    data = np.maximum(image.data - np.percentile(image.data, 5), 0)
    tissue = data > 0.5 * data.mean()
    if not tissue.any():
        raise DataError("the image is blank", REMEDY)
    sigma = SHADING_MM / image.spacing_mm
    weight = ndimage.gaussian_filter(tissue.astype(np.float32), sigma, truncate=2.5)
    level = ndimage.gaussian_filter(data * tissue, sigma, truncate=2.5) + 1e-3 * data[tissue].mean()
    return Volume(np.minimum(data * (weight + 1e-3) / level, 1.6), image.affine)


def _detail(image: Volume, brain: np.ndarray) -> Volume:
    """What varies over less than a centimetre or so, well within the brain; zero elsewhere."""
    inside = ndimage.binary_erosion(brain, iterations=2).astype(np.float32)
    sigma = DETAIL_MM / image.spacing_mm
    weight = ndimage.gaussian_filter(inside, sigma, truncate=2)
    level = ndimage.gaussian_filter(image.data * inside, sigma, truncate=2) / (weight + 1e-6)
    return Volume(inside * (image.data - level), image.affine)


def _detail_match(standard: Volume, brain: np.ndarray, t1: Volume, affine: np.ndarray) -> float:
    """The correlation of the two images' detail."""
    carried = t1.moved(np.linalg.inv(affine)).resampled(standard)
    one, other = (_detail(image, brain).data.ravel() for image in (standard, carried))
    return float(one @ other / max(np.linalg.norm(one) * np.linalg.norm(other), 1e-30))


def _likeliest_poses(detail: Volume, t1: Volume) -> list[np.ndarray]:
    """Try every size and turn of the template's `detail`, each at every shift at once by FFT."""
    head = _upright_detail(t1)
    spectrum = fft.rfftn(head.data)
    detail = coarse(detail, SEARCH_MM)
    points, values = detail.points_mm(), detail.data[detail.data != 0]
    shape = head.data.shape
    found = []
    for size, turn in product(SIZES, _turns()):
        voxels = np.rint(points @ (size * turn).T / SEARCH_MM).astype(int)
        laid = np.bincount(np.ravel_multi_index(voxels.T, shape, "wrap"), values, head.data.size)
        laid_spectrum = fft.rfftn(laid.reshape(shape).astype(np.float32))
        match = fft.irfftn(spectrum * laid_spectrum.conj(), shape)
        shift = transform(head.affine, np.array(np.unravel_index(match.argmax(), shape)))
        found.append((float(match.max()), from_matvec(size * turn, shift)))
    return [pose for _, pose in sorted(found, key=lambda one: -one[0])[:N_STARTS]]


def _turns() -> np.ndarray:
    """Rotation matrices (n, 3, 3) on a grid."""
    steps = TURN_STEP * np.array(list(product(range(-3, 4), repeat=3)))
    within = np.linalg.norm(steps / MOST_TURN, axis=1) <= 1
    return Rotation.from_rotvec(steps[within], degrees=True).as_matrix()


def _upright_detail(t1: Volume) -> Volume:
    """The head's detail on a coarse upright grid, as strong at the skin as within the brain."""
    head = coarse(t1, SEARCH_MM)
    points = Volume(head.data > 0.5, head.affine).points_mm()
    if not len(points):
        raise DataError("the image is blank", REMEDY)
    low, high = points.min(axis=0), points.max(axis=0)
    if (high - low).max() > 600:
        raise DataError(f"it shows {(high - low).max():.0f} mm, which is no head", REMEDY)
    shape = [fft.next_fast_len(int(n) + 3, real=True) for n in (high - low) / SEARCH_MM]
    affine = from_matvec(SEARCH_MM * np.eye(3), low - SEARCH_MM)
    data = head.resampled(Volume(np.empty(shape), affine)).data
    detail = data - ndimage.gaussian_filter(data, DETAIL_MM / SEARCH_MM)
    strength = np.sqrt(ndimage.gaussian_filter(detail**2, DETAIL_MM / SEARCH_MM))
    return Volume(detail / (strength + 0.02), affine)


def _smoothed(image: Volume, voxel_mm: float) -> Volume:
    """An image of 2 mm, blurred to a resolution of `voxel_mm`."""
    sigma_mm = np.sqrt(voxel_mm**2 - 4) / 2
    return Volume(ndimage.gaussian_filter(image.data, sigma_mm / image.spacing_mm), image.affine)


def _refined(start: np.ndarray, points: np.ndarray, values: np.ndarray, t1: Volume) -> np.ndarray:
    """The affine A that best gives template(x) = a t1(A x) + b at `points`, by Gauss-Newton.

    A residual r has Cauchy's weight 1 / (1 + (r / s)^2), with s from the median of |r|. So a
    cavity or a cyst does not draw the fit.
    """
    affine = start.copy()
    places = np.column_stack([points, np.ones(len(points))])
    weights = np.ones(len(places))
    for _ in range(MOST_STEPS):
        at = transform(affine, points)
        seen = np.column_stack([t1.sample(at), places[:, 3]])
        levels = _solve(seen, values, weights)
        residuals = values - seen @ levels
        weights = 1 / (1 + (residuals / (3.5 * np.median(np.abs(residuals)) + 1e-9)) ** 2)
        ahead, behind = (t1.sample(at[:, None] + side * np.eye(3)) for side in (1, -1))
        slopes = (ahead - behind) / 2 * levels[0]
        moves = (slopes[:, :, None] * places[:, None]).reshape(-1, 12)
        step = _solve(np.column_stack([moves, seen]), residuals, weights)[:12].reshape(3, 4)
        affine[:3] += step
        if np.abs(places @ step.T).max() < 0.05:
            break
    return affine if np.linalg.det(affine) > 0.05 else start


def _solve(design: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted least squares."""
    weighted = design.T * weights
    return np.linalg.lstsq(weighted @ design, weighted @ target, rcond=1e-14)[0]
