"""Slowing and network metrics of virtual electrodes, against surgery (Nissen et al. 2018)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from megabnapp import lazy
from megabnapp.analyses.analysis import Given, Report
from megabnapp.analyses.kinds import RegionalAnalysis
from megabnapp.anatomy.atlas_names import AAL, AtlasSpec, find_aal
from megabnapp.derivatives.manifest import Key
from megabnapp.errors import UsageError
from megabnapp.records import Method
from megabnapp.settings import Settings
from megabnapp.step_options import Requirement

if TYPE_CHECKING:
    from megabnapp.analyses.measurement import Measurement
    from megabnapp.cohort.model import Cohort, GroupResult
    from megabnapp.derivatives.written import PersonResults
    from megabnapp.findings.finding import Finding
    from megabnapp.findings.table import Findings

COLUMNS = {
    "low_high": "Power at 0.5-8 Hz over that at 8-10 Hz.",
    "pli": "Mean phase lag index with the other regions.",
    "betweenness": "Share of the spanning tree's paths that cross the region.",
    "average": "Which regions are averaged.",
    "metric": "The regional metric.",
    "top": "How many of the highest regions are taken.",
    "n_overlap": "Patients in whom one of them is resected.",
    "chance": "Mean over the patients of that chance, each for their own resection's size.",
    "overlap_free": "Seizure-free patients with overlap.",
    "overlap_not_free": "Other patients with overlap.",
    "chi2": "Pearson's chi-squared of overlap against outcome.",
    "p_outcome": "Fisher's exact test of overlap against outcome.",
    "p_outcome_paper": "The p of chi2, which is too small in small cohorts and decides nothing.",
    "p_outcome_fdr": "That p adjusted by Benjamini-Hochberg within this table.",
    "task": "What is classified: resected regions, or outcome.",
    "protocol": "paper, or by patient for cross-validation that keeps patients apart.",
    "clinical": "The clinical variables among the features.",
    "n_features": "Features per sample.",
    "p_fdr": "p adjusted by Benjamini-Hochberg within this table.",
    "delta": "Power at 0.5-4 Hz over that at 0.5-48 Hz.",
    "overlap/p": "One-sided test against each patient's own chance.",
}
REFERENCES = {
    "Nissen et al., 2018": (
        "Nissen IA et al. (2018). Localization of the epileptogenic zone using interictal MEG and "
        "machine learning in a large cohort of drug-resistant epilepsy patients. Frontiers in "
        "Neurology."
    )
}
METRICS = ("delta", "low_high", "pli", "betweenness")
BAND_HZ = (0.5, 48.0)
EPOCH_SECONDS = 4096 / 1250
N_EPOCHS = 174


class Localization(RegionalAnalysis):
    name = "localization"
    title = "Network metrics"
    outputs = ("localization", "relmat")
    columns = COLUMNS
    references = REFERENCES

    def atlases(self, settings: Settings) -> list[AtlasSpec]:
        if settings.datatype == "eeg":
            raise UsageError(
                "localization needs MEG: its beamformer tells 90 places apart, some of them deep, "
                "which scalp electrodes are too few and too blurred for",
                "Leave it out of --analyses",
            )
        if settings.top_hz < BAND_HZ[1]:
            raise UsageError(
                f"localization measures up to {BAND_HZ[1]:g} Hz, which --max-frequency cuts off",
                "Leave it out of --analyses",
            )
        return [AtlasSpec(AAL, (find_aal(settings.atlas),))]

    def cohort_keys(self, settings: Settings, present: list[str]) -> list[Key]:
        return [self.key(AAL)]

    def need(self, settings: Settings) -> Requirement:
        return Requirement(BAND_HZ, EPOCH_SECONDS, filter_hz=BAND_HZ)

    def method(self, settings: Settings) -> Method:
        return settings.anatomy_method() | settings.state_method()

    def compute(self, given: Given) -> Measurement:
        from megabnapp.analyses.localization.measure import measure

        return measure(given.recording, given.brain.aal)

    def summarise(self, cohort: Cohort, key: Key) -> GroupResult:
        from megabnapp.analyses.localization.cohort import summarise

        return summarise(cohort, key, self.stem(key))

    def findings(self, results: PersonResults, earlier: Findings) -> list[Finding]:
        from megabnapp.analyses.localization.centroids import centroids_of

        centroids = centroids_of(results)
        return lazy.regional_finding(results, self.name, centroids) if centroids else []

    def report(self) -> Report:
        from megabnapp.analyses.localization import report

        return report


ANALYSIS: Localization = Localization()
