"""Check what a program passes to the public functions, as the command line checks its files."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from megabnapp.errors import DataError, listing
from megabnapp.signals.bands import BANDS
from megabnapp.stats import shares
from megabnapp.stats.norms import Norms, Values

BAND_SETS = (set(BANDS), set(BANDS) - {"gamma"})
LOOSE = 0.5  # by which a row's sum may miss one, as a program may have adjusted its shares


def require_type(value: object, kind: type | tuple[type, ...], name: str) -> None:
    """Refuse an argument of another type."""
    if not isinstance(value, kind):
        wanted = (kind[0] if isinstance(kind, tuple) else kind).__name__
        raise DataError(f"{name} is of the type {type(value).__name__}", f"Pass a {wanted}")


def numbers_of(values: object, name: str) -> np.ndarray:
    """Anything like an array, as floats."""
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.to_numpy(float, na_value=np.nan)
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise DataError(
            f"{name} holds something other than numbers", "Give numbers or NaN"
        ) from None


def metric_names(metrics: object) -> tuple[str, ...]:
    """The names of the columns to model."""
    names = tuple(metrics) if isinstance(metrics, Iterable) and not isinstance(metrics, str) else ()
    are_text = all(isinstance(name, str) for name in names)
    if not names or not are_text or len(set(names)) < len(names):
        raise DataError("metrics is not a list of different column names", "Pass such a list")
    return names


def check_covariates(covariates: pd.DataFrame | None) -> None:
    """Refuse covariates that do not have one row a person and finite numbers."""
    if covariates is None:
        return
    require_type(covariates, pd.DataFrame, "covariates")
    if covariates.index.has_duplicates or covariates.columns.has_duplicates:
        raise DataError("the covariates have a person or a column twice", "Give each once")
    if np.isinf(numbers_of(covariates.select_dtypes("number"), "covariates")).any():
        raise DataError("a covariate is infinite", "Correct it")


def bands_of(frame: pd.DataFrame, name: str) -> tuple[str, ...]:
    """The five bands, or four where gamma is NaN and they are shares of one whole without it."""
    _require_columns(frame, tuple(BANDS), name)
    bands = shares.measured_bands(frame)
    if len(bands) < len(BANDS):
        shares.check_shares(_numeric(frame, bands), "row")
    return bands


def are_shares(norms: Norms) -> bool:
    """Whether these are norms of relative band power."""
    return bool(norms.lineage.transform) or _is_near(norms.mean.sum(axis=1), 1)


def values_of(
    frame: pd.DataFrame, metrics: tuple[str, ...], name: str, are_shares: bool | None = None
) -> Values:
    """Check a table and return its values. Bands are checked as shares if they are or seem to be.

    Power on another scale is let through, since z does not depend on the scale.
    """
    _require_columns(frame, metrics, name)
    values = _numeric(frame, metrics)
    if empty := [metric for metric in metrics if values[metric].isna().all()]:
        raise DataError(f"the {name} have no values of {listing(empty)}", "Give every one")
    if set(metrics) in BAND_SETS:
        totals = values.sum(axis=1, skipna=False).to_numpy()
        if are_shares is False and _is_near(totals, 1, shares.TOLERANCE):
            raise DataError(f"the {name} are shares, and the norms are not", "Use one scale")
        if are_shares and not _is_near(totals, 1, LOOSE):
            raise DataError(
                f"the norms' bands sum to 1, and these values' to {pd.Series(totals).median():.3g}",
                "Give shares, and not percentages or logarithms",
            )
        has_gamma = "gamma" in frame and frame["gamma"].notna().any()
        if are_shares and has_gamma and "gamma" not in metrics:
            raise DataError(f"the {name} have gamma, and the norms have not", "Use one range")
        if are_shares or _is_near(totals, 1) or (are_shares is None and _is_near(totals, 100)):
            shares.check_shares(values, "row", LOOSE)
        values = shares.whole_rows(values)
    keys = [key for key in ("participant_id", "epoch", "region") if key in frame]
    try:
        return Values.of(frame[keys].reset_index(drop=True).join(values), metrics)
    except TypeError:
        raise DataError(f"the {name} have names of several kinds", "Give them as text") from None


def _require_columns(frame: pd.DataFrame, metrics: tuple[str, ...], name: str) -> None:
    require_type(frame, pd.DataFrame, name)
    if absent := [one for one in ("participant_id", "region", *metrics) if one not in frame]:
        raise DataError(f"the table lacks the columns {listing(absent)}", "Add them")
    if frame.columns.has_duplicates or frame.empty:
        raise DataError(f"the {name} have a column twice, or no rows", "Give each column once")


def _numeric(frame: pd.DataFrame, metrics: tuple[str, ...]) -> pd.DataFrame:
    return pd.DataFrame({metric: numbers_of(frame[metric], metric) for metric in metrics})


def _is_near(totals: np.ndarray, whole: float, tolerance: float = 0.1) -> bool:
    known = totals[np.isfinite(totals)]
    return bool(len(known)) and abs(np.median(known) / whole - 1) < tolerance
