"""What the reports show and say of seizures."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from megabnapp.analyses import places_report
from megabnapp.analyses.analysis import Analysis
from megabnapp.analyses.places_report import events_section, read_traces, stacked, timed_page
from megabnapp.analyses.seizures import SeizureStart, SeizureTraces
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import Finding
from megabnapp.report.parts import regional_parts
from megabnapp.report.parts.page import Page, Section, short_name
from megabnapp.report.parts.signal_charts import DrawnPage

KEY = Key("seizures")
MOST_DRAWN = 6
HEADINGS = {"n": "Seizures", "n_left": "Left", "n_right": "Right"}

cohort_section = partial(places_report.cohort_section, headings=HEADINGS)


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """List every seizure, and draw the start of the main ones first."""
    if not found:
        return None
    charts = {}
    pages: list[DrawnPage] = []
    each = dict.fromkeys((one.source, one.row) for one in found)
    for source, row in list(each)[:MOST_DRAWN]:
        recording, stem = results.named(source), short_name(source)
        starts = read_traces(recording, KEY, SeizureTraces).seizures
        for start in (one for one in starts if one.row == row - 1):
            title = f"seizure {row} of {stem}"
            draw = partial(_spectrogram, recording, start)
            charts[title] = page.own_chart(f"{stem}_seizure-{row}", draw)
            if len(pages) < page.most_signals:
                pages.append(timed_page(recording, start.page, f"The start of {title}"))
    table = stacked(results, found)
    return events_section(page, results, found, table=table, charts=charts, pages=pages)


def _spectrogram(recording: Manifest, start: SeizureStart) -> Figure:
    """The rhythm's field, and its pattern's power by time and frequency."""
    figure, plot = places_report.with_field(recording, start.field)
    level = np.array(start.spectrogram).T
    box = (start.first + 0.5, start.first + level.shape[1] + 0.5, 0.75, 0.75 + len(level) / 2)
    plot.imshow(level, "magma", origin="lower", aspect="auto", extent=box, vmin=-35, vmax=0)
    plot.axvline(start.page.mark_s or 0, color="white", ls=":")
    plot.set(xlabel="Time in the recording (s)", ylabel="Frequency (Hz)")
    return figure


def methods_text(results: CohortResults, analysis: Analysis) -> str:
    """Describe the analysis as it ran."""
    options = results.options(KEY)
    return (
        "Marked seizures were localised by megabnapp's own method. Rhythms at 2.5–14 Hz were taken "
        "that lasted 7 s, and had three times the power of the frequencies beside them and of "
        "rest; alpha from the back of the head was not. The side was that of the median asymmetry "
        "of their power over the first 15 s, if it reached 0.2. Their fields were fitted by a "
        "dipole on that side's cortex, with "
        f"{regional_parts.head_model_text(options)}. The most central seizure of the commoner side "
        "was measured against the resection."
    )
