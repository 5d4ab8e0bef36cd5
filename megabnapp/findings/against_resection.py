"""How a resection stands to a finding."""

from dataclasses import replace

import numpy as np

from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.regions import resected_fractions
from megabnapp.derivatives.written import PersonResults
from megabnapp.findings.finding import Finding, Reach
from megabnapp.inverse.search_grid import grid


def reach_of(results: PersonResults, finding: Finding, name: str | None) -> Reach:
    """Measure against the resection of this name. A finding on both sides has no place."""
    if name is None or finding.place.side == "both":
        return Reach()
    measure = _of_region if finding.atlas else _of_point
    reach = Reach(*measure(results, finding, name), is_region=bool(finding.atlas))
    cut = results.cut(name) if results.recordings else None
    if cut is None or finding.extent is None or np.isnan(distances := cut[1][finding.extent]).all():
        return replace(reach, extent_mm=reach.distance_mm, extent_inside=reach.share)
    return replace(reach, extent_mm=distances.min(), extent_inside=(distances == 0).mean())


def _of_point(results: PersonResults, finding: Finding, name: str) -> tuple[float, float]:
    cut = results.cut(name)
    if cut is None or finding.place.vertex is None:
        return np.nan, np.nan
    distance = cut[1][grid().source_at(finding.place.vertex)]
    return distance, np.nan if np.isnan(distance) else float(distance == 0)


def _of_region(results: PersonResults, finding: Finding, name: str) -> tuple[float, float]:
    region, atlas = finding.place.region, str(finding.atlas)
    if results.recordings:
        table = resected_fractions(results.anatomy, name, atlas)
        if table is None:
            return np.nan, np.nan
        return table.at[region, "distance_mm"], table.at[region, "resected_fraction"]
    cuts = results.in_cohort(Key(finding.method, atlas), "resections")
    own = cuts[(cuts["resection"] == name) & (cuts["region"] == region)]
    share = next(iter(own["resected_fraction"]), 0.0)
    return 0 if share > 0 else np.nan, share
