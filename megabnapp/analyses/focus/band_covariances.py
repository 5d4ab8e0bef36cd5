"""The cleaned sensors' cross-spectra over every clean second, in two halves."""

from dataclasses import dataclass

import numpy as np

from megabnapp.analyses.focus import LEAST_SECONDS, REFERENCE_BANDS_HZ
from megabnapp.errors import DataError
from megabnapp.features import spectra
from megabnapp.person.cleaning import decimation
from megabnapp.person.prepared import Prepared
from megabnapp.sensors.epochs import clean_windows
from megabnapp.sensors.signal import spans

FREQS = np.arange(2, 2 * REFERENCE_BANDS_HZ[-1][1]) / 2
WINDOWS_AT_ONCE = 100


@dataclass(frozen=True)
class CrossSpectra:
    """Real cross-spectra (n_freqs, n_sensors, n_sensors) at `FREQS`, summed over windows.

    `whitener` (rank, n_sensors) leads to the signals that the methods speak of.
    """

    sums: np.ndarray
    whitener: np.ndarray

    @property
    def freqs(self) -> np.ndarray:
        """Those of `FREQS` that are below the top of the analysed range."""
        return FREQS[: len(self.sums)]

    def references(self) -> list[np.ndarray]:
        """The covariance in each of the faster bands that the range reaches."""
        return [self.band(band) for band in REFERENCE_BANDS_HZ if band[0] + 2 < self.freqs[-1]]

    def __add__(self, other: "CrossSpectra") -> "CrossSpectra":
        return CrossSpectra(self.sums + other.sums, self.whitener)

    def band(self, band_hz: tuple[float, float]) -> np.ndarray:
        """The covariance (rank, rank) in a band, up to a factor."""
        first, last = np.searchsorted(FREQS, band_hz)
        return self.whitener @ self.sums[first:last].sum(axis=0, dtype=float) @ self.whitener.T

    def density(self, weights: np.ndarray) -> np.ndarray:
        """The spectrum of the signal that `weights` (rank,) mix, up to the same factor."""
        mixture = (weights @ self.whitener).astype(np.float32)
        return self.sums @ mixture @ mixture


def by_half(prepared: Prepared, seconds: np.ndarray) -> tuple[CrossSpectra, CrossSpectra]:
    """The whitened sensors' cross-spectra in the earlier and the later half of the clean data."""
    windows = clean_windows(seconds)
    if windows.sum() < LEAST_SECONDS - 1:
        raise DataError(
            f"has {windows.sum()} clean windows of 2 s, and the scan needs {LEAST_SECONDS - 1}",
            "Supply a longer recording",
        )
    later = np.cumsum(windows) > windows.sum() / 2
    return _summed(prepared, windows & ~later), _summed(prepared, windows & later)


def _summed(prepared: Prepared, windows: np.ndarray) -> CrossSpectra:
    signal = prepared.loaded.signal
    whitener = prepared.whitener.astype(np.float32)
    n_sensors = whitener.shape[1]
    step = decimation(signal.rate)
    sums = np.zeros(
        (int((prepared.settings.top_hz > FREQS).sum()), n_sensors, n_sensors), np.float32
    )
    for run in spans(windows):
        for first in range(run.start, run.stop, WINDOWS_AT_ONCE):
            seconds = np.arange(first, min(first + WINDOWS_AT_ONCE, run.stop) + 1)
            data = signal.read(seconds)[:, :n_sensors, ::step]
            found = spectra.window_spectra(data, np.ones(len(seconds) - 1, bool))[:, :, : len(sums)]
            parts = np.concatenate([found.real, found.imag]).transpose(2, 0, 1).copy()
            for total, part in zip(sums, parts, strict=True):
                total += part.T @ part
    return CrossSpectra(sums, whitener)
