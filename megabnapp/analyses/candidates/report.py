"""What the reports show and say of candidates."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from megabnapp import analyses
from megabnapp.analyses.analysis import Analysis
from megabnapp.analyses.candidates import KEY
from megabnapp.analyses.candidates.days import Days, days_chart
from megabnapp.analyses.candidates.shown import CandidateTraces, Shown
from megabnapp.derivatives import paths
from megabnapp.derivatives.manifest import Manifest
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import Finding
from megabnapp.findings.table import read_proposals
from megabnapp.io.bids.names import natural
from megabnapp.marks.clock import time_of_day
from megabnapp.marks.decisions import ACCEPTED, CONFIRMED, UNREVIEWED, read_candidate
from megabnapp.records import Quality
from megabnapp.report.parts.page import Page, Section, short_name
from megabnapp.report.parts.traces import Field, Reel, read_traces

LONG_S = 1800  # from which one recording is drawn by the clock too


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """List the candidates of all recordings, seizures first and the likeliest first."""
    searched = sorted(
        (one for one in results.recordings if one.has_files(KEY)),
        key=lambda one: natural(one.path.name),
    )
    traces = {one: read_traces(one, KEY, CandidateTraces) for one in searched}
    if not traces:
        return None
    pairs = [(recording, one) for recording, own in traces.items() for one in own.shown]
    pairs.sort(key=lambda pair: (pair[1].kind, -(pair[1].score or 0)))
    items = [
        {
            "stem": paths.stem_of(recording),
            "time": time_of_day(recording.record(Quality).recording.clock, one.onset),
            "fingerprint": traces[recording].fingerprint,
            "reel": _reel(recording, one, traces[recording]),
            "shown": one,
        }
        for recording, one in pairs
    ]
    days = [_days(recording, own) for recording, own in traces.items()]
    chart = None
    if len(days) > 1 or days[0].quality.recording.seconds >= LONG_S:
        chart = page.own_chart("days", partial(days_chart, days))
    return page.section("candidates/person.html", items=items, days=chart)


def _reel(recording: Manifest, one: Shown, traces: CandidateTraces) -> Reel:
    noun = "Seizure" if one.kind == "seizure" else "Spikes"
    title = f"{noun} {one.number} of {short_name(paths.stem_of(recording))}"
    return Reel.of(recording, one, title, Field(traces.sensors, one.field) if one.field else None)


def _days(recording: Manifest, traces: CandidateTraces) -> Days:
    def times(status: str) -> list[float]:
        own = (one for one in traces.shown if (one.kind, one.status) == ("spike", status))
        return [time for one in own for time in read_candidate(one.text).times]

    name, quality = short_name(paths.stem_of(recording)), recording.record(Quality)
    marked = np.array(traces.marked_spikes + times(ACCEPTED))
    waiting = (one for one in traces.shown if (one.kind, one.status) == ("seizure", UNREVIEWED))
    possible = [(one.onset, one.onset + one.duration) for one in waiting]
    return Days(name, quality, marked, np.array(times(UNREVIEWED)), possible)


def _counts(results: CohortResults) -> pd.DataFrame:
    """A row for each person and kind that has any candidate."""
    rows = [
        (person, analyses.BY_NAME[method].title, one.unreviewed, one.accepted, one.rejected)
        for person in results.record.included
        for method, one in read_proposals(results.out, person).items()
        if one.count
    ]
    columns = ["participant_id", "kind", "n_unreviewed", "n_accepted", "n_rejected"]
    return pd.DataFrame(rows, columns=columns)


def cohort_section(
    page: Page, results: CohortResults, analysis: Analysis, found: Mapping[str, Finding]
) -> Section:
    """Show whose candidates await review."""
    return page.section("candidates/cohort.html", counts=_counts(results))


def methods_text(results: CohortResults, analysis: Analysis) -> str:
    """Describe the searches, and what became of their candidates."""
    counts = _counts(results)
    waiting, accepted, rejected = (counts[name].sum() for name in counts.columns[2:])
    return (
        "Recordings were searched by megabnapp's own methods for rhythms of 2.5–14 Hz that stood "
        "above their background for about 12 s, and for clusters of sharp transients with the "
        f"field of one source. Candidates were accepted (n = {accepted}; {CONFIRMED}), rejected "
        f"(n = {rejected}) or not reviewed (n = {waiting}). Only accepted ones counted as marks, "
        "and unreviewed seizures were left out of the resting maps."
    )
