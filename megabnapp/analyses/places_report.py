"""The parts of the reports that every analysis of places has, and those that several share."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from msgspec import Struct

from megabnapp import analyses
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
from megabnapp.report.parts.signal_charts import DrawnPage, draw_page

R = TypeVar("R", bound=Struct)
OPEN = Scale("YlOrBr", 0, 1.6, "")
DISTANCE = {"distance_mm": "From resection (mm)"}


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """An analysis without a report of its own has its findings in the viewer."""
    return Section(layer=_extent_map(page, results, found)[1]) if found else None


def methods_text(results: CohortResults, analysis: Analysis) -> str:
    """An analysis without a report of its own is described by its docstring."""
    return f"{analysis.title}: {' '.join((type(analysis).__doc__ or 'not described.').split())}"


def cohort_section(
    page: Page,
    results: CohortResults,
    analysis: Analysis,
    found: Mapping[str, Finding],
    headings: Mapping[str, str] = {},
    text: str = "",
    markers: dict[str, str] = DISTANCE,
) -> Section:
    """List everyone's finding, with the columns of `headings`, and draw `markers` by outcome."""
    people, measured, outcome = (
        results.table(Key(analysis.name), name) for name in ("people", "markers", "outcome")
    )
    if people is None or measured is None or outcome is None:
        return Section()
    people = people[people["participant_id"].isin(found)]
    own = [found[person] for person in people["participant_id"]]
    people = people.assign(
        finding=[one.summary for one in own], evidence=[one.evidence for one in own]
    )
    performed = measured[measured["resection"] == PERFORMED]
    figures = {}
    if performed["distance_mm"].notna().any():
        figure = cohort_charts.by_outcome(performed, list(markers), {}, markers)
        figures[f"{analysis.name}-markers"] = figure
        people = people.merge(performed[["participant_id", "seizure_free", *markers]], how="left")
    return page.section(
        "places_cohort.html",
        analysis=analysis,
        text=text,
        people=people,
        headings={**headings, "seizure_free": "Seizure-free", **markers},
        outcome=outcome.replace({"marker": markers}) if outcome["auc"].notna().any() else None,
        charts=page.charts(figures),
    )


def events_section(
    page: Page, results: PersonResults, found: list[Finding], **values: object
) -> Section:
    """Render a person's spikes or seizures. The template also gets their map and their markers."""
    method = found[0].method
    drawn, layer = _extent_map(page, results, found)
    markers = results.in_cohort(Key(method), "markers")
    return page.section(f"{method}/person.html", layer, map=drawn, markers=markers, **values)


def _extent_map(
    page: Page, results: PersonResults, found: list[Finding]
) -> tuple[Map | None, Layer | None]:
    """Where the sources of the person's findings may lie, drawn and for the viewer."""
    masks = [one.surface for one in main_ones(found) if one.stands_out and one.extent is not None]
    if not masks:
        return None, None
    method, peak = found[0].method, found[0].place.vertex
    values = 1.0 * np.any(np.array(masks), axis=0)
    title = analyses.BY_NAME[method].title
    heading = f"Where the {title.lower()} may come from"
    drawn = page.surface_map(method, heading, values, OPEN, results.outline(), peak)
    vertices = [one.place.vertex for one in found if one.place.vertex is not None]
    places = {str(vertex): np.array([vertex]) for vertex in vertices}
    return drawn, Layer(method, title, values, OPEN, 0.5, places, is_finding=True)


def timed_page(recording: Manifest, page: SignalPage, title: str) -> DrawnPage:
    """Draw a page of signal. Its title gets the time of day, if that is known."""
    time = time_of_day(recording.record(Quality).recording.clock, page.start)
    return draw_page(page, f"{title}, from {time} by the clock" if time else title)


def read_traces(recording: Manifest, key: Key, kind: type[R]) -> R:
    """What the participant level kept for a result's figures."""
    path = recording.file(key, "_traces.json")
    assert path is not None
    return store.load(path, kind)


def stacked(results: PersonResults, found: list[Finding], numbers: str = "") -> pd.DataFrame:
    """An analysis's tables of all a person's recordings, with the findings that their rows gave.

    A finding's `row` counts from 1, unless it refers to the column that `numbers` names.
    """
    method = found[0].method
    names = {(one.recording, one.row): one.summary for one in found}
    tables = []
    for recording in results.recordings:
        if path := recording.file(Key(method), f"_{method}.tsv"):
            own, stem = read_result(path), paths.stem_of(recording)
            rows = own[numbers] if numbers else own.index + 1
            findings = [names[stem, row] for row in rows]
            tables.append(own.assign(recording=short_name(stem), finding=findings))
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
