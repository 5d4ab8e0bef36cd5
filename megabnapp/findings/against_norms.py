"""The verdict on a map that the group level has scored against the controls.

Only the recording that stands for the person is scored. A map of regions has one finding: its
most abnormal region, unless both hemispheres are abnormal all over.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from megabnapp.anatomy.lobes import lobe_of, side_of
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.paths import stem_of
from megabnapp.derivatives.regions import source_regions
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.findings.finding import ALL, TOO_YOUNG, Doubt, Finding, Place
from megabnapp.findings.places import place_at, with_bare_extent, with_zone
from megabnapp.inverse.search_grid import NEAR_MM, grid
from megabnapp.inverse.zones import Zone
from megabnapp.records import ComparedPeak
from megabnapp.stats.calibration import LEVEL

WIDESPREAD = 0.25  # of each hemisphere's regions at p < 0.05, where chance gives a twentieth
AS_CENTRES_DIFFER = "Within what differs between centres"


def regional_finding(
    results: PersonResults, method: str, centroids: Mapping[str, np.ndarray] | None = None
) -> list[Finding]:
    """That of the first epoch, if there is a map. A volume's atlas has `centroids` in MNI305."""
    cohort = results.cohort
    stem = stem_of(results.recording) if results.recording else ALL
    found = Finding(Place(), False, "", is_tested=False, method=method, recording=stem, source=stem)
    keys = cohort.manifest.results(method) if cohort else []
    key = next((key for key in keys if results.columns(key, "people")), None)
    if cohort is None or key is None:
        return [replace(found, evidence="It needs controls.")] if results.main_key(method) else []
    row = {name: cells[0] for name, cells in results.columns(key, "people").items()}
    region = row["peak_region"]
    if pd.isna(region):
        return [replace(found, evidence="No region has a score.")]
    every = results.columns(key, "abnormality")
    scores = {name: cells[every["epoch"] == row["epoch"]] for name, cells in every.items()}
    found = replace(found, score=row["peak"], band=row["band"], atlas=key.name, is_tested=True)
    found = _judged(found, row, scores, _controls(results, key))
    if found.stands_out and is_widespread(scores):
        p = _p_text(row["p_corrected"], _controls(results, key))
        return [_as_widespread(found, pd.DataFrame(scores), p)]
    if centroids:
        return [replace(found, place=_place(results, region, centroids[region][None]))]
    return [_on_cortex(found, results, cohort, key, region)]


def is_widespread(scores: Mapping[str, np.ndarray]) -> bool:
    """Whether much of each hemisphere is abnormal, and neither twice as much so as the other."""
    sides = np.array(list(map(side_of, scores["region"])))
    halves = [sides == side for side in ("left", "right")]
    if not all(half.any() and np.mean(scores["p"][half] < LEVEL) > WIDESPREAD for half in halves):
        return False
    lower, higher = sorted(np.nanmean(scores["abnormality"][half]) for half in halves)
    return bool(higher < 2 * lower)


def compared_peak(
    results: PersonResults, listed: list[Finding], peak: ComparedPeak, *, may_claim: bool
) -> Finding:
    """The peak with the largest z, given the peaks that are `listed` without the controls.

    It stands out if the norms claim it, or if a listed peak near it does.
    """
    source = grid().source_at(peak.vertex)
    distances_mm = [np.linalg.norm(one.place.mni_mm - grid().mni_mm[source]) for one in listed]
    nearest = listed[int(np.argmin(distances_mm))]
    near = [one for one, mm in zip(listed, distances_mm, strict=True) if mm <= NEAR_MM]
    standing = next((one for one in near if one.stands_out), None)
    claimed = peak.claimed if may_claim or not peak.claimed else False
    found = replace(
        _moved(results, nearest, peak),
        stands_out=bool(claimed or standing),
        doubt=next((one.doubt for one in near if one.doubt), None),
        margin=standing.margin if standing else 0,
        is_tested=nearest.is_tested or claimed is not None,
        is_claimed=bool(claimed),
    )
    if not found.is_tested:
        return found
    evidence = standing.evidence if standing else "Nothing stands out."
    if peak.p is None or (peak.claimed and not claimed):
        return replace(found, evidence=evidence)
    if not standing and (claimed or peak.p < LEVEL):
        evidence = f"More {peak.band} than controls." if claimed else f"{AS_CENTRES_DIFFER}."
    if claimed is not None:
        evidence = f"{evidence[:-1]}; {_p_text(peak.p, _controls(results, Key(found.method)))}."
    return replace(found, evidence=evidence)


