"""A post-operative image made from a pre-operative one, with the truth about it."""

from dataclasses import dataclass

import nibabel as nib
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from megabnapp.anatomy.geometry import Volume, largest_part, transform
from megabnapp.resection.cavity import NOT_CEREBRUM
from megabnapp.simulation.bids import blob

SHIFT_MM = 3.0
CONTRAST = (
    [0, 25, 70, 110, 255],
    [0, 120, 520, 700, 1100],
)  # fluid, grey and white, before and after


@dataclass(frozen=True)
class OperatedPatients:
    """The image, the cavity on the earlier T1, and the map from that T1's mm to the image's."""

    image: Volume
    cavity: Volume
    movement: np.ndarray


def operate(
    t1: Volume, aseg: Volume, centre_mm: np.ndarray, volume_ml: float, rng: np.random.Generator
) -> OperatedPatients:
    """Cut an irregular cavity, let the brain sag, and scan again: moved, shaded and noisy."""
    tissue = ~np.isin(aseg.data, NOT_CEREBRUM)
    cavity = np.zeros(tissue.shape, bool)
    shape_seed = rng.integers(2**31)
    radius = (volume_ml * 400) ** (1 / 3)
    brain = ndimage.binary_closing(tissue, iterations=2)
    for _ in range(3 if volume_ml else 0):
        cavity = largest_part(
            brain
            & (
                blob(centre_mm, radius, np.random.default_rng(shape_seed)).resampled(aseg, 0).data
                > 0
            )
        )
        radius *= (1000 * volume_ml / aseg.voxel_mm3 / max(cavity.sum(), 1)) ** (1 / 3)
    fluid = np.median(t1.data[np.isin(aseg.data, (4, 43))])
    cut = Volume(np.where(cavity, fluid + rng.uniform(0, 6), t1.data).astype(np.float32), t1.affine)

    middle = transform(aseg.affine, np.argwhere(tissue).mean(0))
    turn = Rotation.from_euler("xyz", rng.uniform(-10, 10, 3), degrees=True).as_matrix()
    movement = nib.affines.from_matvec(turn, middle - turn @ middle + rng.uniform(-12, 12, 3))
    spacing = np.array([1.1, 0.94, 0.94])
    shape = (160, 240, 220)
    affine = nib.affines.from_matvec(np.diag(spacing), middle - spacing * shape / 2 - [0, 0, 15])
    points = transform(
        np.linalg.inv(movement) @ affine, np.moveaxis(np.indices(shape, np.float32), 0, -1)
    ).astype(np.float32)
    sag = rng.normal(size=3)
    near = np.exp(-((points - centre_mm) ** 2).sum(axis=-1) / (2 * 25**2)) * Volume(
        ndimage.gaussian_filter(brain.astype(np.float32), 2), aseg.affine
    ).sample(points)
    data = np.interp(
        cut.sample(points + near[..., None] * SHIFT_MM * sag / np.linalg.norm(sag)), *CONTRAST
    )
    shading = 0.08 * np.cos(
        (points - middle) @ rng.normal(0, 1 / 70, (3, 4)) + rng.uniform(0, 7, 4)
    ).sum(axis=-1)
    data = np.hypot(data * np.exp(shading) + rng.normal(0, 30, shape), rng.normal(0, 30, shape))
    return OperatedPatients(
        Volume(data.astype(np.int16), affine),
        Volume(cavity.astype(np.uint8), aseg.affine),
        movement,
    )
