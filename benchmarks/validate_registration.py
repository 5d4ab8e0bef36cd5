"""Register the template to real T1s at many sizes and poses, with and without faults.

One of them is Colin27, from Debian's mricron-data.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import delayed
from pages import claim, count
from planting import table_of
from scipy import ndimage
from scipy.spatial.transform import Rotation

from megabnapp.anatomy import template
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.anatomy.head import Template
from megabnapp.anatomy.images import read_volume
from megabnapp.anatomy.template_fit import TemplateFit, fit_template
from megabnapp.errors import DataError

IMAGES = ("ideas/*_mri.nii.gz", "freesurfer/*/mri/T1.mgz", "freesurfer/*/mri/brain*.mgz")
COLIN = Path("/usr/share/mricron/templates/ch2.nii.gz")
N_VARIANTS = 16
FAULTS = ("none", "contrast", "none", "bias", "noise", "contrast", "thick", "cavity")


def with_fault(t1: Volume, fault: str, affine: np.ndarray, rng: np.random.Generator) -> Volume:
    """The image with a simulated fault. `affine` is the template's to it."""
    data = t1.data.astype(np.float32)
    voxels = np.moveaxis(np.indices(data.shape, np.float32), 0, -1)
    x, y, z = np.moveaxis(transform(np.linalg.inv(affine) @ t1.affine, voxels), -1, 0)
    white = np.percentile(data[x**2 + y**2 + z**2 < 50**2], 85)
    if fault == "contrast":  # bright vessels in the sulci, and a bright rim
        head = ndimage.binary_fill_holes(data > 0.15 * white)
        spots = ndimage.gaussian_filter(rng.normal(size=data.shape).astype(np.float32), 1.2)
        vessels = (data < 0.5 * white) & (spots > 1.3 * spots.std())
        data[head & (vessels | ~ndimage.binary_erosion(head))] = 1.8 * white
    elif fault == "bias":
        data *= np.exp(x / 150 + y / 200)
    elif fault == "noise":
        data = np.hypot(
            data + rng.normal(0, white / 12, x.shape), rng.normal(0, white / 12, x.shape)
        )
    elif fault == "cavity":
        data[(x - 42) ** 2 + y**2 + (z - rng.uniform(-25, 30)) ** 2 < 30**2] = white / 10
    elif fault == "thick":
        thick = ndimage.uniform_filter1d(data, 5, axis=1)[:, ::5]
        return Volume(thick, t1.affine @ np.diag([1, 5, 1, 1]))
    return Volume(data, t1.affine)


@cache
def unchanged(path: Path) -> TemplateFit:
    return fit_template(template.brain_image(), read_volume(path))


@cache
def centres_mm() -> np.ndarray:
    """Of the 68 regions, in MNI152."""
    places = transform(template.MNI305_TO_152, Template().sources.positions_mm)
    labels = bundled("Lausanne68").template_labels()
    return pd.DataFrame(places).groupby(labels).mean().drop(-1).to_numpy()


def trial(path: Path, number: int) -> dict:
    rng = np.random.default_rng([number, *path.as_posix()[-20:].encode()])
    size = (0.75, 1.15, rng.uniform(0.75, 1.15))[number % 3]
    move = np.eye(4)
    turn = Rotation.from_euler("xyz", rng.uniform(-1, 1, 3) * [25, 15, 20], degrees=True)
    move[:3] = np.column_stack([size * turn.as_matrix(), rng.uniform(-60, 60, 3)])
    fault = FAULTS[number % len(FAULTS)]
    known = unchanged(path).affine
    image = with_fault(read_volume(path), fault, known, rng).moved(move)
    row = {"image": "/".join(path.parts[-3:]), "fault": fault, "size": size}
    try:
        found = fit_template(template.brain_image(), image)
    except DataError:
        return row | {"registered": False}
    misses = transform(found.affine, centres_mm()) - transform(move @ known, centres_mm())
    worst = np.linalg.norm(misses, axis=1).max()
    return row | {"registered": True, "fit": found.fit, "worst mm": worst}


def trials(path: Path) -> list[dict]:
    return [trial(path, number) for number in range(N_VARIANTS)]


def variants(data: Path) -> None:
    paths = [path for pattern in IMAGES for path in sorted(data.glob(pattern))]
    table = table_of(map(delayed(trials), [*paths, COLIN]))
    claim(
        "The template is registered to a T1",
        f"{count(table['worst mm'] <= 3)} within 3 mm, and at worst {table['worst mm'].max():.1f} "
        f"mm; {(~table['registered']).sum()} refused",
    )


PARTS = (variants,)
