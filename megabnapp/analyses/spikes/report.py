"""What the reports show and say of spikes."""

from functools import cache, partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from megabnapp.analyses import places_report
from megabnapp.analyses.analysis import Analysis
from megabnapp.analyses.places_report import Evidence, anchor_of, events_section, in_order, stacked
from megabnapp.analyses.spikes import AverageSpike, SpikeTraces
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import Finding
from megabnapp.marks.decisions import CONFIRMED
from megabnapp.marks.event_labels import shown_label
from megabnapp.report.parts import regional_parts
from megabnapp.report.parts.page import BLUE, ORANGE, Page, Section, panels, short_name
from megabnapp.report.parts.traces import Reel, read_traces, sensors_of
from megabnapp.report.parts.viewer import dipole_planes

KEY = Key("spikes")
ONE_WORD = r"[^\W\d_]+\d{0,3}"  # such a label is shown in full, as the user must have named it
HEADINGS = {"n": "Spikes there", "n_places": "Places"}

cohort_section = partial(places_report.cohort_section, headings=HEADINGS)


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """List every kind, and show its single spikes, their average and their dipoles."""
    if not found:
        return None
    table = stacked(results, found, "kind")
    labels = table["label"].astype(str)
    is_safe = labels.str.fullmatch(f"{ONE_WORD}|{CONFIRMED}")
    table["label"] = labels.where(is_safe, labels.map(shown_label))
    traces = cache(lambda stem: read_traces(results.named(stem), KEY, SpikeTraces).kinds)
    evidence = []
    for one in in_order(found):
        for kind in traces(one.source)[one.row - 1 : one.row]:
            evidence.append(_evidence(page, results.named(one.source), one, kind))
            _link_dipoles(page, table, anchor_of(one), kind)
    return events_section(page, results, found, table, evidence)


def _link_dipoles(page: Page, table: pd.DataFrame, layer: str, kind: AverageSpike) -> None:
    """Let a kind's rows lead to the dipoles themselves, and not to the nearest cortex."""
    for row, dipole in zip(table.index[table["layer"] == layer], kind.dipoles, strict=False):
        if page.picture:
            table.loc[row, "place"] = name = f"dipole-{row}"
            page.places[name] = page.picture.voxels_at(dipole.at_mm).round().astype(int).tolist()


def _evidence(page: Page, recording: Manifest, finding: Finding, kind: AverageSpike) -> Evidence:
    stem = short_name(finding.source)
    title = f"Kind {finding.row} of {stem} ({finding.summary})"
    reel = Reel.of(recording, kind.page, title, sensors_of(recording).field(kind.field))
    caption = f"{len(kind.page.strips)} of its {finding.weight} spikes can be paged through."
    dipoles = kind.dipoles[:1] + kind.dipoles[2:] if finding.stands_out else []
    charts = {}
    if dipoles and page.picture:
        text = (
            "The average's dipole at its peak in blue, with its radius of "
            f"{dipoles[0].radius_mm:.0f} mm. A line points the way of the current. Single spikes "
            f"that one dipole fits well are pink, projected onto these planes: {len(dipoles) - 1}."
        )
        charts[text] = dipole_planes(page.picture, dipoles)
    text = "The average at the largest sensors. The dotted line is half rise."
    charts[text] = page.own_chart(f"{stem}_spikes-{finding.row}", partial(_average, kind))
    return Evidence(finding, reel, caption, charts, dipoles)


def _average(kind: AverageSpike) -> Figure:
    figure, (plot,) = panels(9, 1.9, top=0.1, left=0.75)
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
