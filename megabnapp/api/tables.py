"""Norms, markers and outcome statistics from DataFrames."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path

import pandas as pd
from msgspec import structs
from numpy.typing import ArrayLike

from megabnapp.derivatives import norms_file
from megabnapp.errors import DataError, listing
from megabnapp.signals.bands import BANDS
from megabnapp.stats import adaptation, guards
from megabnapp.stats import norms as _norms
from megabnapp.stats.maps import Maps
from megabnapp.stats.markers import DIRECTIONS, Markers, compute_markers
from megabnapp.stats.norms import Norms
from megabnapp.stats.outcome import BASELINES, outcome_table
from megabnapp.stats.resected import HIPPOCAMPAL_ABOVE, RESECTED_ABOVE, SPARED_BELOW
from megabnapp.stats.shares import log_ratios


def fit_norms(
    controls: pd.DataFrame,
    *,
    metrics: Sequence[str] = tuple(BANDS),
    covariates: pd.DataFrame | None = None,
    age_curve: bool = False,
    name: str | None = None,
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
    age_curve
        Take the covariate ``age``, in years, as ``--age-curve`` does. Whoever is outside the
        controls' ages is then scored as NaN.
    name
        Whose the controls are, which reports show.

    Returns
    -------
    Norms
        Each region's mean and SD of each metric, with the calibration that gives p.
    """
    names = guards.metric_names(metrics)
    if set(names) == set(BANDS):
        measured = guards.bands_of(controls, "controls")
        names = tuple(name for name in names if name in measured)
    values = guards.values_of(controls, names, "controls")
    guards.check_covariates(covariates)
    return _named(_norms.fit(values, covariates, age_curve).norms, name)


def adapt_norms(
    norms: Norms,
    controls: pd.DataFrame,
    *,
    covariates: pd.DataFrame | None = None,
    name: str | None = None,
) -> Norms:
    """Adapt another centre's norms to five or more local controls, as ``--adapt-norms`` does.

    Parameters
    ----------
    norms
        From `fit_norms` or `read_norms`.
    controls, covariates, name
        Of the local controls, as for `fit_norms`.

    Returns
    -------
    Norms
        With the local mean and scale, widened for how few gave them. Their `parent` names `norms`.
    """
    values = _values_for_norms(controls, "controls", norms, covariates)
    return _named(adaptation.adapt(norms, Maps.of_regions(values, covariates)).norms, name)


def _named(norms: Norms, name: str | None) -> Norms:
    guards.require_type(name, (str, type(None)), "name")
    return replace(norms, lineage=structs.replace(norms.lineage, dataset=name))


def _values_for_norms(
    frame: pd.DataFrame, what: str, norms: Norms, covariates: pd.DataFrame | None
) -> _norms.Values:
    guards.require_type(norms, Norms, "norms")
    guards.check_covariates(covariates)
    if covariates is not None and covariates.shape[1] and not (norms.design.names or norms.parent):
        raise DataError("these norms have no covariates", "Fit them with some, or pass none")
    values = guards.values_of(frame, norms.metrics, what, guards.are_shares(norms))
    return replace(values, data=log_ratios(values.data)) if norms.lineage.transform else values


def score_abnormality(
    values: pd.DataFrame, norms: Norms, *, covariates: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Score people who are not among the norms' controls.

    Parameters
    ----------
    values, covariates
        Laid out as for `fit_norms`.
    norms
        From `fit_norms` or `read_norms`.

    Returns
    -------
    DataFrame
        The columns of ``group/atlas-A_abnormality.tsv``: z = (value - mean) / SD for each metric,
        and the largest |z| as ``abnormality``, with its p.
    """
    return _norms.score(_values_for_norms(values, "values", norms, covariates), norms, covariates)


def surgical_markers(
    abnormality: ArrayLike, resected_fraction: ArrayLike, *, threshold: float = RESECTED_ABOVE
) -> Markers:
    """One patient's markers, from two vectors with a value per region.

    Two Series are matched by their index. A region is resected above `threshold`.

    Returns
    -------
    Markers
        ``ma_r``, ``d_rs``, ``ac_r``, ``ac_r_spared`` and ``n_resected`` (Owen et al. 2023).
    """
    guards.require_type(threshold, Real, "threshold")
    for vector in (abnormality, resected_fraction):
        if isinstance(vector, pd.Series) and vector.index.has_duplicates:
            raise DataError(
                "a Series has a region twice in its index", "Give one patient and epoch"
            )
    if isinstance(abnormality, pd.Series) and isinstance(resected_fraction, pd.Series):
        if set(abnormality.index) != set(resected_fraction.index):
            raise DataError(
                "the two Series have different regions in their index", "Index both by region"
            )
        resected_fraction = resected_fraction.reindex(abnormality.index)
    scores = guards.numbers_of(abnormality, "abnormality")
    fractions = guards.numbers_of(resected_fraction, "resected_fraction")
    if scores.ndim != 1 or scores.shape != fractions.shape:
        raise DataError(
            f"the shapes are {scores.shape} and {fractions.shape}",
            "Give two vectors with one value per region",
        )
    out_of_range = (scores < 0) | (fractions < 0) | (fractions > 1)
    if out_of_range.any() or not SPARED_BELOW <= threshold < 1:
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

    Returns
    -------
    DataFrame
        A row for each epoch and marker, with its AUC, interval, p and confusion matrix.
    """
    guards.require_type(markers, pd.DataFrame, "markers")
    if absent := [name for name in ("seizure_free", *DIRECTIONS) if name not in markers]:
        raise DataError(f"the markers lack the columns {listing(absent)}", "Add them")
    if not markers["seizure_free"].dropna().isin([0, 1]).all():
        raise DataError("seizure_free holds values other than 1 and 0", "Recode it")
    numeric = [name for name in (*DIRECTIONS, *BASELINES, "hippocampus") if name in markers]
    markers = markers.assign(**{name: guards.numbers_of(markers[name], name) for name in numeric})
    if "resection" in markers:
        markers = markers[markers["resection"] == "performed"]
    if "hippocampus" in markers:
        markers = markers[~(markers["hippocampus"] > HIPPOCAMPAL_ABOVE)]
    keys = [name for name in ("participant_id", "epoch") if name in markers]
    if "participant_id" in keys and markers.duplicated(keys).any():
        raise DataError("a patient has two rows for one epoch", "Give each one row")
    outcome = markers["seizure_free"].astype(float)
    return outcome_table(markers.assign(epoch=markers.get("epoch", 1), seizure_free=outcome))


def read_norms(path: str | PathLike[str]) -> Norms:
    """Read an ``atlas-A_norms.tsv`` with its sidecar, or a plain table of means and SDs."""
    guards.require_type(path, (str, PathLike), "path")
    if Path(path).is_dir():
        raise DataError("is a folder", "Name the atlas-A_norms.tsv within it", Path(path))
    return norms_file.read_norms(Path(path))


def write_norms(path: str | PathLike[str], norms: Norms) -> None:
    """Write norms as a table at `path`, which ends in ``.tsv``, and a JSON sidecar beside it."""
    guards.require_type(path, (str, PathLike), "path")
    guards.require_type(norms, Norms, "norms")
    if Path(path).suffix != ".tsv":
        raise DataError("does not end in .tsv", "Choose such a name", Path(path))
    norms_file.write_norms(Path(path), norms)
