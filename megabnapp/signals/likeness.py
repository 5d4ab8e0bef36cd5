"""Compare the correlations between electrodes with those expected from their distances.

The skull spreads every source over the scalp, so neighbours are more alike than far electrodes.
That holds in any state and disease, and fails if names, places or the montage are misread.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from megabnapp.signals.robust import robust_covariance

BAND_HZ = (2, 20)
REACH_MM = 100.0


def against_average(pieces: np.ndarray) -> np.ndarray:
    """The projector (n, n) that takes from each electrode the mean of its piece of the montage."""
    same = pieces[:, None] == pieces
    return np.eye(len(pieces)) - same / same.sum(axis=1)


def expected_covariance(places_mm: np.ndarray) -> np.ndarray:
    """exp(-d / 100 mm) for electrodes that are d apart."""
    return np.exp(-cdist(places_mm, places_mm) / REACH_MM)


def joining(places_mm: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """The matrix (n, n) that shifts each piece so that the scalp's field is at its smoothest."""
    members = np.eye(pieces.max() + 1)[pieces]
    weighted = np.linalg.solve(expected_covariance(places_mm) + 0.05 * np.eye(len(pieces)), members)
    return np.eye(len(pieces)) - members @ np.linalg.solve(members.T @ weighted, weighted.T)


def even_covariance(spectra: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """The robust covariance of Fourier coefficients (n, k, n_freqs), each frequency scaled."""
    band = spectra[:, :, (freqs >= BAND_HZ[0]) & (freqs < BAND_HZ[1])]
    return robust_covariance(band / (np.median(np.abs(band), axis=(0, 1)) + 1e-30))


@dataclass(frozen=True)
class Likeness:
    """The `seen` and the `expected` correlations (n, n), with zeros on the diagonal."""

    seen: np.ndarray
    expected: np.ndarray

    @classmethod
    def of(cls, covariance: np.ndarray, places_mm: np.ndarray, pieces: np.ndarray) -> "Likeness":
        """`seen` is taken from the covariance's square root, so that no one rhythm dominates."""
        average = against_average(pieces)
        variances, axes = np.linalg.eigh(average @ covariance @ average)
        root = axes * np.sqrt(variances.clip(min=0)) @ axes.T
        expected = average @ expected_covariance(places_mm) @ average
        return cls(_correlations(root), _correlations(expected))

    @property
    def agreement(self) -> float:
        """The correlation of the two over all pairs of electrodes."""
        pairs = np.triu_indices(len(self.seen), 1)
        return _correlation(self.seen[pairs], self.expected[pairs])

    def agreement_of(self, electrode: int) -> float:
        """The same over the pairs that one electrode is in."""
        return _correlation(
            *(np.delete(one[electrode], electrode) for one in (self.seen, self.expected))
        )

    def best_swap(self) -> tuple[int, int, float]:
        """The two electrodes whose exchange would most raise the agreement, and n times that."""
        n = len(self.seen)
        products = self.seen @ self.expected
        own = np.diag(products)
        gains = products + products.T - own - own[:, None] + 2 * self.seen * self.expected
        pairs = np.triu_indices(n, 1)
        scale = len(pairs[0]) * self.seen[pairs].std() * self.expected[pairs].std() + 1e-30
        first, second = np.unravel_index(gains.argmax(), gains.shape)
        return int(first), int(second), float(n * gains.max() / scale)


def _correlations(covariance: np.ndarray) -> np.ndarray:
    sizes = np.sqrt(np.diag(covariance).clip(min=0)) + 1e-30
    return covariance / np.outer(sizes, sizes) * ~np.eye(len(sizes), dtype=bool)


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    one, other = one - one.mean(), other - other.mean()
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-30))
