"""Fit another centre's norms to a few local controls.

The k controls' residuals r, in the SDs of the borrowed norms, give each cell a shift and a scale:

    d = mean(r)        s^2 = var(r), shrunk toward that of its band, and that toward that of all
    z = (r - d) / (s sqrt(1 + 1/k))

A few controls can estimate a mean, but not an SD, a slope or a tail, so those stay mostly the
parent's. Five real people are often alike by chance, so an s below one is shrunk toward one.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from msgspec import structs

from megabnapp.errors import DataError
from megabnapp.stats.calibration import Calibration
from megabnapp.stats.covariates import Design
from megabnapp.stats.maps import Maps
from megabnapp.stats.norms import MIN_CONTROLS, Exposure, Fit, Norms, Values, prediction, z_scores
from megabnapp.stats.sharing import for_sharing, widened

# How many controls' worth of weight the wider estimate has in a band's variance, and in a cell's
ALL_IN_BAND = 1
BAND_IN_CELL = 8
UNNAMED = "unnamed norms"


def adapt(parent: Norms, local: Maps, least: int = MIN_CONTROLS) -> Fit:
    """The adapted norms, and each local control as the others alone would score them.

    Those scores join the parent's calibration: as single people in its largest values, and with as
    much weight as all the parent's controls in its regions.
    """
    count = len(local.people)
    if count < least:
        there = "is 1 local control" if count == 1 else f"are {count} local controls"
        raise DataError(
            f"there {there}, and "
            f"adapting norms needs {MIN_CONTROLS}: with fewer, the correction is about as "
            "uncertain as the difference that it is to correct, and would give a control away",
            "Add controls, or use the norms as they are",
        )
    reason = parent.exposure and parent.exposure.reason
    parent = without_strange_sites(for_sharing(parent), local.covariates)
    norms = _shifted(parent, local.values, local.covariates, least)
    expected, spread = np.empty((2, *local.values.data.shape))
    for row, is_own in enumerate(np.eye(count, dtype=bool)):
        others = _shifted(parent, local.values.rows(~is_own), local.covariates, least - 1)
        own = prediction(local.values.rows(is_own), others, local.covariates)
        expected[row], spread[row] = (one[0] for one in own)
    scores = local.scores((local.values.data - expected) / spread)
    if not np.isfinite(scores).any():
        raise DataError("the local controls do not vary", "Check that they are different people")
    lineage = structs.replace(
        parent.lineage, dataset=None, parent=parent.lineage.dataset or UNNAMED, local=count
    )
    norms = replace(norms, calibration=_pooled(parent.calibration, scores), lineage=lineage)
    if reason:  # norms that could not be shared still cannot
        norms = replace(norms, exposure=Exposure(reason, np.isnan(norms.mean), np.eye(1)))
    return Fit(norms, local.people, expected, spread, scores)


def _shifted(parent: Norms, values: Values, covariates: pd.DataFrame, least: int) -> Norms:
    """Without a calibration. A cell in which fewer than `least` have a value has no norm."""
    given = covariates.reindex(values.people)
    columns = parent.design.matrix(given)[:, 1:]
    grams = parent.inverse_grams
    flat = replace(parent, inverse_grams=None if grams is None else 0 * grams)
    residuals = _in_order_of(parent, values, z_scores(values, flat, given))
    k = np.isfinite(residuals).sum(axis=0)
    k = np.where(k >= least, k, np.nan)
    shift = np.nansum(residuals, axis=0) / k
    variance = _shrunk(np.nansum((residuals - shift) ** 2, axis=0) / (k - 1), k - 1)
    # Where they vary less than the parent's, that counts as much as the fewest local controls do.
    variance = np.maximum(variance, variance ** ((k - 1) / (k - 1 + MIN_CONTROLS - 1)))
    sd = parent.sd * np.sqrt(variance * k / (k - 1))  # the wider, as the scale is an estimate
    norms = replace(parent, mean=parent.mean + parent.sd * shift, sd=sd * np.sqrt(1 + 1 / k))
    norms = replace(norms, n=parent.n + np.nan_to_num(k), calibration=None)
    return norms if parent.slopes is None else _recentred(norms, columns.mean(axis=0), given)


def _in_order_of(norms: Norms, values: Values, data: np.ndarray) -> np.ndarray:
    """`data`, which is laid out as `values` are, in the order of the norms' regions and metrics."""
    regions = pd.Index(values.regions).get_indexer(pd.Index(norms.regions))
    metrics = [values.metrics.index(metric) for metric in norms.metrics]
    return np.where(regions[:, None] >= 0, data[:, regions][:, :, metrics], np.nan)


