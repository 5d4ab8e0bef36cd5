"""What the cohort's report shows and says of the scan."""

from dataclasses import dataclass

import pandas as pd

from megabnapp.analyses.focus import ANALYSIS
from megabnapp.analyses.focus.cohort import DIRECTIONS
from megabnapp.analyses.focus.verdict import GROWTH, LIMITS
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.written import CohortResults
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.records import REVISION, Scoring
from megabnapp.report.parts import cohort_charts, regional_parts
from megabnapp.report.parts.page import Page, Section

TITLES = {
    "distance_mm": "Peak's distance from the resection",
    "cluster_inside": "Share of its cluster resected",
    "d_rs": "Chance that spared exceeds resected",
}


@dataclass(frozen=True)
class CohortView:
    scoring: Scoring
    people: pd.DataFrame
    outcome: pd.DataFrame | None
    chart: str | None


def cohort_section(page: Page, results: CohortResults, name: str) -> Section:
    """List everyone's peak, and draw the markers by outcome."""
    key = Key(name)
    people = results.table(key, "people")
    markers = results.table(key, "markers")
    outcome = results.table(key, "outcome")
    assert people is not None
    assert markers is not None
    verdicts = people.reindex(columns=["stands_out"])["stands_out"]
    people = people.assign(verdict=verdicts.map({0: "no", 1: "yes"}))
    performed = markers[markers["resection"] == PERFORMED]
    chart = None
    if len(performed):
        figure = cohort_charts.by_outcome(performed, list(DIRECTIONS), {}, TITLES)
        chart = page.chart("focus-markers", figure)
        people = people.merge(
            performed[["participant_id", "seizure_free", *DIRECTIONS]], how="left"
        )
    judged = outcome if outcome is not None and outcome["auc"].notna().any() else None
    return page.section(
        "focus/cohort.html", CohortView(results.scoring(key), people, judged, chart)
    )


def methods_text(results: CohortResults, name: str) -> str:
    """Describe the analysis as it ran."""
    key = Key(name)
    scoring = results.scoring(key)
    options = results.options(key)
    is_eeg = options.get("modality") == "eeg"
    is_robust = is_eeg and options.get(REVISION) != 1
    is_present = options.get(REVISION) == ANALYSIS.revisions["eeg"]
    text = (
        "The focus scan is megabnapp's own method, and has been tested mostly on planted foci. At "
        "about 4,700 cortical sources of free orientation, with "
        f"{regional_parts.head_model_text(options)}, minimum-variance filters gave the power at "
        f"{1.5 if is_robust else 1}–4 and 4–8 Hz relative to that at "
        f"8–{regional_parts.top_hz(options, 45)} Hz, from the clean seconds. "
    )
    if is_robust:
        text += (
            "Covariances were robust M-estimates. A source's score was the mean of the logarithm "
            "of that ratio and of the ratio of slow power to its mirror image, each less the "
            "median of the cortex. Each peak was lowered to what remained without any one "
            "electrode."
        )
        if is_present:
            text += (
                " What no other electrode predicted of an electrode was counted as its noise. "
                f"A peak stood out above {LIMITS['eeg'].floor:g}; or with n recordings, if it did "
                f"so in most of them, or was n^{GROWTH:g} times as high."
            )
    else:
        around = "its mean over the surrounding cortex (Gaussian, SD 15 mm)"
        text += (
            "A source's score was the logarithm of that ratio, less "
            f"{'the median of the cortex' if is_eeg else around}. Peaks whose field a source "
            "outside the brain explained clearly better were set aside."
        )
    if scoring.norms:
        text += (
            f" Scores were z-scored against {scoring.controls} healthy controls"
            + regional_parts.origin_text(scoring)
            + (f", by regression on {', '.join(scoring.covariates)}" if scoring.covariates else "")
            + ", and the largest z was ranked among the controls' own, each left out."
        )
    return text
