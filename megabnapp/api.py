"""The public Python interface. Import these names from ``megabnapp``."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from megabnapp.derivatives import norms_file
from megabnapp.errors import DataError, listing
from megabnapp.features.bands import BANDS
from megabnapp.stats import norms as _norms
from megabnapp.stats.markers import DIRECTIONS, Markers, compute_markers
from megabnapp.stats.norms import Norms, Values
from megabnapp.stats.outcome import outcome_table
from megabnapp.stats.resected import HIPPOCAMPAL_ABOVE, RESECTED_ABOVE, SPARED_BELOW


def fit_norms(
    controls: pd.DataFrame,
    *,
    metrics: Sequence[str] = tuple(BANDS),
    covariates: pd.DataFrame | None = None,
) -> Norms:
    """Fit calibrated norms to healthy controls.

    Parameters
    ----------
    controls
        A row per ``participant_id`` and ``region``, with a column per metric. If there is an
        ``epoch`` column, each person's first epoch is used.
    metrics
        The columns to model; the five bands by default.
    covariates
        Indexed by participant. Numeric columns are quantities, and all others categories.
    """
    return _norms.fit(Values.of(controls, tuple(metrics)), covariates).norms


def score_abnormality(
    values: pd.DataFrame, norms: Norms, *, covariates: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Score people who are not among the norms' controls.

    `values` and `covariates` are laid out as for `fit_norms`. The result has the columns of
    ``group/atlas-A_abnormality.tsv``.
    """
    if covariates is not None and covariates.shape[1] and not norms.design.names:
        raise DataError("these norms have no covariates", "Fit them with some, or pass none")
    given = Values.of(values, norms.metrics)
    ours, theirs = (_usual_sum(data) for data in (given.data, norms.mean))
    if norms.metrics == tuple(BANDS) and abs(theirs - 1) < 0.1 and abs(ours - 1) > 0.5:
        raise DataError(
            f"the norms' bands sum to 1, and these values' to {ours:.3g}",
            "Give shares, and not percentages or logarithms",
        )
    return _norms.score(given, norms, covariates)


def surgical_markers(
    abnormality: ArrayLike, resected_fraction: ArrayLike, *, threshold: float = RESECTED_ABOVE
) -> Markers:
    """One patient's markers, from two vectors with a value per region.

    Two Series are matched by their index. A region is resected above `threshold`.
    """
    if isinstance(abnormality, pd.Series) and isinstance(resected_fraction, pd.Series):
        if set(abnormality.index) != set(resected_fraction.index):
            raise DataError(
                "the two Series have different regions in their index", "Index both by region"
            )
        resected_fraction = resected_fraction.reindex(abnormality.index)
    scores = np.asarray(abnormality, float)
    fractions = np.asarray(resected_fraction, float)
    if scores.ndim != 1 or scores.shape != fractions.shape:
        raise DataError(
            f"the shapes are {scores.shape} and {fractions.shape}",
            "Give two vectors with one value per region",
        )
    if (
        (scores < 0).any()
        or (fractions < 0).any()
        or (fractions > 1).any()
        or not SPARED_BELOW <= threshold < 1
    ):
        raise DataError(
            "a value is out of range",
            f"Give |z|, fractions from 0 to 1, and a threshold of at least {SPARED_BELOW}",
        )
    return compute_markers(scores, fractions, threshold)


def outcome_statistics(markers: pd.DataFrame) -> pd.DataFrame:
    """How well the markers tell the outcomes apart, as in ``group/atlas-A_outcome.tsv``.

    `markers` has a row per patient (and ``epoch``, if given) with the fields of `Markers` and
    ``seizure_free`` as 1, 0 or NaN. Rows whose ``resection`` is not ``performed``, or whose
    ``hippocampus`` is above 0.1, are left out.
    """
    if absent := [name for name in ("seizure_free", *DIRECTIONS) if name not in markers]:
        raise DataError(f"the markers lack the columns {listing(absent)}", "Add them")
    if not markers["seizure_free"].dropna().isin([0, 1]).all():
        raise DataError("seizure_free holds values other than 1 and 0", "Recode it")
    markers = markers[markers["resection"] == "performed"] if "resection" in markers else markers
    markers = (
        markers[~(markers["hippocampus"] > HIPPOCAMPAL_ABOVE)]
        if "hippocampus" in markers
        else markers
    )
    return outcome_table(
        markers.assign(
            epoch=markers.get("epoch", 1), seizure_free=markers["seizure_free"].astype(float)
        )
    )


def read_norms(path: str | PathLike[str]) -> Norms:
    """Read an ``atlas-A_norms.tsv`` with its sidecar, or a plain table of means and SDs."""
    if Path(path).is_dir():
        raise DataError("is a folder", "Name the atlas-A_norms.tsv within it", Path(path))
    return norms_file.read_norms(Path(path))


def write_norms(path: str | PathLike[str], norms: Norms) -> None:
    """Write norms as a table at `path`, which ends in ``.tsv``, and a JSON sidecar beside it."""
    if Path(path).suffix != ".tsv":
        raise DataError("does not end in .tsv", "Choose such a name", Path(path))
    norms_file.write_norms(Path(path), norms)


def _usual_sum(data: np.ndarray) -> float:
    return float(pd.Series(data.sum(axis=-1).ravel()).median())
