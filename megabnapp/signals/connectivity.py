"""Windowed correlation between regions, and each region's strength (Ramaraju et al. 2020)."""

import numpy as np
from scipy import ndimage
from scipy.signal import hilbert

from megabnapp.signals.spectra import low_pass


def windowed_correlation(signals: np.ndarray, rate: int, keep: np.ndarray) -> np.ndarray:
    """Mean Pearson correlation of signals (n, n_samples) over the 2 s windows that are kept."""
    total = np.zeros((len(signals), len(signals)))
    for first in np.flatnonzero(keep):
        window = signals[:, first * rate : (first + 2) * rate]
        window = window - window.mean(axis=1, keepdims=True)
        window /= np.linalg.norm(window, axis=1, keepdims=True)
        total += window @ window.T
    return total / keep.sum()


def hub_matrix(
    signals: np.ndarray, rate: int, keep: np.ndarray, measure: str, high: float
) -> np.ndarray:
    """Connectivity up to `high` Hz: ``correlation`` of the signals, or of their ``envelope``."""
    taps = low_pass(min(high * 9 / 8, rate / 2), high / 4, rate)
    signals = ndimage.convolve1d(signals.astype(float), taps, mode="mirror")
    return windowed_correlation(
        np.abs(hilbert(signals)) if measure == "envelope" else signals, rate, keep
    )


def mean_within(matrix: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each row's mean over the other members of its group."""
    together = (groups[:, None] == groups) & ~np.eye(len(groups), dtype=bool)
    return (matrix * together).sum(axis=1) / np.where(
        together.any(axis=1), together.sum(axis=1), np.nan
    )
