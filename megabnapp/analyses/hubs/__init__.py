"""The strength of each region's connections, against surgery (Ramaraju et al. 2020)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from megabnapp.analyses.analysis import Analysis
from megabnapp.derivatives.manifest import Key
from megabnapp.options import EpochRule, Requirement
from megabnapp.records import Method
from megabnapp.settings import Settings

if TYPE_CHECKING:
    from megabnapp.cohort.model import Cohort, GroupResult
    from megabnapp.preprocessing.cleaned import CleanedRecording, Measurement
    from megabnapp.reports.page import Page, Section
    from megabnapp.reports.written import CohortResults, PersonResults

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


class Hubs(Analysis):
    name = "hubs"
    outputs = ("hubs", "relmat")
    columns = COLUMNS
    revisions = {"eeg": 2}  # noqa: RUF012
    references = REFERENCES

    def need(self, settings: Settings) -> Requirement:
        return Requirement(
            (BAND_HZ[0], min(BAND_HZ[1], settings.top_hz)), self.choices(settings).seconds
        )

    def choices(self, settings: Settings) -> EpochRule:
        return EpochRule(
            settings.epoch_length or 60, settings.n_epochs or 3, settings.epoch_spacing
        )

    def method(self, settings: Settings) -> Method:
        return settings.source_method() | {
            "epoch_length": self.choices(settings).seconds,
            "connectivity": settings.connectivity,
        }

    def measure(self, prepared: CleanedRecording, atlas: str) -> Measurement:
        from megabnapp.analyses.hubs.measure import measure_strength

        settings = prepared.settings
        top_hz = self.need(settings).measured_hz[1]
        return measure_strength(prepared, atlas, self.choices(settings), top_hz)

    def summarise(self, cohort: Cohort, key: Key) -> GroupResult:
        from megabnapp.analyses.hubs.cohort import summarise

        return summarise(cohort, key, self.stem(key))

    def person_section(self, page: Page, results: PersonResults) -> Section | None:
        from megabnapp.analyses.hubs.person_report import person_section

        return person_section(page, results, self.name)

    def cohort_section(self, page: Page, results: CohortResults) -> Section:
        from megabnapp.analyses.hubs.cohort_report import cohort_section

        return cohort_section(page, results, self.name)

    def methods_text(self, results: CohortResults) -> str:
        from megabnapp.analyses.hubs.cohort_report import methods_text

        return methods_text(results, self.name)


ANALYSIS = Hubs()
