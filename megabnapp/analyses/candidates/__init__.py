"""Seizures and spikes that the app proposes, for a reader to accept or reject."""

from __future__ import annotations

from typing import TYPE_CHECKING

from msgspec import structs

from megabnapp import lazy
from megabnapp.analyses.analysis import Analysis, Given, Report
from megabnapp.anatomy.atlas_names import AtlasSpec, cortical_atlases
from megabnapp.derivatives.manifest import Key
from megabnapp.records import Method, Proposals, Record
from megabnapp.settings import Settings
from megabnapp.step_options import Requirement

if TYPE_CHECKING:
    from megabnapp.analyses.measurement import Measurement
    from megabnapp.cohort.model import Cohort, GroupResult
    from megabnapp.derivatives.written import PersonResults
    from megabnapp.findings.finding import Finding
    from megabnapp.findings.table import Findings
    from megabnapp.recording import Recording

KEY = Key("candidates")
LEAST_REST_S = 10
COLUMNS = {
    "onset": "Seconds from the first sample to a seizure's start, or to a spike's peak.",
    "candidates/duration": "In seconds; 0 for a spike.",
    "events/duration": "In seconds.",
    "candidates/kind": "seizure or spike.",
    "candidates/cluster": "Of its kind, counted from 1, the likeliest first.",
    "spikeclusters/cluster": "Counted from 1, the likeliest first.",
    "score": "How far it stands above the background, less what looks like an artefact.",
    "candidates/status": "unreviewed, accepted or rejected.",
    "spikeclusters/status": "unreviewed, accepted or rejected.",
    "spikeclusters/n": "Its spikes.",
    "per_hour": "Its spikes in an hour of the searched seconds.",
    "eventType": "sz for a marked seizure, or a candidate not rejected; bckg if there is none.",
    "confidence": "1 if it is marked or accepted, and else n/a.",
    "channels": "The electrodes at which it is largest.",
    "dateTime": "Always n/a, as dates could identify a patient.",
    "recordingDuration": "In seconds.",
}


class ProposalsRecord(Record, frozen=True):
    """A recording's counts, by the analysis that would localise them."""

    proposals: dict[str, Proposals]


def _has_little_rest(recording: Recording) -> bool:
    """Such a recording would be refused, but can still be searched."""
    return bool((~recording.marked).sum() < LEAST_REST_S)


class Candidates(Analysis):
    """It has no findings. What a reader accepts becomes a mark, which other analyses localise."""

    name = "candidates"
    title = "Candidates"
    rank = 2  # after the spikes
    outputs = ("candidates", "spikeclusters", "events")
    columns = COLUMNS
    by_default = True
    dispensable = True
    needs_rest = False

    def need(self, settings: Settings) -> Requirement:
        return Requirement((1.0, min(30, settings.top_hz)), 0, has_marks=_has_little_rest)

    def method(self, settings: Settings) -> Method:
        return {}

    def options(self, settings: Settings) -> tuple[str, ...]:
        return (settings.head_model, *settings.spike_events)

    def atlases(self, settings: Settings) -> list[AtlasSpec]:
        return cortical_atlases(settings.atlas)[:1]

    def key(self, atlas: str = "") -> Key:
        return KEY

    def compute(self, given: Given) -> Measurement:
        from megabnapp.analyses.candidates.measure import measure

        return measure(given.recording, given.atlas, given.settings.spike_events)

    def cohort_keys(self, settings: Settings, present: list[str]) -> list[Key]:
        return [KEY]

    def summarise(self, cohort: Cohort, key: Key) -> GroupResult:
        return lazy.collect_pooled(cohort, key)

    def findings(self, results: PersonResults, earlier: Findings) -> list[Finding]:
        return []

    def proposals(self, results: PersonResults) -> dict[str, Proposals]:
        """Summed over the pre-operative recordings."""
        searched = (one for one in results.pooled if one.has_files(KEY))
        each = [one.facts(KEY, ProposalsRecord).proposals for one in searched]
        return {
            name: Proposals(
                *map(sum, zip(*(structs.astuple(one[name]) for one in each), strict=True))
            )
            for name in (each[0] if each else ())
        }

    def report(self) -> Report:
        from megabnapp.analyses.candidates import report

        return report


ANALYSIS: Candidates = Candidates()
