"""Norms of the focus scan: a z at each source, and a p for the largest z of the whole map."""

from functools import reduce

import numpy as np
import pandas as pd

from megabnapp.stats.age_curve import AGE, fit_spreads
from megabnapp.stats.calibration import Calibration
from megabnapp.stats.covariates import Design, regress
from megabnapp.stats.norms import MIN_CONTROLS, Exposure, Norms, Values, check_count

MIN_FOR_SLOPES = 10  # controls, besides one per column, behind shared regression norms


def fit_source_norms(
    controls: Values, covariates: pd.DataFrame, allowed: np.ndarray, age_curve: bool = False
) -> tuple[Norms, np.ndarray]:
    """Fit calibrated norms, and give each control's leave-one-out z (n, n_sources, n_bands).

    Few controls give noisy variances, so each is moved halfway to the mean over the sources.
    `allowed` (n, n_sources) are the sources that count towards each control's largest z.
    """
    given = covariates.reindex(controls.people)
    design = Design.of(given, age_curve)
    x = design.matrix(given)
    check_count(len(x), x.shape[1] - 1)
    shape = controls.data.shape[1:]
    line = regress(x, controls.data.reshape(len(x), -1))
    spread = _pooled(np.nan_to_num(line.left_out_sd).reshape(-1, *shape))
    if design.names:
        spread = spread * line.left_out_widening[:, :, None]
    z = line.left_out_residual.reshape(-1, *shape) / np.where(spread > 0, spread, np.nan)
    bends = np.empty(0)
    if design.curve:
        bends, by_age = fit_spreads(z, design.curve.basis(given[AGE].to_numpy(float)))
        z = z / by_age
    reason = _exposure(design, given, x) if design.names else None
    norms = Norms(
        controls.regions,
        controls.metrics,
        mean=line.beta[0].reshape(shape),
        sd=_pooled(line.sd.reshape(shape)),
        n=np.full(shape, len(x)),
        design=design,
        calibration=Calibration.of(largest(z, allowed)[:, None]),
        slopes=line.beta[1:].reshape(-1, *shape),
        inverse_grams=line.inverse_gram[None],
        gram_index=np.zeros(shape, int),
        bends=bends,
        exposure=Exposure(reason, np.zeros(shape, bool), line.inverse_gram),
    )
    return norms, z


def largest(z: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Each person's largest z at the allowed sources, or 0 if none is positive."""
    by_band = np.moveaxis(z, 2, 0)  # NumPy is slow to reduce a short last axis
    return np.where(allowed, reduce(np.maximum, by_band), 0).max(axis=1, initial=0)


def _exposure(design: Design, controls: pd.DataFrame, x: np.ndarray) -> str | None:
    """A map of thousands of sources identifies a person, so sharing it takes more controls."""
    if len(x) < MIN_FOR_SLOPES + x.shape[1] - 1:
        return f"these covariates take {MIN_FOR_SLOPES + x.shape[1] - 1} controls"
    return design.exposure(controls, x, MIN_CONTROLS)


def _pooled(sd: np.ndarray) -> np.ndarray:
    return np.sqrt((sd**2 + (sd**2).mean(axis=-2, keepdims=True)) / 2)
