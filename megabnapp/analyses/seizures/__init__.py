"""The rhythm of each marked seizure, by a method of our own."""

from __future__ import annotations

from typing import TYPE_CHECKING

from megabnapp.analyses.event_analysis import EventAnalysis
from megabnapp.settings import Settings

if TYPE_CHECKING:
    from megabnapp.recording import Recording

COLUMNS = {
    "onset": "Seconds from the first sample to the seizure's mark.",
    "frequency": "The median frequency of the rhythm's first 15 s, in Hz.",
    "start": "Seconds from the first sample to that rhythm.",
    "rise": "The rhythm's power, over that at rest, at the sensor where it rises most.",
    "asymmetry": "Its power on the right less that on the left, over their sum.",
    "seizures/fit": "The share of its power that one dipole explains, which may turn.",
    "people/n": "Marked seizures, over all pre-operative recordings.",
    "n_left": "Those that stand out on the left.",
    "n_right": "Those that stand out on the right.",
    "agree": "1 if all that have a side have the same; n/a with fewer than two.",
    "markers/distance_mm": "From the cortex nearest to the finding to the resection; 0 within it.",
}


class Seizures(EventAnalysis):
    name = "seizures"
    title = "Seizures"
    outputs = ("seizures",)
    columns = COLUMNS
    revisions = {"eeg": 2, "meg": 2}  # noqa: RUF012
    references = {}  # noqa: RUF012

    def options(self, settings: Settings) -> tuple[str, ...]:
        return settings.seizure_events

    def has_marks(self, settings: Settings, recording: Recording) -> bool:
        from megabnapp.marks.events import seizure_spans

        return bool(seizure_spans(recording.events))


ANALYSIS = Seizures()
