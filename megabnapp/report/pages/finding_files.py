"""Every method's findings in one person: against their resection, as a table and as volumes."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from nibabel.affines import from_matvec

from megabnapp import analyses
from megabnapp.analyses.findings import ALL, Finding
from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.derivatives import files, paths
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.regions import resected_fractions, resected_sources
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.inverse import search_grid
from megabnapp.records import GridRecord
from megabnapp.report.parts.picture import Picture, read_picture

COLUMNS = (
    "method", "recording", "mni_x", "mni_y", "mni_z", "region", "x", "y", "z", "side", "lobe",
    "stands_out", "distance_mm", "resection", "vertex", "evidence", "doubt", "lobes", "electrodes",
    "extent_mm", "extent_inside",
)  # fmt: skip
LABELS = {"index": "The finding's value in the image, from 1.", "name": "Its side and lobes."}


@dataclass(frozen=True)
class Reach:
    """How far a place is from the resection, and the `share` of it that is taken; or NaN.

    The same two follow for its extent, which is all the cortex that its source may lie in.
    """

    distance_mm: float = np.nan
    share: float = np.nan
    extent_mm: float = np.nan
    extent_inside: float = np.nan


def findings_of(results: PersonResults) -> dict[str, list[Finding]]:
    """By the name of each method that has any."""
    every = {analysis.name: analysis.findings(results) for analysis in analyses.every()}
    return {name: found for name, found in every.items() if found}


def main_ones(found: list[Finding]) -> list[Finding]:
    """Of one method's findings, those that are of the person as a whole."""
    is_regional = found[0].atlas or not found[0].source
    return found if is_regional else [one for one in found if one.recording == ALL]


def reach_of(results: PersonResults, finding: Finding) -> Reach:
    """How the person's resection stands to a finding. One that is on both sides has no place."""
    name = results.resection
    if name is None or finding.place.side == "both":
        return Reach()
    reach = _of_place(results, name, finding)
    cut = None
    if finding.extent is not None and results.recordings:
        cut = resected_sources(results.anatomy, name, search_grid.grid().vertices[finding.extent])
    if cut is None or np.isnan(cut[1]).all():
        return replace(reach, extent_mm=reach.distance_mm, extent_inside=reach.share)
    return replace(reach, extent_mm=cut[1].min(), extent_inside=(cut[1] == 0).mean())


def _of_place(results: PersonResults, name: str, finding: Finding) -> Reach:
    """A point is wholly inside or outside. A region has its resected fraction."""
    place = finding.place
    if finding.atlas is None:
        vertices = np.array([place.vertex])
        cut = None if place.vertex is None else resected_sources(results.anatomy, name, vertices)
        return (
            Reach()
            if cut is None or np.isnan(cut[1][0])
            else Reach(cut[1][0], 1.0 * (cut[1][0] == 0))
        )
    if results.recordings:
        table = resected_fractions(results.anatomy, name, finding.atlas)
        if table is None:
            return Reach()
        return Reach(*table.loc[str(place.region), ["distance_mm", "resected_fraction"]])
    cuts = results.in_cohort(Key(finding.method, finding.atlas), "resections")
    own = cuts[(cuts["resection"] == name) & (cuts["region"] == place.region)]
    share = next(iter(own["resected_fraction"]), 0.0)
    return Reach(0 if share > 0 else np.nan, share)


def write_findings(out: Path, person: str, cohort: CohortResults | None = None) -> None:
    """Write ``sub-X_findings.tsv`` and the label volumes, if the person has any results."""
    results = PersonResults.read(person, cohort or CohortResults(out))
    if not (results.recordings or results.cohort):
        return
    every = findings_of(results)
    rows = [
        {name: getattr(one, name) for name in ("method", "recording", "evidence", "doubt")}
        | asdict(one.place)
        | {"stands_out": int(one.stands_out), "resection": results.resection}
        | asdict(reach_of(results, one))
        for found in every.values()
        for one in found
        if one.is_tested or one.place.region
    ]
    described = {
        "Sources": list(map(paths.stem_of, results.recordings)),
        "Settings": {"pooled": list(map(paths.stem_of, results.pooled))},
        "Simulated": paths.is_simulated(out),
        "NotTested": [name for name, found in every.items() if not found[0].is_tested],
    }
    _write_volumes(results, every, described)
    files.write_table(paths.findings(out, person), pd.DataFrame(rows, columns=COLUMNS), [described])


def _write_volumes(
    results: PersonResults, every: dict[str, list[Finding]], described: dict[str, object]
) -> None:
    """A volume for each method that finds anything. Where extents overlap, the first counts."""
    extents = {
        method: own
        for method, found in every.items()
        if (own := [one for one in main_ones(found) if one.stands_out and one.extent is not None])
    }
    picture = read_picture(results.anatomy) if extents and results.recordings else None
    grid = results.anatomy.facts(Key("picture"), GridRecord) if picture else GridRecord()
    if picture is None or grid.shape is None:  # an earlier release recorded no grid
        return
    space = "T1w" if grid.image else "FreeSurfer" if picture.own else "MNI305"
    reference = {"SpatialReference": "orig" if picture.own else "MNI305", "Grid": grid.image}
    for method, own in extents.items():
        masks = np.array([one.surface for one in own])
        labels = np.where(masks.any(axis=0), masks.argmax(axis=0) + 1, 0).astype(np.uint8)
        stem = results.anatomy.path.with_name(
            f"{results.person}_space-{space}_desc-{method}finding_dseg"
        )
        files.write_volume(
            stem.with_suffix(".nii.gz"), _on_grid(picture, labels, grid), not picture.own
        )
        table = pd.DataFrame({"index": range(1, len(own) + 1), "name": [one.name for one in own]})
        files.write_table(stem.with_suffix(".tsv"), table, [described, reference], meanings=LABELS)


def _on_grid(picture: Picture, labels: np.ndarray, grid: GridRecord) -> Volume:
    """Vertices' `labels` on the grid's voxels, through the picture's. Only their box is sampled."""
    small = Volume(picture.painted(labels), picture.affine)
    target = Volume(np.zeros(grid.shape or (), np.uint8, order="F"), np.array(grid.affine))
    inside = transform(np.linalg.inv(target.affine) @ small.affine, np.argwhere(small.data))
    if len(inside):
        low, high = (
            np.clip(edge, 0, target.data.shape).astype(int)
            for edge in (inside.min(axis=0) - 4, inside.max(axis=0) + 5)
        )
        box = target.data[tuple(map(slice, low, high))]
        box[:] = small.resampled(Volume(box, target.affine @ from_matvec(np.eye(3), low)), 0).data
    return target
