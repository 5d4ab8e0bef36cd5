"""The cleaned sensors' cross-spectra over the clean seconds, in two halves."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from megabnapp.analyses.focus import LEAST_SECONDS, REFERENCE_BANDS_HZ, SLOW_BANDS_HZ
from megabnapp.errors import TooLittleRestError
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.cleaning.clean import decimation
from megabnapp.signals import spectra
from megabnapp.signals.epochs import clean_windows
from megabnapp.signals.robust import robust_weights
from megabnapp.signals.signal import spans, spread

FREQS = np.arange(2, 2 * REFERENCE_BANDS_HZ[-1][1]) / 2
WINDOWS_AT_ONCE = 100
SCALP_BANDS_HZ = ((1.5, 4), (4, 8))  # below these, the skin and the electrodes outweigh the brain
MOST_WEIGHED = 3600  # windows, spread evenly over a longer recording


@dataclass(frozen=True)
class CrossSpectra:
    """Real cross-spectra (n_freqs, n_sensors, n_sensors) at `FREQS`, summed over windows.

    `whitener` (rank, n_sensors) maps the sensors to the cleaned, whitened signals.
    """

    sums: np.ndarray
    whitener: np.ndarray
    slow_bands_hz: tuple[tuple[float, float], ...]
    _bands: dict[tuple[float, float], np.ndarray] = field(default_factory=dict, init=False)

    @property
    def freqs(self) -> np.ndarray:
        """Those of `FREQS` that are below the top of the analysed range."""
        return FREQS[: len(self.sums)]

    def slow(self) -> list[np.ndarray]:
        """The covariance in delta and in theta."""
        return [self.band(band) for band in self.slow_bands_hz]

    def references(self) -> list[np.ndarray]:
        """The covariance in each of the faster bands that the range reaches."""
        return [self.band(band) for band in REFERENCE_BANDS_HZ if band[0] + 2 < self.freqs[-1]]

    def __add__(self, other: "CrossSpectra") -> "CrossSpectra":
        return replace(self, sums=self.sums + other.sums)

    def band(self, band_hz: tuple[float, float]) -> np.ndarray:
        """The covariance (rank, rank) in a band, up to a factor."""
        if band_hz not in self._bands:
            summed = self.sums[slice(*np.searchsorted(FREQS, band_hz))].sum(axis=0, dtype=float)
            self._bands[band_hz] = self.whitener @ summed @ self.whitener.T
        return self._bands[band_hz].copy()

    def pattern(self, weights: np.ndarray, band: int) -> np.ndarray:
        """What each sensor, uncleaned, has of the slow signal that `weights` (rank,) mix."""
        bins = slice(*np.searchsorted(FREQS, self.slow_bands_hz[band]))
        return self.sums[bins].sum(axis=0, dtype=float) @ (weights @ self.whitener)

    def density(self, weights: np.ndarray) -> np.ndarray:
        """The spectrum of the signal that `weights` (rank,) mix, up to the same factor."""
        mixture = (weights @ self.whitener).astype(np.float32)
        return self.sums @ mixture @ mixture


def scanned_windows(seconds: np.ndarray) -> np.ndarray:
    """The mask of the two-second windows within these clean seconds, which must be enough."""
    windows = clean_windows(seconds)
    if windows.sum() < LEAST_SECONDS - 1:
        raise TooLittleRestError(
            f"has {windows.sum()} clean windows of 2 s, and the scan needs {LEAST_SECONDS - 1}",
            "Supply a longer recording",
        )
    return windows


def by_half(
    recording: CleanedRecording, windows: np.ndarray, scalp: np.ndarray | None
) -> tuple[CrossSpectra, CrossSpectra]:
    """The whitened sensors' cross-spectra in the earlier and the later half of the windows.

    For EEG, windows are weighed in each band by the signals that `scalp` (k, n_sensors) mixes.
    """
    weights = None
    bands: tuple[tuple[float, float], ...] = tuple(SLOW_BANDS_HZ.values())
    if scalp is not None:
        windows = np.isin(np.arange(len(windows)), spread(windows, MOST_WEIGHED))
        bands = SCALP_BANDS_HZ
        weights = np.zeros((len(windows), len(FREQS)), np.float32)
        weights[windows] = _weights(recording, windows, scalp.astype(np.float32))
    later = np.cumsum(windows) > windows.sum() / 2
    whitener = recording.whitener.astype(np.float32)
    first, second = (_summed(recording, windows & half, weights) for half in (~later, later))
    return CrossSpectra(first, whitener, bands), CrossSpectra(second, whitener, bands)


def _weights(recording: CleanedRecording, windows: np.ndarray, scalp: np.ndarray) -> np.ndarray:
    """Each window's robust weight (n_windows, n_freqs), with a mean of one in each band."""
    seen = np.vstack([found for _, found in _window_spectra(recording, windows, scalp)])
    weights = np.ones((len(seen), len(FREQS)))
    for low, high in (*SCALP_BANDS_HZ, *REFERENCE_BANDS_HZ):
        first, last = np.searchsorted(FREQS, (low, high))
        if first < seen.shape[2]:
            weights[:, first:last] = robust_weights(seen[:, :, first:last])[:, None]
    weights[:, SCALP_BANDS_HZ[0][0] > FREQS] = weights[:, SCALP_BANDS_HZ[0][0] == FREQS]
    return weights / weights.mean(axis=0)


def _summed(
    recording: CleanedRecording, windows: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    n_sensors = recording.whitener.shape[1]
    sums = np.zeros((_n_freqs(recording), n_sensors, n_sensors), np.float32)
    for firsts, found in _window_spectra(recording, windows):
        if weights is not None:
            found = found * np.sqrt(weights[firsts, None, : len(sums)])
        parts = np.concatenate([found.real, found.imag]).transpose(2, 0, 1).copy()
        for total, part in zip(sums, parts, strict=True):
            total += part.T @ part
    return sums


def _window_spectra(
    recording: CleanedRecording, windows: np.ndarray, mixer: np.ndarray | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The windows a few at a time: first seconds, and coefficients (n, n_sensors, n_freqs)."""
    signal = recording.signal
    step = decimation(signal.rate)
    for run in spans(windows):
        for first in range(run.start, run.stop, WINDOWS_AT_ONCE):
            seconds = np.arange(first, min(first + WINDOWS_AT_ONCE, run.stop) + 1)
            data = signal.read(seconds)[:, : recording.whitener.shape[1], ::step]
            data = data if mixer is None else mixer @ np.ascontiguousarray(data)
            found = spectra.window_spectra(data, np.ones(len(seconds) - 1, bool))
            yield seconds[:-1], found[:, :, : _n_freqs(recording)]


def _n_freqs(recording: CleanedRecording) -> int:
    return int((recording.top_hz > FREQS).sum())
