"""Norms from healthy controls, and z-scores against them."""

from dataclasses import dataclass, field, replace
from functools import partial
from zlib import crc32

import numpy as np
import pandas as pd
from msgspec import Struct

from megabnapp.errors import DataError, listing
from megabnapp.stats.age_curve import AGE, fit_spreads
from megabnapp.stats.calibration import Calibration
from megabnapp.stats.covariates import Design, regress

MAX_REGIONS = 5000
MAX_CELLS = 10_000_000
MIN_CONTROLS = 5
ADVISED_CONTROLS = 20  # with 19 or fewer, the corrected p can never fall below 0.05

_empty = partial(np.empty, 0)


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
        check_size(len(rows), len(regions))
        data = np.full((len(rows), len(regions), len(metrics)), np.nan)
        data[row, column] = frame[list(metrics)].to_numpy(float)
        data[np.isinf(data)] = np.nan
        people, epochs = (rows.get_level_values(level).to_numpy() for level in (0, 1))
        return cls(people, epochs, tuple(regions), metrics, data)

    def rows(self, keep: np.ndarray) -> "Values":
        """The values of these rows alone."""
        return replace(
            self, people=self.people[keep], epochs=self.epochs[keep], data=self.data[keep]
        )

    def checksums(self) -> dict[str, int]:
        """A checksum of each person's first epoch."""
        first = self.rows(self.first_epochs())
        return dict(zip(first.people, (crc32(row.tobytes()) for row in first.data), strict=True))

    def first_epochs(self) -> np.ndarray:
        """Whether each row is its person's first."""
        return ~pd.Index(self.people).duplicated()

    def one_per_person(self) -> "Values":
        """Each person's first epoch, unless it has no values."""
        return self.rows(self.first_epochs() & np.isfinite(self.data).any(axis=(1, 2)))


class Lineage(Struct, frozen=True, rename="pascal"):
    """How norms were made. Those from other software do not say.

    `circumstances` counts the controls by vendor, site and so on. `dataset` names the controls'
    dataset, and `ages` is their range of ages. Adapted norms name their `parent`, and count their
    `local` controls.
    """

    settings: dict[str, str | int | float] | None = None
    mains: list[int] | None = None
    circumstances: dict[str, dict[str, int]] | None = None
    simulated: bool | None = None
    transform: str | None = None
    dataset: str | None = None
    ages: list[float] | None = None
    parent: str | None = None
    local: int | None = None


@dataclass(frozen=True)
class Exposure:
    """Where one control's data could be worked out from regression norms.

    With a `reason`, that is everywhere. Otherwise it is in the `cells`, each of which is one
    metric in one region. `inverse_gram` is inv(X'X) for the design matrix X of all the controls.
    """

    reason: str | None
    cells: np.ndarray
    inverse_gram: np.ndarray


@dataclass(frozen=True)
class Norms:
    """What healthy cortex looks like. It holds no individual's data.

    Only `name`, `parent`, `regions`, `metrics`, `mean`, `sd`, `n` and `to_frame` are public. The
    arrays have the shape (n_regions, n_metrics).
    """

    regions: tuple[str, ...]
    metrics: tuple[str, ...]
    mean: np.ndarray
    sd: np.ndarray
    n: np.ndarray
    design: Design = field(default_factory=Design)
    calibration: Calibration | None = None
    lineage: Lineage = field(default_factory=Lineage)
    # The rest is used only if the design has covariates.
    slopes: np.ndarray = field(default_factory=_empty)  # (n_columns, n_regions, n_metrics)
    inverse_grams: np.ndarray = field(default_factory=_empty)  # inv(X'X) of each set of controls
    gram_index: np.ndarray = field(default_factory=_empty)  # which of those each cell has
    lacking: np.ndarray = field(default_factory=_empty)  # (..., n_levels): has too few controls
    bends: np.ndarray = field(default_factory=_empty)  # of log SD on an age curve's B-splines
    exposure: Exposure | None = None  # only where they were just fitted

    @property
    def name(self) -> str | None:
        """The name of the controls' dataset."""
        return self.lineage.dataset

    @property
    def parent(self) -> str | None:
        """The name of the norms that they were adapted from, if they were."""
        return self.lineage.parent

    def to_frame(self) -> pd.DataFrame:
        """One row per ``region`` and ``band``, with ``mean``, ``sd`` and ``n``."""
        index = pd.MultiIndex.from_product([self.regions, self.metrics], names=["region", "band"])
        columns = {"mean": self.mean, "sd": self.sd, "n": self.n}
        if self.design.names:
            columns |= {f"slope_{number}": slope for number, slope in enumerate(self.slopes, 1)}
            columns["gram"] = self.gram_index + 1
            columns |= {f"bend_{number}": bend for number, bend in enumerate(self.bends, 1)}
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        if self.lacking.any():
            levels = (np.flatnonzero(cell) + 1 for cell in self.lacking.reshape(len(index), -1))
            table["lacks"] = [" ".join(map(str, numbers)) for numbers in levels]
        return table.reset_index()


