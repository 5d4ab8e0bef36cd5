"""Propose the resection cavity: where there was brain, and now there is fluid."""

import numpy as np
from scipy import ndimage

from megabnapp.anatomy.geometry import Volume, largest_part

# FreeSurfer's labels
WHITE = (2, 41)
GREY = (3, 42)
VENTRICLES = (4, 43)
NOT_CEREBRUM = (0, 4, 5, 7, 8, 14, 15, 16, 24, 31, 43, 44, 46, 47, 63)
CORE_RADIUS_MM = 3.0  # sulci that have moved leave slivers thinner than this
MIN_LOST_ML = 1.5
MAX_RIVAL = 0.5


def propose_cavity(aseg: Volume, after: Volume) -> tuple[Volume | None, str]:
    """The cavity on the voxels of `aseg`, or None and why. `after` is the registered image."""
    labels = aseg.data
    spacing = aseg.spacing_mm
    field_of_view = Volume(np.ones(after.data.shape, np.uint8), after.affine)
    seen = field_of_view.resampled(aseg, 0).data > 0
    tissue = ~np.isin(labels, NOT_CEREBRUM)
    if seen[tissue].mean() < 0.98:
        return None, "the post-operative image does not cover the whole cerebrum"
    image = ndimage.gaussian_filter(np.where(seen, after.resampled(aseg).data, 0), 0.7 / spacing)
    white = ndimage.binary_erosion(np.isin(labels, WHITE), iterations=2) & seen
    ventricles = ndimage.binary_erosion(np.isin(labels, VENTRICLES))
    if white.sum() < 500 or ventricles.sum() < 10:
        return None, "aseg.mgz marks too little white matter or ventricle to judge intensities by"
    image /= _bias(image, white)
    fluid = np.median(image[ventricles])
    grey = np.median(image[np.isin(labels, GREY)])
    if abs(grey - fluid) < 2 * np.median(np.abs(image[white] - 1)):
        return None, "fluid and cortex look too much alike in the post-operative image"
    liquid = seen & ((image - fluid) / (grey - fluid) < 0.5)

    closed = ~_grown(~_grown(tissue, 3.0, spacing), 3.0, spacing)
    brain = closed & (tissue | (labels == 0) | (labels == 24))
    cores, count = ndimage.label(~_grown(~(liquid & brain), CORE_RADIUS_MM, spacing))
    lost = np.bincount(cores[tissue], minlength=count + 1)[1:]
    if not lost.any():
        return None, "no brain tissue has given way to fluid"
    has_rival = (lost > MAX_RIVAL * lost.max()).sum() > 1
    if has_rival and lost.max() * aseg.voxel_mm3 > 200:
        return None, "tissue is missing in several places of like size"
    cavity = liquid & brain & _grown(cores == 1 + lost.argmax(), CORE_RADIUS_MM + 2, spacing)
    cavity = ndimage.binary_fill_holes(largest_part(cavity))
    lost_ml = (cavity & tissue).sum() * aseg.voxel_mm3 / 1000
    if lost_ml < MIN_LOST_ML:
        lost_text = f"the largest loss of tissue is {lost_ml:.1f} ml"
        return None, f"{lost_text}, and a cavity must have {MIN_LOST_ML}"
    return Volume(cavity.astype(np.float32), aseg.affine).cropped(1), ""


def _grown(mask: np.ndarray, radius_mm: float, spacing: np.ndarray) -> np.ndarray:
    return ndimage.distance_transform_edt(~mask, spacing) <= radius_mm


def _bias(image: np.ndarray, white: np.ndarray) -> np.ndarray:
    """A cubic through the white matter's intensity, that a cavity does not pull down."""
    axes = [np.polynomial.legendre.legvander(np.linspace(-1, 1, n), 3) for n in image.shape]
    orders = np.array([order for order in np.ndindex(4, 4, 4) if sum(order) <= 3]).T
    voxels = np.argwhere(white)[:: max(1, white.sum() // 20000)].T
    design = np.prod([axes[k][voxels[k]][:, orders[k]] for k in range(3)], axis=0)
    values = np.log(np.maximum(image[tuple(voxels)], 1e-6 * np.abs(image).max()))
    residual = values - np.median(values)
    for _ in range(5):
        keep = np.abs(residual) <= 4 * np.median(np.abs(residual))
        fit = np.linalg.lstsq(design[keep], values[keep])[0]
        residual = values - design @ fit
    weights = np.zeros((4, 4, 4))
    weights[tuple(orders)] = fit
    field = np.einsum("abc,xa,yb,zc->xyz", weights, *axes, optimize=True)
    fitted = design @ fit
    return np.exp(np.clip(field, fitted.min() - 0.2, fitted.max() + 0.2)).astype(np.float32)
