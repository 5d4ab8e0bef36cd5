"""A patient's abnormality and z-scores on their own T1 and surfaces."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from megabnapp.anatomy.geometry import Volume
from megabnapp.cohort.model import Cohort
from megabnapp.dataset.images import read_volume
from megabnapp.derivatives import files, paths, store
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import region_sizes


def write_maps(cohort: Cohort, atlas: str, scores: pd.DataFrame) -> None:
    """Draw each patient's first epoch. Voxels outside the cortex are zero."""
    for person, own in scores[scores["epoch"] == 1].groupby("participant_id"):
        if cohort.groups[person] != "control":
            _write_own(cohort.settings.output_dir, str(person), atlas, own, cohort.simulated)


def _write_own(out: Path, person: str, atlas: str, scores: pd.DataFrame, simulated: bool) -> None:
    anatomy = Manifest(paths.anatomy_manifest(out, person))
    key = Key("atlas", atlas)
    sizes = region_sizes(anatomy, atlas)
    if sizes is None:
        return
    scores = scores.set_index("region").reindex(sizes.index)
    maps = {
        name.replace("z_", "z"): np.r_[0, scores[name]].astype(np.float32)
        for name in scores
        if name == "abnormality" or name.startswith("z_")
    }
    for path in anatomy.files(key):
        if path.name.endswith("_dseg.nii.gz"):
            labels = read_volume(path)
            for name, values in maps.items():
                target = path.with_name(path.name.replace("_dseg", f"_desc-{name}_statmap"))
                files.write_volume(
                    target, Volume(values[labels.data], labels.affine), "_space-" in path.name
                )
                described = {
                    "Description": f"{name} of the first epoch",
                    "Sources": [f"group/atlas-{atlas}_abnormality.tsv"],
                    "Simulated": simulated,
                }
                store.write_record(files.sidecar_of(target), described)
        elif path.name.endswith(".label.gii"):
            vertices = nib.load(path).darrays[0].data
            for name, values in maps.items():
                target = path.with_name(path.name.replace("_dseg.label", f"_desc-{name}.shape"))
                files.write_surface_values(
                    target, values[vertices], "L" if "_hemi-L" in path.name else "R"
                )
