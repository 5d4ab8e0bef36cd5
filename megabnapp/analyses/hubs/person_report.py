"""What a person's report shows of hubs."""

from dataclasses import dataclass

import pandas as pd

from megabnapp.analyses.findings import Finding
from megabnapp.derivatives.written import PersonResults
from megabnapp.records import MethodRecord
from megabnapp.report.parts import brain_map, patient_charts, regional_parts
from megabnapp.report.parts.page import Map, Page, Section


@dataclass
class PersonView:
    atlas: str
    measure: str
    maps: list[Map | None]
    markers: pd.DataFrame
    matrix: str
    split: str | None = None
    stability: str | None = None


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
    chart = page.chart("connectivity", patient_charts.matrix(matrix, regions, measure))
    view = PersonView(key.name, measure, maps, results.in_cohort(key, "markers"), chart)
    if resected.any():
        groups = {"spared": ~resected, "resected": resected}
        split = patient_charts.resected_and_spared(first, groups, "Strength")
        view.split = page.chart("hubs-resected", split)
    if strength.shape[1] > 1:
        view.stability = page.chart(
            "hubs-stability", patient_charts.stability(strength, "Strength")
        )
    return page.section("hubs/person.html", view)
