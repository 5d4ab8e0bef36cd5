"""sLORETA on the cortex, as matrices from the sensors to the regions of an atlas."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from megabnapp.anatomy.atlas import Atlas
from megabnapp.anatomy.cortex import Sources
from megabnapp.errors import DataError, listing
from megabnapp.inverse import kernel
from megabnapp.remarks import Remarks


@dataclass(frozen=True)
class CorticalModel:
    """The `inverse` (n_sources, rank) of `gain`, for data after `whitener` (rank, n_sensors)."""

    sources: Sources
    inverse: np.ndarray
    whitener: np.ndarray
    gain: np.ndarray

    def region_kernel(self, atlas: Atlas) -> np.ndarray:
        """The one matrix (n_regions, n_sensors) from the filtered sensors to regional signals."""
        labels = atlas.source_labels(self.sources)
        weights = kernel.mean_flip(labels, self.sources.normals, len(atlas.regions))
        return weights.astype(self.inverse.dtype) @ self.inverse @ self.whitener

    def spread_mm(self, atlas: Atlas) -> np.ndarray:
        """The spatial dispersion of each region's cross-talk function around its centroid."""
        labels = atlas.source_labels(self.sources)
        weights = kernel.mean_flip(labels, self.sources.normals, len(atlas.regions))
        leaks = ((weights.astype(self.inverse.dtype) @ self.inverse) @ self.gain) ** 2
        places = self.sources.positions_mm
        middles = np.abs(weights) @ places
        return (leaks * cdist(middles, places)).sum(axis=1) / leaks.sum(axis=1)

    def measurable(self, whole: Atlas, remarks: Remarks) -> Atlas:
        """The atlas without the regions that hold no source, with a warning if there are any."""
        atlas = whole.holding(self.sources)
        if small := [region for region in whole.regions if region not in atlas.regions]:
            remarks.warn(
                f"In {whole.name}, {listing(small)} holds no source, being too small, and is n/a."
            )
        return atlas


def by_epoch(values: np.ndarray, atlas: Atlas, whole: Atlas, columns: list[str]) -> pd.DataFrame:
    """Values (n_epochs, n_regions, n_columns) of `atlas` as a table of all `whole`'s regions."""
    known = np.isfinite(values)
    if not known.any() or not known[..., known.any(axis=(0, 1))].all():
        raise DataError("some regions have no signal", "Inspect the recording")
    epochs = range(1, len(values) + 1)
    measured = pd.MultiIndex.from_product([epochs, atlas.regions])
    every = pd.MultiIndex.from_product([epochs, whole.regions], names=["epoch", "region"])
    table = pd.DataFrame(values.reshape(len(measured), -1), measured, columns)
    return table.reindex(every).reset_index()
