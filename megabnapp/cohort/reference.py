"""The norms that a cohort is scored against: its own, borrowed ones, or those adapted to it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from msgspec import structs

from megabnapp.cohort import ages, checks, members
from megabnapp.cohort.model import EVERY_PAGE, Cohort, GroupResult
from megabnapp.derivatives import paths
from megabnapp.errors import about, listing
from megabnapp.io.tables.participants import YEARS
from megabnapp.records import Scoring
from megabnapp.stats import adaptation
from megabnapp.stats.age_curve import spans_text
from megabnapp.stats.agreement import FITS, OWN, TOO_SELDOM
from megabnapp.stats.calibration import LEVEL
from megabnapp.stats.maps import Maps
from megabnapp.stats.norms import (
    ADVISED_CONTROLS,
    MIN_CONTROLS,
    Fit,
    Lineage,
    Norms,
    count_controls,
)

# Against another centre's norms, healthy people's peaks reach this many times the norms' own limit.
CENTRES_DIFFER = 2.0


@dataclass(frozen=True)
class Reference:
    """The norms that are used, and how the record describes them.

    If the cohort's controls are in them, `fit` scores each without themselves, and `refit` makes
    the norms anew from other controls.
    """

    norms: Norms
    record: Scoring
    fit: Fit | None = None
    refit: Callable[[Maps], Norms] | None = None

    @classmethod
    def fitted(cls, norms: Norms, fit: Fit | None = None) -> "Reference":
        """Of the cohort's own controls."""
        record = Scoring("fitted", count_controls(norms), norms.design.names)
        record = structs.replace(record, age_curve=_curve_text(norms))
        return cls(norms, record, fit, Maps.fitted)

    def claims(self, cohort: Cohort, person: str, peak: float, p: float) -> float:
        """1 if a whole map with this peak and p is a finding, and else 0; NaN without a verdict."""
        calibration = self.norms.calibration
        if calibration is None or np.isnan(p) or ages.is_too_young(cohort, self.norms, person):
            return np.nan
        if self.record.norms == "supplied" and self.record.verdict not in (FITS, OWN, TOO_SELDOM):
            p = float(calibration.p_corrected(np.array(peak / CENTRES_DIFFER)))
        return float(p < LEVEL)


def _curve_text(norms: Norms) -> str | None:
    return spans_text(norms.design.curve.spans) if norms.design.curve else None


def covariate_names(cohort: Cohort, supplied: Norms | None) -> list[str]:
    """Those that the norms need. Norms that are adapted can do without the site."""
    if supplied is None:
        return ages.asked_covariates(cohort)
    has_site = cohort.participants is not None and "site" in cohort.participants.table
    spared = ["site"] if cohort.settings.adapt_norms and not has_site else []
    return [name for name in supplied.design.names if name not in spared]


def borrow(
    cohort: Cohort, supplied: Norms, maps: Maps, circumstances: pd.DataFrame, result: GroupResult
) -> Reference:
    """Check supplied norms by the local controls, and if asked, adapt them to those."""
    controls = maps.only(cohort.is_in("control", maps.people))
    is_adapting = cohort.settings.adapt_norms
    parent = supplied
    if is_adapting:
        parent = adaptation.without_strange_sites(supplied, controls.covariates)
    with about(cohort.settings.norms):
        fit = adaptation.adapt(parent, controls) if is_adapting else None
    verdict = checks.check_borrowed(cohort, controls, parent, result)
    if dropped := set(supplied.design.names) - {"site", *parent.design.names}:
        cohort.warn(
            f"The local controls have none of the norms' levels of {listing(sorted(dropped))}, so "
            "the adapted norms do without it. If they are only spelt otherwise, correct them.",
            EVERY_PAGE,
        )
    theirs = supplied.lineage
    record = Scoring(
        "supplied",
        count_controls(supplied) or None,
        parent.design.names,
        dataset=theirs.dataset,
        parent=theirs.parent,
        local=len(controls.people) or None,
        verdict=verdict,
        age_curve=_curve_text(parent),
    )
    if fit is None:
        return Reference(supplied, record)
    own = lineage(cohort, result, circumstances)
    # Without a slope for age, the mean is the local controls' alone.
    has_slope = ages.modelled_ages(parent) is not None
    covered = [*(own.ages or []), *((theirs.ages or []) if has_slope or not own.ages else [])]
    made = structs.replace(
        fit.norms.lineage,
        settings=theirs.settings,
        mains=own.mains or theirs.mains,
        circumstances=own.circumstances,
        simulated=bool(own.simulated or theirs.simulated),
        dataset=own.dataset,
        ages=[min(covered), max(covered)] if covered else None,
    )
    result.norms = norms = replace(fit.norms, lineage=made)
    result.controls = controls.values.checksums()
    size = count_controls(norms) if record.controls else None
    return Reference(
        norms,
        structs.replace(record, norms="adapted", controls=size),
        replace(fit, norms=norms),
        lambda fewer: adaptation.adapt(parent, fewer, MIN_CONTROLS - 1).norms,
    )


def lineage(cohort: Cohort, result: GroupResult, circumstances: pd.DataFrame) -> Lineage:
    """Say how norms that are fitted to this cohort's controls were made."""
    controls = circumstances[cohort.is_in("control", circumstances.index.to_numpy())]
    return Lineage(
        result.method,
        result.mains,
        members.tally(controls),
        cohort.simulated,
        result.transform,
        paths.dataset_name(cohort.settings.bids_dir),
        ages.age_range(cohort, list(controls.index)),
    )


def caution(
    cohort: Cohort, norms: Norms, circumstances: pd.DataFrame, covariates: pd.DataFrame
) -> None:
    """Warn of what limits the norms, or sets the patients apart from their controls."""
    theirs, design = norms.lineage.circumstances or {}, norms.design
    others = circumstances.index[~cohort.is_in("control", circumstances.index.to_numpy())]
    patients = circumstances.loc[others]
    not_age = {name: ends for name, ends in design.ranges.items() if name not in YEARS["age"]}
    for text in (
        *members.splits(theirs, members.tally(patients), design.names),
        *members.movement_split(cohort),
        *replace(design, ranges=not_age).beyond(covariates.loc[others]),
    ):
        cohort.warn(text, EVERY_PAGE)
    for person, text in members.unlike_in_sss(theirs, patients):
        cohort.warn(text, person)
    ages.warn_of_ages(cohort, norms, others)
    if not cohort.settings.norms:
        ages.advise_curve(cohort, circumstances.index.drop(others))
    if 0 < (n_controls := count_controls(norms)) < ADVISED_CONTROLS:
        cohort.warn(
            f"The norms rest on {n_controls} controls, where at least {ADVISED_CONTROLS} are "
            f"advised and {MIN_CONTROLS} needed. No corrected p can fall below "
            f"{1 / (n_controls + 1):.2f}.",
            EVERY_PAGE,
        )
