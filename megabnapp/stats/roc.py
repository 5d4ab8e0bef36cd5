"""How well one number tells seizure-free patients from the rest, who should score lower."""

import numpy as np
from scipy import special, stats

from megabnapp.stats.markers import chance_greater


def auc_interval(auc: float, n_free: int, n_other: int) -> tuple[float, float]:
    """The 95% interval on the logit scale, with the error of Hanley and McNeil (1982)."""
    if not 0 < auc < 1:
        return np.nan, np.nan
    q1 = auc / (2 - auc)
    q2 = 2 * auc**2 / (1 + auc)
    variance = (auc * (1 - auc) + (n_free - 1) * (q1 - auc**2) + (n_other - 1) * (q2 - auc**2)) / (
        n_free * n_other
    )
    half = special.ndtri(0.975) * np.sqrt(variance) / (auc * (1 - auc))
    return float(special.expit(special.logit(auc) - half)), float(
        special.expit(special.logit(auc) + half)
    )


def separation(scores: np.ndarray, free: np.ndarray) -> dict[str, float]:
    """AUC, its interval, and the one-sided Mann-Whitney p with tie and continuity corrections."""
    auc = chance_greater(scores[free], scores[~free])
    low, high = auc_interval(auc, int(free.sum()), int((~free).sum()))
    p = np.nan
    if np.isfinite(auc):
        p = (
            stats.mannwhitneyu(
                scores[free], scores[~free], alternative="greater", method="asymptotic"
            ).pvalue
            if np.ptp(scores)
            else 1
        )
    return {"auc": auc, "ci_low": low, "ci_high": high, "p": float(p)}


def best_threshold(scores: np.ndarray, free: np.ndarray, *, accuracy: bool = False) -> float:
    """The observed score that best splits the outcomes, equality passing; the lowest of ties.

    Best is the largest √(TPR × (1 − FPR)), or with `accuracy` the most patients right.
    """
    if free.all() or not free.any():
        return np.nan
    cuts = np.unique(scores)
    passed = free.sum() - np.searchsorted(np.sort(scores[free]), cuts)
    stopped = np.searchsorted(np.sort(scores[~free]), cuts)
    return float(cuts[np.argmax(passed + stopped if accuracy else passed * stopped)])


def left_out_thresholds(
    scores: np.ndarray, free: np.ndarray, *, accuracy: bool = False
) -> np.ndarray:
    """For each patient, the best threshold of the others."""
    return np.array(
        [
            best_threshold(np.delete(scores, i), np.delete(free, i), accuracy=accuracy)
            for i in range(len(scores))
        ]
    )


def confusion(passes: np.ndarray, free: np.ndarray) -> dict[str, float]:
    """Counts and rates, with seizure freedom as the positive class."""
    tp, fn, fp, tn = (
        int(((free == truth) & (passes == call)).sum())
        for truth in (True, False)
        for call in (True, False)
    )
    rates = {
        "sensitivity": (tp, tp + fn),
        "specificity": (tn, tn + fp),
        "ppv": (tp, tp + fp),
        "npv": (tn, tn + fn),
        "accuracy": (tp + tn, len(free)),
    }
    return {"tp": tp, "fn": fn, "fp": fp, "tn": tn} | {
        name: part / whole if whole else np.nan for name, (part, whole) in rates.items()
    }


def with_intervals(counts: dict[str, float]) -> dict[str, float]:
    """A confusion matrix, with Wilson's 95% interval as ``<rate>_low`` and ``<rate>_high``."""
    tp, fn, fp, tn = (int(counts[name]) for name in ("tp", "fn", "fp", "tn"))
    parts = {"sensitivity": (tp, fn), "specificity": (tn, fp), "ppv": (tp, fp), "npv": (tn, fn)}
    found = dict(counts)
    for name, (right, wrong) in (parts | {"accuracy": (tp + tn, fp + fn)}).items():
        if right + wrong:
            ends = stats.binomtest(right, right + wrong).proportion_ci(method="wilson")
            found[f"{name}_low"], found[f"{name}_high"] = ends
    return found


def left_out(figures: dict[str, float]) -> dict[str, float]:
    """Figures under the names that they have with each patient left out."""
    return {f"{name}_loo": value for name, value in figures.items()}


def medians(values: np.ndarray, free: np.ndarray) -> dict[str, float]:
    """The median of each outcome that any patient has."""
    groups = {"median_free": values[free], "median_not_free": values[~free]}
    return {name: float(np.median(own)) for name, own in groups.items() if len(own)}


def evaluate(
    values: np.ndarray, outcome: np.ndarray, direction: int, *, accuracy: bool = False
) -> dict[str, float]:
    """One row of an outcome table, from values and outcomes that may be NaN."""
    known = np.isfinite(values) & np.isfinite(outcome)
    scores = direction * values[known]
    free = outcome[known] == 1
    cut = best_threshold(scores, free, accuracy=accuracy)
    row = separation(scores, free) | {
        "threshold": direction * cut + 0.0,
        "n_free": int(free.sum()),
        "n_not_free": int((~free).sum()),
        **medians(values[known], free),
    }
    if np.isfinite(cut):
        row |= confusion(scores >= cut, free)
    if min(free.sum(), (~free).sum()) >= 2:
        honest = confusion(scores >= left_out_thresholds(scores, free, accuracy=accuracy), free)
        row |= left_out(with_intervals(honest))
    # No parameter is fitted to get an AUC, so leaving a patient out changes nothing.
    return row | left_out({name: row[name] for name in ("auc", "ci_low", "ci_high")})
