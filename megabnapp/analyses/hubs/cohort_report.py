"""What the cohort's report shows and says of hubs."""

from dataclasses import dataclass

import pandas as pd

from megabnapp.derivatives.written import CohortResults
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.report.parts import cohort_charts, regional_parts
from megabnapp.report.parts.page import Map, Page, Section


@dataclass
class CohortView:
    atlas: str
    maps: list[Map | None]
    outcomes: pd.DataFrame
    duration: pd.DataFrame | None
    lobes: pd.DataFrame | None
    markers_chart: str | None = None
    duration_chart: str | None = None


def cohort_section(page: Page, results: CohortResults, name: str) -> Section:
    """Draw d_rs by outcome, and connectivity against duration."""
    key = results.manifest.results(name)[0]
    view = CohortView(
        atlas=key.name,
        maps=regional_parts.normative_maps(page, results, key),
        outcomes=regional_parts.outcomes_by_atlas(results, name),
        duration=results.table(key, "duration"),
        lobes=results.table(key, "lobes"),
    )
    markers = results.table(key, "markers")
    assert markers is not None
    first = markers[markers["resection"] == PERFORMED].drop_duplicates("participant_id")
    if measures := [marker for marker in ("d_rs", "d_rs_z") if first[marker].notna().any()]:
        view.markers_chart = page.chart(
            "hubs-markers", cohort_charts.by_outcome(first, measures, {})
        )
    if view.duration is not None:
        patients = markers.drop_duplicates(["participant_id", "epoch"])
        chart = cohort_charts.duration(patients, view.duration)
        view.duration_chart = page.chart("hubs-duration", chart)
    return page.section("hubs/cohort.html", view)


def methods_text(results: CohortResults, name: str) -> str:
    """Describe the analysis as it ran."""
    key = results.manifest.results(name)[0]
    options = results.options(key)
    what = "amplitude envelopes" if options["connectivity"] == "envelope" else "signals"
    text = (
        f"Hubs were mapped after Ramaraju et al., 2020. {regional_parts.sources_text(options)} The "
        f"{what} of the regions of {regional_parts.atlases_text(results, name)} "
        f"(1–{regional_parts.top_hz(options, 55)} Hz) were "
        f"correlated in 2 s windows over epochs of {options['epoch_length']} s. Strength was a "
        "region's mean correlation within its hemisphere, and any overlap counted as resected."
        f"{regional_parts.norms_text(results.scoring(key))}"
    )
    if results.table(key, "duration") is not None:
        text += " Mean connectivity was regressed on log duration of epilepsy."
    return text
