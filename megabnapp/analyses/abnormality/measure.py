"""Each region's spectrum, and each band's share of it."""

import numpy as np

from megabnapp.analyses.abnormality import floor_share
from megabnapp.anatomy.atlas import Atlas
from megabnapp.features import spectra
from megabnapp.features.bands import BANDS
from megabnapp.options import EpochRule
from megabnapp.preprocessing.cleaned import CleanedRecording, Measurement
from megabnapp.records import NoiseFloorRecord
from megabnapp.sensors.epochs import SLOW_TOP_HZ, EpochWindows
from megabnapp.settings import TOP_HZ
from megabnapp.sources import kernel
from megabnapp.sources.cortical import by_epoch


def measure_band_power(prepared: CleanedRecording, name: str, rule: EpochRule) -> Measurement:
    """Give a recording's ``bandpower`` and ``psd`` in an atlas, and what qualifies them."""
    measured = Measurement()
    whole = prepared.brain.atlas(name)
    atlas = prepared.cortical.measurable(whole, measured.warnings)
    epochs = prepared.epochs(rule, "abnormality", measured, by_band=True)
    top_hz = prepared.settings.top_hz
    freqs = spectra.frequencies(prepared.loaded.signal.rate)
    freqs = freqs if top_hz == TOP_HZ else freqs[freqs < top_hz]
    mains = [prepared.resolved.line_freq]
    noise = floor_share.sensor_noise(prepared, epochs[0]) if top_hz == TOP_HZ else None
    density = np.array([_by_band(prepared, atlas, one) for one in epochs], float)[..., : len(freqs)]
    shares = spectra.band_shares(density, freqs, mains)
    measured.tables["bandpower"] = by_epoch(shares, atlas, whole, list(BANDS))
    measured.tables["psd"] = by_epoch(density, atlas, whole, [f"{freq:g}" for freq in freqs])
    if top_hz == TOP_HZ:  # below it there is no range in which noise outweighs the brain
        floor = (
            floor_share.plateau(density, freqs) if noise is None else _floor(prepared, atlas, noise)
        )
        noisy = floor_share.floor_shares(floor, density, freqs, mains).round(4)
        measured.records.append(NoiseFloorRecord("plateau" if noise is None else "sensors"))
        measured.tables["noisefloor"] = by_epoch(noisy, atlas, whole, list(BANDS))
    if prepared.loaded.sensors.montage:
        spread = prepared.cortical.spread_mm(atlas).round(1)[None, :, None]
        table = by_epoch(spread, atlas, whole, ["spread_mm"])
        measured.tables["resolution"] = table.drop(columns="epoch")
    return measured


def _by_band(prepared: CleanedRecording, atlas: Atlas, epoch: EpochWindows) -> np.ndarray:
    """An epoch's spectra (n_regions, n_freqs), each frequency from the windows that serve it."""
    density = _density(prepared, atlas, epoch.clean)
    if len(epoch.slow) > len(epoch.clean):
        slow = spectra.frequencies(prepared.loaded.signal.rate) < SLOW_TOP_HZ
        density[:, slow] = _density(prepared, atlas, epoch.slow)[:, slow]
    return density


def _density(prepared: CleanedRecording, atlas: Atlas, windows: np.ndarray) -> np.ndarray:
    model = prepared.cortical
    signal = prepared.loaded.signal
    coefficients = prepared.spectra(windows)
    if prepared.settings.region_signal == "mean-flip":
        return spectra.power_density(coefficients, signal.padded(model.region_kernel(atlas)))
    crossed = spectra.cross_spectra(coefficients, signal.padded(model.whitener))
    return kernel.mean_power(model.inverse, atlas.source_labels(model.sources), crossed)


def _floor(prepared: CleanedRecording, atlas: Atlas, noise: np.ndarray) -> np.ndarray:
    """Each region's power density from sensor noise with this root (n_sensors, n)."""
    model = prepared.cortical
    if prepared.settings.region_signal == "mean-flip":
        return ((model.region_kernel(atlas) @ noise) ** 2).sum(axis=1)
    white = model.whitener @ noise
    labels = atlas.source_labels(model.sources)
    return kernel.mean_power(model.inverse, labels, (white @ white.T)[None])[:, 0]
