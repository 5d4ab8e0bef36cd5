"""Welch spectra with 2 s Hann windows and half overlap, and the share of power in each band."""

from collections.abc import Iterable

import numpy as np
from scipy import fft

from megabnapp import threads
from megabnapp.signals.bands import BANDS

MAINS_HALF_WIDTH_HZ = 2.5
HIGHEST_HZ = 100
SAMPLES_AT_ONCE = 2**16


def frequencies(rate: int) -> np.ndarray:
    """The bins that are kept: 1 to 100 Hz in steps of a half, below the Nyquist frequency."""
    return np.arange(2, min(2 * HIGHEST_HZ + 1, rate)) / 2


def window_spectra(seconds: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Fourier coefficients (n_kept, n_signals, n_freqs), scaled so that their square is a density.

    Parameters
    ----------
    seconds : (n_seconds, n_signals, rate)
        A continuous stretch.
    keep : (n_seconds - 1,)
        The windows to use, by their first second.
    """
    rate = seconds.shape[2]
    hann = np.sin(np.pi * np.arange(2 * rate) / (2 * rate)) ** 2
    taper = (hann * np.sqrt(2 / (rate * (hann**2).sum()))).astype(seconds.dtype)
    count = len(frequencies(rate))

    firsts = np.flatnonzero(keep)
    found = np.empty((len(firsts), seconds.shape[1], count), np.result_type(taper, np.complex64))
    step = max(SAMPLES_AT_ONCE // seconds[0].size, 1)

    def fill(at: int) -> None:
        own = firsts[at : at + step]
        windows = np.empty((len(own), seconds.shape[1], 2, rate), seconds.dtype)
        for window, first in zip(windows, own, strict=True):
            np.multiply(seconds[first : first + 2].swapaxes(0, 1), taper.reshape(2, rate), window)
        # A window's mean reaches only the two lowest bins, which are not kept, so it can stay.
        whole = fft.rfft(windows.reshape(len(own), -1, 2 * rate), overwrite_x=True, workers=1)
        found[at : at + step] = whole[..., 2 : 2 + count]

    threads.each(fill, range(0, len(firsts), step))
    return found


def power_density(spectra: np.ndarray, operator: np.ndarray) -> np.ndarray:
    """The spectrum (n_rows, n_freqs) of each of the signals that `operator` mixes."""
    real = spectra.real.dtype
    squares = ((operator.astype(real) @ spectra.view(real)) ** 2).mean(axis=0, dtype=np.float64)
    return squares[:, ::2] + squares[:, 1::2]


def cross_spectra(spectra: np.ndarray, operator: np.ndarray) -> np.ndarray:
    """Real cross-spectra (n_freqs, n_rows, n_rows) of the signals that `operator` mixes."""
    parts = operator @ np.concatenate([spectra.real, spectra.imag]).transpose(2, 1, 0)
    return parts @ parts.transpose(0, 2, 1) / len(spectra)


def band_power(density: np.ndarray, freqs: np.ndarray, mains: Iterable[float]) -> np.ndarray:
    """The sum (..., 5) of spectra (..., n_freqs) in each band, without the bins near `mains`."""
    return density @ band_bins(freqs, mains).T


def band_shares(density: np.ndarray, freqs: np.ndarray, mains: Iterable[float]) -> np.ndarray:
    """Relative power (..., 5) of spectra (..., n_freqs), without the bins near any of `mains`.

    A band that `freqs` do not reach is NaN.
    """
    power = band_power(density, freqs, mains)
    shares = power / power.sum(axis=-1, keepdims=True)
    return np.where(band_bins(freqs, mains).any(axis=1), shares, np.nan)


def line_share(density: np.ndarray, freqs: np.ndarray, line: float) -> float:
    """The share of gamma power that stands in a narrow peak at `line` Hz."""
    offset = np.abs(freqs - line)
    excess = (density[offset <= 1] - np.median(density[(offset > 1.5) & (offset <= 4)])).sum()
    low, high = BANDS["gamma"]
    return float(max(excess, 0) / density[(freqs >= low) & (freqs < high)].sum())


def relative_density(density: np.ndarray, freqs: np.ndarray, mains: Iterable[float]) -> np.ndarray:
    """Spectra (..., n_freqs) as each bin's share of the five bands' power."""
    return density / (density @ band_bins(freqs, mains).any(axis=0))[..., None]


def band_bins(freqs: np.ndarray, mains: Iterable[float]) -> np.ndarray:
    """A mask (5, n_freqs) of each band's bins, without those near `mains`."""
    member = np.array([(freqs >= low) & (freqs < high) for low, high in BANDS.values()])
    for line in mains:
        member &= np.abs(freqs - line) > MAINS_HALF_WIDTH_HZ
    return member


def low_pass(cutoff_hz: float, width_hz: float, sfreq: float) -> np.ndarray:
    """Taps of a Hamming-windowed sinc, which falls over `width_hz` around the cutoff.

    They are those of SciPy's ``firwin``, whose module takes a tenth of a whole run to import.
    """
    half = round(3.3 * sfreq / width_hz) // 2
    if cutoff_hz >= sfreq / 2:
        return (np.arange(-half, half + 1) == 0).astype(float)
    taps = np.sinc(2 * cutoff_hz / sfreq * np.arange(-half, half + 1)) * np.hamming(2 * half + 1)
    return taps / taps.sum()
