"""What the cohort's report shows and says of localization."""

from dataclasses import dataclass

import pandas as pd

from megabnapp.derivatives.written import CohortResults
from megabnapp.report.parts import cohort_charts, regional_parts
from megabnapp.report.parts.page import Page, Section


@dataclass(frozen=True)
class CohortView:
    overlap: pd.DataFrame | None
    overlap_chart: str | None
    ttests: pd.DataFrame | None
    classifiers: pd.DataFrame | None


def cohort_section(page: Page, results: CohortResults, name: str) -> Section:
    """Show the overlap with resections, the tests and the classifiers."""
    key = results.manifest.results(name)[0]
    overlap = results.table(key, "overlap")
    chart = None
    if overlap is not None:
        chart = page.chart("localization-overlap", cohort_charts.top_overlap(overlap))
    view = CohortView(
        overlap, chart, results.table(key, "ttests"), results.table(key, "classifiers")
    )
    return page.section("localization/cohort.html", view)


def methods_text(results: CohortResults, name: str) -> str:
    """Describe the analysis as it ran."""
    key = results.manifest.results(name)[0]
    text = (
        "Localization followed Nissen et al., 2018. Neuromag data without it received tSSS. A "
        "scalar beamformer in a single sphere gave signals (0.5–48 Hz) at the centroids of "
        f"{key.name}. Relative delta power, the low-to-high ratio, the phase lag index and "
        "betweenness on its minimum spanning tree were averaged over up to 174 epochs of 3.28 "
        f"s.{regional_parts.norms_text(results.scoring(key))}"
    )
    if results.table(key, "classifiers") is not None:
        text += (
            " A linear SVM and a forest of 500 trees were trained on "
            f"{results.options(key)['n_subsamples']} balanced subsamples, and judged "
            "both on held-out samples and by five-fold cross-validation over patients."
        )
    return text
