"""Our scan for a compact source of slow activity, which needs no controls."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from megabnapp.analyses.analysis import Given, Report
from megabnapp.analyses.kinds import PlaceAnalysis
from megabnapp.derivatives.manifest import Key
from megabnapp.settings import YOUNGEST, Settings
from megabnapp.step_options import Requirement

if TYPE_CHECKING:
    from megabnapp.analyses.measurement import Measurement
    from megabnapp.cohort.model import Cohort, GroupResult
    from megabnapp.derivatives.written import PersonResults
    from megabnapp.findings.finding import Finding
    from megabnapp.findings.table import Findings

COLUMNS = {
    "rank": "Counted from 1, the best first. Peaks from outside the brain come last.",
    "band": "The slow band in which the peak is highest.",
    "score": (
        "For MEG, the log of slow over fast power, less that of the cortex around it. For EEG, the "
        "mean of that log and of the log of slow power over its mirror image, less their medians."
    ),
    "foci/stands_out": "1 if the peak is a finding without controls, and else 0. A child has none.",
    "claimed": "1 if the compared recording's map passes the norms. That alone is no verdict.",
    "too_young": "1 for someone younger than all those in whom the limit was measured.",
    "z": "The score against the controls'; n/a unless this is the peak that was compared.",
    "foci/z": "Millimetres upward, in the scanner space of the person's T1.",
    "outside_brain": "1 if a source outside the brain explains the peak's field clearly better.",
    "outside_advantage": "For MEG, how many times less of that field such a source leaves.",
    "people/p_corrected": "For that peak, the share of healthy people with as high a largest z.",
    "markers/distance_mm": "Straight distance from the peak to the resection; 0 within it.",
    "cluster_inside": "Share of the peak's cluster, down to half its height, that is resected.",
    "markers/d_rs": "Chance that a spared source has a higher value than a resected one.",
    "map": "What the markers are of: z, or without norms the score; n/a if it has no z.",
}
SLOW_BANDS_HZ = {"delta": (1, 4), "theta": (4, 8)}
REFERENCE_BANDS_HZ = ((8, 13), (13, 30), (30, 45))
DIRECTIONS = {"distance_mm": -1, "cluster_inside": 1, "d_rs": -1}
LEAST_SECONDS = 10
STILL_SECONDS = 20  # the least for which seconds with a straying head, or with muscle, are left out
# With n clean windows, a score stands out above LIMIT + CHANCE / sqrt(n). The first term is for how
# healthy brains differ, and the second for a short recording's noise. EEG has no second term, as
# its ridge grows where windows are few. docs/validation.md has whom they were set on, and their
# false alarms in other people.
LIMIT = {"eeg": 0.64, "meg": 0.65}
CHANCE = {"eeg": 0.0, "meg": 1.1}
LONGEST = 180  # windows; no longer recording was measured, so the limit falls no further


class FocusScan(PlaceAnalysis):
    name = "focus"
    title = "Focus scan"
    rank = 3
    by_default = True
    dispensable = True
    outputs = ("foci",)
    columns = COLUMNS
    directions = DIRECTIONS
    revisions = {"eeg": 3}

    def need(self, settings: Settings) -> Requirement:
        return Requirement((1.0, min(REFERENCE_BANDS_HZ[-1][1], settings.top_hz)), 0)

    def options(self, settings: Settings) -> bool:
        """Whether the person is too young for a verdict."""
        return settings.age is not None and settings.age < YOUNGEST

    def compute(self, given: Given) -> Measurement:
        from megabnapp.analyses.focus.measure import measure

        return measure(given.recording, given.atlas, self.options(given.settings))

    def summarise(self, cohort: Cohort, key: Key) -> GroupResult:
        from megabnapp.analyses.focus.cohort import summarise

        return summarise(cohort, key)

    def findings(self, results: PersonResults, earlier: Findings) -> list[Finding]:
        from megabnapp.analyses.focus.findings import main_peaks

        return main_peaks(results, earlier)

    def people_columns(self, results: PersonResults, found: list[Finding]) -> dict[str, Any]:
        from megabnapp.analyses.focus.findings import people_columns

        return people_columns(results, found[0])

    def markers(self, results: PersonResults, main: Finding) -> dict[str, dict[str, Any]]:
        from megabnapp.analyses.focus.findings import markers

        return markers(results, main)

    def report(self) -> Report:
        from megabnapp.analyses.focus import report

        return report


ANALYSIS: FocusScan = FocusScan()
