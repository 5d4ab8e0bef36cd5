"""Fit another centre's norms to a few local controls.

The k controls' residuals r, in the SDs of the borrowed norms, give each cell a shift and a scale:

    d = mean(r)        s^2 = var(r), shrunk toward that of its band, and that toward that of all
    z = (r - d) / (s sqrt(1 + 1/k))

A few controls can estimate a mean, but not an SD, a slope or a tail, so those stay mostly the
parent's. Five real people are often alike by chance, so an s below one is shrunk toward one.
"""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd
from msgspec import structs

from megabnapp.errors import DataError
from megabnapp.stats.calibration import Calibration
from megabnapp.stats.covariates import Design
from megabnapp.stats.maps import Maps
from megabnapp.stats.norms import MIN_CONTROLS, Exposure, Fit, Norms, prediction, reordered
from megabnapp.stats.sharing import for_sharing, widened

# How many controls' worth of weight the wider estimate has in a band's variance, and in a cell's
ALL_IN_BAND = 1
BAND_IN_CELL = 8
UNNAMED = "unnamed norms"


def adapt(parent: Norms, local: Maps, least: int = MIN_CONTROLS) -> Fit:
    """The adapted norms, and each local control as the others alone would score them.

    Those scores join the parent's calibration. Among its peaks each counts as one person. Among
    its regional scores they weigh as much together as all the parent's controls.
    """
    count = len(local.people)
    if count < least:
        there = "is 1 local control" if count == 1 else f"are {count} local controls"
        raise DataError(
            f"there {there}, and adapting norms needs {MIN_CONTROLS}: with fewer, the correction "
            "is about as uncertain as the difference that it is to correct, and would give a "
            "control away",
            "Add controls, or use the norms as they are",
        )
    reason = parent.exposure and parent.exposure.reason
    parent = without_strange_sites(for_sharing(parent), local.covariates)
    norms = _shifted(parent, local, least)
    expected, spread = np.empty((2, *local.values.data.shape))
    for row in np.eye(count, dtype=bool):
        others = _shifted(parent, local.only(~row), least - 1)
        expected[row], spread[row] = prediction(local.values.rows(row), others, local.covariates)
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


def _shifted(parent: Norms, local: Maps, least: int) -> Norms:
    """Uncalibrated adapted norms. They are NaN where fewer than `least` controls have a value."""
    certain = replace(parent, inverse_grams=0 * parent.inverse_grams)  # no error in the slopes
    expected, spread = prediction(local.values, certain, local.covariates)
    residuals = reordered((local.values.data - expected) / spread, local.values, parent)
    k = np.isfinite(residuals).sum(axis=0)
    k = np.where(k >= least, k, np.nan)
    # The shift is the same at all ages, so a control counts less where an age curve is wide.
    sds = reordered(np.broadcast_to(spread, local.values.data.shape), local.values, parent)
    weights = np.where(np.isfinite(residuals), parent.sd / sds, np.nan)
    shift = np.nansum(weights * residuals, axis=0) / (k * _mean(weights**2))
    variance = _shrunk(np.nansum((residuals - weights * shift) ** 2, axis=0) / (k - 1), k - 1)
    # A variance under 1 is shrunk toward 1, which has the weight of MIN_CONTROLS controls.
    variance = np.maximum(variance, variance ** ((k - 1) / (k - 1 + MIN_CONTROLS - 1)))
    sd = parent.sd * np.sqrt(variance * k / (k - 1))  # the wider, as the scale is an estimate
    norms = replace(parent, mean=parent.mean + parent.sd * shift, sd=sd * np.sqrt(1 + 1 / k))
    norms = replace(norms, n=parent.n + np.nan_to_num(k), calibration=None)
    return _recentred(norms, local.covariates) if norms.design.names else norms


def _mean(values: np.ndarray) -> np.ndarray:
    """Of each cell's known values; 1 where it has none."""
    count = np.isfinite(values).sum(axis=0)
    return np.where(count, np.nansum(values, axis=0) / count.clip(min=1), 1)


def _shrunk(variances: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Each cell's variance (n_places, n_metrics), shrunk the less the more `freedom` it has."""
    known = np.isfinite(variances)
    usual = np.nanmax(freedom, initial=0)
    by_band = np.nansum(variances, axis=0) / np.maximum(known.sum(axis=0), 1)
    by_band = (ALL_IN_BAND * by_band.mean() + usual * by_band) / (ALL_IN_BAND + usual)
    return (BAND_IN_CELL * by_band + freedom * variances) / (BAND_IN_CELL + freedom)


def _recentred(norms: Norms, given: pd.DataFrame) -> Norms:
    """Regression norms about the local controls' mean covariates, where the shift was measured.

    The slopes' uncertainty then grows from there, and the intercept's is in the SD already.
    """
    design = norms.design
    centre = design.matrix(given)[:, 1:].mean(axis=0)
    grams = norms.inverse_grams.copy()
    grams[:, 0] = grams[:, :, 0] = 0
    centres = np.add(list(design.centres.values()), centre).tolist()
    ranges = {name: _reaching(ends, given[name]) for name, ends in design.ranges.items()}
    return replace(
        norms,
        mean=norms.mean + np.tensordot(centre, norms.slopes, 1),
        inverse_grams=grams,
        design=replace(
            design, ranges=ranges, centres=dict(zip(design.centres, centres, strict=True))
        ),
    )


def _reaching(ends: list[float], values: pd.Series) -> list[float]:
    """A covariate's range, grown to round numbers where the local controls lie beyond it."""
    low, high = widened(min(ends[0], values.min()), max(ends[1], values.max()))
    return [low if values.min() < ends[0] else ends[0], high if values.max() > ends[1] else ends[1]]


def without_strange_sites(norms: Norms, local: pd.DataFrame) -> Norms:
    """Drop each category, such as the site, in which no local control has a level of the norms.

    The shift takes the place of its effect.
    """
    design = norms.design
    foreign = [
        name
        for name, levels in design.levels.items()
        if (not local[name].astype(str).isin(levels).any() if name in local else name == "site")
    ]
    if not foreign:
        return norms
    kept = [column.partition("=")[0] not in foreign for column in design.centres]
    kept_levels = [name not in foreign for name, own in design.levels.items() for _ in own]
    levels = {name: own for name, own in design.levels.items() if name not in foreign}
    centres = dict(compress(design.centres.items(), kept))
    return replace(
        norms,
        design=replace(design, levels=levels, centres=centres) if centres else Design(),
        slopes=norms.slopes[kept],
        inverse_grams=norms.inverse_grams[:, [True, *kept]][:, :, [True, *kept]],
        lacking=norms.lacking[:, :, kept_levels] if norms.lacking.any() else norms.lacking,
    )


def _pooled(parent: Calibration | None, scores: np.ndarray) -> Calibration | None:
    """The parent's calibration with the local scores added. They are too few to make one alone."""
    if parent is None:
        return None
    weight = max(round(parent.peaks.sum() / len(scores)), 1) if scores.shape[1] > 1 else 1
    own = Calibration.of(scores)
    return Calibration(
        parent.regions + weight * own.regions, parent.peaks + own.peaks, parent.extents, weight
    )
