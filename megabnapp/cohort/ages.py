"""Whose age the controls cover, whether age is a curve, a straight line or no covariate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from megabnapp.cohort.model import EVERY_PAGE, Cohort, GroupResult
from megabnapp.errors import DataError, listing
from megabnapp.io.tables.participants import YEARS
from megabnapp.io.tables.reader import column_name
from megabnapp.settings import YOUNGEST
from megabnapp.stats import age_curve
from megabnapp.stats.age_curve import AGE
from megabnapp.stats.norms import Norms, Values, prediction
from megabnapp.stats.sharing import ADULT

AGES_PER_SPAN = 24  # in the table of curves


def age_range(cohort: Cohort, controls: list[str]) -> list[float] | None:
    """The youngest and the oldest of these controls, if the participants table has their ages."""
    ages = cohort.ages.reindex(controls).dropna()
    return [float(ages.min()), float(ages.max())] if len(ages) else None


def asked_covariates(cohort: Cohort) -> list[str]:
    """Those of ``--covariates``. With ``--age-curve`` age is the first, whatever its column."""
    names = list(map(column_name, cohort.settings.covariates))
    if cohort.settings.age_curve:
        return [AGE, *(name for name in names if name not in YEARS["age"])]
    return names


def within_curve(
    cohort: Cohort, result: GroupResult, covariates: pd.DataFrame, supplied: Norms | None
) -> pd.DataFrame:
    """Leave out whoever an age curve would have to be extrapolated to."""
    if supplied and supplied.design.curve:
        spans = supplied.design.curve.spans
    elif cohort.settings.age_curve:
        controls = covariates[AGE][cohort.is_in("control", covariates.index.to_numpy())].to_numpy()
        spans = age_curve.spans_of(controls)
        spans = age_curve.AgeCurve.of(controls[age_curve.within(spans, controls)]).spans
    else:
        return covariates
    outside = covariates[AGE][~age_curve.within(spans, covariates[AGE])]
    fault = f"outside the ages at which the norms have controls, {age_curve.spans_text(spans)}"
    who = listing((f"{person} ({age:g})" for person, age in outside.items()), 100)
    if len(outside) == len(covariates):
        raise DataError(f"the age of {who} is {fault}", "Use norms that cover it")
    for person, age in outside.items():
        cohort.warn(f"The age of {age:g} is {fault}. So nothing is held against them.", str(person))
        cohort.left_out[str(person)] = f"The age of {age:g} is {fault}."
    if len(outside):
        cohort.warn(f"Left out because their age is {fault}: {who}.")
    result.people = [person for person in result.people if person not in outside]
    return covariates.drop(outside.index)


def advise_curve(cohort: Cohort, controls: pd.Index) -> None:
    """Say so if the controls are children of many ages, or children and adults."""
    ages = cohort.ages.reindex(controls).dropna()
    is_wide = len(ages) and 1 + ages.max() > age_curve.GAP * (1 + ages.min())
    if is_wide and (ages < YOUNGEST).sum() >= age_curve.TOGETHER and not cohort.settings.age_curve:
        needs = age_curve.LEAST_CONTROLS
        cohort.warn(
            f"The controls are aged {ages.min():g} to {ages.max():g}. In childhood the spectrum "
            "and its spread change too steeply for one mean or a straight line, so a healthy "
            "child may be flagged, and an adult's focus missed. Use --age-curve"
            f"{f', which takes {needs} controls' if len(ages) < needs else ''}.",
            EVERY_PAGE,
            weight=2,
        )


def curves_table(norms: Norms, covariates: pd.DataFrame) -> pd.DataFrame:
    """Each norm's ``mean`` and ``sd`` by ``age``, at the commonest of any other covariates."""
    assert norms.design.curve is not None
    ages = np.concatenate(
        [
            np.geomspace(1 + low, 1 + high, AGES_PER_SPAN) - 1
            for low, high in norms.design.curve.spans
        ]
    ).round(2)
    usual = {
        name: own.mode().iloc[0] if name in norms.design.levels else own.median()
        for name, own in covariates.items()
    }
    people = np.arange(len(ages))
    nobody = Values(people, people, norms.regions, norms.metrics, np.empty(0))
    mean, sd = prediction(nobody, norms, pd.DataFrame(usual | {AGE: ages}))
    keys = {AGE: ages, "region": norms.regions, "band": norms.metrics}
    index = pd.MultiIndex.from_product(list(keys.values()), names=list(keys))
    return pd.DataFrame({"mean": mean.ravel(), "sd": sd.ravel()}, index).reset_index()


def modelled_ages(norms: Norms) -> Sequence[float] | None:
    """The range over which age is a covariate of the norms, if it is one."""
    if curve := norms.design.curve:
        return curve.spans[0][0], curve.spans[-1][1]
    return next((ends for name, ends in norms.design.ranges.items() if name in YEARS["age"]), None)


def is_too_young(cohort: Cohort, norms: Norms, person: str) -> bool:
    """Whether this is a child who is younger than all the norms' controls."""
    youngest = (_stated_ages(norms) or [ADULT])[0]
    return bool(cohort.ages.get(person, ADULT) < min(youngest, YOUNGEST))


def warn_of_ages(cohort: Cohort, norms: Norms, patients: pd.Index) -> None:
    """Norms that state no ages are taken to be of adults."""
    stated = _stated_ages(norms)
    ages = cohort.ages.reindex(patients).dropna()
    outside = ages[~ages.between(*(stated or (ADULT, float("inf"))))]
    fault = "is that of a child, and the norms do not state their controls' ages"
    if stated:
        fault = f"is outside the controls' range of {stated[0]:g} to {stated[1]:g}"
    for person, age in outside.items():
        why = "A child's normal slowing" if age < ADULT else "What is normal at that age"
        cohort.warn(f"The age of {age:g} {fault}. {why} can look like disease.", str(person))
    if len(outside):
        who = listing(f"{person} ({age:g})" for person, age in outside.items())
        cohort.warn(f"The age of {who} {fault}.")


def _stated_ages(norms: Norms) -> Sequence[float] | None:
    return (None if norms.design.curve else norms.lineage.ages) or modelled_ages(norms)
