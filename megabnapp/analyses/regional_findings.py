"""The finding of an analysis that scores regions against controls.

It is the most abnormal region, unless both hemispheres are abnormal all over.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from megabnapp.analyses.findings import (
    ALL,
    AS_CENTRES_DIFFER,
    TOO_YOUNG,
    Finding,
    Place,
    bare_zone,
    claim_of,
    p_text,
)
from megabnapp.anatomy.lobes import lobe_of, side_of
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.paths import stem_of
from megabnapp.derivatives.regions import source_regions
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.inverse.search_grid import grid
from megabnapp.inverse.zones import Zone
from megabnapp.records import Quality
from megabnapp.stats.calibration import LEVEL

WIDESPREAD = 0.25  # of each hemisphere's regions at p < 0.05, where chance gives a twentieth


def regional_findings(
    results: PersonResults, method: str, centroids: Mapping[str, np.ndarray] | None = None
) -> list[Finding]:
    """One finding, of the first epoch. An atlas that is not cortical has `centroids` in MNI305."""
    cohort = results.cohort
    stem = stem_of(results.recording) if results.recording else ALL
    keys = cohort.manifest.results(method) if cohort else []
    key = next((key for key in keys if len(results.in_cohort(key, "people"))), None)
    if cohort is None or key is None:
        untested = Finding(method, stem, Place(), False, "It needs controls.", is_tested=False)
        return [untested] if results.main_key(method) else []
    row = results.in_cohort(key, "people").iloc[0]
    region = row["peak_region"]
    if pd.isna(region):
        return [Finding(method, stem, Place(), False, "No region has a score.", is_tested=False)]
    regions = None if centroids else _vertex_regions(results, cohort, key)
    place = _place(results, region, regions, (centroids or {}).get(region))
    found = Finding(method, stem, place, False, "", source=results.recording, atlas=key.name)
    found = _judged(found, results, key, row)
    scores = results.in_cohort(key, "abnormality")
    scores = scores[scores["epoch"] == row["epoch"]]
    if found.stands_out and is_widespread(scores):
        if np.any(results.table(Key("focus"), "_foci.tsv").get("stands_out", 0)):
            found = replace(found, doubt="One strong focus can spread so far in this map.")
        return [_as_widespread(found, scores, p_text(row["p_corrected"], _others(results, key)))]
    if regions is None or place.vertex is None:
        return [found]
    clusters = results.in_cohort(key, "clusters").reindex(columns=["peak_region", "regions"])
    members = next(iter(clusters["regions"][clusters["peak_region"] == region]), "").split()
    cluster = pd.Index(regions[grid().vertices]).isin([region, *members])
    if results.recording:
        zone = bare_zone(place, results.recording, cluster)
    else:
        zone = Zone.of(grid().source_at(place.vertex), [cluster])
    return [replace(found, place=replace(place, **zone.columns()), extent=zone.sources)]


def is_widespread(scores: pd.DataFrame) -> bool:
    """Whether much of each hemisphere is abnormal, and neither twice as much so as the other."""
    sides = scores["region"].map(side_of)
    shares = (scores["p"] < LEVEL).groupby(sides).mean()
    means = scores["abnormality"].groupby(sides).mean()
    return len(shares) == 2 and bool(shares.min() > WIDESPREAD and means.max() < 2 * means.min())


def _as_widespread(found: Finding, scores: pd.DataFrame, p: str) -> Finding:
    """It has the band in which most regions are abnormal, and no place."""
    abnormal = scores[scores["p"] < LEVEL]
    band = abnormal["band"].mode()[0]
    is_more = abnormal[f"z_{band}"].median() > 0
    what = "slowing" if is_more and band in ("delta", "theta") else "change"
    change = f"{'more' if is_more else 'less'} {band}"
    return replace(
        found,
        place=Place(side="both"),
        label=f"widespread {what} ({change})",
        evidence=f"It is widespread, and has no side: {len(abnormal)} of {len(scores)} regions are "
        f"abnormal, most by {change}; {p}.",
    )


def _others(results: PersonResults, key: Key) -> int | None:
    """How many controls a person is scored against."""
    controls = results.cohort.scoring(key).controls if results.cohort else None
    return controls and controls - (results.role == "control")


def _judged(found: Finding, results: PersonResults, key: Key, row: pd.Series) -> Finding:
    """It is a finding if the group level claims the whole map as one."""
    p, band, controls = row["p_corrected"], row["band"], _others(results, key)
    if claim := claim_of(row):
        scores = results.in_cohort(key, "abnormality")
        z = scores[f"z_{band}"][scores["region"] == row["peak_region"]].iloc[0]
        evidence = f"{'More' if z > 0 else 'Less'} {band} (z = {z:.1f}); {p_text(p, controls)}."
        is_fast = band in ("beta", "gamma") and z > 0
        doubt = f"Muscle raises {band} too." if is_fast else None
        return replace(found, stands_out=True, evidence=evidence.replace("-", "−"), doubt=doubt)
    if np.isnan(p):
        return replace(found, evidence="These norms give no p for the whole map.", is_tested=False)
    if claim is None:
        return replace(found, evidence=TOO_YOUNG, is_tested=False)
    if p < LEVEL:
        return replace(found, evidence=f"{AS_CENTRES_DIFFER}; {p_text(p, controls)}.")
    if controls and p < 1.5 / (controls + 1):
        evidence = f"Its peak is above all {controls} controls', but so few allow no p below 0.05."
        return replace(found, evidence=evidence, is_tested=False)
    return replace(found, evidence=f"Not significant ({p_text(p, controls)}).")


def _vertex_regions(results: PersonResults, cohort: CohortResults, key: Key) -> np.ndarray | None:
    labels = cohort.labels(key)
    if labels is None:
        return source_regions(results.anatomy, key.name)
    return np.array([*cohort.regions(key), None], object)[labels]


def _place(
    results: PersonResults, region: str, regions: np.ndarray | None, centroid: np.ndarray | None
) -> Place:
    """The searched vertex in the middle of a region; or if it cannot be placed, its name alone."""
    named = Place(region=region, side=side_of(region), lobe=lobe_of(region), lobes=lobe_of(region))
    sources = np.arange(len(grid().vertices))
    if centroid is None:
        sources = sources[:0] if regions is None else sources[regions[grid().vertices] == region]
        if not len(sources):
            return named
        centroid = grid().mni_mm[sources].mean(axis=0)
    source = sources[np.linalg.norm(grid().mni_mm[sources] - centroid, axis=1).argmin()]
    own = place_at(results, int(grid().vertices[source]), region)
    lobe = named.lobe or str(grid().lobes[source])
    return replace(own, lobe=lobe, lobes=lobe)


def place_at(results: PersonResults, vertex: int, region: str | None) -> Place:
    """The place of a searched vertex."""
    source = grid().source_at(vertex)
    row = dict(zip(("mni_x", "mni_y", "mni_z"), grid().mni_mm[source].round(1), strict=True))
    is_own = results.recording and results.recording.record(Quality).recording.anatomy != "template"
    if is_own and (own := results.vertices_mm) is not None:
        row |= dict(zip("xyz", own[vertex].round(1), strict=True))
    return Place.of(row | {"region": region, "side": grid().side(source), "vertex": vertex})
