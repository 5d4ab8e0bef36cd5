"""The design matrix of regression norms."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from megabnapp.errors import DataError, listing
from megabnapp.stats.age_curve import AGE, AgeCurve

MAX_LEVERAGE = 0.8  # above it, the norms at one control's covariates are nearly that control's


@dataclass(frozen=True)
class Design:
    """Each quantity's range and each category's levels among the controls, and the columns' means.

    Columns are centred, so the intercept is the controls' mean. With a `curve`, age has its columns
    in place of a range.
    """

    ranges: dict[str, list[float]] = field(default_factory=dict)
    levels: dict[str, list[str]] = field(default_factory=dict)
    centres: dict[str, float] = field(default_factory=dict)
    curve: AgeCurve | None = None

    @classmethod
    def of(cls, controls: pd.DataFrame, age_curve: bool = False) -> "Design":
        """Build the design from the controls' covariates, refusing any that cannot be fitted."""
        _check_complete(controls)
        ranges = {}
        levels = {}
        if age_curve and not (AGE in controls and pd.api.types.is_numeric_dtype(controls[AGE])):
            raise DataError(f"an age curve needs the covariate {AGE}", "Give it, in years")
        curve = AgeCurve.of(controls[AGE].to_numpy(float)) if age_curve else None
        for name, values in controls.drop(columns=[AGE] if curve else []).items():
            if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
                ranges[str(name)] = [float(np.floor(values.min())), float(np.ceil(values.max()))]
                continue
            counts = values.astype(str).value_counts()
            if counts.min() < 2:
                raise DataError(
                    f"only one control has {name} '{counts.idxmin()}', so the norm would be that "
                    "person's data",
                    "Add controls, merge it with another value, or leave the covariate out",
                )
            levels[str(name)] = sorted(counts.index)
        design = cls(ranges, levels, curve=curve)
        design = replace(design, centres=design._columns(controls).mean().to_dict())
        matrix = design.matrix(controls)
        if np.linalg.matrix_rank(matrix) < matrix.shape[1]:
            raise DataError(
                f"among the controls, one of {listing(controls)} is constant or follows from the "
                "others",
                "Leave it out of the covariates",
            )
        return design

    @property
    def names(self) -> list[str]:
        """The covariates."""
        return [*self._quantities, *self.levels]

    @property
    def _quantities(self) -> list[str]:
        return [AGE, *self.ranges] if self.curve else list(self.ranges)

    def matrix(self, people: pd.DataFrame) -> np.ndarray:
        """The design matrix (n_people, 1 + n_columns), the intercept first."""
        if absent := [name for name in self.names if name not in people]:
            raise DataError(
                f"the norms need the covariates {listing(absent)}", "Give them for everyone"
            )
        _check_complete(people[self.names])
        for name in self._quantities:
            if not pd.api.types.is_numeric_dtype(people[name]):
                raise DataError(f"the norms take {name} as a number", "Give it as one")
        for name, levels in self.levels.items():
            strange = people[name][~people[name].astype(str).isin(levels)]
            if len(strange):
                raise DataError(
                    f"{name} '{strange.iloc[0]}' ({listing(dict.fromkeys(strange.index), 4)}) has "
                    f"no controls, so {name} cannot be told from disease; the controls have "
                    f"{listing(levels)}",
                    f"Add controls with that {name}, or leave those people out",
                )
        columns = self._columns(people)
        centred = [columns[name] - centre for name, centre in self.centres.items()]
        return np.column_stack([np.ones(len(people)), *centred])

    def members(self, people: pd.DataFrame) -> np.ndarray:
        """Whether each person has each level of each category in turn: (n_people, n_levels)."""
        columns = [
            people[name].astype(str) == level for name, own in self.levels.items() for level in own
        ]
        return np.array(columns, bool).reshape(len(columns), len(people)).T

    def estimable(self, present: np.ndarray) -> np.ndarray:
        """Which columns can be fitted with only the levels that are `present` (n_levels,)."""
        n_contrasts = sum(len(levels) - 1 for levels in self.levels.values())
        columns = [True] * (1 + len(self.centres) - n_contrasts)
        for levels in self.levels.values():
            own, present = np.split(present, [len(levels)])
            columns += list(own & (np.cumsum(own) > 1))[1:]  # the first that is there is the base
        return np.array(columns)

    def exposure(self, controls: pd.DataFrame, x: np.ndarray, least: int) -> str | None:
        """Why a regression on `x` would disclose one of these controls' data, if it would."""
        for name in self.names:
            counts = controls[name].value_counts()
            counts = counts[counts > 0]
            if (name in self.levels or len(counts) <= 2) and counts.min() < least:
                return f"fewer than {least} controls have {name} '{counts.idxmin()}'"
        leverage = (np.linalg.qr(x)[0] ** 2).sum(axis=1)
        if leverage.max() > MAX_LEVERAGE:
            return f"the covariates of {controls.index[leverage.argmax()]} are far from the others'"
        return None

    def beyond(self, people: pd.DataFrame) -> list[str]:
        """A sentence for each quantity in which some people lie outside the controls' range."""
        sentences = []
        for name, (low, high) in self.ranges.items():
            outside = people[name][~people[name].between(low, high)]
            if len(outside):
                who = listing(f"{person} ({value:g})" for person, value in outside.items())
                sentences.append(
                    f"The {name} of {who} is outside the controls' range of {low:g} to {high:g}, "
                    "so the norms are extrapolated."
                )
        return sentences

    def _columns(self, people: pd.DataFrame) -> pd.DataFrame:
        columns = {name: people[name].to_numpy(float) for name in self.ranges}
        if self.curve:  # the intercept stands for the first B-spline
            basis = self.curve.basis(people[AGE].to_numpy(float))
            columns |= {f"{AGE} curve {number}": one for number, one in enumerate(basis.T[1:], 1)}
        for name, levels in self.levels.items():
            for level in levels[1:]:
                columns[f"{name}={level}"] = (people[name].astype(str) == level).to_numpy(float)
        return pd.DataFrame(columns)


@dataclass(frozen=True)
class Regression:
    """A least-squares fit of many columns, with each row's leave-one-out residual and SD.

    An SD too small to be more than rounding is 0, or NaN for a row left out. `left_out_widening`
    (n_rows, 1) turns that SD into the predictive one.
    """

    inverse_gram: np.ndarray
    beta: np.ndarray
    sd: np.ndarray
    left_out_residual: np.ndarray
    left_out_sd: np.ndarray
    left_out_widening: np.ndarray


def regress(x: np.ndarray, y: np.ndarray) -> Regression:
    """Regress `y` (n_rows, n) on the design matrix `x`, leaving each row out in closed form."""
    n_rows, k = x.shape
    inverse_gram = np.linalg.inv(x.T @ x)
    beta = inverse_gram @ x.T @ y
    residual = y - x @ beta
    squares = (residual**2).sum(axis=0)
    floor = 1e-7 * np.abs(y).max(axis=0)
    sd = np.sqrt(squares / (n_rows - k))
    free = 1 - np.einsum("ik,kl,il->i", x, inverse_gram, x)[:, None]
    free[free < 1e-9] = np.nan
    others = np.sqrt(np.maximum(squares - residual**2 / free, 0) / (n_rows - k - 1))
    others = np.where(others > floor, others, np.nan)
    return Regression(inverse_gram, beta, sd * (sd > floor), residual / free, others, free**-0.5)


def _check_complete(people: pd.DataFrame) -> None:
    for name, values in people.items():
        if values.isna().any():
            raise DataError(
                f"{name} is missing for {listing(values.index[values.isna()])}",
                "Fill it in, or leave them out",
            )
