"""The markers of surgical failure of Owen et al. (2023), for one patient and one resection."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from megabnapp.stats.resected import RESECTED_ABOVE, SPARED_BELOW

# +1 where a larger value is expected in those who become seizure-free
DIRECTIONS = {"ma_r": 1, "d_rs": -1, "ac_r": 1, "ac_r_spared": 1}
PUBLISHED = {"ma_r": 3.35, "d_rs": 0.34, "ac_r_spared": 9.58}


@dataclass(frozen=True)
class Markers:
    """Each is NaN where there is no resected, or no spared, region to compute it from."""

    ma_r: float
    d_rs: float
    ac_r: float
    ac_r_spared: float
    n_resected: int


def chance_greater(these: np.ndarray, those: np.ndarray) -> float:
    """The chance that one of `these` exceeds one of `those`, ties counting half."""
    if not len(these) or not len(those):
        return np.nan
    ordered = np.sort(those)
    wins = np.searchsorted(ordered, these, "left") + np.searchsorted(ordered, these, "right")
    return float(wins.sum() / (2 * len(these) * len(those)))


def compute_markers(
    abnormality: np.ndarray, fractions: np.ndarray, threshold: float = RESECTED_ABOVE
) -> Markers:
    """Compute one resection's markers, from each region's abnormality and resected share."""
    known = np.isfinite(abnormality)
    resected = abnormality[known & (fractions > threshold)]
    spared = abnormality[known & (fractions < SPARED_BELOW)]
    if not len(resected):
        return Markers(np.nan, np.nan, np.nan, np.nan, 0)
    taken = float(resected.sum())
    left = float(spared.sum()) or np.nan
    return Markers(
        taken / len(resected),
        chance_greater(spared, resected),
        100 * taken / (taken + left),
        100 * taken / left,
        len(resected),
    )


def hub_d_rs(strength: np.ndarray, fractions: np.ndarray) -> float:
    """``d_rs`` by the rule of Ramaraju et al. (2020), in which any overlap is a resection."""
    known = np.isfinite(strength)
    return chance_greater(strength[known & (fractions == 0)], strength[known & (fractions > 0)])


def failed(markers: pd.DataFrame, thresholds: Mapping[str, float | np.ndarray]) -> pd.DataFrame:
    """1 where a marker is on the wrong side of its threshold; equality passes."""
    wrong = {name: DIRECTIONS[name] * (markers[name] - thresholds[name]) < 0 for name in PUBLISHED}
    return pd.DataFrame(wrong).astype(float).where(markers[list(PUBLISHED)].notna())


def count_failed(markers: pd.DataFrame, thresholds: Mapping[str, float | np.ndarray]) -> pd.Series:
    """Count the markers that each row fails."""
    return failed(markers, thresholds).sum(axis=1, skipna=False)
