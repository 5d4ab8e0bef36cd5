"""Find narrow lines in the sensors' spectra, at any frequency."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

WINDOW_SECONDS = 4
MOST_WINDOWS = 48
HIGHEST_HZ = 82
NARROW = 5.0  # a line's power over that half a hertz away; a sharp alpha peak has about 3
STANDS_OUT = 1.08  # the whitened sensors' total power at a line, over that beside it
MOST_TRIED = 12


@dataclass(frozen=True)
class FineSpectra:
    """Fourier coefficients (n_freqs, n_windows, 2, k) from 0 Hz, with real and imaginary parts."""

    parts: np.ndarray

    @classmethod
    def of(cls, data: np.ndarray, rate: int, seconds: np.ndarray) -> "FineSpectra":
        """From data (k, n_samples) that hold these `seconds` of a recording, end to end."""
        firsts = np.arange(0, len(seconds) - WINDOW_SECONDS + 1, WINDOW_SECONDS // 2)
        unbroken = firsts[seconds[firsts + WINDOW_SECONDS - 1] - seconds[firsts] < WINDOW_SECONDS]
        firsts = unbroken if len(unbroken) >= 4 else firsts
        firsts = firsts[np.unique(np.linspace(0, len(firsts) - 1, MOST_WINDOWS).astype(int))]
        length = WINDOW_SECONDS * rate
        taper = np.hanning(length + 1)[:-1].astype(np.float32)
        n_freqs = min(WINDOW_SECONDS * HIGHEST_HZ, length // 2)
        parts = np.empty((n_freqs, len(firsts), 2, len(data)), np.float32)
        for window, first in enumerate(firsts * rate):
            found = fft.rfft(data[:, first : first + length] * taper)[:, :n_freqs].T
            parts[:, window, 0] = found.real
            parts[:, window, 1] = found.imag
        return cls(parts)

    @property
    def freqs(self) -> np.ndarray:
        """The bins' frequencies in hertz."""
        return np.arange(len(self.parts)) / WINDOW_SECONDS

    def samples(self, bins: np.ndarray | slice) -> np.ndarray:
        """The coefficients in these bins, as rows (n, k)."""
        return self.parts[bins].reshape(-1, self.parts.shape[-1])

    def covariance(self, bins: np.ndarray | slice) -> np.ndarray:
        """The covariance (k, k) in these bins, up to a factor that is the same for all."""
        rows = self.samples(bins)
        return (rows.T @ rows).astype(float)

    def through(self, matrix: np.ndarray) -> "FineSpectra":
        """The spectra of the signals that `matrix` (m, k) mixes."""
        mixed = self.samples(slice(None)) @ matrix.T.astype(np.float32)
        return FineSpectra(mixed.reshape(*self.parts.shape[:3], -1))

    def power(self) -> np.ndarray:
        """The power (n_freqs,), summed over the signals."""
        return np.einsum("fwpk,fwpk->f", self.parts, self.parts)


@dataclass(frozen=True)
class Line:
    """A narrow line. `weights` (k,) mix its course from the signals that it was found in."""

    hz: float
    bins: slice
    weights: np.ndarray


def narrow_lines(white: FineSpectra, allowed: np.ndarray) -> Iterator[Line]:
    """The lines at the `allowed` bins of whitened spectra, the clearest first."""
    power = white.power()
    beside = np.maximum(np.roll(power, 3), np.roll(power, -3))
    highest = (power >= np.roll(power, 1)) & (power > np.roll(power, -1))
    height = np.where(allowed & highest, power / beside, 0)[:-3]
    for centre in np.argsort(-height)[:MOST_TRIED]:
        if height[centre] > STANDS_OUT and _narrowness(white.parts, centre) > NARROW:
            bins = slice(centre - 1, centre + 2)
            weights = _strongest(white.samples(bins))
            own = ((white.parts[bins] @ weights) ** 2).sum(axis=(1, 2))
            yield Line(float(np.average(white.freqs[bins], weights=own)), bins, weights)


def _narrowness(parts: np.ndarray, centre: int) -> float:
    """The strongest pattern's power at a bin, over its power half a hertz away.

    A pattern that is chosen for its power has some by chance. So half of the windows choose it, and
    the other half measure it.
    """
    power = np.zeros(5)
    fold = np.arange(parts.shape[1]) // 2 % 2 == 0
    if fold.all():
        return 0.0
    for chosen in (fold, ~fold):
        weights = _strongest(parts[centre, chosen].reshape(-1, parts.shape[-1]))
        power += ((parts[centre - 2 : centre + 3, ~chosen] @ weights) ** 2).sum(axis=(1, 2))
    return float(power[2] / max(power[0], power[4]))


def _strongest(rows: np.ndarray) -> np.ndarray:
    weights = np.linalg.eigh(rows @ rows.T)[1][:, -1] @ rows
    return weights / np.linalg.norm(weights)
