"""Windowed correlation between regions, and each region's strength (Ramaraju et al. 2020)."""

import numpy as np
from scipy import ndimage
from scipy.signal import hilbert

from megabnapp.signals.spectra import low_pass


def windowed_correlation(signals: np.ndarray, rate: int, keep: np.ndarray) -> np.ndarray:
    """Mean Pearson correlation of signals (n, n_samples) over the 2 s windows that are kept."""
    windows = (signals[:, first * rate : (first + 2) * rate] for first in np.flatnonzero(keep))
    return sum(map(np.corrcoef, windows)) / keep.sum()


def hub_matrix(
    signals: np.ndarray, rate: int, keep: np.ndarray, measure: str, high: float
) -> np.ndarray:
    """Connectivity up to `high` Hz: ``correlation`` of the signals, or of their ``envelope``."""
    taps = low_pass(min(high * 9 / 8, rate / 2), high / 4, rate)
    signals = ndimage.convolve1d(signals.astype(float), taps, mode="mirror")
    if measure == "envelope":
        signals = np.abs(hilbert(signals))
    return windowed_correlation(signals, rate, keep)


def mean_within(matrix: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each row's mean over the other members of its group."""
    together = (groups[:, None] == groups) & ~np.eye(len(groups), dtype=bool)
    counts = together.sum(axis=1)
    return (matrix * together).sum(axis=1) / np.where(counts, counts, np.nan)
