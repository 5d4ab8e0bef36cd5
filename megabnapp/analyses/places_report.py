"""The parts of the reports that every analysis of places has, and those that several share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from msgspec import Struct

from megabnapp.analyses.analysis import Analysis
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import Finding, main_ones
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.marks.clock import time_of_day
from megabnapp.records import CleaningTraces, HeadTraces, Quality, SignalPage
from megabnapp.report.parts import cohort_charts
from megabnapp.report.parts.brain_map import Scale
from megabnapp.report.parts.page import Layer, Map, Page, Section, short_name
from megabnapp.report.parts.quality_charts import draw_field
from megabnapp.report.parts.signal_charts import DrawnPage

R = TypeVar("R", bound=Struct)
OPEN = Scale("YlOrBr", 0, 1.6, "")
DISTANCE = {"distance_mm": "From resection (mm)"}


@dataclass(frozen=True)
class EventsView:
    """A person's `table`, their main finding's `map`, and figures by their captions."""

    table: pd.DataFrame
    map: Map | None
    charts: dict[str, str]
    pages: list[DrawnPage]
    markers: pd.DataFrame


@dataclass(frozen=True)
class CohortView:
    analysis: Analysis
    text: str
    people: pd.DataFrame
    headings: dict[str, str]
    outcome: pd.DataFrame | None
    chart: str | None


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """An analysis without a report of its own has its findings in the viewer."""
    return Section(layer=extent_map(page, results, found)[1]) if found else None


def cohort_section(
    page: Page, results: CohortResults, analysis: Analysis, found: Mapping[str, Finding]
) -> Section:
    """List everyone's finding."""
    return summary_section(page, results, analysis, found, "", {})


def methods_text(results: CohortResults, analysis: Analysis) -> str:
    """An analysis without a report of its own is described by its docstring."""
    return f"{analysis.title}: {' '.join((type(analysis).__doc__ or 'not described.').split())}"


def summary_section(
    page: Page,
    results: CohortResults,
    analysis: Analysis,
    found: Mapping[str, Finding],
    text: str,
    headings: dict[str, str],
    markers: dict[str, str] = DISTANCE,
) -> Section:
    """List everyone's finding, with the columns of `headings`, and draw `markers` by outcome."""
    people, measured, outcome = (
        results.table(Key(analysis.name), name) for name in ("people", "markers", "outcome")
    )
    if people is None or measured is None:
        return Section()
    people = people[people["participant_id"].isin(found)]
    own = [found[person] for person in people["participant_id"]]
    people = people.assign(
        finding=[one.summary for one in own], evidence=[one.evidence for one in own]
    )
    performed = measured[measured["resection"] == PERFORMED]
    chart = None
    if performed["distance_mm"].notna().any():
        figure = cohort_charts.by_outcome(performed, list(markers), {}, markers)
        chart = page.chart(f"{analysis.name}-markers", figure)
        people = people.merge(performed[["participant_id", "seizure_free", *markers]], how="left")
    judged = outcome if outcome is not None and outcome["auc"].notna().any() else None
    headings = headings | {"seizure_free": "Seizure-free"} | markers
    view = CohortView(analysis, text, people, headings, judged, chart)
    return page.section("places_cohort.html", view)


def extent_map(
    page: Page, results: PersonResults, found: list[Finding]
) -> tuple[Map | None, Layer | None]:
    """Where the sources of the person's findings may lie, drawn and for the viewer."""
    masks = [one.surface for one in main_ones(found) if one.stands_out and one.extent is not None]
    if not masks:
        return None, None
    first = found[0]
    values = 1.0 * np.any(np.array(masks), axis=0)
    title = first.method.capitalize()
    vertices = [one.place.vertex for one in found if one.place.vertex is not None]
    places = {str(vertex): np.array([vertex]) for vertex in vertices}
    heading = f"Where the {first.method} may come from"
    return (
        page.surface_map(
            first.method, heading, values, OPEN, results.outline(), first.place.vertex
        ),
        Layer(first.method, title, values, OPEN, 0.5, places, is_finding=True),
    )


def at_time(recording: Manifest, page: SignalPage) -> str:
    """For a title, the time of day at which a page's traces begin, if it is known."""
    time = time_of_day(recording.record(Quality).recording.clock, page.start)
    return f", from {time} by the clock" if time else ""


def read_traces(recording: Manifest, key: Key, kind: type[R]) -> R:
    """What the participant level kept for a result's figures."""
    path = recording.file(key, "_traces.json")
    assert path is not None
    return store.load(path, kind)


def stacked(results: PersonResults, found: list[Finding], numbers: str = "") -> pd.DataFrame:
    """An analysis's tables of all a person's recordings, with the findings that their rows gave.

    Those count the rows from 1, unless a column has their `numbers`.
    """
    method = found[0].method
    names = {(one.recording, one.row): one.summary for one in found}
    tables = []
    for recording in results.recordings:
        if path := recording.file(Key(method), f"_{method}.tsv"):
            own, stem = read_result(path), paths.stem_of(recording)
            rows = own[numbers] if numbers else own.index + 1
            tables.append(
                own.assign(recording=short_name(stem), finding=[names[stem, n] for n in rows])
            )
    table = pd.concat(tables)
    if "time_of_day" in table and table["time_of_day"].isna().all():
        table = table.drop(columns="time_of_day")
    return table.assign(doubt=table["doubt"].astype(object).fillna(""))


def with_field(recording: Manifest, field: list[float] | None) -> tuple[Figure, Axes]:
    """A figure with a field from above on its left, if there is one, and an empty plot."""
    figure = Figure((9, 2.4))
    if field:
        head = read_traces(recording, Key("recording"), HeadTraces)
        cleaning = read_traces(recording, Key("recording"), CleaningTraces)
        draw_field(figure.add_axes((0, 0.05, 0.23, 0.9)), head, cleaning, np.array(field))
    return figure, figure.add_axes((0.32, 0.2, 0.66, 0.75))
