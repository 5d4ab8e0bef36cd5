"""A person's brain as a small volume for the viewer, and the maps that are laid over it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp.anatomy.geometry import Volume, on_grid, transform
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import (
    placed_mask,
    resected_fractions,
    resected_sources,
    source_regions,
)
from megabnapp.errors import reading
from megabnapp.inverse.search_grid import grid
from megabnapp.stats.resected import RESECTED_ABOVE, TAKEN_FROM


@dataclass(frozen=True)
class Picture:
    """Voxels in RAS order, each with its source or -1. `places` are the sources' voxels.

    The image is the person's `own`, or else the template's.
    """

    path: Path
    sources: np.ndarray
    places: np.ndarray
    affine: np.ndarray
    own: np.ndarray

    @cached_property
    def grey(self) -> np.ndarray:
        """The image itself, which is slow to unpack, and which only reports need."""
        with reading(self.path, "a picture of the brain"), np.load(self.path) as stored:
            return stored["grey"]

    def middle_of(self, vertices: np.ndarray) -> list[int]:
        """The voxel of whichever of the vertices is nearest to their mean."""
        places = self.places[vertices]
        return places[np.linalg.norm(places - places.mean(0), axis=1).argmin()].tolist()

    def voxels_at(self, points_mm: np.ndarray | list[float]) -> np.ndarray:
        """From the scanner's RAS, as fractions."""
        return transform(np.linalg.inv(self.affine), np.asarray(points_mm))

    def painted(self, per_vertex: np.ndarray) -> np.ndarray:
        """Give each voxel its source's value, and the others zero."""
        return np.append(per_vertex, np.zeros(1, per_vertex.dtype))[self.sources]


def read_picture(anatomy: Manifest) -> Picture | None:
    """The picture, if the participant level has written one."""
    path = anatomy.file(Key("picture"), "_picture.npz")
    if path is None:
        return None
    with reading(path, "a picture of the brain"), np.load(path) as stored:
        return Picture(path, stored["sources"], stored["places"], stored["affine"], stored["own"])


def resected_voxels(picture: Picture, anatomy: Manifest, key: Key) -> np.ndarray | None:
    """A resection's mask on the picture's grid; for a list of regions, their cortex.

    Of a region that a plan from the planner takes in part, that part counts.
    """
    if mask := placed_mask(anatomy, key):
        return on_grid(mask, Volume(picture.grey, picture.affine)).data > 0
    for atlas in anatomy.results("atlas"):
        table = resected_fractions(anatomy, key.name, atlas.name)
        regions = source_regions(anatomy, atlas.name)
        if table is not None and regions is not None:
            shares = table["resected_fraction"].reindex(regions).to_numpy()
            cut = resected_sources(anatomy, key.name)
            part = grid().on_surface(1.0 * (cut[0] >= TAKEN_FROM)) >= 0.5 if cut else shares > 1
            is_shaped = (shares < 1) & pd.Index(regions).isin(regions[part])
            return picture.painted(np.where(is_shaped, part, shares > RESECTED_ABOVE))
    return None
