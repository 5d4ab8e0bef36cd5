"""Whether healthy people are flagged by some norms as often as chance would have it."""

import numpy as np
import pandas as pd
from scipy import stats

from megabnapp.stats.calibration import LEVEL
from megabnapp.stats.norms import MIN_CONTROLS, Norms, count_controls

COLUMNS = (
    "controls", "against", "n", "flagged", "flagged_chance", "n_maps", "n_maps_chance", "p",
    "verdict",
)  # fmt: skip
FITS, TOO_OFTEN, TOO_SELDOM, UNTOLD = "fits", "too often", "too seldom", "too few to tell"
OWN = "in the norms"


def are_the_norms_own(z: np.ndarray) -> bool:
    """Whether people's z (n, ...) average to 0 as only those of the norms' own controls do."""
    cells = z.reshape(len(z), -1)
    means = cells[:, np.isfinite(cells).all(axis=0)].mean(axis=0)
    return bool(len(means) and len(z) * (means**2).mean() < 0.01)  # about 1 for any others


def person_variance(norms: Norms) -> float:
    """The variance v of the share of a healthy person's regions at p < 0.05.

    Neighbours are flagged together, and in EEG far more than in MEG. So v is that of the
    beta-binomial count which leaves as many people with no region at all as the norms' controls.
    """
    calibration, n_regions = norms.calibration, len(norms.regions)
    none = 0.5
    if calibration:
        none = 1 - float(calibration.p_corrected(np.array(calibration.limit())))
        none += np.sqrt(none * (1 - none) / count_controls(norms))  # one standard error more
    sizes = np.geomspace(0.5, 100, 40)
    counts = stats.betabinom(n_regions, LEVEL * sizes, (1 - LEVEL) * sizes)
    return float(counts.var()[np.abs(counts.pmf(0) - none).argmin()]) / n_regions**2


def agreement(judged: pd.DataFrame, norms: Norms) -> dict[str, object]:
    """The figures of `COLUMNS` for these controls, as `Maps.judged` gives them.

    Two tests ask whether they are flagged too often. Under the null, their mean share of regions
    is beta-distributed with mean 0.05 and variance v (1/n + 1/m), for norms of m controls.
    The number of whole maps is beta-binomial, as all are ranked among the same m.
    """
    n, m = len(judged), count_controls(norms)
    share = judged["flagged"].mean()
    tests, is_seldom = [], False
    if np.isfinite(share):
        size = LEVEL * (1 - LEVEL) / (person_variance(norms) * (1 / n + 1 / (m or np.inf))) - 1
        null = stats.beta(LEVEL * size, (1 - LEVEL) * size)
        tests.append(null.sf(share))
        # No flagged region at all counts as one.
        is_seldom = null.cdf(share or 1 / (n * len(norms.regions))) < LEVEL / 2
    ranks = int(np.ceil(LEVEL * (m + 1) - 1e-9)) - 1 if norms.calibration else 0  # with p < 0.05
    n_maps = int((judged["p_corrected"] < LEVEL).sum())
    if ranks:
        tests.append(stats.betabinom(n, ranks, m + 1 - ranks).sf(n_maps - 1))
    p = min(min(tests) * len(tests), 1.0) if tests else np.nan
    verdict = TOO_SELDOM if is_seldom else FITS
    verdict = UNTOLD if n < MIN_CONTROLS or not tests else verdict
    return {
        "n": n,
        "flagged": share,
        "flagged_chance": LEVEL if np.isfinite(share) else np.nan,
        "n_maps": n_maps if ranks else np.nan,
        "n_maps_chance": n * ranks / (m + 1) if ranks else np.nan,
        "p": p,
        "verdict": TOO_OFTEN if p < LEVEL else verdict,
    }
