"""Band power against healthy controls, and the markers of surgical failure (Owen et al. 2023)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from megabnapp.analyses.analysis import Given, Report
from megabnapp.analyses.kinds import RegionalAnalysis
from megabnapp.derivatives.manifest import Key
from megabnapp.records import Method
from megabnapp.settings import Settings
from megabnapp.signals.bands import BANDS
from megabnapp.step_options import EpochRule, Requirement

if TYPE_CHECKING:
    from megabnapp.analyses.measurement import Measurement
    from megabnapp.cohort.model import Cohort, GroupResult
    from megabnapp.derivatives.written import PersonResults

COLUMNS = {
    "delta": "Share of the five bands' power at 1-4 Hz.",
    "theta": "Share of the five bands' power at 4-8 Hz.",
    "alpha": "Share of the five bands' power at 8-13 Hz.",
    "beta": "Share of the five bands' power at 13-30 Hz.",
    "gamma": "Share of the five bands' power at 30-80 Hz, without the mains range.",
    **{
        f"noisefloor/{band}": f"The part of the share of {band} that is the sensors' own noise."
        for band in BANDS
    },
    "spread_mm": "Mean distance from the region of the sources that its signal is made of.",
    "ma_r": "Mean abnormality of the resected regions.",
    "ac_r": "Resected abnormality as a percentage of resected plus spared.",
    "ac_r_spared": "Resected abnormality as a percentage of spared.",
    "n_failed": (
        "Failed markers of ma_r, d_rs and ac_r_spared. The thresholds are fitted to the other "
        "patients, or are the published ones where those are too few."
    ),
    "n_failed_published": "How many fail the thresholds of Owen et al. (2023).",
    "n_resected": "Regions that count as resected; a baseline for the markers.",
    "electrode_coverage": "Chance that an implanted region is more abnormal than another.",
    "hippocampus": "Largest resected share of either hippocampus.",
    "w": "Wilcoxon's sum of positive ranks.",
    "method": "How p was computed.",
    "failed": "The markers that fail.",
    "resected_above": "The share above which a region counts as resected.",
    "cluster": "Counted from 1 in order of the peaks.",
    "p_extent": "Share of healthy people, counting this one, with a cluster this large.",
    "n_regions": "Regions in the cluster.",
    "regions": "The cluster's regions, the most abnormal first.",
    "overlap": "Share of the cluster that is resected, weighted by area.",
    "percentile": "Among the controls.",
    "peak_z": "Its z in the band named, with the sign.",
    "bootstrap/auc": "Mean AUC over 1000 resamples of the patients.",
}
REFERENCES = {
    "Owen et al., 2023": (
        "Owen TW et al. (2023). MEG abnormalities and mechanisms of surgical failure in "
        "neocortical epilepsy. Epilepsia."
    ),
    "Owen et al., 2023b": (
        "Owen TW et al. (2023b). Interictal magnetoencephalography abnormalities to guide "
        "intracranial electrode implantation and predict surgical outcome. Brain Communications."
    ),
}


class Abnormality(RegionalAnalysis):
    name = "abnormality"
    title = "Abnormality map"
    rank = 4
    by_default = True
    needs_norms = True
    takes_table = True
    outputs = ("bandpower", "psd", "noisefloor", "resolution")
    columns = COLUMNS
    revisions = {"eeg": 2}
    references = REFERENCES

    def stem(self, key: Key) -> str:
        return f"atlas-{key.name}"

    def need(self, settings: Settings) -> Requirement:
        return Requirement((1.0, settings.top_hz), self.options(settings).seconds)

    def options(self, settings: Settings) -> EpochRule:
        return EpochRule(settings.epoch_length or 70, settings.n_epochs or 1)

    def method(self, settings: Settings) -> Method:
        return settings.source_method() | {
            "epoch_length": self.options(settings).seconds,
            "region_signal": settings.region_signal,
        }

    def compute(self, given: Given) -> Measurement:
        from megabnapp.analyses.abnormality.measure import measure

        by_power = given.settings.region_signal == "power"
        return measure(given.recording, given.atlas, self.options(given.settings), by_power)

    def summarise(self, cohort: Cohort, key: Key) -> GroupResult:
        from megabnapp.analyses.abnormality.cohort import summarise

        return summarise(cohort, key, self.stem(key))

    def warnings(self, results: PersonResults) -> list[str]:
        from megabnapp.analyses.abnormality.verdicts import person_warnings

        return person_warnings(results)

    def report(self) -> Report:
        from megabnapp.analyses.abnormality import report

        return report


ANALYSIS: Abnormality = Abnormality()
