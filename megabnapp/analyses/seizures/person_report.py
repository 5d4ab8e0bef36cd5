"""What a person's report shows of their seizures."""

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
from megabnapp.analyses.findings import Finding
from megabnapp.analyses.seizures.findings import KEY
from megabnapp.analyses.seizures.records import SeizureStart, SeizureTraces
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.paths import stem_of
from megabnapp.derivatives.written import PersonResults
from megabnapp.report.parts.page import Page, Section, short_name
from megabnapp.report.parts.signal_charts import draw_page

MOST_DRAWN = 6


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """List every seizure, and draw the start of the main ones first."""
    if not found:
        return None
    drawn, layer = extent_map(page, results, found)
    view = EventsView(stacked(results, KEY.kind), drawn, {}, [], results.in_cohort(KEY, "markers"))
    each = dict.fromkeys((one.source, one.row) for one in found)
    for recording, row in list(each)[:MOST_DRAWN]:
        assert recording is not None
        stem = short_name(stem_of(recording))
        starts = read_traces(recording, KEY.kind, SeizureTraces).seizures
        for start in (one for one in starts if one.row == row - 1):
            title = f"seizure {row} of {stem}"
            draw = partial(_spectrogram, recording, start)
            view.charts[title] = page.own_chart(f"{stem}_seizure-{row}", draw)
            if len(view.pages) < page.most_signals:
                view.pages.append(
                    draw_page(start.page, f"The start of {title}{at_time(recording, start.page)}")
                )
    return page.section("seizures/person.html", view, layer)


def _spectrogram(recording: Manifest, start: SeizureStart) -> Figure:
    """The rhythm's field, and its pattern's power by time and frequency."""
    figure, plot = with_field(recording, start.field)
    level = np.array(start.spectrogram).T
    box = (start.first + 0.5, start.first + level.shape[1] + 0.5, 0.75, 0.75 + len(level) / 2)
    plot.imshow(level, "magma", origin="lower", aspect="auto", extent=box, vmin=-35, vmax=0)
    plot.axvline(start.page.mark_s or 0, color="white", ls=":")
    plot.set(xlabel="Time in the recording (s)", ylabel="Frequency (Hz)")
    return figure