@dataclass(frozen=True)
class Fit:
    """Norms, and for each control the mean and SD that the others alone would give."""

    norms: Norms
    people: np.ndarray
    expected: np.ndarray
    spread: np.ndarray
    scores: np.ndarray


def fit(controls: Values, covariates: pd.DataFrame | None = None, age_curve: bool = False) -> Fit:
    """Least squares on each control's first epoch, with leave-one-out in closed form."""
    controls = controls.one_per_person()
    check_count(len(controls.people), 0)
    given = covariates_for(covariates, controls.people)
    design = Design.of(given, age_curve)
    check_count(len(given), len(design.centres))
    norms, expected, spread = _fit_cells(controls, design, given)
    if design.curve:
        basis = design.curve.basis(given[AGE].to_numpy(float))
        bends, by_age = fit_spreads((controls.data - expected) / spread, basis)
        norms, spread = replace(norms, bends=bends), spread * by_age
    scores = abnormality((controls.data - expected) / spread)
    if not np.isfinite(scores).any():
        raise DataError(
            "the controls do not vary in any region", "Check that they are different people"
        )
    norms = replace(norms, calibration=Calibration.of(scores))
    return Fit(norms, controls.people, expected, spread, scores)


def _fit_cells(
    controls: Values, design: Design, covariates: pd.DataFrame
) -> tuple[Norms, np.ndarray, np.ndarray]:
    """Regress each metric in each region, on the controls who have a value there.

    Returns the norms, and the mean and the SD that the other controls give for each control.
    """
    data, shape = controls.data, controls.data.shape[1:]
    x = design.matrix(covariates)
    k = x.shape[1]
    members = design.members(covariates)
    present = np.isfinite(data)
    packed = np.packbits(present.reshape(len(x), -1), axis=0).T
    which = np.unique(packed, axis=0, return_inverse=True)[1].reshape(shape)
    beta, sd, n = np.full((k, *shape), np.nan), np.full(shape, np.nan), present.sum(axis=0)
    expected, spread = np.full((2, *data.shape), np.nan)
    grams = np.zeros((which.max() + 1, k, k))
    lacking = np.zeros((*shape, members.shape[1]), bool)
    exposed = np.zeros(shape, bool)
    for pattern, gram in enumerate(grams):  # cells with the same controls are fitted together
        cells = which == pattern
        having = present[:, cells][:, 0]
        thin = members[having].sum(axis=0) < 2  # one control alone would be their own norm
        rows = having & ~members[:, thin].any(axis=1)
        columns = design.estimable(members[rows].any(axis=0))
        used = x[rows][:, columns]
        n_rows, n_columns = used.shape
        if n_rows < MIN_CONTROLS + n_columns - 1 or np.linalg.matrix_rank(used) < n_columns:
            continue
        line = regress(used, data[rows][:, cells])
        gram[np.ix_(columns, columns)] = line.inverse_gram
        beta[:, cells] = np.eye(k)[:, columns] @ line.beta
        sd[cells] = line.sd
        n[cells] = n_rows
        lacking[cells] = thin
        exposed[cells] = bool(design.exposure(covariates[rows], used, MIN_CONTROLS))
        block = rows[:, None, None] & cells
        expected[block] = data[block] - line.left_out_residual.ravel()
        widening = line.left_out_widening if design.names else 1
        spread[block] = (line.left_out_sd * widening).ravel()
    norms = Norms(controls.regions, controls.metrics, beta[0], sd, n, design)
    norms = replace(norms, slopes=beta[1:], inverse_grams=grams, gram_index=which, lacking=lacking)
    exposure = Exposure(
        design.exposure(covariates, x, MIN_CONTROLS), exposed, np.linalg.inv(x.T @ x)
    )
    return replace(norms, exposure=exposure), expected, spread


def count_controls(norms: Norms) -> int:
    """How many controls gave any value. No one region need have them all."""
    scored = norms.calibration.peaks.sum() if norms.calibration else 0
    return int(max(scored, np.nanmax(norms.n, initial=0)))


def z_scores(values: Values, norms: Norms, covariates: pd.DataFrame | None = None) -> np.ndarray:
    """Score values against norms. It is NaN where they lack the region or have no variance."""
    expected, spread = prediction(values, norms, covariates)
    return (values.data - expected) / spread


