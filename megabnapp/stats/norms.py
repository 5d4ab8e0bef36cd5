"""Norms from healthy controls, and z-scores against them."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from msgspec import Struct

from megabnapp.errors import DataError, listing
from megabnapp.stats.calibration import Calibration
from megabnapp.stats.covariates import Design, regress

MIN_CONTROLS = 5
ADVISED_CONTROLS = 20  # with 19 or fewer, the corrected p can never fall below 0.05


@dataclass(frozen=True)
class Values:
    """Regional metrics (n_rows, n_regions, n_metrics); each row is one person's one epoch."""

    people: np.ndarray
    epochs: np.ndarray
    regions: tuple[str, ...]
    metrics: tuple[str, ...]
    data: np.ndarray

    @classmethod
    def of(cls, frame: pd.DataFrame, metrics: tuple[str, ...]) -> "Values":
        """From a long table with ``participant_id``, ``region`` and optionally ``epoch``."""
        if absent := [name for name in ("participant_id", "region", *metrics) if name not in frame]:
            raise DataError(f"the table lacks the columns {listing(absent)}", "Add them")
        frame = frame if "epoch" in frame else frame.assign(epoch=1)
        keys = frame[["participant_id", "epoch", "region"]]
        if keys.duplicated().any() or keys.isna().any(axis=None):
            raise DataError(
                "a participant or region is missing, or has two rows for one epoch",
                "Give each one row",
            )
        row, rows = pd.MultiIndex.from_frame(keys[["participant_id", "epoch"]]).factorize(sort=True)
        column, regions = pd.factorize(frame["region"])
        data = np.full((len(rows), len(regions), len(metrics)), np.nan)
        data[row, column] = frame[list(metrics)].to_numpy(float)
        data[np.isinf(data)] = np.nan
        return cls(
            rows.get_level_values(0).to_numpy(),
            rows.get_level_values(1).to_numpy(),
            tuple(regions),
            metrics,
            data,
        )

    def rows(self, keep: np.ndarray) -> "Values":
        """The values of these rows alone."""
        return replace(
            self, people=self.people[keep], epochs=self.epochs[keep], data=self.data[keep]
        )

    def first_epochs(self) -> np.ndarray:
        """Whether each row is its person's first."""
        return ~pd.Index(self.people).duplicated()


class Lineage(Struct, frozen=True, rename="pascal"):
    """How norms were made. Those from other software do not say.

    `circumstances` counts the controls by each thing in which people differ, such as the vendor.
    """

    settings: dict[str, str | int | float] | None = None
    mains: list[int] | None = None
    circumstances: dict[str, dict[str, int]] | None = None
    simulated: bool | None = None


@dataclass(frozen=True)
class Norms:
    """What healthy cortex looks like. It holds no individual's data.

    Only `regions`, `metrics`, `mean`, `sd`, `n` and `to_frame` are public. The arrays have the
    shape (n_regions, n_metrics).
    """

    regions: tuple[str, ...]
    metrics: tuple[str, ...]
    mean: np.ndarray
    sd: np.ndarray
    n: np.ndarray
    design: Design = field(default_factory=Design)
    slopes: np.ndarray | None = None  # (n_columns, n_regions, n_metrics)
    inverse_grams: np.ndarray | None = None  # one per set of controls that have a value
    gram_index: np.ndarray | None = None
    calibration: Calibration | None = None
    lineage: Lineage = field(default_factory=Lineage)

    def to_frame(self) -> pd.DataFrame:
        """One row per ``region`` and ``band``, with ``mean``, ``sd`` and ``n``."""
        index = pd.MultiIndex.from_product([self.regions, self.metrics], names=["region", "band"])
        columns = {"mean": self.mean, "sd": self.sd, "n": self.n}
        if self.slopes is not None and self.gram_index is not None:
            columns |= {f"slope_{number}": slope for number, slope in enumerate(self.slopes, 1)}
            columns["gram"] = self.gram_index + 1
        return pd.DataFrame(
            {name: values.ravel() for name, values in columns.items()}, index
        ).reset_index()


@dataclass(frozen=True)
class Fit:
    """Norms, and for each control the mean and SD that the others alone would give."""

    norms: Norms
    people: np.ndarray
    expected: np.ndarray
    spread: np.ndarray
    scores: np.ndarray


