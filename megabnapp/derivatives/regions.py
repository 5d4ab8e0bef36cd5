"""Read back a person's atlas, for the group level and the reports."""

import numpy as np
import pandas as pd

from megabnapp.dataset.atlas_names import BUNDLED
from megabnapp.dataset.atlases import bundled
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.records import Labelled
from megabnapp.errors import DataError


def region_sizes(anatomy: Manifest, atlas: str) -> pd.DataFrame | None:
    """``area_mm2`` and ``volume_mm3`` by region, in the order of the atlas's indices."""
    path = anatomy.file(Key("atlas", atlas), "_dseg.tsv")
    return read_result(path).set_index("name")[["area_mm2", "volume_mm3"]] if path else None


def template_labels(anatomy: Manifest, atlas: str) -> np.ndarray:
    """Each fsaverage5 vertex's index into the regions."""
    if atlas in BUNDLED:
        return bundled(atlas).template_labels()
    return np.array(
        (anatomy.facts(Key("atlas", atlas), Labelled).template_labels or "").split(), int
    )


def resected_fractions(anatomy: Manifest, name: str, atlas: str) -> pd.DataFrame | None:
    """A resection's table by region, refusing one that is missing or changed."""
    key = Key("resection", name, atlas)
    path = anatomy.file(key, "_resection.tsv")
    if path is None:
        return None
    if not anatomy.is_whole(key):
        raise DataError("is missing or changed", "Run the participant level again", path)
    return read_result(path).set_index("region")
