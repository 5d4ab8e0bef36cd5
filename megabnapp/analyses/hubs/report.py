"""What the reports show and say of hubs."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator, NullLocator

from megabnapp.analyses.analysis import Analysis
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import Finding
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.records import MethodRecord
from megabnapp.report.parts import brain_map, cohort_charts, patient_charts, regional_parts
from megabnapp.report.parts.denominators import in_outcome, who_is_missing
from megabnapp.report.parts.outcome_figure import by_outcome
from megabnapp.report.parts.page import Page, Section, number, p_value, panels
from megabnapp.report.parts.paper import SINGLE, PaperFigure

WORDS = {
    "d_rs": "Chance that a spared region is stronger",
    "d_rs_z": "Chance that a spared region has a higher z",
}


def person_section(page: Page, results: PersonResults, found: list[Finding]) -> Section | None:
    """Draw a person's strength and connectivity."""
    key = results.main_key("hubs")
    if key is None or results.recording is None:
        return None
    table = results.table(key, "_hubs.tsv")
    regions = list(table["region"].unique())
    strength = table.pivot(index="region", columns="epoch", values="strength").loc[regions]
    first = strength[1].to_numpy()
    resected = results.touched(key.name, regions)
    regional_parts.draw_own_atlas(page, key.name, regions, results.anatomy)
    scale = brain_map.spanning(first, "mean correlation")
    maps = [page.map("strength", key.name, "Strength", first, scale, resected)]
    if len(scores := results.in_cohort(key, "abnormality")):
        z = scores[scores["epoch"] == 1].set_index("region")["z_strength"].reindex(regions)
        title = "Strength against the controls"
        maps.append(page.map("z-strength", key.name, title, z, brain_map.Z, resected))

    measure = str(results.recording.facts(key, MethodRecord).settings["connectivity"])
    matrix = results.table(key, "_relmat.tsv").query("epoch == 1")[regions].to_numpy()
    figures = {"connectivity": patient_charts.matrix(matrix, regions, measure)}
    if resected.any():
        groups = {"spared": ~resected, "resected": resected}
        figures["hubs-resected"] = patient_charts.resected_and_spared(first, groups, "Strength")
    if strength.shape[1] > 1:
        figures["hubs-stability"] = patient_charts.stability(strength, "Strength")
    return page.section(
        "hubs/person.html",
        atlas=key.name,
        measure=measure,
        maps=maps,
        markers=results.in_cohort(key, "markers"),
        charts=page.charts(figures),
    )


def cohort_section(
    page: Page, results: CohortResults, analysis: Analysis, found: Mapping[str, Finding]
) -> Section:
    """Draw d_rs by outcome, and connectivity against duration."""
    key = results.manifest.results(analysis.name)[0]
    markers, duration = results.table(key, "markers"), results.table(key, "duration")
    assert markers is not None
    first = markers[markers["resection"] == PERFORMED].drop_duplicates("participant_id")
    outcome, papers = results.table(key, "outcome"), {}
    words = {name: text for name, text in WORDS.items() if first[name].notna().any()}
    if words and outcome is not None:
        about = f"Resection of hubs by outcome (D_RS of Ramaraju et al., 2020), in {key.name}."
        draw = partial(by_outcome, first, outcome, words, dict.fromkeys(words, -1), about)
        papers["markers"] = page.paper("hubs-markers", draw)
    if duration is not None:
        patients = markers.drop_duplicates(["participant_id", "epoch"])
        papers["duration"] = page.paper("hubs-duration", partial(_duration, patients, duration))
    timed = markers["participant_id"][markers["duration"] > 0]
    return page.section(
        "hubs/cohort.html",
        atlas=key.name,
        norms=regional_parts.normative_maps(page, results, key, "correlation"),
        counted=in_outcome(results, markers, "d_rs"),
        timed=who_is_missing(
            results, {"no duration or no result": results.people.keys() - set(timed)}
        ),
        outcomes=regional_parts.outcomes_by_atlas(results, analysis.name),
        duration=duration,
        lobes=results.table(key, "lobes"),
        papers=papers,
    )


def _duration(markers: pd.DataFrame, fits: pd.DataFrame) -> PaperFigure:
    """Mean connectivity against the duration of epilepsy, with each epoch's fit."""
    figure, (plot,) = panels(SINGLE, 2.9, left=0.9, top=0.1)
    markers, texts = markers[markers["duration"] > 0].sort_values("duration"), []
    for fit in fits[fits["model"] == "bisquare"].to_dict("records"):
        part, label = markers[markers["epoch"] == fit["epoch"]], f"epoch {fit['epoch']:g}"
        years, means = part["duration"], part["mean_connectivity"]
        colour = cohort_charts.dots(plot, years, means, ms=4, label=label).get_color()
        plot.plot(years, fit["intercept"] + fit["slope"] * np.log10(years), "--", color=colour)
        facts = f"adjusted R² {number(fit['r2_adjusted'])}, p {p_value(fit['p'])}"
        texts.append(f"{label}: {fit['n']} patients, {facts}")
    plot.set(xscale="log", xlabel="Duration of epilepsy (years)", ylabel="Mean connectivity")
    plot.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
    plot.xaxis.set_minor_locator(NullLocator())
    if len(texts) > 1:
        plot.legend()
    caption = (
        "Mean connectivity against the duration of epilepsy, after Ramaraju et al. (2020). Each "
        "dot is a patient. The lines are bisquare fits to the logarithm of duration, and p is from "
        f"shuffling the durations ({'; '.join(texts)})."
    )
    columns = ["participant_id", "epoch", "duration", "mean_connectivity"]
    return PaperFigure(figure, caption, markers[columns])


def methods_text(results: CohortResults, analysis: Analysis) -> str:
    """Describe the analysis as it ran."""
    key = results.manifest.results(analysis.name)[0]
    options = results.options(key)
    what = "amplitude envelopes" if options["connectivity"] == "envelope" else "signals"
    text = (
        f"Hubs were mapped after Ramaraju et al., 2020. {regional_parts.sources_text(options)} The "
        f"{what} of the regions of {regional_parts.atlases_text(results, analysis.name)} "
        f"(1–{regional_parts.top_hz(options, 55)} Hz) were "
        f"correlated in 2 s windows over epochs of {options['epoch_length']} s. Strength was a "
        "region's mean correlation within its hemisphere, and any overlap counted as resected."
        f"{regional_parts.norms_text(results.scoring(key))}"
    )
    if results.table(key, "duration") is not None:
        text += " Mean connectivity was regressed on log duration of epilepsy."
    return text
