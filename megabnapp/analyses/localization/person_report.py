"""What a person's report shows of localization."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from megabnapp.analyses.findings import Finding
from megabnapp.analyses.localization.measure import Centroids
from megabnapp.derivatives.written import PersonResults
from megabnapp.records import EpochsRecord
from megabnapp.report.parts import brain_map, patient_charts
from megabnapp.report.parts.page import Page, Section

TITLES = {
    "delta": "relative delta",
    "low_high": "low-to-high ratio",
    "pli": "PLI",
    "betweenness": "betweenness",
}


@dataclass(frozen=True)
class PersonView:
    """`top` has each metric's five highest regions, with whether each is resected."""

    epochs: int | None
    charts: list[str]
    top: dict[str, list[tuple[str, bool]]]
    averages: pd.DataFrame


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """Draw a person's metrics at the centroids."""
    key = results.main_key("localization")
    if key is None or results.recording is None:
        return None
    table = results.table(key, "_localization.tsv").set_index("region")
    places = np.array(results.recording.facts(key, Centroids).mni305.split(), float).reshape(-1, 3)
    resected = results.touched(key.name, list(table.index))
    raw = patient_charts.centroids(table.rename(columns=TITLES), places, resected)
    charts = [page.chart("localization", raw)]
    if len(scores := results.in_cohort(key, "abnormality")):
        titles = {f"z_{metric}": f"z of {title}" for metric, title in TITLES.items()}
        z = scores.set_index("region").reindex(table.index)[list(titles)].rename(columns=titles)
        scored = patient_charts.centroids(z, places, resected, brain_map.Z.high)
        charts.append(page.chart("localization-z", scored))
    taken = set(table.index[resected])
    top = {
        title: [(region, region in taken) for region in table[metric].nlargest(5).index]
        for metric, title in TITLES.items()
    }
    epochs = results.recording.facts(key, EpochsRecord).epoch_count
    view = PersonView(epochs, charts, top, results.in_cohort(key, "averages"))
    return page.section("localization/person.html", view)
