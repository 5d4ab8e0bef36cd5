"""The cohort statistics of Owen et al. (2023), from a table of markers."""

from collections.abc import Callable
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from megabnapp.signals.bands import BANDS
from megabnapp.stats import resampling, roc
from megabnapp.stats.calibration import gaussian_limit
from megabnapp.stats.markers import DIRECTIONS, PUBLISHED, chance_greater, count_failed, failed

BASELINES = {"n_resected": 1, "mean_abnormality": 1, "electrode_coverage": 1}
CONFUSION = ("tp", "fn", "fp", "tn", "sensitivity", "specificity", "ppv", "npv", "accuracy")
COLUMNS = (
    "epoch", "marker", "auc", "ci_low", "ci_high", "p", "threshold", "n_free", "n_not_free",
    "auc_loo", *CONFUSION, *(f"{name}_loo" for name in CONFUSION), "p_paper",
    "ci_low_loo", "ci_high_loo",
    *(f"{name}_{end}_loo" for name in CONFUSION[4:] for end in ("low", "high")),
    "median_free", "median_not_free",
)  # fmt: skip
DEMOGRAPHIC_COLUMNS = (
    "variable", "n_free", "mean_free", "sd_free", "n_not_free", "mean_not_free", "sd_not_free",
    "test", "statistic", "p", "statistic_ramaraju", "p_ramaraju",
)  # fmt: skip
MIN_TO_FIT = 5  # patients of each outcome, before fitted thresholds replace the published ones
N_BOOTSTRAP = 1000


def with_outcome(markers: pd.DataFrame) -> pd.DataFrame:
    """The rows that have an outcome and all three markers."""
    return markers.dropna(subset=["seizure_free", *PUBLISHED])


def choose_thresholds(markers: pd.DataFrame) -> tuple[dict[str, float], str]:
    """The thresholds and their origin: ``fitted`` on a large enough cohort, else ``published``."""
    known = with_outcome(markers)
    counts = known["seizure_free"].value_counts()
    if len(counts) == 2 and counts.min() >= MIN_TO_FIT:
        return _thresholds(known, roc.best_threshold), "fitted"
    return PUBLISHED, "published"


def own_thresholds(markers: pd.DataFrame) -> dict[str, dict[str, float]]:
    """For each patient whose outcome is known, the thresholds fitted to the others."""
    known = with_outcome(markers)
    each = _thresholds(known, roc.left_out_thresholds)
    return pd.DataFrame(each, known["participant_id"]).to_dict("index")


def _thresholds(known: pd.DataFrame, fit: Callable[[np.ndarray, np.ndarray], Any]) -> dict:
    """Fit each marker's threshold to the outcomes, in the marker's own direction."""
    free = known["seizure_free"].to_numpy() == 1
    return {
        name: DIRECTIONS[name] * fit(DIRECTIONS[name] * known[name].to_numpy(), free)
        for name in PUBLISHED
    }


def baseline_table(markers: pd.DataFrame) -> pd.DataFrame:
    """Test each marker's AUC against each plain baseline's, in the same patients."""
    known = with_outcome(markers)
    free = known["seizure_free"].to_numpy() == 1
    rows = [
        {"marker": name, "baseline": baseline, "n": len(known)}
        | resampling.paired_aucs(
            DIRECTIONS[name] * known[name].to_numpy(), known[baseline].to_numpy(float), free
        )
        for name in ("ma_r", "d_rs", "ac_r")
        for baseline in ("n_resected", "mean_abnormality")
    ]
    columns = ["marker", "baseline", "n", "difference", "ci_low", "ci_high", "p"]
    return pd.DataFrame(rows).reindex(columns=columns)


def outcome_table(markers: pd.DataFrame) -> pd.DataFrame:
    """A row per epoch and marker. `markers` has one row per patient and epoch."""
    rows = []
    for epoch, part in markers.groupby("epoch"):
        outcome = part["seizure_free"].to_numpy(float)
        operated = part["ma_r"].notna()
        for name, direction in (DIRECTIONS | BASELINES).items():
            if name in part and (name in DIRECTIONS or part[name].notna().any()):
                row = roc.evaluate(part[name].where(operated).to_numpy(float), outcome, direction)
                rows.append({"epoch": epoch, "marker": name} | row)
        rows += [{"epoch": epoch} | row for row in _counts(with_outcome(part))]
    return pd.DataFrame(rows).reindex(columns=COLUMNS)