def fit(controls: Values, covariates: pd.DataFrame | None = None) -> Fit:
    """Least squares on each control's first epoch, with leave-one-out in closed form."""
    controls = controls.rows(controls.first_epochs())
    n_people = len(controls.people)
    shape = controls.data.shape[1:]
    check_count(n_people, 0)
    given = _covariates(covariates, controls.people)
    design = Design.of(given)
    x = design.matrix(given)
    y = controls.data.reshape(n_people, -1)
    k = x.shape[1]
    check_count(n_people, k - 1)

    present = np.isfinite(y)
    patterns, which = np.unique(np.packbits(present, axis=0).T, axis=0, return_inverse=True)
    beta = np.full((k, y.shape[1]), np.nan)
    sd = np.full(y.shape[1], np.nan)
    grams = np.zeros((len(patterns), k, k))
    expected, spread = np.full((2, *y.shape), np.nan)
    for pattern in range(len(patterns)):
        cells = np.flatnonzero(which == pattern)
        rows = np.flatnonzero(present[:, cells[0]])
        if len(rows) >= MIN_CONTROLS + k - 1 and np.linalg.matrix_rank(x[rows]) == k:
            block = np.ix_(rows, cells)
            line = regress(x[rows], y[block])
            grams[pattern] = line.inverse_gram
            beta[:, cells] = line.beta
            sd[cells] = line.sd
            expected[block] = y[block] - line.left_out_residual
            spread[block] = line.left_out_sd * (line.left_out_widening if design.names else 1)
    expected = expected.reshape(-1, *shape)
    spread = spread.reshape(-1, *shape)
    scores = abnormality((controls.data - expected) / spread)
    if not np.isfinite(scores).any():
        raise DataError(
            "the controls do not vary in any region", "Check that they are different people"
        )
    counts = present.sum(axis=0).reshape(shape)
    norms = Norms(
        controls.regions, controls.metrics, beta[0].reshape(shape), sd.reshape(shape), counts
    )
    norms = replace(norms, calibration=Calibration.of(scores))
    if design.names:
        slopes = beta[1:].reshape(-1, *shape)
        norms = replace(
            norms,
            design=design,
            slopes=slopes,
            inverse_grams=grams,
            gram_index=which.reshape(shape),
        )
    return Fit(norms, controls.people, expected, spread, scores)


def z_scores(values: Values, norms: Norms, covariates: pd.DataFrame | None = None) -> np.ndarray:
    """Score values against norms. It is NaN where they lack the region or have no variance."""
    if set(values.metrics) != set(norms.metrics) or not set(values.regions) & set(norms.regions):
        raise DataError(
            f"the norms are for {listing(norms.metrics)} in {listing(norms.regions, 3)}, and the "
            f"values for {listing(values.metrics)} in {listing(values.regions, 3)}",
            "Use norms of the same analysis and atlas",
        )
    expected = norms.mean[None]
    spread = np.where(norms.sd > 0, norms.sd, np.nan)[None]
    if norms.slopes is not None and norms.inverse_grams is not None:
        x = norms.design.matrix(_covariates(covariates, values.people))
        expected = expected + np.tensordot(x[:, 1:], norms.slopes, 1)
        spread = spread * np.sqrt(
            1 + np.einsum("ik,gkl,il->ig", x, norms.inverse_grams, x)[:, norms.gram_index]
        )
    order = [norms.metrics.index(metric) for metric in values.metrics]
    expected = expected[:, :, order]
    spread = spread[:, :, order]
    index = pd.Index(norms.regions).get_indexer(pd.Index(values.regions))
    return np.where(
        index[:, None] >= 0, (values.data - expected[:, index]) / spread[:, index], np.nan
    )


def abnormality(z: np.ndarray) -> np.ndarray:
    """The largest |z| of the last axis."""
    return np.fmax.reduce(np.abs(z), axis=-1)


def score(
    values: Values, norms: Norms | Fit | None, covariates: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The abnormality table. With a `Fit` its controls are each scored without themselves.

    With None the values are z-scores already.
    """
    fitted = norms if isinstance(norms, Fit) else None
    norms = norms.norms if isinstance(norms, Fit) else norms
    z = values.data if norms is None else z_scores(values, norms, covariates)
    control = (
        pd.Index(fitted.people).get_indexer(pd.Index(values.people))
        if fitted
        else np.full(len(z), -1)
    )
    if fitted:
        own = control[control >= 0]
        z[control >= 0] = (values.data[control >= 0] - fitted.expected[own]) / fitted.spread[own]
    largest = abnormality(z)
    p, corrected = np.full((2, *largest.shape), np.nan)
    if norms and norms.calibration:
        for row, index in enumerate(control):
            calibration = (
                norms.calibration.without(fitted.scores[index])
                if fitted and index >= 0
                else norms.calibration
            )
            p[row] = calibration.p(largest[row])
            corrected[row] = calibration.p_corrected(largest[row])
    band = np.where(
        np.isnan(largest), len(values.metrics), np.nan_to_num(np.abs(z), nan=-1).argmax(axis=2)
    )
    return pd.DataFrame(
        {
            "participant_id": np.repeat(values.people, len(values.regions)),
            "epoch": np.repeat(values.epochs, len(values.regions)),
            "region": np.tile(np.array(values.regions, object), len(z)),
            **{
                f"z_{metric}": z[:, :, index].ravel() for index, metric in enumerate(values.metrics)
            },
            "abnormality": largest.ravel(),
            "band": np.array([*values.metrics, None], object)[band.ravel()],
            "p": p.ravel(),
            "p_corrected": corrected.ravel(),
        }
    )


def _covariates(covariates: pd.DataFrame | None, people: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(index=people) if covariates is None else covariates.reindex(people)


def check_count(n_controls: int, n_columns: int) -> None:
    """Refuse too few controls for norms with this many columns of covariates."""
    if n_controls < MIN_CONTROLS + n_columns:
        raise DataError(
            f"there are {n_controls} controls; norms need at least {MIN_CONTROLS + n_columns}"
            f"{' with these covariates' if n_columns else ''}, and {ADVISED_CONTROLS} are advised",
            "Add controls, or use another centre's with --norms",
        )
