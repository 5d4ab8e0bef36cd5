"""Split the sensors' data into components: independent ones, or the slowest ones."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft, linalg

from megabnapp import threads

N_COMPONENTS = 40
ITERATIONS = 25
DAMPING = 0.1
SAMPLES_AT_ONCE = 4000
SLOW_HZ = 4
SLOW_DIMENSIONS = 80


@dataclass(frozen=True)
class Decomposition:
    """Mixing (n_channels, k) and unmixing (k, n_channels) of unit-variance components."""

    mixing: np.ndarray
    unmixing: np.ndarray

    def only(self, components: np.ndarray | slice) -> "Decomposition":
        """The decomposition cut down to these components."""
        return Decomposition(self.mixing[:, components], self.unmixing[components])

    def rotated(self, rotation: np.ndarray) -> "Decomposition":
        """The components that the orthonormal rows of `rotation` mix from these."""
        return Decomposition(self.mixing @ rotation.T, rotation @ self.unmixing)


def decompose(
    data: np.ndarray, covariance: np.ndarray, operator: np.ndarray, rank: int
) -> Decomposition:
    """FastICA of ``operator @ data``, given `data`'s covariance. The largest component is first."""
    principal = _principal(operator @ covariance @ operator.T, min(N_COMPONENTS, rank))
    parts = principal.rotated(fast_ica((principal.unmixing @ operator).astype(np.float32) @ data))
    return parts.only(np.argsort(-np.linalg.norm(parts.mixing, axis=0)))


def by_slowness(
    data: np.ndarray, covariance: np.ndarray, operator: np.ndarray, rank: int, rate: float
) -> tuple[Decomposition, np.ndarray]:
    """Components of ``operator @ data``, the slowest first, and each one's share below 4 Hz.

    They solve C_slow w = share C w, for the covariances below 4 Hz and in all (a spatio-spectral
    decomposition; Nikulin et al. 2011). ICA cannot isolate what is Gaussian,
    as roving eyes are. Their spectrum sets them apart.
    """
    principal = _principal(operator @ covariance @ operator.T, min(SLOW_DIMENSIONS, rank))
    spectrum = fft.rfft((principal.unmixing @ operator).astype(np.float32) @ data, norm="forward")
    slow = spectrum[:, : round(SLOW_HZ * data.shape[1] / rate)].copy().view(np.float32)
    shares, axes = np.linalg.eigh(2 * (slow @ slow.T).astype(np.float64))
    return principal.rotated(axes.T[::-1]), shares[::-1]


def chance_share(shares: np.ndarray, seconds: float) -> float:
    """The largest slow share that chance gives, by Marchenko and Pastur. Data start at 1 Hz.

    It is the mean share times (1 + sqrt(k / n))^2, for k components and n slow samples.
    """
    samples = 2 * (SLOW_HZ - 1) * seconds
    return float(shares.mean() * (1 + np.sqrt(len(shares) / samples)) ** 2)


def _principal(covariance: np.ndarray, most: int) -> Decomposition:
    variances, axes = np.linalg.eigh(covariance)
    count = min(most, int((variances > 1e-7 * variances[-1]).sum()))
    spread = np.sqrt(variances[::-1][:count])
    axes = axes[:, ::-1][:, :count]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(count)])
    return Decomposition(axes * spread, (axes / spread).T)


def fast_ica(white: np.ndarray) -> np.ndarray:
    """The rotation (k, k) of white signals found by symmetric FastICA with the log cosh contrast.

    Each step is W <- E[g(W x) x'] - diag(E[g'(W x)]) W with g = tanh, and then the nearest
    rotation (Hyvärinen 1999).

    Most components of MEG are nearly Gaussian. In scikit-learn's FastICA they wander for ever, so
    that rounding decides their order and numbers. Here the start is not random but separates by
    fourth moments, and a damping holds still whatever has no contrast to follow.
    """
    fourth = (white * np.einsum("kt,kt->t", white, white)) @ white.T
    rotation = np.linalg.eigh(fourth.astype(np.float64))[1].T
    pieces = [one.copy() for one in np.array_split(white, -(-white.shape[1] // SAMPLES_AT_ONCE), 1)]
    for _ in range(ITERATIONS):
        step = sum(threads.each(partial(_summed_step, rotation), pieces)) / white.shape[1]
        step *= np.sign((step * rotation).sum(axis=1, keepdims=True))
        rotation = linalg.polar(step + DAMPING * rotation)[0]
    return rotation


def _summed_step(rotation: np.ndarray, white: np.ndarray) -> np.ndarray:
    squashed = rotation.astype(np.float32) @ white
    np.tanh(squashed, out=squashed)
    slope = white.shape[1] - np.einsum("kt,kt->k", squashed, squashed)
    return squashed @ white.T - slope[:, None] * rotation