def _moved(results: PersonResults, nearest: Finding, peak: ComparedPeak) -> Finding:
    """A listed peak, moved to the compared one. It keeps its extent if that holds the new place."""
    found = replace(nearest, score=peak.score, band=peak.band)
    if nearest.place.vertex == peak.vertex:
        return found
    place = place_at(results, peak.vertex, peak.region)
    if nearest.extent is None or not nearest.extent[grid().source_at(peak.vertex)]:
        return with_bare_extent(replace(found, place=place, row=0), results.is_eeg)
    own = nearest.place
    place = replace(place, lobe=own.lobe, lobes=own.lobes, electrodes=own.electrodes)
    return replace(found, place=place, row=0)


def _controls(results: PersonResults, key: Key) -> int | None:
    """How many controls a person is scored against."""
    controls = results.cohort.scoring(key).controls if results.cohort else None
    return controls and controls - (results.role == "control")


def _p_text(p: float, controls: int | None) -> str:
    """The p for a whole map; and whether the `controls` that it is against could give a lower."""
    text = "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
    is_lowest = controls and p < 1.5 / (controls + 1)
    return f"{text}, the lowest that {controls} controls allow" if is_lowest else text


def _judged(
    found: Finding, row: Mapping, scores: Mapping[str, np.ndarray], controls: int | None
) -> Finding:
    """It stands out if the group level claims the whole map."""
    p, band = row["p_corrected"], row["band"]
    if row["claimed"] == 1:
        z = scores[f"z_{band}"][scores["region"] == row["peak_region"]][0]
        evidence = f"{'More' if z > 0 else 'Less'} {band} (z = {z:.1f}); {_p_text(p, controls)}."
        is_fast = band in ("beta", "gamma") and z > 0
        doubt = Doubt("muscle", f"Muscle raises {band} too.") if is_fast else None
        evidence = evidence.replace("-", "−")
        return replace(found, stands_out=True, is_claimed=True, evidence=evidence, doubt=doubt)
    if np.isnan(p):
        return replace(found, evidence="These norms give no p for the whole map.", is_tested=False)
    if np.isnan(row["claimed"]):
        return replace(found, evidence=TOO_YOUNG, is_tested=False)
    if p < LEVEL:
        return replace(found, evidence=f"{AS_CENTRES_DIFFER}; {_p_text(p, controls)}.")
    if controls and p < 1.5 / (controls + 1):
        evidence = f"Its peak is above all {controls} controls', but so few allow no p below 0.05."
        return replace(found, evidence=evidence, is_tested=False)
    return replace(found, evidence=f"Not significant ({_p_text(p, controls)}).")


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


def _on_cortex(
    found: Finding, results: PersonResults, cohort: CohortResults, key: Key, region: str
) -> Finding:
    """The finding at a region, with its cluster of abnormal regions in its extent."""
    labels = cohort.labels(key)
    if labels is None:
        regions = source_regions(results.anatomy, key.name)
    else:
        regions = np.array([*cohort.regions(key), None], object)[labels]
    regions = np.full(len(grid().vertices), None) if regions is None else regions[grid().vertices]
    found = replace(found, place=_place(results, region, grid().mni_mm[regions == region]))
    if found.place.vertex is None:
        return found
    cluster = regions == region
    if clusters := results.columns(key, "clusters"):
        for members in clusters["regions"][clusters["peak_region"] == region][:1]:
            cluster = pd.Index(regions).isin(members.split())
    if results.recording:
        return with_bare_extent(found, results.is_eeg, cluster)
    return with_zone(found, Zone.of(grid().source_at(found.place.vertex), [cluster]))


def _place(results: PersonResults, region: str, points_mm: np.ndarray) -> Place:
    """The searched vertex in the middle of a region's points; without any, its name alone."""
    lobe = lobe_of(region)
    if not len(points_mm):
        return Place(region=region, side=side_of(region), lobe=lobe, lobes=lobe)
    middle = points_mm[np.linalg.norm(points_mm - points_mm.mean(axis=0), axis=1).argmin()]
    source = np.linalg.norm(grid().mni_mm - middle, axis=1).argmin()
    lobe = lobe or str(grid().lobes[source])
    return replace(place_at(results, int(grid().vertices[source]), region), lobe=lobe, lobes=lobe)
