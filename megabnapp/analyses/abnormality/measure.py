"""Each region's spectrum, and each band's share of it."""

import numpy as np

from megabnapp.analyses.abnormality import BandPowerOptions, floor_share
from megabnapp.analyses.measurement import Measurement
from megabnapp.anatomy.atlas import Atlas
from megabnapp.inverse import kernel
from megabnapp.inverse.cortical import by_epoch
from megabnapp.preprocessing.cleaned import CleanedRecording, epochs_record
from megabnapp.preprocessing.signal_pages import cleaned_page
from megabnapp.records import NoiseFloorRecord
from megabnapp.settings import TOP_HZ
from megabnapp.signals import spectra
from megabnapp.signals.bands import BANDS
from megabnapp.signals.epochs import SLOW_TOP_HZ, EpochWindows


def measure(recording: CleanedRecording, whole: Atlas, options: BandPowerOptions) -> Measurement:
    """Give a recording's ``bandpower`` and ``psd`` in an atlas, and what qualifies them."""
    measured = Measurement()
    atlas = recording.cortical.measurable(whole, measured.remarks)
    epochs = recording.epochs(options.epochs, "abnormality", measured.remarks, by_band=True)
    measured.records.append(epochs_record(epochs))
    by_power = options.region_signal == "power"
    top_hz = recording.top_hz
    freqs = spectra.frequencies(recording.signal.rate)
    freqs = freqs if top_hz == TOP_HZ else freqs[freqs < top_hz]
    mains = [recording.line_freq]
    noise = floor_share.sensor_noise(recording, epochs[0]) if top_hz == TOP_HZ else None
    density = np.array([_by_band(recording, atlas, one, by_power) for one in epochs], float)[
        ..., : len(freqs)
    ]
    shares = spectra.band_shares(density, freqs, mains)
    measured.tables["bandpower"] = by_epoch(shares, atlas, whole, list(BANDS))
    measured.tables["psd"] = by_epoch(density, atlas, whole, [f"{freq:g}" for freq in freqs])
    if top_hz == TOP_HZ:  # below it there is no range in which noise outweighs the brain
        floor = (
            floor_share.plateau(density, freqs)
            if noise is None
            else _floor(recording, atlas, noise, by_power)
        )
        noisy = floor_share.floor_shares(floor, density, freqs, mains).round(4)
        measured.records.append(NoiseFloorRecord("plateau" if noise is None else "sensors"))
        measured.tables["noisefloor"] = by_epoch(noisy, atlas, whole, list(BANDS))
    if recording.sensors.are_electrodes:
        measured.traces = cleaned_page(recording, _slowest(recording, epochs[0]) - 4)
        spread = recording.cortical.spread_mm(atlas).round(1)[None, :, None]
        table = by_epoch(spread, atlas, whole, ["spread_mm"])
        measured.tables["resolution"] = table.drop(columns="epoch")
    return measured


def _slowest(recording: CleanedRecording, epoch: EpochWindows) -> int:
    """The second of an epoch with the most power after cleaning, which slow waves decide."""
    operator = recording.signal.padded(recording.cleaning.operator)
    power = ((operator @ recording.signal.read(epoch.clean)) ** 2).sum(axis=(1, 2))
    return int(epoch.clean[power.argmax()])


def _by_band(
    recording: CleanedRecording, atlas: Atlas, epoch: EpochWindows, by_power: bool
) -> np.ndarray:
    """An epoch's spectra (n_regions, n_freqs), each frequency from the windows that serve it."""
    density = _density(recording, atlas, epoch.clean, by_power)
    if len(epoch.slow) > len(epoch.clean):
        slow = spectra.frequencies(recording.signal.rate) < SLOW_TOP_HZ
        density[:, slow] = _density(recording, atlas, epoch.slow, by_power)[:, slow]
    return density


def _density(
    recording: CleanedRecording, atlas: Atlas, windows: np.ndarray, by_power: bool
) -> np.ndarray:
    model = recording.cortical
    signal = recording.signal
    coefficients = recording.spectra(windows)
    if not by_power:
        return spectra.power_density(coefficients, signal.padded(model.region_kernel(atlas)))
    crossed = spectra.cross_spectra(coefficients, signal.padded(model.whitener))
    return kernel.mean_power(model.inverse, atlas.source_labels(model.sources), crossed)


def _floor(
    recording: CleanedRecording, atlas: Atlas, noise: np.ndarray, by_power: bool
) -> np.ndarray:
    """Each region's power density from sensor noise with this root (n_sensors, n)."""
    model = recording.cortical
    if not by_power:
        return ((model.region_kernel(atlas) @ noise) ** 2).sum(axis=1)
    white = model.whitener @ noise
    labels = atlas.source_labels(model.sources)
    return kernel.mean_power(model.inverse, labels, (white @ white.T)[None])[:, 0]
