"""A patient's abnormality and z-scores on their own T1 and surfaces."""

from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp.anatomy.geometry import Volume
from megabnapp.anatomy.images import read_volume
from megabnapp.cohort.model import Cohort
from megabnapp.derivatives import files, paths, store
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.regions import region_sizes


def write_maps(cohort: Cohort, atlas: str, scores: pd.DataFrame, stage: Path) -> None:
    """Draw one patient's scores of one epoch. Voxels outside the cortex are zero."""
    person = scores["participant_id"].iloc[0]
    anatomy = cohort.anatomy(person)
    sizes = region_sizes(anatomy, atlas)
    if sizes is None:
        return
    scores = scores.set_index("region").reindex(sizes.index)
    maps = {
        name.replace("z_", "z"): np.r_[0, scores[name]].astype(np.float32)
        for name in scores
        if name == "abnormality" or name.startswith("z_")
    }
    source = {"Sources": [f"group/atlas-{atlas}_abnormality.tsv"], "Simulated": cohort.simulated}
    folder = paths.anatomy_manifest(stage, person).parent
    for path in anatomy.files(Key("atlas", atlas)):
        if path.name.endswith("_dseg.nii.gz"):
            _write_volumes(folder, path, maps, source)
        elif path.name.endswith(".label.gii"):
            _write_surfaces(folder, path, maps)


def _write_volumes(
    folder: Path, path: Path, maps: dict[str, np.ndarray], source: store.Part
) -> None:
    """Write each map on the atlas's volume at `path`."""
    labels = read_volume(path)
    flat = labels.data.ravel("F")
    cortex = np.flatnonzero(flat > 0)
    voxels = np.zeros(len(flat), np.float32)
    image = Volume(voxels.reshape(labels.data.shape, order="F"), labels.affine)
    regions = flat[cortex].astype(np.intp)
    for name, values in maps.items():
        voxels[cortex] = values[regions]
        target = folder / path.name.replace("_dseg", f"_desc-{name}_statmap")
        files.write_volume(target, image, "_space-" in path.name)
        described = {"Description": f"{name} of the first epoch"}
        store.write_record(files.sidecar_of(target), described, source)


def _write_surfaces(folder: Path, path: Path, maps: dict[str, np.ndarray]) -> None:
    """Write each map on one hemisphere's labels at `path`."""
    vertices = files.read_gifti(path)[0]
    side = "L" if "_hemi-L" in path.name else "R"
    for name, values in maps.items():
        target = folder / path.name.replace("_dseg.label", f"_desc-{name}.shape")
        files.write_surface_maps(target, {name: values[vertices]}, side)
