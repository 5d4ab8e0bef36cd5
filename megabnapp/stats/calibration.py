"""How large the abnormality of healthy people gets, from the controls' leave-one-out scores."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

LEVEL = 0.05
STEP = 1.01  # scores are only counted, in bins this wide, so that norms hold nobody's own value
EDGES = np.r_[0, 0.01 * STEP ** np.arange(1400)]
OUTLIER_Z = 3.5


def gaussian_limit(n_metrics: int, level: float = LEVEL) -> float:
    """What the largest of n independent |z| exceeds with probability `level`: 2.57 for five."""
    return float(special.ndtri((1 + (1 - level) ** (1 / n_metrics)) / 2))


@dataclass(frozen=True)
class Calibration:
    """Counts per bin of all the controls' regional scores, and of each control's largest.

    `extents` counts the area of each control's largest cluster, where clusters are made.
    In norms that were just adapted, each local control counts `weight` times in `regions`.
    """

    regions: np.ndarray
    peaks: np.ndarray
    extents: np.ndarray | None = None
    weight: int = 1

    @classmethod
    def of(cls, abnormality: np.ndarray) -> "Calibration":
        """From scores (n_controls, n_regions), each computed without its control."""
        return cls(_count(abnormality), _count(np.fmax.reduce(abnormality, axis=1)))

    def without(self, abnormality: np.ndarray) -> "Calibration":
        """The calibration less one control's scores (n_regions,)."""
        own = Calibration.of(abnormality[None])
        return Calibration(self.regions - self.weight * own.regions, self.peaks - own.peaks)

    def p(self, abnormality: np.ndarray) -> np.ndarray:
        """The share of healthy regions that are at least this abnormal."""
        above = self.regions[::-1].cumsum()[::-1]
        return (np.interp(abnormality, EDGES, above) + 1) / (above[0] + 1)

    def p_corrected(self, abnormality: np.ndarray) -> np.ndarray:
        """The share of healthy people, counting this one, who have any region this abnormal."""
        above = self.peaks[::-1].cumsum()[::-1]
        p = (above[_bin(abnormality)] + 1) / (above[0] + 1)
        return np.where(np.isnan(abnormality), np.nan, p)

    def with_extents(self, largest: np.ndarray) -> "Calibration":
        """The calibration with the areas of further controls' largest clusters, in square cm."""
        earlier = 0 if self.extents is None else self.extents
        return replace(self, extents=earlier + _count(largest))

    def p_extent(self, area: float) -> float:
        """The share of healthy people, counting this one, who have a cluster this large."""
        if self.extents is None:
            return np.nan
        return float((self.extents[_bin(np.array(area)) :].sum() + 1) / (self.extents.sum() + 1))

    def limit(self, level: float = LEVEL) -> float:
        """The abnormality at which `p` falls to `level`."""
        return float(np.interp(-level, -self.p(EDGES), EDGES))

    def peak_limit(self) -> float:
        """The peak above which `p_corrected` is under 0.05, or else is as small as it can be."""
        p = self.p_corrected(EDGES)
        return float(EDGES[np.argmax((p < LEVEL) | (p == p[-1]))])


def outlying(values: np.ndarray) -> np.ndarray:
    """Which values are above the rest by 3.5 robust standard deviations."""
    known = values[np.isfinite(values)]
    spread = 1.4826 * np.median(np.abs(known - np.median(known))) if len(known) >= 5 else 0
    return values > np.median(known) + OUTLIER_Z * spread if spread else np.zeros(len(values), bool)


def _bin(scores: np.ndarray) -> np.ndarray:
    return np.searchsorted(EDGES, scores, side="right") - 1


def _count(scores: np.ndarray) -> np.ndarray:
    return np.bincount(_bin(scores[np.isfinite(scores)]), minlength=len(EDGES))
