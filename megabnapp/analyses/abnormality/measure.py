"""Each region's spectrum, each band's share of it, and how much of that is sensor noise."""

import numpy as np

from megabnapp.analyses.measurement import Measurement
from megabnapp.anatomy.atlas import Atlas
from megabnapp.inverse import kernel
from megabnapp.inverse.cortical import by_epoch
from megabnapp.preprocessing.cleaned import CleanedRecording, epochs_record
from megabnapp.preprocessing.excerpts import cleaned_page
from megabnapp.records import NoiseFloorRecord
from megabnapp.settings import TOP_HZ
from megabnapp.signals import noise_floor, spectra
from megabnapp.signals.bands import BANDS
from megabnapp.signals.epochs import SLOW_TOP_HZ, EpochWindows
from megabnapp.step_options import EpochRule

PLATEAU_HZ = (65, 80)


def measure(
    recording: CleanedRecording, whole: Atlas, rule: EpochRule, by_power: bool
) -> Measurement:
    """Give a recording's ``bandpower`` and ``psd`` in an atlas, its noise floor and resolution.

    `by_power` averages the power of a region's sources, and not their sign-aligned signals.
    """
    measured = Measurement()
    atlas = recording.cortical.measurable(whole, measured.remarks)
    epochs = recording.epochs(rule, "abnormality", measured.remarks, by_band=True)
    measured.records.append(epochs_record(epochs))
    freqs = spectra.frequencies(recording.signal.rate)
    freqs = freqs if recording.top_hz == TOP_HZ else freqs[freqs < recording.top_hz]
    mains = [recording.line_freq]
    densities = [_by_band(recording, atlas, one, by_power) for one in epochs]
    density = np.array(densities, float)[..., : len(freqs)]
    shares = spectra.band_shares(density, freqs, mains)
    measured.tables["bandpower"] = by_epoch(shares, atlas, whole, list(BANDS))
    measured.tables["psd"] = by_epoch(density, atlas, whole, [f"{freq:g}" for freq in freqs])
    if recording.top_hz == TOP_HZ:  # below it there is no range in which noise outweighs the brain
        noise = _sensor_noise(recording, epochs[0])
        if noise is None:  # no white noise can exceed the level at the top of the spectrum
            plateau = (freqs >= PLATEAU_HZ[0]) & (freqs < PLATEAU_HZ[1])
            floor = np.median(density[..., plateau], axis=-1)
        else:
            floor = _floor(recording, atlas, noise, by_power)
        noisy = _floor_shares(floor, density, freqs, mains).round(4)
        measured.records.append(NoiseFloorRecord("plateau" if noise is None else "sensors"))
        measured.tables["noisefloor"] = by_epoch(noisy, atlas, whole, list(BANDS))
    measured.traces = cleaned_page(recording, _slowest(recording, epochs[0]) - 4)
    if recording.sensors.are_electrodes:
        spread = recording.cortical.spread_mm(atlas).round(1)[None, :, None]
        table = by_epoch(spread, atlas, whole, ["spread_mm"])
        measured.tables["resolution"] = table.drop(columns="epoch")
    return measured


def _slowest(recording: CleanedRecording, epoch: EpochWindows) -> int:
    """The second of an epoch with the most power after cleaning, which slow waves decide."""
    operator = recording.cleaning.operator
    operator = recording.signal.padded(operator[:: 1 + len(operator) // 64])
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


def _sensor_noise(recording: CleanedRecording, epoch: EpochWindows) -> np.ndarray | None:
    """A root (n_sensors, n) of the noise's cross-spectrum; None if the data's rank is too low."""
    sensors = recording.sensors
    good = recording.good
    rank = recording.cleaning.stored_rank
    if rank < max(noise_floor.LEAST_RANK * len(good), noise_floor.LEAST_SENSORS):
        return None
    windows = recording.spectra(epoch.clean)[:60]
    freqs = spectra.frequencies(recording.signal.rate)
    low, high = noise_floor.FLAT_HZ
    flat = (freqs >= low) & (freqs < high) & (np.abs(freqs - recording.line_freq) > 3)
    halves = []
    for parity in (0, 1):  # by whole stretches of 4 Hz, as neighbouring bins are not independent
        rows = windows[:, :, flat & (freqs // 4 % 2 == parity)][:, good]
        rows = np.ascontiguousarray(rows.transpose(1, 0, 2)).reshape(len(good), -1)
        parts = rows.view(rows.real.dtype)
        halves.append((parts @ parts.T).astype(float) / rows.shape[1])
    variances = noise_floor.own_noise(halves, sensors.types[good], rank)
    return np.eye(len(sensors.names))[:, good] * np.sqrt(variances)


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


def _floor_shares(
    floor: np.ndarray, density: np.ndarray, freqs: np.ndarray, mains: list[int]
) -> np.ndarray:
    """The share (..., 5) of all power that is a white `floor` (...) under `density`, by band."""
    whole = spectra.band_power(density, freqs, mains)
    noise = floor[..., None] * spectra.band_power(np.ones(len(freqs)), freqs, mains)
    return np.minimum(noise, whole) / whole.sum(axis=-1, keepdims=True)
