"""The maps of spikes and of seizures, read back."""

import nibabel as nib
import numpy as np

from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.errors import reading
from megabnapp.sources.search_grid import NEIGHBOUR_MM, grid

EXTENT = 0.8  # of a map's highest power; sLORETA is too smooth for a half


def read_power(recording: Manifest, method: str, name: str) -> np.ndarray:
    """One of a recording's named maps, on fsaverage5's vertices."""
    halves = []
    for side in "LR":
        path = recording.file(Key(method), f"hemi-{side}_space-fsaverage5_desc-{method}.shape.gii")
        assert path is not None
        with reading(path, "a surface map"):
            halves += [one.data for one in nib.load(path).darrays if one.meta["Name"] == name]
    return np.concatenate(halves)


def extent_of(recording: Manifest, method: str, name: str, vertex: int) -> np.ndarray:
    """The top of a named map, and the cortex around the dipole's `vertex`."""
    near = grid().distances_mm(grid().source_at(vertex)) <= NEIGHBOUR_MM
    return (read_power(recording, method, name) >= EXTENT) | (grid().on_surface(1.0 * near) >= 0.5)