def prediction(
    values: Values, norms: Norms, covariates: pd.DataFrame | None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and SD that the norms predict for the values, in shapes that broadcast to theirs."""
    if set(values.metrics) != set(norms.metrics) or not set(values.regions) & set(norms.regions):
        raise DataError(
            f"the norms are for {listing(norms.metrics)} in {listing(norms.regions, 3)}, and the "
            f"values for {listing(values.metrics)} in {listing(values.regions, 3)}",
            "Use norms of the same analysis and atlas",
        )
    expected = norms.mean[None]
    spread = np.where(norms.sd > 0, norms.sd, np.nan)[None]
    if norms.design.names:
        given = covariates_for(covariates, values.people)
        x = norms.design.matrix(given)
        expected = expected + np.tensordot(x[:, 1:], norms.slopes, 1)
        if norms.lacking.any():
            expected[np.inner(norms.design.members(given), norms.lacking)] = np.nan
        leverage = np.einsum("ik,gkl,il->ig", x, norms.inverse_grams, x)
        spread = spread * np.sqrt(1 + leverage[:, norms.gram_index])
        if curve := norms.design.curve:
            ages = given[AGE].to_numpy(float)
            spread = spread * np.exp(np.tensordot(curve.basis(ages), norms.bends, 1))
            expected[~curve.covers(ages)] = np.nan
    return reordered(expected, norms, values), reordered(spread, norms, values)


def reordered(data: np.ndarray, source: Values | Norms, target: Values | Norms) -> np.ndarray:
    """`data`, from the regions and metrics of `source` to those of `target`; NaN if it has none."""
    regions = pd.Index(source.regions).get_indexer(pd.Index(target.regions))
    metrics = [source.metrics.index(metric) for metric in target.metrics]
    return np.where(regions[:, None] >= 0, data[:, :, metrics][:, regions], np.nan)


def abnormality(z: np.ndarray) -> np.ndarray:
    """The largest |z| of the last axis."""
    return np.fmax.reduce(np.abs(z), axis=-1)


def score(
    values: Values, norms: Norms | Fit | None, covariates: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The abnormality table. Given a `Fit`, each of its controls is scored against the others.

    Given None, the values are z-scores already.
    """
    fitted = norms if isinstance(norms, Fit) else None
    norms = norms.norms if isinstance(norms, Fit) else norms
    z = values.data if norms is None else z_scores(values, norms, covariates)
    control = pd.Index(fitted.people if fitted else []).get_indexer(pd.Index(values.people))
    if fitted:
        own = control[control >= 0]
        z[control >= 0] = (values.data[control >= 0] - fitted.expected[own]) / fitted.spread[own]
    largest = abnormality(z)
    p, corrected = np.full((2, *largest.shape), np.nan)
    if norms and norms.calibration:
        for row, index in enumerate(control):
            calibration = norms.calibration
            if fitted and index >= 0:
                calibration = calibration.without(fitted.scores[index])
            p[row] = calibration.p(largest[row])
            corrected[row] = calibration.p_corrected(largest[row])
    band = np.nan_to_num(np.abs(z), nan=-1).argmax(axis=2)
    band[np.isnan(largest)] = len(values.metrics)
    columns = {
        "participant_id": np.repeat(values.people, len(values.regions)),
        "epoch": np.repeat(values.epochs, len(values.regions)),
        "region": np.tile(np.array(values.regions, object), len(z)),
        **{f"z_{metric}": z[:, :, index].ravel() for index, metric in enumerate(values.metrics)},
        "abnormality": largest.ravel(),
        "band": np.array([*values.metrics, None], object)[band.ravel()],
        "p": p.ravel(),
        "p_corrected": corrected.ravel(),
    }
    return pd.DataFrame(columns)


def covariates_for(covariates: pd.DataFrame | None, people: np.ndarray) -> pd.DataFrame:
    """A row for each of these people; without covariates, a table with no columns."""
    return pd.DataFrame(index=people) if covariates is None else covariates.reindex(people)


def check_size(n_rows: int, n_regions: int) -> None:
    """Refuse more regions, or more maps of them, than memory is sure to hold."""
    if n_regions > MAX_REGIONS or n_rows * n_regions > MAX_CELLS:
        raise DataError(
            f"has {n_regions:,} different regions in {n_rows:,} maps, and the limits are "
            f"{MAX_REGIONS:,} regions and {MAX_CELLS:,} for the two multiplied",
            "Give everyone's regions the same names, those of one atlas",
        )


def check_count(n_controls: int, n_columns: int) -> None:
    """Refuse too few controls for norms with this many columns of covariates."""
    if n_controls < MIN_CONTROLS + n_columns:
        raise DataError(
            f"there are {n_controls} controls; norms need at least {MIN_CONTROLS + n_columns}"
            f"{' with these covariates' if n_columns else ''}, and {ADVISED_CONTROLS} are advised",
            "Add controls, or use another centre's with --norms",
        )
