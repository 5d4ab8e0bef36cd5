"""Each patient's findings beside the clinicians' side and lobe, and who is in each rate."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from megabnapp import analyses
from megabnapp.derivatives.written import CohortResults
from megabnapp.findings.concordance import agreement
from megabnapp.findings.finding import Finding
from megabnapp.findings.table import Findings
from megabnapp.report.parts.denominators import who_is_missing

# By whether the side agrees, and the lobe
VERDICTS = {
    (True, True): "side and lobe agree",
    (True, False): "side agrees, lobe differs",
    (True, None): "side agrees",
    (False, False): "side differs",
    (False, None): "side differs",
    (None, True): "lobe agrees",
    (None, False): "lobe differs",
}


@dataclass(frozen=True)
class PatientRow:
    """For each method, a cell has its main finding and how that stands to the `clinical` place."""

    person: str
    clinical: str
    cells: list[tuple[str, str]]
    among_methods: str


@dataclass(frozen=True)
class Agreement:
    """The methods' `titles`, the patients' `rows`, and by title who is `counted` in its rates."""

    titles: list[str]
    rows: list[PatientRow]
    counted: dict[str, str]


def agreement_of(cohort: CohortResults, found: dict[str, Findings]) -> Agreement:
    """From the findings of everyone who is included."""
    patients = {who: own for who, own in found.items() if cohort.people[who]["group"] != "control"}
    methods = [
        one
        for one in sorted(analyses.EVERY, key=lambda one: one.rank)
        if any(own[one.name][0].is_tested for own in patients.values() if one.name in own)
    ]
    mains = {
        who: [own[one.name][0] if one.name in own else None for one in methods]
        for who, own in patients.items()
    }
    return Agreement(
        [one.title for one in methods],
        [_row(who, cohort.people[who], own) for who, own in mains.items()],
        {
            one.title: _counted(cohort, {who: own[index] for who, own in mains.items()})
            for index, one in enumerate(methods)
        },
    )


def _row(person: str, given: dict[str, Any], mains: list[Finding | None]) -> PatientRow:
    side, lobe = given.get("side"), given.get("lobe")
    cells = []
    for one in mains:
        judged = agreement(one.place, side, lobe) if one and one.stands_out else (None, None)
        doubt, verdict = " (in doubt)" if one and one.doubt else "", VERDICTS.get(judged, "")
        if one and judged[1] and (count := len(one.place.open_lobes)) > 1:
            verdict = "side agrees, " * bool(judged[0]) + f"lobe is among the {count}"
        cells.append((one.summary + doubt if one else "no result", verdict))
    sides = [one.place.side for one in mains if one and one.stands_out]
    among = "" if len(sides) < 2 else "same side" if len(set(sides)) == 1 else "sides differ"
    clinical = " ".join(one.replace("+", " and ") for one in (side, lobe) if isinstance(one, str))
    return PatientRow(person, clinical or "not given", cells, among)


def _counted(cohort: CohortResults, mains: dict[str, Finding | None]) -> str:
    """Who is in the rate of the side, and if others are, in that of the lobe."""
    people = cohort.people
    reasons = {
        "no result": [who for who, one in mains.items() if one is None],
        **{
            f"not tested: {why[0].lower()}{why[1:].rstrip('.')}": [
                who
                for who, one in mains.items()
                if one and not one.is_tested and one.evidence == why
            ]
            for why in dict.fromkeys(
                one.evidence for one in mains.values() if one and not one.is_tested
            )
        },
        "no finding": [who for who, one in mains.items() if one and not one.stands_out],
    }
    unsided = [who for who in mains if people[who].get("side") not in ("left", "right")]
    unlobed = [who for who in mains if pd.isna(people[who].get("lobe"))]
    side = who_is_missing(cohort, reasons | {"clinicians give no one side": unsided})
    lobe = who_is_missing(cohort, reasons | {"clinicians give no lobe": unlobed})
    if side == lobe:
        return f"Side and lobe are judged in {side}"
    texts = {f"The side is judged in {side}": unsided, f"The lobe is judged in {lobe}": unlobed}
    return " ".join(text for text, lacking in texts.items() if len(lacking) < len(mains))
