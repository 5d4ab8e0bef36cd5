"""What the reports show and say of seizures."""

from functools import cache, partial

import numpy as np

from megabnapp.analyses import places_report
from megabnapp.analyses.analysis import Analysis
from megabnapp.analyses.places_report import Evidence, events_section, in_order, stacked
from megabnapp.analyses.seizures import SeizureStart, SeizureTraces
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import Finding
from megabnapp.preprocessing.excerpts import LONGEST_S
from megabnapp.report.parts import regional_parts
from megabnapp.report.parts.page import Page, Section, short_name
from megabnapp.report.parts.traces import Reel, Spectrogram, read_traces, sensors_of

KEY = Key("seizures")
HEADINGS = {"n": "Seizures", "n_left": "Left", "n_right": "Right"}

cohort_section = partial(places_report.cohort_section, headings=HEADINGS)


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """List every seizure, and show each from before its start until after its end."""
    if not found:
        return None
    traces = cache(lambda stem: read_traces(results.named(stem), KEY, SeizureTraces).seizures)
    evidence = [
        _evidence(results.named(one.source), one, start)
        for one in in_order(found)
        for start in traces(one.source)
        if start.row == one.row - 1
    ]
    return events_section(page, results, found, stacked(results, found), evidence)


def _evidence(recording: Manifest, finding: Finding, start: SeizureStart) -> Evidence:
    title = f"Seizure {finding.row} of {short_name(finding.source)} ({finding.summary})"
    field, spectrogram, caption = sensors_of(recording).field(start.field), None, ""
    if start.spectrogram:
        spectrogram = Spectrogram.of(start.first + 0.5, np.array(start.spectrogram))
        whose = "the rhythm's field" if field else "all sensors"
        caption = f"The strip spans all pages, with the spectrogram of {whose} where searched."
    (strip,), last = start.page.strips, max((time for time, _ in start.page.marks), default=0)
    if last > strip.start + LONGEST_S:
        caption += f" Only its first {LONGEST_S // 60} minutes are kept; read the rest in the file."
    return Evidence(finding, Reel.of(recording, start.page, title, field, spectrogram), caption)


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
