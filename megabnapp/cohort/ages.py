"""Warn of a patient whose age the controls do not cover, whether or not age is a covariate."""

from collections.abc import Sequence

import pandas as pd

from megabnapp.cohort.model import Cohort
from megabnapp.errors import listing
from megabnapp.io.tables.participants import YEARS
from megabnapp.settings import YOUNGEST
from megabnapp.stats.norms import Norms
from megabnapp.stats.sharing import ADULT


def age_range(cohort: Cohort, controls: list[str]) -> list[float] | None:
    """The youngest and the oldest of these controls, if the participants table has their ages."""
    ages = cohort.ages.reindex(controls).dropna()
    return [float(ages.min()), float(ages.max())] if len(ages) else None


def modelled_ages(norms: Norms) -> Sequence[float] | None:
    """The range over which age is a covariate of the norms, if it is one."""
    return next((ends for name, ends in norms.design.ranges.items() if name in YEARS["age"]), None)


def is_too_young(cohort: Cohort, norms: Norms, person: str) -> bool:
    """Whether this is a child who is younger than all the norms' controls."""
    youngest = (norms.lineage.ages or modelled_ages(norms) or [ADULT])[0]
    return bool(cohort.ages.get(person, ADULT) < min(youngest, YOUNGEST))


def warn_of_ages(cohort: Cohort, norms: Norms, patients: pd.Index) -> None:
    """Norms that state no ages are taken to be of adults."""
    stated = norms.lineage.ages or modelled_ages(norms)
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
