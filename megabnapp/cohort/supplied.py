"""Norms from elsewhere: find them, refuse those that do not fit, and compare them with ours."""

from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp.cohort.gather import setting_name
from megabnapp.cohort.model import Cohort, Sample
from megabnapp.dataset.tables import column_name
from megabnapp.derivatives import paths
from megabnapp.derivatives.norms_file import read_norms
from megabnapp.errors import DataError, MissingInputError, listing, require
from megabnapp.settings import Settings
from megabnapp.stats.norms import Norms
from megabnapp.stats.outcome import correlation_table


def norms_path(given: Path, key: str) -> Path | None:
    """The table that `given` holds for an ``analysis/atlas``. Only abnormality must have one."""
    require(given, "Give a group folder, or a table of norms")
    stem = paths.group_stem(key)
    if not given.is_dir():
        analysis = next(
            (name for name in ("hubs", "localization") if f"desc-{name}" in given.name),
            "abnormality",
        )
        return given if key.startswith(analysis) else None
    found = next(
        (
            path
            for folder in (given, given / "group")
            if (path := folder / f"{stem}_norms.tsv").exists()
        ),
        None,
    )
    if found is None and key.startswith("abnormality"):
        present = listing(path.name for path in sorted(given.glob("**/*_norms.tsv")))
        raise MissingInputError(
            f"holds no {stem}_norms.tsv (it has: {present})",
            "Use the --atlas that the norms were made for",
            given,
        )
    return found


def supplied_norms(settings: Settings, key: str) -> Norms | None:
    path = settings.norms and norms_path(settings.norms, key)
    return read_norms(path) if path else None


def check_supplied(cohort: Cohort, sample: Sample, norms: Norms) -> None:
    asked, theirs = (
        {column_name(name) for name in cohort.settings.covariates},
        norms.provenance.get("Settings"),
    )
    if asked and asked != set(norms.design.names):
        raise DataError(
            f"these norms have the covariates {listing(norms.design.names)}",
            "Leave --covariates out; the norms bring their own",
        )
    if norms.provenance.get("Simulated") and not cohort.simulated:
        raise DataError("these norms come from simulated people", "Use norms from real controls")
    shared = set(sample.values.regions) & set(norms.regions)
    if len(shared) < 0.9 * max(len(norms.regions), len(sample.values.regions)) or set(
        norms.metrics
    ) != set(sample.values.metrics):
        raise DataError(
            f"these norms give {listing(norms.metrics)} in {len(norms.regions)} regions, of which "
            f"{len(shared)} are among the {len(sample.values.regions)} of the atlas {sample.atlas}",
            "Use norms of the same atlas and bands",
        )
    if (
        sample.analysis == "abnormality"
        and abs(np.nanmedian(np.nansum(norms.mean, axis=1)) - 1) > 0.1
    ):
        raise DataError(
            "the means of the five bands do not sum to 1",
            "Use norms of relative power, without a logarithm",
        )
    if theirs is None or sample.method is None:
        cohort.cautions.append(
            "It cannot be checked that the norms were made like these values: "
            f"{'they come' if sample.method else 'the values come'} "
            "without their settings. A change of method looks like disease."
        )
        return
    for name in theirs | sample.method:
        if theirs.get(name) != sample.method.get(name):
            raise DataError(
                f"these norms differ in {setting_name(name)}: {theirs.get(name)} there, "
                f"{sample.method.get(name)} here",
                "Run the participant level with the norms' settings",
            )
    if sample.analysis == "abnormality" and sample.mains != norms.provenance["Mains"]:
        raise DataError(
            "these norms differ in line_freq: they leave out mains at "
            f"{listing(norms.provenance['Mains'])} Hz, and this cohort "
            f"needs {listing(sample.mains)} Hz left out",
            "Ask for norms made with --exclude-mains 50 60",
        )


def compare_norms(norms: Norms, given: Path, key: str) -> pd.DataFrame:
    other = read_norms(norms_path(given, key) or given)
    both = norms.to_frame().merge(other.to_frame(), on=["region", "band"])
    if both["region"].nunique() < 3:
        raise DataError(
            "shares fewer than three regions with these norms",
            "Compare norms of the same atlas",
            given,
        )
    rows = [
        correlation_table(part[["mean_x", "mean_y"]]).assign(band=band)
        for band, part in both.groupby("band", sort=False)
    ]
    return pd.concat(rows)[["band", "n", "r", "p"]]