def _counts(known: pd.DataFrame) -> list[dict[str, float | str]]:
    """The count of failed markers. As in the paper, a patient passes if none fails."""
    free = known["seizure_free"].to_numpy() == 1

    def judge(thresholds: dict[str, float] | dict[str, np.ndarray]) -> dict[str, float]:
        count = count_failed(known, thresholds).to_numpy()
        calls = roc.confusion(count == 0, free)
        return roc.separation(-count, free) | calls | roc.medians(count, free)

    fitted = {}
    if 0 < free.sum() < len(free):
        fitted = judge(_thresholds(known, roc.best_threshold))
        # The thresholds have seen the outcomes, which the paper's test does not allow for.
        scores = np.array([DIRECTIONS[name] * known[name].to_numpy() for name in PUBLISHED])
        fitted |= {"p_paper": fitted["p"], "p": resampling.refitted_count_p(scores, free)}
    if min(free.sum(), (~free).sum()) >= 2:
        fitted |= roc.left_out(judge(_thresholds(known, roc.left_out_thresholds)))
    published = judge(PUBLISHED)
    published |= roc.left_out(published)
    sizes = {"threshold": 0, "n_free": int(free.sum()), "n_not_free": int((~free).sum())}
    return [
        {"marker": "n_failed", **sizes, **fitted},
        {"marker": "n_failed_published", **sizes, **published},
    ]


def lobe_table(markers: pd.DataFrame) -> pd.DataFrame:
    """Compare ``d_rs`` between ``temporal`` and other resections, as Ramaraju et al. (2020) do."""
    rows = []
    for epoch, part in markers.dropna(subset=["d_rs", "temporal"]).groupby("epoch"):
        sides = {
            "temporal": part[part["temporal"] == 1],
            "extratemporal": part[part["temporal"] == 0],
        }
        row = {"epoch": epoch, "marker": "d_rs"}
        for name, own in sides.items():
            free, other = (own["d_rs"][own["seizure_free"] == n].to_numpy() for n in (1, 0))
            row[f"n_{name}"] = len(own)
            row[f"median_{name}"] = own["d_rs"].median()
            row[f"auc_{name}"] = chance_greater(other, free)
        values = [own["d_rs"] for own in sides.values()]
        row["p"] = stats.mannwhitneyu(*values).pvalue if all(map(len, values)) else np.nan
        rows.append(row)
    return pd.DataFrame(rows)


def signed_rank(values: np.ndarray, limit: float, direction: int) -> dict[str, float | str]:
    """One-sided Wilcoxon test; exact, unless ties or a very large cohort rule that out."""
    offsets = values[np.isfinite(values) & (values != limit)] - limit
    if not len(offsets):
        return {"n": 0}
    exact = len(np.unique(np.abs(offsets))) == len(offsets) <= 300
    alternative = "greater" if direction > 0 else "less"
    result = stats.wilcoxon(offsets, alternative=alternative, method="exact" if exact else "auto")
    return {
        "n": len(offsets),
        "w": result.statistic,
        "p": result.pvalue,
        "method": "exact" if exact or len(offsets) <= 13 else "asymptotic",
    }


def wilcoxon_table(markers: pd.DataFrame) -> pd.DataFrame:
    """Whether seizure-free patients' resections were more abnormal than health, and than chance."""
    limits = {"ma_r": round(gaussian_limit(len(BANDS)), 1), "d_rs": 0.5}
    rows = [
        {"epoch": epoch, "marker": name, "limit": limit}
        | signed_rank(part[name].to_numpy(), limit, DIRECTIONS[name])
        for epoch, part in markers[markers["seizure_free"] == 1].groupby("epoch")
        for name, limit in limits.items()
    ]
    return pd.DataFrame(rows).reindex(columns=["epoch", "marker", "limit", "n", "w", "p", "method"])


