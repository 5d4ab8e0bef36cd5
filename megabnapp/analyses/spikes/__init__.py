"""The dipoles of marked interictal spikes, by the usual clinical practice."""

from __future__ import annotations

from typing import TYPE_CHECKING

from megabnapp.analyses.event_analysis import EventAnalysis
from megabnapp.settings import Settings

if TYPE_CHECKING:
    from megabnapp.recording import Recording

COLUMNS = {
    "label": "The marks' label.",
    "kind": "Counted from 1, the commonest first. One label can have several.",
    "spikes/n": "Marks in the average.",
    "n_marked": "Marks of this label that had data around them.",
    "instant": "peak, or rise for halfway up to it.",
    "radius_mm": "Around the dipole, for 95%: from resampling the spikes, and the model's error.",
    "onset": "Seconds from the first sample to the aligned peak.",
    "people/n": "Marks at this place, over all pre-operative recordings.",
    "n_places": "Separate places at which the person's spikes stand out.",
    "markers/distance_mm": "From the cortex nearest to the finding to the resection; 0 within it.",
}


class Spikes(EventAnalysis):
    name = "spikes"
    title = "Spikes"
    outputs = ("spikes", "dipoles")
    columns = COLUMNS
    revisions = {"eeg": 2, "meg": 2}  # noqa: RUF012
    references = {}  # noqa: RUF012

    def options(self, settings: Settings) -> tuple[str, ...]:
        return settings.spike_events

    def has_marks(self, settings: Settings, recording: Recording) -> bool:
        from megabnapp.marks.events import spike_marks

        return bool(spike_marks(recording.marks, settings.spike_events))


ANALYSIS = Spikes()
