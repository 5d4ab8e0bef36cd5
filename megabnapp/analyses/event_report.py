"""What the reports of spikes and of seizures share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from msgspec import Struct

from megabnapp.analyses.findings import ALL, Finding, Place, written_place
from megabnapp.derivatives import paths, store
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.marks.clock import time_of_day
from megabnapp.records import CleaningTraces, HeadTraces, Quality, SignalPage
from megabnapp.report.parts import cohort_charts
from megabnapp.report.parts.brain_map import Scale
from megabnapp.report.parts.page import Map, Page, Section, short_name
from megabnapp.report.parts.picture import Layer
from megabnapp.report.parts.quality_charts import draw_field
from megabnapp.report.parts.signal_charts import DrawnPage

R = TypeVar("R", bound=Struct)
OPEN = Scale("YlOrBr", 0, 1.6, "")


def extent_map(
    page: Page, results: PersonResults, found: list[Finding]
) -> tuple[Map | None, Layer | None]:
    """Where the sources of the person's findings may lie, drawn and for the viewer."""
    masks = [one.surface for one in found if one.recording == ALL and one.stands_out]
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


def with_place_names(table: pd.DataFrame, places: Iterable[Place]) -> pd.DataFrame:
    """A table of these places, with each one that stands out named in the column ``finding``."""
    names = pd.Series([one.name + one.largest_at for one in places], table.index, object)
    return table.assign(finding=names.where(table["stands_out"] == 1, "none"))


def at_time(recording: Manifest, page: SignalPage) -> str:
    """For a title, the time of day at which a page's traces begin, if it is known."""
    time = time_of_day(recording.record(Quality).recording.clock, page.start)
    return f", from {time} by the clock" if time else ""


def read_traces(recording: Manifest, method: str, kind: type[R]) -> R:
    """What the participant level kept for a method's figures."""
    path = recording.file(Key(method), "_traces.json")
    assert path is not None
    return store.load(path, kind)


def stacked(results: PersonResults, method: str) -> pd.DataFrame:
    """The tables of all a person's recordings, with each one's name."""
    tables = []
    for one in results.recordings:
        if path := one.file(Key(method), f"_{method}.tsv"):
            own = read_result(path).assign(recording=short_name(paths.stem_of(one)))
            places = (written_place(one, Key(method), own, row)[0] for row in range(len(own)))
            tables.append(with_place_names(own, places))
    table = pd.concat(tables)
    if "time_of_day" in table and table["time_of_day"].isna().all():
        table = table.drop(columns="time_of_day")
    return table.assign(doubt=table["doubt"].astype(object).fillna(""))


def with_field(recording: Manifest, field: list[float] | None) -> tuple[Figure, Axes]:
    """A figure with a field from above on its left, if there is one, and an empty plot."""
    figure = Figure((9, 2.4))
    if field:
        traces = recording.file(Key("recording"), "_traces.json")
        assert traces is not None
        head, cleaning = (store.load(traces, HeadTraces), store.load(traces, CleaningTraces))
        draw_field(figure.add_axes((0, 0.05, 0.23, 0.9)), head, cleaning, np.array(field))
    return figure, figure.add_axes((0.32, 0.2, 0.66, 0.75))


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
    name: str
    people: pd.DataFrame
    headings: dict[str, str]
    outcome: pd.DataFrame | None
    chart: str | None


def events_section(
    page: Page, results: CohortResults, name: str, headings: dict[str, str]
) -> Section:
    """List everyone's finding, with the columns of `headings`, and draw its distance by outcome."""
    people, markers, outcome = (
        results.table(Key(name), one) for one in ("people", "markers", "outcome")
    )
    assert people is not None
    assert markers is not None
    people = with_place_names(people, map(Place.of, people.to_dict("records")))
    performed = markers[markers["resection"] == PERFORMED]
    chart = None
    if performed["distance_mm"].notna().any():
        titles = {"distance_mm": "Distance from the resection"}
        figure = cohort_charts.by_outcome(performed, list(titles), {}, titles)
        chart = page.chart(f"{name}-markers", figure)
        own = performed[["participant_id", "seizure_free", "distance_mm"]]
        people = people.merge(own, how="left")
    judged = outcome if outcome is not None and outcome["auc"].notna().any() else None
    return page.section("event_cohort.html", CohortView(name, people, headings, judged, chart))
