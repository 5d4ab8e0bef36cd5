"""Mean connectivity against the logarithm of epilepsy's duration (Ramaraju et al. 2020)."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.regression.mixed_linear_model import MixedLM
from statsmodels.robust.norms import TukeyBiweight, estimate_location
from statsmodels.robust.robust_linear_model import RLM

from megabnapp.stats.resampling import rank_correlation_p

MIN_PATIENTS = 6
COLUMNS = [
    "model",
    "epoch",
    "n",
    "intercept",
    "slope",
    "statistic",
    "p",
    "p_paper",
    "note",
    "r2_adjusted",
]


def duration_table(patients: pd.DataFrame) -> pd.DataFrame:
    """Regress ``mean_connectivity`` on the logarithm of ``duration``, by epoch and over all.

    The models' likelihood ratios give too small a p with few patients, or if epochs count as
    independent, so they are only ``p_paper``. ``p`` permutes the patients' durations.
    """
    data = patients[patients["duration"] > 0].dropna(subset=["mean_connectivity"])
    data = data.assign(x=np.log10(data["duration"]), y=data["mean_connectivity"])
    rows = [
        {"model": "bisquare", "epoch": epoch} | _attempted(_robust, part)
        for epoch, part in data.groupby("epoch")
        if _enough(part)
    ]
    if data["epoch"].nunique() > 1 and _enough(data):
        for name, column in (("epoch", "epoch"), ("patient", "participant_id")):
            rows.append({"model": f"mixed, random {name}"} | _attempted(_mixed, data, column))
    return pd.DataFrame(rows).reindex(columns=COLUMNS)


def _attempted(fit: Callable[..., dict], data: pd.DataFrame, *groups: str) -> dict[str, object]:
    """The permutation p, with the model's figures or else a note that it did not converge."""
    by_patient = data.groupby("participant_id")[["x", "y"]].mean().to_numpy()
    row = {"n": len(data), "p": rank_correlation_p(*by_patient.T)}
    try:
        with warnings.catch_warnings(action="ignore"):  # a variance at zero is a valid fit
            found = fit(data, *groups)
    except (ValueError, ArithmeticError, np.linalg.LinAlgError):
        found = {}
    if not found or not np.isfinite(list(found.values())).all():
        return {**row, "note": "The model does not converge on these patients."}
    return {**row, **found}


def _enough(data: pd.DataFrame) -> bool:
    return (
        data["participant_id"].nunique() >= MIN_PATIENTS
        and data["x"].nunique() > 1
        and data["y"].nunique() > 2
    )


def _robust(data: pd.DataFrame) -> dict[str, float]:
    """The likelihood-ratio test of M-estimates, after Schrader and Hettmansperger (1980)."""
    y = data["y"].to_numpy()
    norm = TukeyBiweight()
    full = RLM(y, np.column_stack([np.ones(len(y)), data["x"]]), M=norm).fit()
    residual = full.resid / full.scale
    flat = (y - estimate_location(y, full.scale, norm)) / full.scale
    gain = 2 * (norm.rho(flat).sum() - norm.rho(residual).sum())
    variance = (norm.psi(residual) ** 2).sum() / (len(y) - 2)
    statistic = max(gain * norm.psi_deriv(residual).mean() / variance, 0)
    weights = full.weights
    unexplained = weights @ full.resid**2 / (weights @ (y - np.average(y, weights=weights)) ** 2)
    return {
        "r2_adjusted": 1 - unexplained * (len(y) - 1) / (len(y) - 2),
        "intercept": full.params[0],
        "slope": full.params[1],
        "statistic": statistic,
        "p_paper": stats.f.sf(statistic, 1, len(y) - 2),
    }


def _mixed(data: pd.DataFrame, groups: str) -> dict[str, float]:
    scale = data["y"].std()
    design = np.column_stack([np.ones(len(data)), data["x"]])
    y = data["y"].to_numpy() / scale
    full, flat = (
        MixedLM(y, x, data[groups].to_numpy()).fit(reml=False, method="powell")
        for x in (design, design[:, :1])
    )
    statistic = 2 * (full.llf - flat.llf)
    if not (full.converged and flat.converged):
        return {}
    intercept, slope = full.fe_params * scale
    return {
        "intercept": intercept,
        "slope": slope,
        "statistic": max(statistic, 0),
        "p_paper": stats.chi2.sf(statistic, 1),
    }
