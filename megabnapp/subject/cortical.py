"""sLORETA on the cortex, and the band power and hubs that rest on it."""

import numpy as np
import pandas as pd

from megabnapp.anatomy.atlas import Atlas
from megabnapp.anatomy.cortex import Sources
from megabnapp.errors import DataError, listing
from megabnapp.features import connectivity, spectra
from megabnapp.features.bands import BANDS
from megabnapp.sensors import operators
from megabnapp.sensors.epochs import clean_windows
from megabnapp.sensors.signal import Span, join
from megabnapp.sources import kernel, spheres
from megabnapp.sources.bem import bem_field, solve_bem
from megabnapp.subject.cleaning import padded
from megabnapp.subject.prepared import Prepared, Result


class CorticalModel:
    """sLORETA on the cortex, and the analyses that rest on it."""

    def __init__(self, prepared: Prepared, sources: Sources) -> None:
        self.prepared, self.sources = prepared, sources.scaled(prepared.placement.fit.scale)
        self.signal = prepared.loaded.filtered.signals[0]
        gain = lead_field(prepared, sources)
        self.inverse = kernel.sloreta(
            (prepared.whitener / operators.nominal_noise(prepared.loaded.info)).astype(np.float32)
            @ gain
        )
        self._spectra: dict[Span, np.ndarray] = {}

    def region_kernel(self, atlas: Atlas) -> np.ndarray:
        """The one matrix from the filtered channels to an atlas's regional signals."""
        weights = kernel.mean_flip(
            atlas.source_labels(self.sources), self.sources.normals, len(atlas.regions)
        )
        return padded(weights @ self.inverse @ self.prepared.whitener, self.signal)

    def band_power(self, whole: Atlas) -> Result:
        prepared = self.prepared
        result = Result({}, {})
        atlas = self._measurable(whole, result)
        epochs, freqs = (
            prepared.epochs("abnormality", result.warnings),
            spectra.frequencies(self.signal.rate),
        )
        if prepared.settings.region_signal == "power":
            labels, white = (
                atlas.source_labels(self.sources),
                padded(prepared.whitener, self.signal),
            )
            densities = [
                kernel.mean_power(
                    self.inverse, labels, spectra.cross_spectra(self._windows(e), white)
                )
                for e in epochs
            ]
        else:
            matrix = self.region_kernel(atlas)
            densities = [spectra.power_density(self._windows(epoch), matrix) for epoch in epochs]
        density = np.array(densities, float)
        result.tables["bandpower"] = _by_epoch(
            spectra.band_shares(density, freqs, [prepared.line_freq]), atlas, whole, list(BANDS)
        )
        result.tables["psd"] = _by_epoch(density, atlas, whole, [f"{freq:g}" for freq in freqs])
        result.facts["Epochs"] = self._describe(epochs)
        return result

    def hubs(self, whole: Atlas) -> Result:
        result, measure = Result({}, {}), self.prepared.settings.connectivity
        atlas = self._measurable(whole, result)
        epochs, matrix = self.prepared.epochs("hubs", result.warnings), self.region_kernel(atlas)
        matrices = np.array(
            [
                connectivity.hub_matrix(
                    join(matrix @ self._seconds(e)), self.signal.rate, self._kept(e), measure
                )
                for e in epochs
            ]
        )
        left = np.array([region.endswith("-lh") for region in atlas.regions])
        means = [
            [connectivity.mean_within(one, groups) for groups in (left, np.ones_like(left))]
            for one in matrices
        ]
        result.tables["hubs"] = _by_epoch(
            np.transpose(means, (0, 2, 1)), atlas, whole, ["strength", "mean_connectivity"]
        )
        result.tables[f"stat-{measure}_relmat"] = _by_epoch(
            matrices, atlas, whole, list(atlas.regions)
        ).reindex(columns=["epoch", "region", *whole.regions])
        result.facts["Epochs"] = self._describe(epochs)
        return result

    def _measurable(self, whole: Atlas, result: Result) -> Atlas:
        atlas = whole.holding(self.sources)
        if small := [region for region in whole.regions if region not in atlas.regions]:
            result.warnings.append(
                f"In {whole.name}, {listing(small)} holds no source, being too small, and is n/a."
            )
        return atlas

    def _seconds(self, epoch: Span) -> np.ndarray:
        return self.signal.read(np.arange(epoch.start, epoch.stop))

    def _kept(self, epoch: Span) -> np.ndarray:
        return clean_windows(self.prepared.cleaned.clean[epoch.start : epoch.stop])

    def _windows(self, epoch: Span) -> np.ndarray:
        if epoch not in self._spectra:  # the last one is kept, which serves the next atlas
            self._spectra = {epoch: spectra.window_spectra(self._seconds(epoch), self._kept(epoch))}
        return self._spectra[epoch]

    def _describe(self, epochs: list[Span]) -> list[dict[str, int]]:
        return [
            {"start": e.start, "stop": e.stop, "windows": int(self._kept(e).sum())} for e in epochs
        ]


def lead_field(prepared: Prepared, sources: Sources) -> np.ndarray:
    """(n_sensors, n_sources), in the sensors' own units."""
    placement, coils, skull = (
        prepared.placement,
        prepared.geometry.coils,
        prepared.geometry.inner_skull,
    )
    positions = placement.to_head(sources.positions_mm)
    normals = sources.scaled(placement.fit.scale).normals @ placement.fit.head_to_mri_mm[:3, :3]
    if prepared.settings.head_model == "bem":
        return bem_field(prepared.loaded.info, solve_bem(skull), positions, normals)
    fit = (
        spheres.single_sphere
        if prepared.settings.head_model == "sphere"
        else spheres.overlapping_spheres
    )
    return spheres.sphere_field(coils, fit(coils, skull), positions, normals)


def _by_epoch(values: np.ndarray, atlas: Atlas, whole: Atlas, columns: list[str]) -> pd.DataFrame:
    if not np.isfinite(values).all():
        raise DataError("some regions have no signal", "Inspect the recording")
    measured, every = (
        pd.MultiIndex.from_product(
            [range(1, len(values) + 1), one.regions], names=["epoch", "region"]
        )
        for one in (atlas, whole)
    )
    table = pd.DataFrame(values.reshape(len(measured), -1), measured, columns)
    return table.reindex(every).reset_index()
