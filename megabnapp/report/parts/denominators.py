"""Say who is missing from a count, and why."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import pandas as pd

from megabnapp.derivatives.written import CohortResults
from megabnapp.errors import listing
from megabnapp.findings.finding import counted
from megabnapp.io.bids.resection_files import PERFORMED

Reasons = Mapping[str, Collection[str]]  # the people who are missing, by why


def who_is_missing(results: CohortResults, reasons: Reasons) -> str:
    """As ``8 of 9 patients. Missing: sub-03 (no outcome).`` The first reason counts."""
    people = results.people
    left_out = [person for person in people if not people[person]["included"]]
    patients = [
        one for one in people if people[one]["included"] and people[one]["group"] != "control"
    ]
    every = {why: set(own) for why, own in reasons.items()}
    missing = defaultdict(list)
    for person in patients:
        if why := next((why for why, own in every.items() if person in own), None):
            missing[why].append(person)
    text = (
        f"{len(patients) - sum(map(len, missing.values()))} of {counted(len(patients), 'patient')}."
    )
    if missing:
        listed = "; ".join(f"{', '.join(own)} ({why})" for why, own in missing.items())
        text += f" Missing: {listed}."
    return text + f" Not in the cohort at all: {listing(left_out)}." * bool(left_out)


def without_outcome(results: CohortResults) -> Reasons:
    """Who cannot be in any comparison of outcomes."""
    people = results.people
    return {
        "group not given": [one for one in people if people[one]["group"] == "unknown"],
        "no outcome": [one for one in people if pd.isna(people[one]["seizure_free"])],
    }


def in_outcome(
    results: CohortResults,
    markers: pd.DataFrame,
    name: str,
    more: Reasons | None = None,
    lacking: str = "the marker cannot be computed",
) -> str:
    """A sentence on who is in the statistics of a marker. One without a value is `lacking`."""
    performed = markers[markers["resection"] == PERFORMED].drop_duplicates("participant_id")
    unmeasured = results.people.keys() - set(performed["participant_id"])
    reasons = {
        **without_outcome(results),
        **(more or {}),
        "no performed resection was measured": unmeasured,
        lacking: performed["participant_id"][performed[name].isna()],
    }
    return f"These statistics are of {who_is_missing(results, reasons)}"
