"""What the reports show and say of localization."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from megabnapp.analyses.analysis import Analysis
from megabnapp.analyses.localization.centroids import centroids_of
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import Finding
from megabnapp.records import EpochsRecord
from megabnapp.report.parts import brain_map, cohort_charts, patient_charts, regional_parts
from megabnapp.report.parts.denominators import in_outcome
from megabnapp.report.parts.page import GREY, Page, Section, panels
from megabnapp.report.parts.paper import DOUBLE, PaperFigure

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
    figure, averages = None, results.table(key, "averages")
    assert averages is not None
    if tables["overlap"] is not None:
        figure = page.paper("localization-overlap", partial(_overlap, tables["overlap"]))
    counted = in_outcome(results, averages, "delta")
    return page.section("localization/cohort.html", (), figure=figure, counted=counted, **tables)


def _overlap(table: pd.DataFrame) -> PaperFigure:
    """How often each metric's highest regions are resected: in all, and below by outcome."""
    figure, axes = panels(
        DOUBLE, 4, len(TITLES), 2, left=0.65, right=0.05, bottom=0.7, wspace=0.35, hspace=0.2
    )
    for metric, above, below in zip(TITLES, axes, axes[len(TITLES) :], strict=False):
        own = table[table["metric"] == metric]
        bars = above.bar(
            own["top"], 100 * own["n_overlap"] / own["n"], color=GREY, label="all patients"
        )
        above.bar_label(bars, np.where(own["p_fdr"] < 0.05, "*", ""))
        above.plot(own["top"], 100 * own["chance"], "k.-", lw=1, label="chance")
        above.set_title(TITLES[metric][0].upper() + TITLES[metric][1:])
        for level, name in ((1, "free"), (0, "not_free")):
            label, colour = cohort_charts.OUTCOMES[level]
            share = 100 * own[f"overlap_{name}"] / own[f"n_{name}"]
            bars = below.bar(own["top"] + 0.2 - 0.4 * level, share, 0.4, color=colour, label=label)
        below.bar_label(bars, np.where(own["p_outcome_fdr"] < 0.05, "*", ""))
        below.set_xlabel("Highest regions taken")
        for plot in (above, below):
            plot.set(
                ylim=(0, 108),
                xticks=own["top"],
                ylabel="Patients with overlap (%)" * (plot in axes[::4]),
            )
    handles = [one for plot in axes[::4] for one in plot.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="lower center", ncols=4)
    first = table.iloc[0]
    caption = (
        "Patients in whom any of a metric's one to five highest regions was resected, after Nissen "
        f"et al. (2018). Above are all {first['n']}, against chance; below are the "
        f"{first['n_free']} who became seizure-free and the {first['n_not_free']} who did not. An "
        "asterisk marks p < 0.05 after correction for the false discovery rate: against chance "
        "above, and by Fisher's test below. PLI is the phase lag index."
    )
    return PaperFigure(figure, caption, table)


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
