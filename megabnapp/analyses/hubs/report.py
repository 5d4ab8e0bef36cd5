"""What the reports show and say of hubs."""

from collections.abc import Mapping

from megabnapp.analyses.analysis import Analysis
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import Finding
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.records import MethodRecord
from megabnapp.report.parts import brain_map, cohort_charts, patient_charts, regional_parts
from megabnapp.report.parts.page import Page, Section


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
    figures = {}
    if measures := [marker for marker in ("d_rs", "d_rs_z") if first[marker].notna().any()]:
        figures["hubs-markers"] = cohort_charts.by_outcome(first, measures, {})
    if duration is not None:
        patients = markers.drop_duplicates(["participant_id", "epoch"])
        figures["hubs-duration"] = cohort_charts.duration(patients, duration)
    return page.section(
        "hubs/cohort.html",
        atlas=key.name,
        maps=regional_parts.normative_maps(page, results, key),
        outcomes=regional_parts.outcomes_by_atlas(results, analysis.name),
        duration=duration,
        lobes=results.table(key, "lobes"),
        charts=page.charts(figures),
    )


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
