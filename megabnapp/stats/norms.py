"""Norms from healthy controls, and z-scores against them."""

from dataclasses import dataclass, field, replace
from zlib import crc32

import numpy as np
import pandas as pd
from msgspec import Struct

from megabnapp.errors import DataError, listing
from megabnapp.stats.calibration import Calibration
from megabnapp.stats.cells import fit_cells, is_lacking
from megabnapp.stats.covariates import Design

MAX_REGIONS = 5000
MAX_CELLS = 10_000_000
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
        check_size(len(rows), len(regions))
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

    def checksums(self) -> dict[str, int]:
        """A checksum of each person's first epoch."""
        first = self.rows(self.first_epochs())
        return dict(zip(first.people, (crc32(row.tobytes()) for row in first.data), strict=True))

    def first_epochs(self) -> np.ndarray:
        """Whether each row is its person's first."""
        return ~pd.Index(self.people).duplicated()


class Lineage(Struct, frozen=True, rename="pascal"):
    """How norms were made. Those from other software do not say.

    `circumstances` counts the controls by each thing in which people differ, such as the vendor.
    `dataset` is the name of theirs, and `ages` their range. Adapted norms name their `parent`, and
    count their `local` controls.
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

    It is everywhere if there is a `reason`, and else in the `cells`. `inverse_gram` is that of all
    the controls.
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
    slopes: np.ndarray | None = None  # (n_columns, n_regions, n_metrics)
    inverse_grams: np.ndarray | None = None  # one per set of controls that have a value
    gram_index: np.ndarray | None = None
    calibration: Calibration | None = None
    lineage: Lineage = field(default_factory=Lineage)
    lacking: np.ndarray | None = None  # by cell, as text: the numbers of the levels it lacks
    exposure: Exposure | None = None  # only where they were just fitted

    @property
    def name(self) -> str | None:
        """That of the dataset whose controls they are."""
        return self.lineage.dataset

    @property
    def parent(self) -> str | None:
        """The name of the norms that they were adapted from, if they were."""
        return self.lineage.parent

    def to_frame(self) -> pd.DataFrame:
        """One row per ``region`` and ``band``, with ``mean``, ``sd`` and ``n``."""
        index = pd.MultiIndex.from_product([self.regions, self.metrics], names=["region", "band"])
        columns = {"mean": self.mean, "sd": self.sd, "n": self.n}
        if self.slopes is not None and self.gram_index is not None:
            columns |= {f"slope_{number}": slope for number, slope in enumerate(self.slopes, 1)}
            columns["gram"] = self.gram_index + 1
        if self.lacking is not None:
            columns["lacks"] = self.lacking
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
    controls = controls.rows(np.isfinite(controls.data).any(axis=(1, 2)))
    check_count(len(controls.people), 0)
    given = _covariates(covariates, controls.people)
    design = Design.of(given)
    check_count(len(given), len(design.centres))
    cells = fit_cells(design, given, controls.data, MIN_CONTROLS)
    scores = abnormality((controls.data - cells.expected) / cells.spread)
    if not np.isfinite(scores).any():
        raise DataError(
            "the controls do not vary in any region", "Check that they are different people"
        )
    norms = Norms(controls.regions, controls.metrics, cells.beta[0], cells.sd, cells.n)
    norms = replace(norms, calibration=Calibration.of(scores))
    if design.names:
        x = design.matrix(given)
        reason = design.exposure(given, x, MIN_CONTROLS)
        norms = replace(
            norms,
            design=design,
            slopes=cells.beta[1:],
            inverse_grams=cells.inverse_grams,
            gram_index=cells.gram_index,
            lacking=cells.lacking if (cells.lacking != "").any() else None,
            exposure=Exposure(reason, cells.exposed, np.linalg.inv(x.T @ x)),
        )
    return Fit(norms, controls.people, cells.expected, cells.spread, scores)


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
    """The mean and the SD that the norms give for these values, in shapes that fit theirs."""
    if set(values.metrics) != set(norms.metrics) or not set(values.regions) & set(norms.regions):
        raise DataError(
            f"the norms are for {listing(norms.metrics)} in {listing(norms.regions, 3)}, and the "
            f"values for {listing(values.metrics)} in {listing(values.regions, 3)}",
            "Use norms of the same analysis and atlas",
        )
    expected = norms.mean[None]
    spread = np.where(norms.sd > 0, norms.sd, np.nan)[None]
    if norms.slopes is not None and norms.inverse_grams is not None:
        given = _covariates(covariates, values.people)
        x = norms.design.matrix(given)
        if norms.lacking is not None:
            expected = np.where(
                is_lacking(norms.lacking, norms.design.members(given)), np.nan, expected
            )
        expected = expected + np.tensordot(x[:, 1:], norms.slopes, 1)
        spread = spread * np.sqrt(
            1 + np.einsum("ik,gkl,il->ig", x, norms.inverse_grams, x)[:, norms.gram_index]
        )
    order = [norms.metrics.index(metric) for metric in values.metrics]
    expected = expected[:, :, order]
    spread = spread[:, :, order]
    index = pd.Index(norms.regions).get_indexer(pd.Index(values.regions))
    return np.where(index[:, None] >= 0, expected[:, index], np.nan), spread[:, index]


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
