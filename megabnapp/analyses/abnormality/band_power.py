"""Each region's spectrum, and each band's share of it."""

import numpy as np

from megabnapp.analyses.abnormality import floor_share
from megabnapp.anatomy.atlas import Atlas
from megabnapp.derivatives.records import Floored
from megabnapp.features import spectra
from megabnapp.features.bands import BANDS
from megabnapp.person.cortical import by_epoch
from megabnapp.person.plan import EpochRule
from megabnapp.person.prepared import Measurement, Prepared
from megabnapp.sensors.signal import Span
from megabnapp.settings import TOP_HZ
from megabnapp.sources import kernel


def measure_band_power(prepared: Prepared, name: str, rule: EpochRule) -> Measurement:
    """Give a recording's ``bandpower`` and ``psd`` in an atlas, and what qualifies them."""
    measured = Measurement()
    whole = prepared.brain.atlas(name)
    atlas = prepared.cortical.measurable(whole, measured.warnings)
    epochs = prepared.epochs(rule, "abnormality", measured)
    top_hz = prepared.settings.top_hz
    freqs = spectra.frequencies(prepared.loaded.signal.rate)
    freqs = freqs if top_hz == TOP_HZ else freqs[freqs < top_hz]
    mains = [prepared.resolved.line_freq]
    noise = floor_share.sensor_noise(prepared, epochs[0]) if top_hz == TOP_HZ else None
    density = np.array(_densities(prepared, atlas, epochs), float)[:, :, : len(freqs)]
    shares = spectra.band_shares(density, freqs, mains)
    measured.tables["bandpower"] = by_epoch(shares, atlas, whole, list(BANDS))
    measured.tables["psd"] = by_epoch(density, atlas, whole, [f"{freq:g}" for freq in freqs])
    if top_hz == TOP_HZ:  # below it there is no range in which noise outweighs the brain
        floor = (
            floor_share.plateau(density, freqs) if noise is None else _floor(prepared, atlas, noise)
        )
        noisy = floor_share.floor_shares(floor, density, freqs, mains).round(4)
        measured.records.append(Floored("plateau" if noise is None else "sensors"))
        measured.tables["noisefloor"] = by_epoch(noisy, atlas, whole, list(BANDS))
    if prepared.loaded.sensors.montage:
        spread = prepared.cortical.spread_mm(atlas).round(1)[None, :, None]
        table = by_epoch(spread, atlas, whole, ["spread_mm"])
        measured.tables["resolution"] = table.drop(columns="epoch")
    return measured


def _densities(prepared: Prepared, atlas: Atlas, epochs: list[Span]) -> list[np.ndarray]:
    """For each epoch, the spectra (n_regions, n_freqs)."""
    model = prepared.cortical
    signal = prepared.loaded.signal
    if prepared.settings.region_signal == "mean-flip":
        matrix = signal.padded(model.region_kernel(atlas))
        return [spectra.power_density(prepared.spectra(epoch), matrix) for epoch in epochs]
    labels = atlas.source_labels(model.sources)
    whitener = signal.padded(model.whitener)
    crossed = (spectra.cross_spectra(prepared.spectra(epoch), whitener) for epoch in epochs)
    return [kernel.mean_power(model.inverse, labels, one) for one in crossed]


def _floor(prepared: Prepared, atlas: Atlas, noise: np.ndarray) -> np.ndarray:
    """Each region's power density from sensor noise with this root (n_sensors, n)."""
    model = prepared.cortical
    if prepared.settings.region_signal == "mean-flip":
        return ((model.region_kernel(atlas) @ noise) ** 2).sum(axis=1)
    white = model.whitener @ noise
    labels = atlas.source_labels(model.sources)
    return kernel.mean_power(model.inverse, labels, (white @ white.T)[None])[:, 0]
