"""Read back a person's atlas, for the group level and the reports."""

from functools import cache

import numpy as np
import pandas as pd

from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.atlas_names import BUNDLED
from megabnapp.anatomy.cortex import coarse_sources
from megabnapp.anatomy.geometry import Volume
from megabnapp.derivatives.files import read_gifti, read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.errors import DataError, reading
from megabnapp.inverse.search_grid import grid
from megabnapp.records import RegionsRecord


def region_sizes(anatomy: Manifest, atlas: str) -> pd.DataFrame | None:
    """``area_mm2`` and ``volume_mm3`` by region, in the order of the atlas's indices."""
    path = anatomy.file(Key("atlas", atlas), "_dseg.tsv")
    return read_result(path).set_index("name")[["area_mm2", "volume_mm3"]] if path else None


def template_labels(anatomy: Manifest, atlas: str) -> np.ndarray:
    """Each fsaverage5 vertex's index into the regions."""
    if atlas in BUNDLED:
        return bundled(atlas).template_labels()
    text = anatomy.facts(Key("atlas", atlas), RegionsRecord).template_labels or ""
    return np.array(text.split(), int)


def resected_fractions(anatomy: Manifest, name: str, atlas: str) -> pd.DataFrame | None:
    """A resection's table by region, refusing one that is missing or changed."""
    key = Key("resection", name, atlas)
    path = anatomy.file(key, "_resection.tsv")
    if path is None:
        return None
    if not anatomy.is_whole(key):
        raise DataError("is missing or changed", "Run the participant level again", path)
    return read_result(path).set_index("region")


def source_regions(anatomy: Manifest, atlas: str) -> np.ndarray | None:
    """The name of each fsaverage5 vertex's region, or None for a vertex that has none."""
    if atlas in BUNDLED:
        return _bundled_regions(atlas)
    if (sizes := region_sizes(anatomy, atlas)) is None:
        return None
    return np.array([*sizes.index, None], object)[template_labels(anatomy, atlas)]


@cache
def _bundled_regions(atlas: str) -> np.ndarray:
    return np.array([*bundled(atlas).regions, None], object)[bundled(atlas).template_labels()]


def resected_sources(anatomy: Manifest, name: str) -> tuple[np.ndarray, np.ndarray] | None:
    """A resection's share of the cortex at each searched source, and its distance in mm."""
    path = anatomy.file(Key("resection", name), "_sources.npz")
    if path is None:
        return None
    index = np.searchsorted(coarse_sources(), grid().vertices)
    with reading(path, "a resection's sources"), np.load(path) as stored:
        return stored["shares"][index], stored["distances"][index]


def own_vertices_mm(anatomy: Manifest, side: str) -> np.ndarray | None:
    """Where fsaverage5's vertices of side L or R lie in the person's images, if that is known."""
    path = anatomy.file(Key("picture"), f"{side}_space-fsaverage5_white.surf.gii")
    return read_gifti(path)[0].astype(float) if path else None


def placed_mask(anatomy: Manifest, key: Key) -> Volume | None:
    """A resection's mask on its own voxels, in the anatomy's scanner RAS."""
    path = anatomy.file(key, "_placed.npz")
    if path is None:
        return None
    with reading(path, "a placed mask"), np.load(path) as stored:
        return Volume(**stored)


def implanted(anatomy: Manifest, atlas: str, kind: str) -> pd.DataFrame | None:
    """The table ``contacts`` or ``implantation`` in an atlas, if the person has an implantation."""
    key = Key("implantation", atlas)
    path = anatomy.file(key, f"_{kind}.tsv")
    if path and not anatomy.is_whole(key):
        raise DataError("is missing or changed", "Run the participant level again", path)
    return read_result(path) if path else None
