"""What the reports show and say of spikes."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from megabnapp.analyses import places_report
from megabnapp.analyses.analysis import Analysis
from megabnapp.analyses.places_report import events_section, read_traces, stacked, timed_page
from megabnapp.analyses.spikes import AverageSpike, SpikeTraces
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import Finding, main_ones
from megabnapp.marks.decisions import CONFIRMED
from megabnapp.marks.event_labels import shown_label
from megabnapp.report.parts import regional_parts
from megabnapp.report.parts.page import BLUE, ORANGE, Page, Section, short_name

KEY = Key("spikes")
ONE_WORD = r"[^\W\d_]+\d{0,3}"  # such a label is shown in full, as the user must have named it
HEADINGS = {"n": "Spikes there", "n_places": "Places"}

cohort_section = partial(places_report.cohort_section, headings=HEADINGS)


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """List every kind, and draw the average and a typical spike of each of the main ones."""
    if not found:
        return None
    table = stacked(results, found, "kind")
    labels = table["label"].astype(str)
    is_safe = labels.str.fullmatch(f"{ONE_WORD}|{CONFIRMED}")
    table["label"] = labels.where(is_safe, labels.map(shown_label))
    charts, pages = {}, []
    for one in main_ones(found)[: page.most_signals]:
        recording, stem = results.named(one.source), short_name(one.source)
        for kind in read_traces(recording, KEY, SpikeTraces).kinds[one.row - 1 : one.row]:
            draw = partial(_average, recording, kind)
            title = f"kind {one.row} in {stem}"
            charts[title] = page.own_chart(f"{stem}_spikes-{one.row}", draw)
            pages.append(timed_page(recording, kind.page, f"A typical spike of {title}"))
    return events_section(page, results, found, table=table, charts=charts, pages=pages)


def _average(recording: Manifest, kind: AverageSpike) -> Figure:
    """The field at the peak, and the sensors' averaged courses."""
    figure, plot = places_report.with_field(recording, kind.field)
    courses = np.array(kind.courses).T
    times_ms = 1000 * (np.arange(len(courses)) - len(courses) // 2) / kind.rate
    plot.plot(times_ms, courses / np.abs(courses).max(), color=BLUE, lw=0.7)
    for instant_ms, style in ((0, "-"), (-1000 * kind.rise_s, ":")):
        plot.axvline(instant_ms, color=ORANGE, ls=style, lw=1)
    plot.set(
        xlabel="Time from the peak (ms)", ylabel="Share of the largest", xlim=times_ms[[0, -1]]
    )
    return figure


def methods_text(results: CohortResults, analysis: Analysis) -> str:
    """Describe the analysis as it ran."""
    options = results.options(KEY)
    return (
        f"Marked spikes were filtered to 3–{regional_parts.top_hz(options, 40)} Hz with no "
        "component removed, whitened by the background between them, aligned, parted by label and "
        "field, and averaged. A kind counted if its marks were more alike than each of 59 sets of "
        "random marks. An equivalent dipole was fitted at its peak and at half rise, with "
        f"{regional_parts.head_model_text(options)}, and mapped by sLORETA (Pascual-Marqui, "
        "2002). The place with most spikes over the pre-operative recordings was measured against "
        "the resection."
    )
