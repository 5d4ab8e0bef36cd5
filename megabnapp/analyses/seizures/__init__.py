"""The rhythm of each marked seizure, by a method of our own."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from msgspec import Struct

from megabnapp import lazy
from megabnapp.analyses.analysis import Given, Report
from megabnapp.analyses.kinds import EventAnalysis
from megabnapp.records import Excerpt
from megabnapp.settings import Settings

if TYPE_CHECKING:
    from megabnapp.analyses.measurement import Measurement
    from megabnapp.derivatives.written import PersonResults
    from megabnapp.findings.finding import Finding
    from megabnapp.recording import Recording

COLUMNS = {
    "onset": "Seconds from the first sample to the seizure's mark.",
    "frequency": "The median frequency of the rhythm's first 15 s, in Hz.",
    "start": "Seconds from the first sample to that rhythm.",
    "rise": "The rhythm's power, over that at rest, at the sensor where it rises most.",
    "asymmetry": "Its power on the right less that on the left, over their sum.",
    "marked_by": "The recording's own marks, or the app with a reader's confirmation.",
    "seizures/fit": "The share of its power that one dipole explains, which may turn.",
    "people/n": "Marked seizures, over all pre-operative recordings.",
    "n_left": "Those that stand out on the left.",
    "n_right": "Those that stand out on the right.",
    "agree": "1 if all that have a side have the same; n/a with fewer than two.",
    "markers/distance_mm": "From the cortex nearest to the finding to the resection; 0 within it.",
}


class SeizureStart(Struct, frozen=True):
    """One row of the table: its spectrogram in dB (n_seconds, n_freqs), its field and its signal.

    The spectrogram begins `first` seconds into the recording, and at 1 Hz in steps of a half. It is
    of the rhythm's pattern, or without a rhythm of all sensors.
    """

    row: int
    page: Excerpt
    first: int = 0
    spectrogram: list[list[int]] = []
    field: list[float] | None = None


class SeizureTraces(Struct, frozen=True):
    seizures: list[SeizureStart]


class Seizures(EventAnalysis):
    name = "seizures"
    title = "Seizures"
    proposed = "possible seizure"
    rank = 1
    outputs = ("seizures",)
    columns = COLUMNS
    revisions = {"eeg": 2, "meg": 2}

    def options(self, settings: Settings) -> tuple[str, ...]:
        return settings.seizure_events

    def has_marks(self, settings: Settings, recording: Recording) -> bool:
        return bool(lazy.seizure_spans(recording.events))

    def compute(self, given: Given) -> Measurement:
        from megabnapp.analyses.seizures.measure import measure

        return measure(given.recording, given.atlas, self.options(given.settings))

    def pool(self, own: list[Finding], is_eeg: bool) -> list[Finding]:
        return lazy.by_sides(own, "seizure")

    def people_columns(self, results: PersonResults, found: list[Finding]) -> dict[str, Any]:
        each = [one for one in found if one.recording in results.pooled_stems]
        sides = [one.place.side for one in each if one.stands_out]
        left, right = sides.count("left"), sides.count("right")
        agree = int(not (left and right)) if left + right > 1 else None
        return {"n": len(each), "n_left": left, "n_right": right, "agree": agree}

    def report(self) -> Report:
        from megabnapp.analyses.seizures import report

        return report


ANALYSIS: Seizures = Seizures()
