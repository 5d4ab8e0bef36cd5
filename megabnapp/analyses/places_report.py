"""The parts of the reports that every analysis of places has, and those that several share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from megabnapp import analyses
from megabnapp.analyses.analysis import Analysis
from megabnapp.analyses.kinds import PlaceAnalysis
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import ALL, Finding, main_ones
from megabnapp.io.bids.names import natural
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.records import Dipole
from megabnapp.report.parts.brain_map import Scale
from megabnapp.report.parts.denominators import in_outcome
from megabnapp.report.parts.outcome_figure import by_outcome
from megabnapp.report.parts.page import Layer, Map, Page, Section, short_name
from megabnapp.report.parts.traces import Reel

OPEN = Scale("YlOrBr", 0, 1.6, "")
DISTANCE = {"distance_mm": "Distance from the resection (mm)"}


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """An analysis without a report of its own has its findings in the viewer."""
    return Section(layers=_extent_map(page, results, found)[1]) if found else None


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
    assert isinstance(analysis, PlaceAnalysis)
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
    figure = None
    counted: dict[str, list[str]] = {}
    if performed["distance_mm"].notna().any():
        about = f"{analysis.title}: each patient's main finding against the resection, by outcome."
        draw = partial(by_outcome, performed, outcome, markers, analysis.directions, about)
        figure = page.paper(f"{analysis.name}-markers", draw)
        absent = {"no result": results.people.keys() - found.keys()}
        for name, words in markers.items():
            sentence = in_outcome(results, measured, name, absent, "no finding that gives it")
            counted.setdefault(sentence, []).append(words)
        people = people.merge(performed[["participant_id", "seizure_free", *markers]], how="left")
    return page.section(
        "places_cohort.html",
        analysis=analysis,
        text=text,
        people=people,
        headings={**headings, "seizure_free": "Seizure-free", **markers},
        outcome=outcome.replace({"marker": markers}) if outcome["auc"].notna().any() else None,
        figure=figure,
        counted=counted,
    )


@dataclass(frozen=True)
class Evidence:
    """What one seizure, or one kind of spike, is checked by. `charts` are images by caption."""

    finding: Finding
    reel: Reel
    caption: str = ""
    charts: Mapping[str, str] = field(default_factory=dict)
    dipoles: Sequence[Dipole] = ()

    @property
    def anchor(self) -> str:
        """Its id on the page."""
        return anchor_of(self.finding)


def anchor_of(finding: Finding) -> str:
    """The id of the evidence for a row of a recording's table, and the name of its layer."""
    return f"{finding.method}-{short_name(finding.source)}-{finding.row}"


def in_order(found: list[Finding]) -> list[Finding]:
    """Each recording's own rows: those behind the main findings, the others, and what is none."""
    leading = [(one.source, one.row) for one in main_ones(found) if one.stands_out]
    own = [one for one in found if one.recording != ALL]
    return sorted(
        own,
        key=lambda one: (
            not one.stands_out,
            (one.source, one.row) not in leading,
            natural(one.source),
        ),
    )


def events_section(
    page: Page,
    results: PersonResults,
    found: list[Finding],
    table: pd.DataFrame,
    evidence: list[Evidence],
) -> Section:
    """Render a person's spikes or seizures. Each has a layer of its own in the viewer."""
    method = found[0].method
    drawn, layers = _extent_map(page, results, found)
    dipoles = {one.anchor: one.dipoles for one in evidence}
    layers = [replace(one, dipoles=dipoles.get(anchor_of(found[0]), ())) for one in layers]
    for one in in_order(found):
        if one.stands_out and (surface := one.surface) is not None:
            name = anchor_of(one)
            title = f"{analyses.BY_NAME[method].title}: {one.row} of {short_name(one.source)}"
            layer = Layer(name, title, 1.0 * surface, OPEN, 0.5, "", True, extra=True)
            layers.append(replace(layer, dipoles=dipoles.get(name, ())))
    return page.section(
        f"{method}/person.html",
        layers,
        map=drawn,
        table=table.assign(anchor=table["layer"].where(table["layer"].isin(dipoles))),
        evidence=evidence,
        markers=results.in_cohort(Key(method), "markers"),
    )


def _extent_map(
    page: Page, results: PersonResults, found: list[Finding]
) -> tuple[Map | None, list[Layer]]:
    """Where the sources of the person's findings may lie, drawn and for the viewer."""
    for vertex in (one.place.vertex for one in found if one.place.vertex is not None):
        page.add_place(vertex, [vertex])
    masks = [one.surface for one in main_ones(found) if one.stands_out and one.extent is not None]
    if not masks:
        return None, []
    method, peak = found[0].method, found[0].place.vertex
    values = 1.0 * np.any(np.array(masks), axis=0)
    title = analyses.BY_NAME[method].title
    heading = f"Where the {title.lower()} may come from"
    drawn = page.surface_map(method, heading, values, OPEN, results.outline(), peak)
    return drawn, [Layer(method, title, values, OPEN, 0.5, str(peak), is_finding=True)]


def stacked(results: PersonResults, found: list[Finding], numbers: str = "") -> pd.DataFrame:
    """An analysis's rows of all a person's recordings, with their findings, `in_order`.

    A finding's `row` counts from 1, unless it refers to the column that `numbers` names.
    """
    method, tables = found[0].method, []
    for one in in_order(found):
        path = results.named(one.source).file(Key(method), f"_{method}.tsv")
        assert path is not None
        own = read_result(path)
        own = own[(own[numbers] if numbers else own.index + 1) == one.row]
        named = {"recording": short_name(one.source), "finding": one.summary}
        tables.append(own.assign(**named, layer=anchor_of(one), place=str(one.place.vertex)))
    table = pd.concat(tables, ignore_index=True)
    if "time_of_day" in table and table["time_of_day"].isna().all():
        table = table.drop(columns="time_of_day")
    return table.assign(doubt=table["doubt"].astype(object).fillna(""))
