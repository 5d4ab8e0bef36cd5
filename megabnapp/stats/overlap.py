"""Whether the highest values of a metric lie in the resection (Nissen et al. 2018)."""

import numpy as np
import pandas as pd
from scipy import stats

from megabnapp.anatomy.lobes import lobe_of, mirror_of, side_of
from megabnapp.stats.outcome import compare_means

TOP = range(1, 6)


def chance_of_overlap(n_regions: int, n_resected: int, top: int) -> float:
    """The chance that at least one of `top` regions drawn at random is resected."""
    return float(stats.hypergeom.sf(0, n_regions, n_resected, top))


def six_averages(
    values: np.ndarray, regions: tuple[str, ...], removed_mm3: np.ndarray
) -> dict[str, np.ndarray]:
    """Average values (n_regions, n_metrics) over the resection and five sets around it."""
    resected = removed_mm3 > 0
    lobes = np.array([f"{side_of(region)} {lobe_of(region)}" for region in regions])
    main = pd.Series(removed_mm3).groupby(lobes).sum().idxmax()
    mirrored = np.isin(regions, [mirror_of(region) for region in np.array(regions)[resected]])
    inside, lobe, opposite, outside = (
        values[chosen].mean(axis=0) for chosen in (resected, lobes == main, mirrored, ~resected)
    )
    return {
        "resected": inside,
        "lobe": lobe,
        "contralateral": opposite,
        "not_resected": outside,
        "resected_minus_contralateral": inside - opposite,
        "resected_minus_not_resected": inside - outside,
    }


def overlap_table(
    values: np.ndarray, resected: np.ndarray, outcome: np.ndarray, metrics: tuple[str, ...]
) -> pd.DataFrame:
    """Test whether the top regions of values (n_patients, n_regions, n_metrics) are resected.

    ``p`` gives each patient their own chance of overlap, and ``p_paper`` that of the median one.
    """
    typical = int(np.floor(np.median(resected.sum(axis=1)) + 0.5))
    rows = []
    for index, metric in enumerate(metrics):
        order = np.argsort(-values[:, :, index], axis=1, kind="stable")
        ranked = np.take_along_axis(resected, order, axis=1)
        for top in TOP:
            hit = ranked[:, :top].sum(axis=1) > 0
            chances = stats.hypergeom.sf(0, resected.shape[1], resected.sum(axis=1), top)
            usual = chance_of_overlap(resected.shape[1], typical, top)
            n, n_overlap = len(hit), int(hit.sum())
            p = min(stats.poisson_binom(chances).pmf(np.arange(n_overlap, n + 1)).sum(), 1.0)
            row = {"metric": metric, "top": top, "n": n, "n_overlap": n_overlap}
            row |= {"chance": chances.mean(), "p": p}
            row["p_paper"] = stats.binom.sf(n_overlap - 1, n, usual)
            rows.append(row | _by_outcome(hit, outcome))
    table = pd.DataFrame(rows)
    return table.assign(p_fdr=fdr(table["p"]), p_outcome_fdr=fdr(table["p_outcome"]))


def average_tests(averages: pd.DataFrame, metrics: tuple[str, ...]) -> pd.DataFrame:
    """Compare each of the six averages of each metric between the outcomes."""
    rows = []
    for metric in metrics:
        for average, part in averages.groupby("average", sort=False):
            free, other = (part[metric][part["seizure_free"] == n].dropna() for n in (1, 0))
            rows.append({"metric": metric, "average": average} | compare_means(free, other))
    table = pd.DataFrame(rows)
    return table.assign(p_fdr=fdr(table["p"]))


def fdr(p: pd.Series) -> pd.Series:
    """Benjamini and Hochberg's adjustment, over the tests that are defined."""
    known = p.dropna()
    return pd.Series(stats.false_discovery_control(known), known.index).reindex(p.index)


def _by_outcome(hit: np.ndarray, outcome: np.ndarray) -> dict[str, float]:
    """Overlap by outcome, with Fisher's test and the paper's chi-squared."""
    counts = np.array([np.bincount(~hit[outcome == level], minlength=2) for level in (1, 0)])
    chi2 = p = paper = np.nan
    if counts.sum(axis=0).all() and counts.sum(axis=1).all():
        chi2, paper = stats.chi2_contingency(counts, correction=False)[:2]
        p = stats.fisher_exact(counts).pvalue
    names = ("overlap_free", "overlap_not_free", "n_free", "n_not_free", "chi2", "p_outcome")
    found = dict(zip(names, (*counts[:, 0], *counts.sum(axis=1), chi2, p), strict=True))
    return found | {"p_outcome_paper": paper}
