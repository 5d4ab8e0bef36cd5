"""Registration and cavity proposal on operations simulated from a real T1.

``validate_cavities.py FREESURFER_FOLDER``; the folder needs ``mri/aparc+aseg.mgz``.
"""

import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mne import read_freesurfer_lut

from megabnapp.anatomy.freesurfer import FreeSurfer
from megabnapp.anatomy.geometry import on_grid, transform
from megabnapp.anatomy.images import read_volume
from megabnapp.resection import masks
from megabnapp.simulation.surgery import operate
from megabnapp.step_options import SurgeryImages

PLACES = {
    "frontal": "rh-rostralmiddlefrontal",
    "temporal": "lh-middletemporal",
    "parietal": "rh-supramarginal",
    "occipital": "lh-lateraloccipital",
}
VOLUMES_ML = (5, 15, 40)


def trial(folder: Path, lobe: str, volume_ml: float, seed: int) -> dict:
    anatomy, parcels = FreeSurfer(folder), read_volume(folder / "mri/aparc+aseg.mgz")
    points = transform(
        parcels.affine, np.argwhere(parcels.data == read_freesurfer_lut()[0][f"ctx-{PLACES[lobe]}"])
    )
    done = operate(anatomy.t1, anatomy.aseg, points.mean(0), volume_ml, np.random.default_rng(seed))
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "T1w.nii"
        nib.save(nib.Nifti1Image(done.image.data, done.image.affine), path)
        placed, reason = masks.propose_mask(SurgeryImages(), path, anatomy)
    row = {"lobe": lobe, "ml": done.cavity.data.sum() * done.cavity.voxel_mm3 / 1000}
    if placed is None:
        return row | {"dice": 0 if volume_ml else np.nan, "reason": reason}
    back, brain = (
        placed.after.affine @ np.linalg.inv(done.image.affine),
        anatomy.aseg.points_mm()[::100],
    )
    found, truth = on_grid(placed.mask, done.cavity).data > 0, done.cavity.data > 0
    error = np.linalg.norm(transform(back @ done.movement, brain) - brain, axis=1)
    return row | {
        "mean_mm": error.mean(),
        "largest_mm": error.max(),
        "dice": 2 * (found & truth).sum() / (found.sum() + truth.sum()),
    }


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    cases = [(lobe, volume) for lobe in PLACES for volume in VOLUMES_ML] + [
        ("frontal", 0),
        ("temporal", 0),
    ]
    table = pd.DataFrame(
        Parallel(-1)(
            delayed(trial)(Path(sys.argv[1]), *case, seed) for seed, case in enumerate(cases)
        )
    )
    print(table.round(2).to_string(), f"Median Dice {table['dice'].median():.2f}", sep="\n")
