"""What the reports show and say of localization."""

from collections.abc import Mapping

import numpy as np

from megabnapp.analyses.analysis import Analysis
from megabnapp.analyses.localization.centroids import centroids_of
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import Finding
from megabnapp.records import EpochsRecord
from megabnapp.report.parts import brain_map, cohort_charts, patient_charts, regional_parts
from megabnapp.report.parts.page import Page, Section

TITLES = {
    "delta": "relative delta",
    "low_high": "low-to-high ratio",
    "pli": "PLI",
    "betweenness": "betweenness",
}


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """Draw a person's metrics at the centroids."""
    key = results.main_key("localization")
    if key is None or results.recording is None:
        return None
    table = results.table(key, "_localization.tsv").set_index("region")
    places = np.array(list(centroids_of(results).values()))
    resected = results.touched(key.name, list(table.index))
    raw = patient_charts.centroids(table.rename(columns=TITLES), places, resected)
    figures = {"localization": raw}
    if len(scores := results.in_cohort(key, "abnormality")):
        titles = {f"z_{metric}": f"z of {title}" for metric, title in TITLES.items()}
        z = scores.set_index("region").reindex(table.index)[list(titles)].rename(columns=titles)
        figures["localization-z"] = patient_charts.centroids(z, places, resected, brain_map.Z.high)
    taken = set(table.index[resected])
    top = {
        title: [(region, region in taken) for region in table[metric].nlargest(5).index]
        for metric, title in TITLES.items()
    }
    return page.section(
        "localization/person.html",
        epochs=results.recording.facts(key, EpochsRecord).epoch_count,
        charts=page.charts(figures),
        top=top,
        averages=results.in_cohort(key, "averages"),
    )


def cohort_section(
    page: Page, results: CohortResults, analysis: Analysis, found: Mapping[str, Finding]
) -> Section:
    """Show the overlap with resections, the tests and the classifiers."""
    key = results.manifest.results(analysis.name)[0]
    tables = {name: results.table(key, name) for name in ("overlap", "ttests", "classifiers")}
    figures = {}
    if tables["overlap"] is not None:
        figures["localization-overlap"] = cohort_charts.top_overlap(tables["overlap"])
    return page.section("localization/cohort.html", None, charts=page.charts(figures), **tables)


def methods_text(results: CohortResults, analysis: Analysis) -> str:
    """Describe the analysis as it ran."""
    key = results.manifest.results(analysis.name)[0]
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
