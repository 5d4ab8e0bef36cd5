"""The strength of each region's connections, against surgery (Ramaraju et al. 2020)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from megabnapp.analyses.analysis import Given, Report
from megabnapp.analyses.kinds import RegionalAnalysis
from megabnapp.derivatives.manifest import Key
from megabnapp.records import Method
from megabnapp.settings import Settings
from megabnapp.step_options import EpochRule, Requirement

if TYPE_CHECKING:
    from megabnapp.analyses.measurement import Measurement
    from megabnapp.cohort.model import Cohort, GroupResult

COLUMNS = {
    "strength": "Mean connectivity with the other regions of the hemisphere.",
    "mean_connectivity": "Mean connectivity with all other regions, or over all pairs.",
    "d_rs_z": "d_rs of strength as z-scores against the controls.",
    "duration": "Years of epilepsy.",
    "intercept": "Mean connectivity at one year.",
    "duration/p": "Of the rank correlation with duration over patients, by permutation.",
    "temporal": "1 if temporal: as the participants table says, or else by most of the resection.",
    "lobes/p": "Two-sided Mann-Whitney test between temporal and extratemporal resections.",
    **{
        f"{figure}_{side}": f"{text} with {side} resections."
        for side in ("temporal", "extratemporal")
        for figure, text in (
            ("n", "Patients"),
            ("median", "Median of those"),
            ("auc", "AUC for outcome in those"),
        )
    },
    "slope": "Change per tenfold duration.",
}
REFERENCES = {
    "Ramaraju et al., 2020": (
        "Ramaraju S et al. (2020). Removal of interictal MEG-derived network hubs is associated "
        "with postoperative seizure freedom. Frontiers in Neurology."
    )
}
BAND_HZ = (1.0, 55.0)


class Hubs(RegionalAnalysis):
    name = "hubs"
    title = "Hubs"
    outputs = ("hubs", "relmat")
    columns = COLUMNS
    revisions = {"eeg": 2}
    references = REFERENCES

    def need(self, settings: Settings) -> Requirement:
        band_hz = (BAND_HZ[0], min(BAND_HZ[1], settings.top_hz))
        return Requirement(band_hz, self.options(settings).seconds)

    def options(self, settings: Settings) -> EpochRule:
        length, count = settings.epoch_length or 60, settings.n_epochs or 3
        return EpochRule(length, count, settings.epoch_spacing)

    def method(self, settings: Settings) -> Method:
        return settings.source_method() | {
            "epoch_length": self.options(settings).seconds,
            "connectivity": settings.connectivity,
        }

    def compute(self, given: Given) -> Measurement:
        from megabnapp.analyses.hubs.measure import measure

        rule = self.options(given.settings)
        return measure(given.recording, given.atlas, rule, given.settings.connectivity)

    def summarise(self, cohort: Cohort, key: Key) -> GroupResult:
        from megabnapp.analyses.hubs.cohort import summarise

        return summarise(cohort, key, self.stem(key))

    def report(self) -> Report:
        from megabnapp.analyses.hubs import report

        return report


ANALYSIS: Hubs = Hubs()
