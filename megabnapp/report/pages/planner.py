"""The planner, in the regions of an analysis that offers them, or else of the person's atlas."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from msgspec import Struct
from scipy.spatial import KDTree

from megabnapp.anatomy.region_names import spoken
from megabnapp.derivatives.regions import region_sizes, resected_fractions, source_regions
from megabnapp.derivatives.written import PersonResults
from megabnapp.findings.finding import Finding
from megabnapp.inverse.search_grid import grid
from megabnapp.report.parts import regional_parts
from megabnapp.report.parts.brain_map import Scale
from megabnapp.report.parts.page import Map, Page, PlanBasis, Section, number, p_value
from megabnapp.stats.resected import RESECTED_ABOVE, SPARED_BELOW, TAKEN_FROM

MAX_STARTS = 12
WITHIN = Scale("Oranges", 0, 100, "% of the region that a finding may come from")


class Target(Struct, rename="camel"):
    """A finding, with the sources of its `extent`, and each source's distance from those."""

    method: str
    title: str
    from_mm: np.ndarray
    extent: np.ndarray


class Sources(Struct):
    """For each searched source: its vertex, its region's index or -1, and each start's share."""

    vertices: np.ndarray
    regions: np.ndarray
    starts: list[np.ndarray]


class Plan(Struct, rename="camel"):
    """What ``planner.js`` is given. Each of its arrays has a value for each region."""

    person: str
    atlas: str
    regions: list[str]
    spoken: list[str]
    values: np.ndarray
    volumes: np.ndarray | None
    shape_of: np.ndarray | list[int]
    names: list[str]
    starts: list[np.ndarray]
    sources: Sources | None
    targets: list[Target]
    taken_from: float = TAKEN_FROM
    resected_above: float = RESECTED_ABOVE
    spared_below: float = SPARED_BELOW


@dataclass(frozen=True)
class Planner:
    """What the template is given. A region's link shows that `layer` of the viewer."""

    basis: PlanBasis
    plan: Plan
    starts: dict[str, Map | None]
    layer: str

    @property
    def rows(self) -> list[tuple[int, str, list[str]]]:
        """Each region's index, name and cells, the highest first."""
        table, values = self.basis.table, self.basis.table.to_numpy()
        order = np.argsort(-np.nan_to_num(self.plan.values, nan=-np.inf), kind="stable").tolist()
        return [(n, table.index[n], list(map(_cell, values[n], table.columns))) for n in order]


def _cell(value: float, heading: str) -> str:
    if heading == "p":
        return p_value(value)
    return number(value, 0 if heading.endswith("(%)") else 1 if heading.startswith("z ") else 2)


def planner_of(
    page: Page, results: PersonResults, sections: list[Section], found: list[tuple[str, Finding]]
) -> Planner | None:
    """There is none for a control, or without an atlas of the cortex."""
    if results.role == "control":
        return None
    placed = [
        (title, one) for title, one in found if one.extent is not None and one.place.side != "both"
    ]
    offering = next((one for one in sections if one.basis), Section())
    if (basis := offering.basis or _own_basis(page, results, placed)) is None:
        return None
    regions, values = list(basis.table.index), basis.table.iloc[:, 0].to_numpy(float)
    sizes = region_sizes(results.anatomy, basis.atlas) if results.recordings else None
    sources = _sources(results, basis) if results.recordings else None
    plan = Plan(
        results.person,
        basis.atlas,
        regions,
        list(map(spoken, regions)),
        values,
        None if sizes is None else sizes["volume_mm3"].reindex(regions).to_numpy(),
        page.drawings[basis.atlas].shape_of if basis.atlas in page.drawings else [],
        list(basis.starts),
        list(basis.starts.values()),
        sources,
        [_target(results, *one) for one in placed] if sources else [],
    )
    scale = basis.map.scale if basis.map else WITHIN
    starts = {
        name: page.map(f"resection-{count}", basis.atlas, name, values, scale, own > RESECTED_ABOVE)
        for count, (name, own) in enumerate(list(basis.starts.items())[:MAX_STARTS], 1)
    }
    return Planner(basis, plan, starts, offering.layers[0].name if offering.layers else "")


def _own_basis(
    page: Page, results: PersonResults, found: list[tuple[str, Finding]]
) -> PlanBasis | None:
    """The person's atlas, with the share of each region that lies in the findings' extents."""
    anatomy = results.anatomy
    atlas = next((key.name for key in anatomy.results("atlas")), "")
    sizes, names = region_sizes(anatomy, atlas), source_regions(anatomy, atlas)
    if sizes is None or names is None or not results.recordings:
        return None
    extents = pd.DataFrame(index=range(len(grid().vertices)))
    for title, one in found:
        extents[f"{title} (%)"] = extents.get(f"{title} (%)", False) | one.extent
    extents.insert(0, "In any finding (%)", extents.any(axis=1))
    table = (100 * extents.groupby(names[grid().vertices]).mean()).round().reindex(sizes.index)
    regional_parts.draw_own_atlas(page, atlas, list(sizes.index), anatomy)
    regional_parts.link_regions(page, names)
    cuts = {name: resected_fractions(anatomy, name, atlas) for name in results.resections}
    starts = {
        name: cut["resected_fraction"].reindex(sizes.index).to_numpy()
        for name, cut in cuts.items()
        if cut is not None
    }
    drawn = page.map("extents", atlas, "Findings by region", table.iloc[:, 0], WITHIN)
    return PlanBasis(atlas, table, drawn, starts)


def _sources(results: PersonResults, basis: PlanBasis) -> Sources | None:
    regions = source_regions(results.anatomy, basis.atlas)
    if regions is None:
        return None
    vertices = grid().vertices
    cuts = map(results.cut, basis.starts)
    starts = [np.zeros(len(vertices)) if cut is None else cut[0] for cut in cuts]
    return Sources(vertices, basis.table.index.get_indexer(regions[vertices]), starts)


def _target(results: PersonResults, title: str, finding: Finding) -> Target:
    places_mm = results.sources_mm
    from_mm = KDTree(places_mm[finding.extent]).query(places_mm)[0].round(1)
    extent = np.flatnonzero(np.asarray(finding.extent))
    return Target(finding.method, f"{title}, {finding.name}", from_mm, extent)
