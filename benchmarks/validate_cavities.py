"""Registration and cavity proposal on operations simulated from a real T1."""

import tempfile
from itertools import product
from pathlib import Path

import nibabel as nib
import numpy as np
from joblib import delayed
from mne import read_freesurfer_lut
from pages import claim, count
from planting import table_of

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
        placed, _ = masks.propose_mask(SurgeryImages(), path, anatomy)
    if placed is None:
        return {"dice": 0 if volume_ml else np.nan}
    found, truth = on_grid(placed.mask, done.cavity).data > 0, done.cavity.data > 0
    return {"dice": 2 * (found & truth).sum() / (found.sum() + truth.sum())}


def cavities(data: Path) -> None:
    cases = [*product(PLACES, VOLUMES_ML), ("frontal", 0), ("temporal", 0)]
    folder = data / "freesurfer/sample_ecog"
    table = table_of(delayed(trial)(folder, *case, seed) for seed, case in enumerate(cases))
    dice, intact = table["dice"][:-2], table["dice"][-2:].notna()
    claim(
        "A cavity is proposed",
        f"Median Dice {dice.median():.2f}, at worst {dice.min():.2f}; in {count(intact)} intact",
    )


PARTS = (cavities,)
