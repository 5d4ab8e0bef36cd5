"""How much of each band's share is the sensors' own noise."""

import numpy as np

from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.signals import noise_floor, spectra
from megabnapp.signals.epochs import EpochWindows

PLATEAU_HZ = (65, 80)


def sensor_noise(recording: CleanedRecording, epoch: EpochWindows) -> np.ndarray | None:
    """A root (n_sensors, n) of the noise's cross-spectrum; None if too few patterns are left."""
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


def plateau(density: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """The level at the top of spectra (..., n_freqs), which no white noise in them can exceed."""
    return np.median(density[..., (freqs >= PLATEAU_HZ[0]) & (freqs < PLATEAU_HZ[1])], axis=-1)


def floor_shares(
    floor: np.ndarray, density: np.ndarray, freqs: np.ndarray, mains: list[int]
) -> np.ndarray:
    """The share (..., 5) of all power that is a white `floor` (...) under `density`, by band."""
    whole = spectra.band_power(density, freqs, mains)
    noise = floor[..., None] * spectra.band_power(np.ones(len(freqs)), freqs, mains)
    return np.minimum(noise, whole) / whole.sum(axis=-1, keepdims=True)
