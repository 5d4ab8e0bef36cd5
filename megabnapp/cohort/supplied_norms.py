"""Norms from elsewhere: find them, refuse those that do not fit, and compare them with ours."""

from pathlib import Path

import pandas as pd

from megabnapp import lazy
from megabnapp.cohort.ages import asked_covariates
from megabnapp.cohort.gather import OF_THE_RECORDING, UNSTATED, setting_name
from megabnapp.cohort.model import EVERY_PAGE, Cohort
from megabnapp.derivatives.norms_file import read_norms
from megabnapp.errors import DataError, MissingInputError, listing, require
from megabnapp.io.bids.index import entities
from megabnapp.records import REVISION, Method
from megabnapp.stats.norms import Norms
from megabnapp.stats.outcome import correlation_table

OLD_NORMS = (
    "The norms were made by an earlier release, and the method has been corrected since. That "
    "difference can look like disease, or hide it. Ask for norms that are made with this release."
)


def norms_path(given: Path | None, stem: str, *, required: bool = False) -> Path | None:
    """The table that `given` holds for results with this stem.

    A single table is for the analysis that its ``desc`` names, or else for the one that has none.
    """
    if given is None:
        return None
    require(given, "Give a group folder, or a table of norms")
    if not given.is_dir():
        desc = next((name for name in lazy.BY_NAME if f"desc-{name}" in given.name), None)
        return given if desc == entities(Path(stem)).get("desc") else None
    for folder in (given, given / "group"):
        if (path := folder / f"{stem}_norms.tsv").exists():
            return path
    if required:
        present = listing(path.name for path in sorted(given.glob("**/*_norms.tsv")))
        raise MissingInputError(
            f"holds no {stem}_norms.tsv (it has: {present})",
            "Use the --atlas that the norms were made for",
            given,
        )
    return None


def supplied_norms(given: Path | None, stem: str, *, required: bool = False) -> Norms | None:
    """Read the regional norms that ``--norms`` holds for results with this stem, if any."""
    path = norms_path(given, stem, required=required)
    return read_norms(path) if path else None


def check_supplied(cohort: Cohort, method: Method | None, norms: Norms) -> None:
    """Refuse norms that were not made as the values with this `method` were."""
    made, covariates = norms.lineage, norms.design.names
    if cohort.settings.age_curve and not norms.design.curve:
        raise DataError("these norms have no age curve", "Leave --age-curve out")
    if cohort.settings.covariates and set(asked_covariates(cohort)) != set(covariates):
        raise DataError(
            f"these norms have the covariates {listing(covariates)}",
            "Leave --covariates out; the norms bring their own",
        )
    if made.simulated and not cohort.simulated:
        raise DataError("these norms come from simulated people", "Use norms from real controls")
    if made.settings is None or method is None:
        cohort.warn(
            "It cannot be checked that the norms were made like these values: "
            f"{'they come' if method else 'the values come'} "
            "without their settings. A change of method looks like disease.",
            EVERY_PAGE,
        )
        return
    theirs, ours = UNSTATED | made.settings, UNSTATED | method
    then, now = made.settings.get(REVISION), method.get(REVISION)
    if isinstance(then, int) and isinstance(now, int) and then < now:
        theirs[REVISION] = now
        cohort.warn(OLD_NORMS, EVERY_PAGE, weight=2)
    for name in theirs | ours:
        if theirs.get(name) != ours.get(name):
            raise DataError(
                f"these norms differ in {setting_name(name)}: {theirs.get(name)} there, "
                f"{ours.get(name)} here",
                "Use norms of recordings like these"
                if name in OF_THE_RECORDING
                else "Run the participant level again, with the norms' settings and release",
            )


def compare_norms(norms: Norms, given: Path, stem: str) -> pd.DataFrame:
    """Correlate two sets of norms over the regions, band by band."""
    other = read_norms(norms_path(given, stem, required=True) or given)
    if other.lineage.transform != norms.lineage.transform:
        raise DataError("differs from these norms in --transform", "Compare like with like", given)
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
    table = pd.concat(rows)  # neighbouring regions are alike, which Pearson's p does not allow for
    return table[["band", "n", "r"]].assign(p=float("nan"), p_paper=table["p"].to_numpy())
