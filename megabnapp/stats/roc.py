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
    spread = auc * (1 - auc) + (n_free - 1) * (q1 - auc**2) + (n_other - 1) * (q2 - auc**2)
    half = special.ndtri(0.975) * np.sqrt(spread / (n_free * n_other)) / (auc * (1 - auc))
    low, high = special.expit(special.logit(auc) + np.array([-half, half]))
    return float(low), float(high)


def separation(scores: np.ndarray, free: np.ndarray) -> dict[str, float]:
    """AUC, its interval, and the one-sided Mann-Whitney p with tie and continuity corrections."""
    auc = chance_greater(scores[free], scores[~free])
    low, high = auc_interval(auc, int(free.sum()), int((~free).sum()))
    if np.isnan(auc):
        p = np.nan
    elif not np.ptp(scores):
        p = 1
    else:
        groups = scores[free], scores[~free]
        p = stats.mannwhitneyu(*groups, alternative="greater", method="asymptotic").pvalue
    return {"auc": auc, "ci_low": low, "ci_high": high, "p": float(p)}


def best_thresholds(
    scores: np.ndarray, free: np.ndarray, other: np.ndarray, *, accuracy: bool = False
) -> np.ndarray:
    """For each cohort, the score in it that best splits the outcomes; the lowest of ties.

    `free` and `other` (n_cohorts, n_patients) say who is in each cohort with which outcome. A
    score at the threshold passes. Best is the largest √(TPR × (1 − FPR)), or with `accuracy` the
    most patients right.
    """
    order = np.argsort(scores)
    cuts, free, other = scores[order], free[:, order], other[:, order]
    below = np.searchsorted(cuts, cuts)
    passed = free.sum(axis=1, keepdims=True) - (free.cumsum(axis=1) - free)[:, below]
    stopped = (other.cumsum(axis=1) - other)[:, below]
    merit = np.where(free | other, passed + stopped if accuracy else passed * stopped, -1)
    return np.where(free.any(axis=1) & other.any(axis=1), cuts[merit.argmax(axis=1)], np.nan)


def best_threshold(scores: np.ndarray, free: np.ndarray, *, accuracy: bool = False) -> float:
    """The best threshold of all the patients."""
    if not len(scores):
        return np.nan
    return best_thresholds(scores, free[None], ~free[None], accuracy=accuracy).item()


def left_out_thresholds(
    scores: np.ndarray, free: np.ndarray, *, accuracy: bool = False
) -> np.ndarray:
    """For each patient, the best threshold of the others."""
    others = ~np.eye(len(scores), dtype=bool)
    return best_thresholds(scores, free & others, ~free & others, accuracy=accuracy)


def confusion(passes: np.ndarray, free: np.ndarray) -> dict[str, float]:
    """Counts and rates, with seizure freedom as the positive class.

    Each rate has Wilson's 95% interval, as ``<rate>_low`` and ``<rate>_high``.
    """
    tn, fp, fn, tp = np.bincount(2 * free + passes, minlength=4).tolist()
    rates = {
        "sensitivity": (tp, tp + fn),
        "specificity": (tn, tn + fp),
        "ppv": (tp, tp + fp),
        "npv": (tn, tn + fn),
        "accuracy": (tp + tn, len(free)),
    }
    found = {"tp": tp, "fn": fn, "fp": fp, "tn": tn} | dict.fromkeys(rates, np.nan)
    for name, (part, whole) in rates.items():
        if whole:
            low, high = stats.binomtest(part, whole).proportion_ci(method="wilson")
            found |= {name: part / whole, f"{name}_low": low, f"{name}_high": high}
    return found


def left_out(figures: dict[str, float]) -> dict[str, float]:
    """The same figures, renamed as leave-one-out ones."""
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
        cuts = left_out_thresholds(scores, free, accuracy=accuracy)
        row |= left_out(confusion(scores >= cuts, free))
    # No parameter is fitted to get an AUC, so leaving a patient out changes nothing.
    return row | left_out({name: row[name] for name in ("auc", "ci_low", "ci_high")})
