"""What the reports show and say of abnormality. A person's section has a module of its own."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from megabnapp.analyses.abnormality.centiles import centile_figure, usual_regions
from megabnapp.analyses.abnormality.figures import mechanisms
from megabnapp.analyses.abnormality.person_report import person_section
from megabnapp.analyses.abnormality.surgery_markers import MarkerVerdicts
from megabnapp.analyses.analysis import Analysis
from megabnapp.derivatives.written import CohortResults
from megabnapp.findings.finding import Finding
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.report.parts import cohort_charts, regional_parts
from megabnapp.report.parts.denominators import in_outcome
from megabnapp.report.parts.outcome_figure import by_outcome
from megabnapp.report.parts.page import Page, Section
from megabnapp.signals.bands import BANDS
from megabnapp.stats.markers import DIRECTIONS, PUBLISHED
from megabnapp.stats.resected import HIPPOCAMPAL_ABOVE

__all__ = ["cohort_section", "methods_text", "person_section"]

TABLES = ("people", "markers", "abnormality", "bootstrap", "overlap", "robustness")
SHOWN = ("hippocampal", "wilcoxon", "correlations", "calibration", "comparison", "baselines")


def cohort_section(
    page: Page, results: CohortResults, analysis: Analysis, found: Mapping[str, Finding]
) -> Section:
    """Draw the norms, the calibration, and the markers against outcome."""
    key = results.manifest.results(analysis.name)[0]
    scoring = results.scoring(key)
    judged = results.manifest.facts(key, MarkerVerdicts)
    tables: dict[str, Any] = {name: results.table(key, name) for name in (*TABLES, *SHOWN)}
    people = tables["people"].drop_duplicates("participant_id")
    people["finding"] = people["participant_id"].map({who: found[who].summary for who in found})
    performed = tables["markers"][tables["markers"]["resection"] == PERFORMED]
    is_deep = performed["hippocampus"] > HIPPOCAMPAL_ABOVE
    first = performed[~is_deep].drop_duplicates("participant_id")

    atlas = "the table's own regions" if key.name == "custom" else f"the atlas {key.name}"
    scores = tables["abnormality"].merge(people[["participant_id", "epoch"]])
    outcome, papers = results.table(key, "outcome"), {}
    figures = {"calibration": cohort_charts.calibration(scores, people, scoring.limit or 0)}
    what = regional_parts.share_words(results, key)
    if (curves := results.table(key, "curves")) is not None:
        controls = scores.merge(
            people[["participant_id", "group", "age"]].query("group == 'control'")
        )
        figures["centiles"] = centile_figure(curves, usual_regions(curves), controls, what)
    if outcome is not None and first["ma_r"].notna().any():
        words = {name: cohort_charts.WORDS[name] for name in PUBLISHED}
        about = f"The markers of Owen et al. (2023) by outcome: MA_R, D_RS and AC_R, in {atlas}."
        draw = partial(by_outcome, first, outcome, words, DIRECTIONS, about, judged.thresholds)
        papers["markers"] = page.paper("markers", draw)
    if outcome is not None and first["electrode_coverage"].notna().any():
        words = {"electrode_coverage": cohort_charts.WORDS["electrode_coverage"]}
        about = "Coverage of the abnormal regions by the implantation, after Owen et al. (2023b)."
        covered = first.dropna(subset="electrode_coverage")
        draw = partial(by_outcome, covered, outcome, words, dict.fromkeys(words, 1), about)
        papers["coverage"] = page.paper("coverage", draw)
    if tables["bootstrap"] is not None:
        draw = partial(mechanisms, tables["overlap"], judged.thresholds_from)
        papers["overlap"] = page.paper("overlap", draw)
        figures["bootstrap"] = cohort_charts.bootstrap(tables["bootstrap"])
        figures["robustness"] = cohort_charts.robustness(tables["robustness"])
    apart = {"hippocampal, so analysed apart": performed["participant_id"][is_deep]}
    own = performed[["participant_id", "epoch", "seizure_free", *PUBLISHED, "n_failed", "origin"]]
    outcomes = regional_parts.outcomes_by_atlas(results, analysis.name)
    is_main = (outcomes["atlas"] == key.name) & (outcomes["epoch"] == outcomes["epoch"].min())
    return page.section(
        "abnormality/cohort.html",
        atlas=key.name,
        scoring=scoring,
        judged=judged,
        norms=regional_parts.normative_maps(page, results, key, what),
        papers=papers,
        words=cohort_charts.WORDS,
        counted=in_outcome(results, tables["markers"], "ma_r", apart),
        implanted=in_outcome(
            results, tables["markers"], "electrode_coverage", apart, "no contacts"
        ),
        people=people.merge(own, how="left"),
        outcomes=outcomes,
        main=outcomes[is_main],
        tables=tables,
        charts=page.charts(figures),
    )


def methods_text(results: CohortResults, analysis: Analysis) -> str:
    """Describe the analysis as it ran."""
    key = results.manifest.results(analysis.name)[0]
    options = results.options(key)
    scoring = results.scoring(key)
    text = "Abnormality was mapped after Owen et al., 2023. "
    if options["table"]:
        given = "z-scores" if scoring.norms == "none" else "band power"
        text += f"Regional {given} came from other software."
    else:
        averaged = "source power was averaged"
        if options["region_signal"] == "mean-flip":
            averaged = "sources were sign-aligned and averaged"
        text += (
            f"{regional_parts.sources_text(options)} In each region of "
            f"{regional_parts.atlases_text(results, analysis.name)}, {averaged}. Spectra of the "
            f"cleanest {options['epoch_length']} s (Welch, 2 s Hann windows, half overlap) gave "
            f"relative power at {_bands_text(regional_parts.top_hz(options, 80))} Hz, without 2.5 "
            "Hz either side of "
            f"{' and '.join(map(str, results.mains(key)))} Hz."
        )
    if options.get("transform"):
        text += " Shares were taken as centred logarithms."
    text += regional_parts.norms_text(scoring) + " A region's abnormality was its largest |z|."
    markers = results.table(key, "markers")
    if markers is not None and markers["electrode_coverage"].notna().any():
        text += (
            " Electrode coverage was the chance that an implanted region was more abnormal than "
            "another (Owen et al., 2023b)."
        ) + " Contacts had the region of the nearest cortex within 5 mm." * (not options["table"])
    outcome = results.table(key, "outcome")
    if outcome is None or outcome.empty:
        return text
    fitted = results.manifest.facts(key, MarkerVerdicts).thresholds_from == "fitted"
    text += (
        " Regions counted as resected above 10% of their volume and as spared below 1%, and "
        "gave the markers MA_R, D_RS and AC_R, with thresholds "
        f"{'fitted to this cohort' if fitted else 'as published'}."
    )
    if outcome["auc"].notna().any():
        text += (
            " They were related to outcome by the AUC, with logit intervals and one-sided "
            "Mann–Whitney tests. The count of failed markers was tested by permutation, with its "
            "thresholds fitted anew each time."
        )
    return text


def _bands_text(top_hz: int) -> str:
    ranges = [f"{low}–{min(high, top_hz)}" for low, high in BANDS.values() if low < top_hz]
    return f"{', '.join(ranges[:-1])} and {ranges[-1]}"
