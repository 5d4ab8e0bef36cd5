"""The regression of each region and band, on the controls who have a value there."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from megabnapp.stats.covariates import Design, regress


@dataclass(frozen=True)
class Cells:
    """Each array ends in the shape (n_regions, n_metrics).

    Attributes
    ----------
    beta, sd, n
        The intercept and the slopes, the residual SD, and the controls behind them.
    expected, spread
        For each control, the mean and the SD that the others give.
    inverse_grams, gram_index
        One matrix for each set of controls, and which one each cell has.
    lacking
        As text, the numbers from 1 of the levels that have too few controls in the cell.
    exposed
        Whether one control could be worked out from the cell's figures.
    """

    beta: np.ndarray
    sd: np.ndarray
    n: np.ndarray
    expected: np.ndarray
    spread: np.ndarray
    inverse_grams: np.ndarray
    gram_index: np.ndarray
    lacking: np.ndarray
    exposed: np.ndarray


def fit_cells(design: Design, covariates: pd.DataFrame, data: np.ndarray, least: int) -> Cells:
    """Fit `data` (n_controls, n_regions, n_metrics), where at least `least` controls allow it."""
    x = design.matrix(covariates)
    k = x.shape[1]
    members = design.members(covariates)
    present = np.isfinite(data)
    packed = np.packbits(present.reshape(len(x), -1), axis=0).T
    which = np.unique(packed, axis=0, return_inverse=True)[1].reshape(data.shape[1:])
    cells = Cells(
        beta=np.full((k, *which.shape), np.nan),
        sd=np.full(which.shape, np.nan),
        n=present.sum(axis=0),
        expected=np.full(data.shape, np.nan),
        spread=np.full(data.shape, np.nan),
        inverse_grams=np.zeros((which.max() + 1, k, k)),
        gram_index=which,
        lacking=np.full(which.shape, "", object),
        exposed=np.zeros(which.shape, bool),
    )
    for pattern, gram in enumerate(cells.inverse_grams):
        own = which == pattern
        having = present[:, own][:, 0]
        thin = members[having].sum(axis=0) < 2  # one alone would be their own norm
        rows = having & ~members[:, thin].any(axis=1)
        columns = design.estimable(members[rows].any(axis=0))
        used = x[rows][:, columns]
        if rows.sum() < least + columns.sum() - 1 or np.linalg.matrix_rank(used) < columns.sum():
            continue
        line = regress(used, data[rows][:, own])
        gram[np.ix_(columns, columns)] = line.inverse_gram
        cells.beta[:, own] = np.eye(k)[:, columns] @ line.beta
        cells.sd[own] = line.sd
        cells.n[own] = rows.sum()
        cells.lacking[own] = " ".join(str(level + 1) for level in np.flatnonzero(thin))
        cells.exposed[own] = bool(design.exposure(covariates[rows], used, least))
        block = rows[:, None, None] & own
        cells.expected[block] = data[block] - line.left_out_residual.ravel()
        widening = line.left_out_widening if design.names else 1
        cells.spread[block] = (line.left_out_sd * widening).ravel()
    return cells


def is_lacking(lacking: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Whether each person, given their levels (n_people, n_levels), has no norm in each cell."""
    found = np.zeros((len(members), *lacking.shape), bool)
    for text in set(lacking.ravel()) - {""}:
        levels = [int(number) - 1 for number in text.split()]
        found[:, lacking == text] = members[:, levels].any(axis=1, keepdims=True)
    return found
