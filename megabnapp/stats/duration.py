"""Mean connectivity against the logarithm of epilepsy's duration (Ramaraju et al. 2020)."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

MIN_PATIENTS = 6


def duration_table(patients: pd.DataFrame) -> pd.DataFrame:
    """Regress ``mean_connectivity`` on the logarithm of ``duration``, by epoch and over all."""
    data = patients[patients["duration"] > 0].dropna(subset=["mean_connectivity"])
    data = data.assign(x=np.log10(data["duration"]), y=data["mean_connectivity"])
    rows = [
        {"model": "bisquare", "epoch": epoch} | _robust(part)
        for epoch, part in data.groupby("epoch")
        if _enough(part)
    ]
    if data["epoch"].nunique() > 1 and _enough(data):
        rows += [
            {"model": f"mixed, random {name}"} | _mixed(data, column)
            for name, column in (("epoch", "epoch"), ("patient", "participant_id"))
        ]
    return pd.DataFrame(rows).reindex(
        columns=["model", "epoch", "n", "intercept", "slope", "statistic", "p"]
    )


def _enough(data: pd.DataFrame) -> bool:
    return (
        data["participant_id"].nunique() >= MIN_PATIENTS
        and data["x"].nunique() > 1
        and data["y"].nunique() > 2
    )


def _robust(data: pd.DataFrame) -> dict[str, float]:
    """The likelihood-ratio test of M-estimates, after Schrader and Hettmansperger (1980)."""
    from statsmodels.robust.norms import TukeyBiweight, estimate_location
    from statsmodels.robust.robust_linear_model import RLM

    y = data["y"].to_numpy()
    norm = TukeyBiweight()
    full = RLM(y, np.column_stack([np.ones(len(y)), data["x"]]), M=norm).fit()
    residual = full.resid / full.scale
    flat = (y - estimate_location(y, full.scale, norm)) / full.scale
    gain = 2 * (norm.rho(flat).sum() - norm.rho(residual).sum())
    statistic = max(
        gain * norm.psi_deriv(residual).mean() / ((norm.psi(residual) ** 2).sum() / (len(y) - 2)), 0
    )
    return {
        "n": len(y),
        "intercept": full.params[0],
        "slope": full.params[1],
        "statistic": statistic,
        "p": stats.f.sf(statistic, 1, len(y) - 2),
    }


def _mixed(data: pd.DataFrame, groups: str) -> dict[str, float]:
    from statsmodels.regression.mixed_linear_model import MixedLM

    scale = data["y"].std()
    design = np.column_stack([np.ones(len(data)), data["x"]])
    y = data["y"].to_numpy() / scale
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a variance at zero draws warnings, and is a valid fit
        try:
            full, flat = (
                MixedLM(y, x, data[groups].to_numpy()).fit(reml=False, method="powell")
                for x in (design, design[:, :1])
            )
        except np.linalg.LinAlgError:
            return {"n": len(y)}
        statistic = 2 * (full.llf - flat.llf)
    if not (full.converged and flat.converged and np.isfinite(statistic)):
        return {"n": len(y)}
    intercept, slope = full.fe_params * scale
    return {
        "n": len(y),
        "intercept": intercept,
        "slope": slope,
        "statistic": max(statistic, 0),
        "p": stats.chi2.sf(statistic, 1),
    }
