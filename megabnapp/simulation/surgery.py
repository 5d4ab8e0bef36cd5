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
# Air, fluid, grey matter, white matter and the brightest, before and after
CONTRAST = ([0, 25, 70, 110, 255], [0, 120, 520, 700, 1100])


@dataclass(frozen=True)
class Operation:
    """The image, the cavity on the earlier T1, and the map from that T1's mm to the image's."""

    image: Volume
    cavity: Volume
    movement: np.ndarray


def operate(
    t1: Volume, aseg: Volume, centre_mm: np.ndarray, volume_ml: float, rng: np.random.Generator
) -> Operation:
    """Cut an irregular cavity, let the brain sag, and scan again: moved, shaded and noisy."""
    tissue = ~np.isin(aseg.data, NOT_CEREBRUM)
    cavity = np.zeros(tissue.shape, bool)
    shape_seed = rng.integers(2**31)
    radius = (volume_ml * 400) ** (1 / 3)
    brain = ndimage.binary_closing(tissue, iterations=2)
    for _ in range(3 if volume_ml else 0):
        ball = blob(centre_mm, radius, np.random.default_rng(shape_seed))
        cavity = largest_part(brain & (ball.resampled(aseg, 0).data > 0))
        radius *= (1000 * volume_ml / aseg.voxel_mm3 / max(cavity.sum(), 1)) ** (1 / 3)
    fluid = np.median(t1.data[np.isin(aseg.data, (4, 43))])
    cut = Volume(np.where(cavity, fluid + rng.uniform(0, 6), t1.data).astype(np.float32), t1.affine)

    middle = transform(aseg.affine, np.argwhere(tissue).mean(0))
    turn = Rotation.from_euler("xyz", rng.uniform(-10, 10, 3), degrees=True).as_matrix()
    movement = nib.affines.from_matvec(turn, middle - turn @ middle + rng.uniform(-12, 12, 3))
    spacing = np.array([1.1, 0.94, 0.94])
    shape = (160, 240, 220)
    affine = nib.affines.from_matvec(np.diag(spacing), middle - spacing * shape / 2 - [0, 0, 15])
    voxels = np.moveaxis(np.indices(shape, np.float32), 0, -1)
    points = transform(np.linalg.inv(movement) @ affine, voxels).astype(np.float32)
    sag = rng.normal(size=3)
    soft = Volume(ndimage.gaussian_filter(brain.astype(np.float32), 2), aseg.affine)
    near = np.exp(-((points - centre_mm) ** 2).sum(axis=-1) / (2 * 25**2)) * soft.sample(points)
    sagged = points + near[..., None] * SHIFT_MM * sag / np.linalg.norm(sag)
    data = np.interp(cut.sample(sagged), *CONTRAST)
    waves = np.cos((points - middle) @ rng.normal(0, 1 / 70, (3, 4)) + rng.uniform(0, 7, 4))
    data *= np.exp(0.08 * waves.sum(axis=-1))
    data = np.hypot(data + rng.normal(0, 30, shape), rng.normal(0, 30, shape))
    truth = Volume(cavity.astype(np.uint8), aseg.affine)
    return Operation(Volume(data.astype(np.int16), affine), truth, movement)
