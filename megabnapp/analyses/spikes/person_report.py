"""What a person's report shows of their spikes."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from megabnapp.analyses.event_report import (
    EventsView,
    at_time,
    extent_map,
    read_traces,
    stacked,
    with_field,
)
from megabnapp.analyses.findings import ALL, Finding
from megabnapp.analyses.spikes.findings import KEY
from megabnapp.analyses.spikes.records import AverageSpike, SpikeTraces
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.paths import stem_of
from megabnapp.derivatives.written import PersonResults
from megabnapp.marks.event_labels import shown_label
from megabnapp.report.parts.page import BLUE, ORANGE, Page, Section, short_name
from megabnapp.report.parts.signal_charts import draw_page

ONE_WORD = r"[^\W\d_]+\d{0,3}"  # is shown as it is, as only a flag can have made it a spike's label


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """List every kind, and draw the average and a typical spike of each of the main ones."""
    if not found:
        return None
    drawn, layer = extent_map(page, results, found)
    table = stacked(results, KEY.kind)
    labels = table["label"].astype(str)
    table["label"] = labels.where(labels.str.fullmatch(ONE_WORD), labels.map(shown_label))
    view = EventsView(table, drawn, {}, [], results.in_cohort(KEY, "markers"))
    for one in [one for one in found if one.recording == ALL][: page.most_signals]:
        assert one.source is not None
        stem = short_name(stem_of(one.source))
        for kind in read_traces(one.source, KEY.kind, SpikeTraces).kinds[one.row - 1 : one.row]:
            draw = partial(_average, one.source, kind)
            title = f"kind {one.row} in {stem}"
            view.charts[title] = page.own_chart(f"{stem}_spikes-{one.row}", draw)
            view.pages.append(
                draw_page(kind.page, f"A typical spike of {title}{at_time(one.source, kind.page)}")
            )
    return page.section("spikes/person.html", view, layer)


def _average(recording: Manifest, kind: AverageSpike) -> Figure:
    """The field at the peak, and the sensors' averaged courses."""
    figure, plot = with_field(recording, kind.field)
    courses = np.array(kind.courses).T
    times_ms = 1000 * (np.arange(len(courses)) - len(courses) // 2) / kind.rate
    plot.plot(times_ms, courses / np.abs(courses).max(), color=BLUE, lw=0.7)
    for instant_ms, style in ((0, "-"), (-1000 * kind.rise_s, ":")):
        plot.axvline(instant_ms, color=ORANGE, ls=style, lw=1)
    plot.set(
        xlabel="Time from the peak (ms)", ylabel="Share of the largest", xlim=times_ms[[0, -1]]
    )
    return figure
