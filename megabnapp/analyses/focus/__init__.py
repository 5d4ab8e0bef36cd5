"""Our scan for a compact source of slow activity, which needs no controls."""

from megabnapp.analyses.analysis import WholeCortexAnalysis
from megabnapp.records import Method
from megabnapp.settings import YOUNGEST, Settings
from megabnapp.step_options import Requirement

COLUMNS = {
    "rank": "Counted from 1, the best first. Peaks from outside the brain come last.",
    "band": "The slow band in which the peak is highest.",
    "score": (
        "For MEG, the log of slow over fast power, less that of the cortex around it. For EEG, the "
        "mean of that log and of the log of slow power over its mirror image, less their medians."
    ),
    "stands_out": "1 if the peak is a finding without controls, and else 0. A child has none.",
    "claimed": "1 if it passes the norms. Where the paper's map is widespread, that is no finding.",
    "too_young": "1 for someone younger than all those in whom the limit was measured.",
    "z": "The score against the controls' at the same source; a control's against the others'.",
    "foci/z": "Millimetres upward, in the scanner space of the person's T1.",
    "outside_brain": "1 if a source outside the brain explains the peak's field clearly better.",
    "outside_advantage": "For MEG, how many times less of that field such a source leaves.",
    "people/p_corrected": "Share of healthy people, counting this one, with as high a largest z.",
    "markers/distance_mm": "Straight distance from the peak to the resection; 0 within it.",
    "cluster_inside": "Share of the peak's cluster, down to half its height, that is resected.",
    "markers/d_rs": "Chance that a spared source has a higher value than a resected one.",
    "map": "What the markers are of: z, or without norms the score.",
}
SLOW_BANDS_HZ = {"delta": (1, 4), "theta": (4, 8)}
REFERENCE_BANDS_HZ = ((8, 13), (13, 30), (30, 45))
LEAST_SECONDS = 10
STILL_SECONDS = 20  # the least for which seconds with a straying head, or with muscle, are left out


class FocusScan(WholeCortexAnalysis):
    name = "focus"
    title = "Focus scan"
    by_default = True
    dispensable = True
    outputs = ("foci",)
    columns = COLUMNS
    revisions = {"eeg": 3}  # noqa: RUF012
    references = {}  # noqa: RUF012

    def need(self, settings: Settings) -> Requirement:
        return Requirement((1.0, min(REFERENCE_BANDS_HZ[-1][1], settings.top_hz)), 0)

    def options(self, settings: Settings) -> bool:
        """Whether the person is too young for a verdict."""
        return settings.age is not None and settings.age < YOUNGEST

    def method(self, settings: Settings) -> Method:
        return settings.source_method()


ANALYSIS = FocusScan()
