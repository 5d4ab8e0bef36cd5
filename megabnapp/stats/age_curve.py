"""Means and spreads that are smooth in age, as PCNtoolkit's norms are.

Both are B-splines in log(1 + age). The mean's columns join the regression's. The spread is a factor
on each cell's SD, which is fitted to the controls' z afterwards.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from megabnapp import lazy
from megabnapp.errors import DataError, listing

AGE = "age"
LEAST_CONTROLS = 20
TOGETHER = 5  # controls, in any span of ages and between any two knots
GAP = 1.5  # from one control's 1 + age to the next one's, beyond which nothing lies between
DEGREE = 2
MOST_KNOTS = 4
CONTROLS_PER_COLUMN = 20
MOST_LEVERAGE = 0.6
ROUNDS = 25
WIDENING = 2  # times the variance of a log variance, which is what its error costs in a tail of 5%
MOST_EXCESS = 8  # of a control's variance over the curve's, so that an outlier cannot bend it


@dataclass(frozen=True)
class AgeCurve:
    """The `spans` of ages that have controls, and a spline with even knots from first to last."""

    spans: list[list[float]]
    n_knots: int
    degree: int

    @classmethod
    def of(cls, ages: np.ndarray) -> "AgeCurve":
        """The most supple curve that these controls, who must all be within its spans, can bear."""
        spans = spans_of(ages)
        is_within = within(spans, ages)
        if is_within.sum() < LEAST_CONTROLS or np.ptp(ages) == 0:
            raise DataError(
                f"an age curve needs {LEAST_CONTROLS} controls of several ages, each with "
                f"{TOGETHER - 1} others near their own, and has {is_within.sum()}",
                "Add controls, or take age as a straight line with --covariates age",
            )
        if alone := [f"{age:g}" for age in ages[~is_within]]:
            raise DataError(
                f"the controls aged {listing(alone)} have too few others near their age",
                "Leave them out, or add controls of those ages",
            )
        curves = (cls(spans, n_knots, DEGREE) for n_knots in range(MOST_KNOTS, 1, -1))
        return next((one for one in curves if one._is_borne_by(ages)), cls(spans, 2, 1))

    def covers(self, ages: ArrayLike) -> np.ndarray:
        """Whether each age can be scored without extrapolating."""
        return within(self.spans, ages)

    def basis(self, ages: ArrayLike) -> np.ndarray:
        """The B-splines (n, n_knots + degree - 1), which sum to one. Beyond the ends it is flat."""
        knots = self._knots[:, None]
        spline = lazy.sklearn.preprocessing.SplineTransformer(degree=self.degree, knots=knots)
        return spline.fit(knots).transform(np.log1p(np.reshape(ages, (-1, 1))))

    @property
    def _knots(self) -> np.ndarray:
        return np.linspace(np.log1p(self.spans[0][0]), np.log1p(self.spans[-1][1]), self.n_knots)

    def _is_borne_by(self, ages: np.ndarray) -> bool:
        basis = self.basis(ages)
        return bool(
            len(ages) >= CONTROLS_PER_COLUMN * (basis.shape[1] - 2)
            and np.histogram(np.log1p(ages), self._knots)[0].min() >= TOGETHER
            and np.linalg.matrix_rank(basis) == basis.shape[1]
            and _leverage(basis).max() <= MOST_LEVERAGE
        )


def spans_of(ages: np.ndarray) -> list[list[float]]:
    """Runs of ages without a gap, and with enough controls to hide each.

    Their ends go outward to whole years, or under 3 to quarters.
    """
    ordered = np.sort(ages)
    runs = np.split(ordered, 1 + np.flatnonzero(np.diff(np.log1p(ordered)) > np.log(GAP)))
    ends = np.reshape([run[[0, -1]] for run in runs if len(run) >= TOGETHER], (-1, 2))
    steps = np.where(ends < 3, 0.25, 1) * [1, -1]
    return (steps * np.floor(ends / steps) + 0.0).tolist()


def spans_text(spans: list[list[float]]) -> str:
    """Such as "3 to 12 and 25 to 70"."""
    return " and ".join(f"{low:g} to {high:g}" for low, high in spans)


def within(spans: list[list[float]], ages: ArrayLike) -> np.ndarray:
    """Whether each age is in any of the spans."""
    low, high = np.reshape(spans, (-1, 2)).T
    given = np.reshape(ages, (-1, 1))
    return ((given >= low) & (given <= high)).any(axis=1)


def fit_spreads(z: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How the SD of leave-one-out `z` (n, n_places, n_metrics) goes with age.

    Returns the coefficients (k, n_places, n_metrics) of its logarithm on the `basis` (n, k); and
    the SD that the other controls give at each control's age, in the shape of `z`.

    A few dozen children say little of one region's spread. So each metric has one curve for all
    places, from which a place departs only as far as places are found to differ.
    """
    axes, to_basis = _orthonormal(basis)
    known = np.isfinite(z)
    squares = np.where(known, z, 0) ** 2
    by_person = squares.sum(axis=1) / np.where(known.any(axis=1), known.sum(axis=1), np.nan)
    common, common_left_out = _log_variance(by_person, axes)
    excess = np.where(known, squares / np.exp(axes @ common)[:, None] - 1, 0).clip(max=MOST_EXCESS)
    own, own_left_out = _departures(excess - excess.mean(axis=1, keepdims=True), axes)
    left_out = np.exp((common_left_out[:, None] + own_left_out) / 2)
    return np.tensordot(to_basis, common[:, None] + own, 1) / 2, left_out


def _log_variance(squares: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A gamma regression of `squares` (n, m) with a log link, widened where its controls are few.

    Returns the coefficients on the `axes`, and what the other controls give for each.
    """
    fitted = np.zeros((axes.shape[1], squares.shape[1]))
    for _ in range(ROUNDS):  # Fisher's scoring
        excess = np.nan_to_num(squares / np.exp(axes @ fitted) - 1).clip(max=MOST_EXCESS)
        fitted += axes.T @ excess
    leverage, doubt = _leverage(axes)[:, None], WIDENING * (excess**2).mean(axis=0)
    left_out = axes @ fitted + (doubt - excess) * leverage / np.maximum(1 - leverage, 0.1)
    return fitted + axes.T @ (doubt * leverage), left_out


def _departures(excess: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for each place's `excess` (n, n_places, m), shrunk by the part that is chance."""
    found = np.tensordot(axes.T, excess, 1)
    chance = axes.T**2 @ (excess**2).mean(axis=1)
    trust = (1 - chance / np.maximum((found**2).mean(axis=1), 1e-12)).clip(0, 1)
    fitted = trust[:, None] * found
    return fitted, np.tensordot(axes, fitted, 1) - (axes**2 @ trust)[:, None] * excess


def _orthonormal(basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Axes that span the basis, the first of them constant; and the matrix from it to them."""
    from_basis = np.column_stack([np.ones(basis.shape[1]), np.eye(basis.shape[1])[:, 1:]])
    axes, triangle = np.linalg.qr(basis @ from_basis)
    return axes, from_basis @ np.linalg.inv(triangle)


def _leverage(basis: np.ndarray) -> np.ndarray:
    return (np.linalg.qr(basis)[0] ** 2).sum(axis=1)
