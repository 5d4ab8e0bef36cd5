"""The checks that band shares pass, from a file or from Python, and their log ratios."""

import numpy as np
import pandas as pd

from megabnapp.errors import DataError, listing
from megabnapp.signals.bands import BANDS

TOLERANCE = 0.02
LOGRATIO = "logratio"


def measured_bands(frame: pd.DataFrame) -> tuple[str, ...]:
    """The five bands, or four if gamma is n/a throughout. Any other empty band is refused."""
    empty = [band for band in BANDS if band not in frame or frame[band].isna().all()]
    if empty not in ([], ["gamma"]):
        raise DataError(f"there are no values of {listing(empty)}", "Give every band")
    return tuple(band for band in BANDS if band not in empty)


def check_shares(shares: pd.DataFrame, row_word: str, tolerance: float = TOLERANCE) -> None:
    """Refuse rows that are not shares of one whole. `row_word` says what the index counts."""
    total = shares.sum(axis=1)
    whole = shares.notna().all(axis=1)
    wrong = (total > 1 + tolerance) | (whole & (total < 1 - tolerance)) | (shares < 0).any(axis=1)
    if wrong.any():
        count = "five" if shares.shape[1] == len(BANDS) else "four"
        raise DataError(
            f"{row_word} {wrong.idxmax()}: the {count} bands sum to {total[wrong].iloc[0]:.4g}, or "
            "one is negative",
            f"Give each band as its share of the {count}, and not percentages or logarithms; in a "
            "table of z-scores, name the columns z_delta to z_gamma",
        )


def whole_rows(values: pd.DataFrame) -> pd.DataFrame:
    """Blank rows that lack a band: the largest of four |z| is not like the largest of five."""
    return values.mask(values.isna().any(axis=1), axis=0)


def log_ratios(shares: np.ndarray) -> np.ndarray:
    """The centred logarithms of shares (..., n_bands); NaN where any share is zero."""
    logs = np.log(np.where(shares > 0, shares, np.nan))
    return logs - logs.mean(axis=-1, keepdims=True)
