"""Tests that stay valid where a paper's own do not: by permutation, and of paired AUCs."""

import numpy as np
from scipy import stats

from megabnapp.stats.roc import best_thresholds

N_PERMUTATIONS = 9999
SEED = 0  # a p must not depend on a choice of the user's


def refitted_count_p(scores: np.ndarray, free: np.ndarray) -> float:
    """p of the count of failed markers, with the thresholds fitted anew to each shuffled outcome.

    `scores` (n_markers, n_patients) are larger where seizure freedom is expected.
    """
    rng = np.random.default_rng(SEED)
    outcomes = np.vstack([free, rng.permuted(np.tile(free, (N_PERMUTATIONS, 1)), axis=1)])
    counts = sum(own < best_thresholds(own, outcomes, ~outcomes)[:, None] for own in scores)
    rank_sums = (stats.rankdata(-counts, axis=1) * outcomes).sum(axis=1)
    return float((rank_sums >= rank_sums[0]).mean())


def rank_correlation_p(x: np.ndarray, y: np.ndarray) -> float:
    """The two-sided p of Spearman's correlation, by permutation."""
    x, y = (stats.rankdata(one) - (len(one) + 1) / 2 for one in (x, y))
    shuffled = np.random.default_rng(SEED).permuted(np.tile(x, (N_PERMUTATIONS, 1)), axis=1)
    return float(((np.abs(shuffled @ y) >= abs(x @ y) - 1e-9).sum() + 1) / (N_PERMUTATIONS + 1))


def paired_aucs(one: np.ndarray, other: np.ndarray, free: np.ndarray) -> dict[str, float]:
    """By how much the AUC of `one` exceeds that of `other` in the same patients.

    The error is that of DeLong et al. (1988), with Welch's degrees of freedom, and p is one-sided.
    """
    wins = [np.sign(own[free][:, None] - own[~free]) / 2 for own in (one, other)]
    gains = wins[0] - wins[1]
    if min(gains.shape) < 2:
        return {}
    sides = [gains.mean(axis=axis) for axis in (0, 1)]
    variances = np.array([side.var(ddof=1) / len(side) for side in sides])
    difference = float(gains.mean())
    if not variances.any():
        return {"difference": difference}
    degrees = variances.sum() ** 2 / (variances**2 / [len(side) - 1 for side in sides]).sum()
    spread = stats.t(degrees, scale=np.sqrt(variances.sum()))
    low, high = np.clip(difference + np.array(spread.interval(0.95)), -1, 1)
    return {"difference": difference, "ci_low": low, "ci_high": high, "p": spread.sf(difference)}
