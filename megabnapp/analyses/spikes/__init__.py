"""The dipoles of marked interictal spikes, by the usual clinical practice."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from msgspec import Struct

from megabnapp import lazy
from megabnapp.analyses.analysis import Given, Report
from megabnapp.analyses.kinds import EventAnalysis
from megabnapp.records import Dipole, Excerpt
from megabnapp.settings import Settings

if TYPE_CHECKING:
    from megabnapp.analyses.measurement import Measurement
    from megabnapp.derivatives.written import PersonResults
    from megabnapp.findings.finding import Finding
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


class AverageSpike(Struct, frozen=True):
    """The strongest sensors' `courses` around the peak, the `field` there, and single spikes.

    `dipoles` are the average's at the peak and on the rise, and then the single spikes'.
    """

    rate: float
    rise_s: float
    courses: list[list[float]]
    field: list[float]
    page: Excerpt
    dipoles: list[Dipole] = []


class SpikeTraces(Struct, frozen=True):
    """The kinds, in the table's order."""

    kinds: list[AverageSpike]


class Spikes(EventAnalysis):
    name = "spikes"
    title = "Spikes"
    proposed = "spike cluster"
    rank = 2
    outputs = ("spikes", "dipoles")
    columns = COLUMNS
    revisions = {"eeg": 2, "meg": 2}

    def options(self, settings: Settings) -> tuple[str, ...]:
        return settings.spike_events

    def has_marks(self, settings: Settings, recording: Recording) -> bool:
        return bool(lazy.spike_marks(recording.marks, settings.spike_events))

    def compute(self, given: Given) -> Measurement:
        from megabnapp.analyses.spikes.measure import measure

        return measure(given.recording, given.atlas, self.options(given.settings))

    def pool(self, own: list[Finding], is_eeg: bool) -> list[Finding]:
        return lazy.by_events(own, "spike")

    def people_columns(self, results: PersonResults, found: list[Finding]) -> dict[str, Any]:
        places = sum(one.stands_out for one in lazy.main_ones(found))
        return {"n": found[0].weight, "n_places": places}

    def report(self) -> Report:
        from megabnapp.analyses.spikes import report

        return report


ANALYSIS: Spikes = Spikes()