def _shrunk(variances: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Each cell's variance (n_places, n_metrics), of so many degrees of freedom, shrunk."""
    known = np.isfinite(variances)
    usual = np.nanmax(freedom, initial=0)
    by_band = np.nansum(variances, axis=0) / np.maximum(known.sum(axis=0), 1)
    by_band = (ALL_IN_BAND * by_band.mean() + usual * by_band) / (ALL_IN_BAND + usual)
    return (BAND_IN_CELL * by_band + freedom * variances) / (BAND_IN_CELL + freedom)


def _recentred(norms: Norms, centre: np.ndarray, given: pd.DataFrame) -> Norms:
    """Regression norms about the local controls' mean covariates, where the shift was measured.

    The slopes' uncertainty then grows from there, and the intercept's is in the SD already.
    """
    assert norms.slopes is not None
    assert norms.inverse_grams is not None
    design = norms.design
    grams = norms.inverse_grams.copy()
    grams[:, 0] = grams[:, :, 0] = 0
    centres = np.add(list(design.centres.values()), centre).tolist()
    ranges = {name: _reaching(ends, given[name]) for name, ends in design.ranges.items()}
    return replace(
        norms,
        mean=norms.mean + np.tensordot(centre, norms.slopes, 1),
        inverse_grams=grams,
        design=Design(ranges, design.levels, dict(zip(design.centres, centres, strict=True))),
    )


def _reaching(ends: list[float], values: pd.Series) -> list[float]:
    """A covariate's range, grown to round numbers where the local controls lie beyond it."""
    low, high = widened(min(ends[0], values.min()), max(ends[1], values.max()))
    return [low if values.min() < ends[0] else ends[0], high if values.max() > ends[1] else ends[1]]


def without_strange_sites(norms: Norms, local: pd.DataFrame) -> Norms:
    """Drop each category, such as the site, of whose levels the local controls have none.

    The shift takes the place of its effect.
    """
    design = norms.design
    foreign = [
        name
        for name, levels in design.levels.items()
        if (not local[name].astype(str).isin(levels).any() if name in local else name == "site")
    ]
    if not foreign or norms.slopes is None or norms.inverse_grams is None:
        return norms
    kept = np.array([column.partition("=")[0] not in foreign for column in design.centres])
    levels = {name: own for name, own in design.levels.items() if name not in foreign}
    centres = {
        name: value for (name, value), ok in zip(design.centres.items(), kept, strict=True) if ok
    }
    if not centres:
        return replace(
            norms, design=Design(), slopes=None, inverse_grams=None, gram_index=None, lacking=None
        )
    rows = np.flatnonzero(np.r_[True, kept])
    return replace(
        norms,
        design=Design(design.ranges, levels, centres),
        slopes=norms.slopes[kept],
        inverse_grams=norms.inverse_grams[:, rows][:, :, rows],
        lacking=_renumbered(norms.lacking, design, foreign),
    )


def _renumbered(
    lacking: np.ndarray | None, design: Design, dropped: list[str]
) -> np.ndarray | None:
    """The levels that each cell lacks, counted without those of the `dropped` categories."""
    if lacking is None:
        return None
    is_kept = np.array([name not in dropped for name, own in design.levels.items() for _ in own])
    numbers = np.cumsum(is_kept)

    def renumber(text: str) -> str:
        return " ".join(str(numbers[int(n) - 1]) for n in text.split() if is_kept[int(n) - 1])

    renumbered = np.vectorize(renumber, [object])(lacking)
    return renumbered if (renumbered != "").any() else None


def _pooled(parent: Calibration | None, scores: np.ndarray) -> Calibration | None:
    """The parent's calibration with the local scores added. They are too few to make one alone."""
    if parent is None:
        return None
    weight = max(round(parent.peaks.sum() / len(scores)), 1) if scores.shape[1] > 1 else 1
    own = Calibration.of(scores)
    return Calibration(
        parent.regions + weight * own.regions, parent.peaks + own.peaks, parent.extents, weight
    )