def overlap_table(markers: pd.DataFrame, thresholds: dict[str, float]) -> pd.DataFrame:
    """How many patients of each outcome fail each combination of markers."""
    known = with_outcome(markers)
    rows = []
    fails = failed(known, thresholds).to_numpy()
    for combination in sorted(product((0, 1), repeat=len(PUBLISHED)), key=sum):
        outcomes = known["seizure_free"][(fails == combination).all(axis=1)]
        names = " + ".join(name for name, fail in zip(PUBLISHED, combination, strict=True) if fail)
        rows.append((names or "none", sum(combination), sum(outcomes == 1), sum(outcomes == 0)))
    return pd.DataFrame(rows, columns=["failed", "n_failed", "n_free", "n_not_free"])


def correlation_table(columns: pd.DataFrame) -> pd.DataFrame:
    """Pearson's r of every pair of columns, over the rows that have both."""
    rows = []
    for first, second in combinations(columns, 2):
        both = columns[[first, second]].dropna()
        r = p = np.nan
        if len(both) > 2 and (both.nunique() > 1).all():
            r, p = stats.pearsonr(*both.to_numpy().T)
        rows.append((first, second, len(both), r, p))
    return pd.DataFrame(rows, columns=["first", "second", "n", "r", "p"])


def demographic_table(clinical: pd.DataFrame, outcome: pd.Series) -> pd.DataFrame:
    """Quantities by Student's t-test, and yes-or-no variables by χ² with Yates's correction.

    Those are the tests of Owen et al. Beside them stand those of Ramaraju et al.: Mann-Whitney's,
    and χ² without the correction.
    """
    rows = []
    for name, values in clinical.items():
        free, other = (values[outcome.reindex(values.index) == level].dropna() for level in (1, 0))
        row = {"variable": name, "n_free": len(free), "n_not_free": len(other)}
        row |= compare_means(free, other) | {"test": "t"}
        varied = len(free) > 1 and len(other) > 1 and pd.concat([free, other]).nunique() > 1
        if values.dropna().isin([0, 1]).all():
            row |= dict.fromkeys(["sd_free", "sd_not_free", "statistic", "p"], np.nan)
            row["test"] = "chi2"
            if varied:
                counts = [[part.sum(), len(part) - part.sum()] for part in (free, other)]
                row["statistic"], row["p"] = stats.chi2_contingency(counts)[:2]
                plain = stats.chi2_contingency(counts, correction=False)
                row["statistic_ramaraju"], row["p_ramaraju"] = plain[:2]
        elif varied:
            row["statistic_ramaraju"], row["p_ramaraju"] = stats.mannwhitneyu(free, other)
        rows.append(row)
    return pd.DataFrame(rows, columns=DEMOGRAPHIC_COLUMNS)


def compare_means(free: pd.Series, other: pd.Series) -> dict[str, float]:
    """Each outcome's mean and SD, and Student's unpaired test where it is defined."""
    t = p = np.nan
    if min(len(free), len(other)) > 1 and max(free.nunique(), other.nunique()) > 1:
        t, p = stats.ttest_ind_from_stats(
            free.mean(), free.std(), len(free), other.mean(), other.std(), len(other)
        )
    return {
        "mean_free": free.mean(),
        "sd_free": free.std(),
        "mean_not_free": other.mean(),
        "sd_not_free": other.std(),
        "statistic": t,
        "p": p,
    }


def bootstrap_table(variables: pd.DataFrame, outcome: np.ndarray, seed: int) -> pd.DataFrame:
    """Each variable's AUC over resamples of the patients, the same resamples for all.

    Clinical variables have no hypothesised direction; theirs is that of a larger value.
    """
    draws = np.random.default_rng(seed).integers(len(outcome), size=(N_BOOTSTRAP, len(outcome)))
    rows = []
    for name, column in variables.items():
        scores = (DIRECTIONS | BASELINES).get(str(name), 1) * column.to_numpy(float)
        free, other = (np.isfinite(scores) & (outcome == level) for level in (1, 0))
        aucs = pd.Series(
            [chance_greater(scores[draw[free[draw]]], scores[draw[other[draw]]]) for draw in draws]
        ).dropna()
        interval = aucs.quantile([0.025, 0.975])
        rows.append((name, int((free | other).sum()), aucs.mean(), aucs.std(), *interval))
    return pd.DataFrame(rows, columns=["variable", "n", "auc", "sd", "ci_low", "ci_high"])
