"""The cohort's tables of findings: a row for each person, the markers, and their outcome."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from megabnapp.cohort.model import with_unreviewed
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.written import PersonResults
from megabnapp.findings.against_resection import reach_of
from megabnapp.findings.finding import Finding
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.records import ResectionRecord
from megabnapp.stats import outcome, roc

Row = dict[str, Any]


def rows_of(
    results: PersonResults, main: Finding, own: Row, markers: Mapping[str, Row]
) -> dict[str, list[Row]]:
    """A person's rows of ``people`` and ``markers``, with the analysis's `own` columns."""
    assert results.cohort is not None
    who = {"participant_id": results.person}
    verdict = {"stands_out": int(main.stands_out), "verdict": main.verdict, "source": main.source}
    is_patient = results.role == "patient"
    free = results.cohort.people[results.person]["seizure_free"] if is_patient else np.nan
    return {
        "people": [who | {"group": results.role} | vars(main.place) | verdict | own],
        "markers": [
            who
            | {"epoch": 1, "resection": name, "seizure_free": free if name == PERFORMED else np.nan}
            | values
            | {"origin": results.anatomy.facts(Key("resection", name), ResectionRecord).origin}
            for name, values in markers.items()
        ],
    }


def summary_tables(
    people: list[Row], markers: list[Row], directions: Mapping[str, int]
) -> dict[str, pd.DataFrame]:
    """`directions` are 1 for a marker that is larger in seizure-free patients, and else -1."""
    columns = ["participant_id", "epoch", "resection", "seizure_free", *directions, "origin"]
    measured = pd.DataFrame(markers) if markers else pd.DataFrame(columns=columns)
    performed = measured[measured["resection"] == PERFORMED]
    free = performed["seizure_free"].to_numpy(float)
    judged = [
        {"epoch": 1, "marker": name} | roc.evaluate(performed[name].to_numpy(float), free, sign)
        for name, sign in directions.items()
        if len(performed)
    ]
    table = pd.DataFrame(judged).reindex(columns=outcome.COLUMNS)
    return {
        "people": pd.DataFrame(people) if people else pd.DataFrame(columns=["participant_id"]),
        "markers": measured,
        "outcome": with_unreviewed(table, performed),
    }


def distance_markers(results: PersonResults, main: Finding) -> dict[str, Row]:
    """By resection, the distance of a finding. What is no finding has none."""
    names = [key.name for key in results.anatomy.results("resection") if results.cut(key.name)]
    return {
        name: {
            "distance_mm": reach_of(results, main, name).distance_mm if main.stands_out else np.nan
        }
        for name in names
    }
