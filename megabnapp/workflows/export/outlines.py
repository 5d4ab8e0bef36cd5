"""What is exported: a person's findings in the first screen's order, and then their resections."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from megabnapp.anatomy.geometry import Volume
from megabnapp.anatomy.images import read_volume
from megabnapp.derivatives import paths
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.picture import Picture, resected_voxels
from megabnapp.derivatives.regions import placed_mask
from megabnapp.derivatives.written import PersonResults
from megabnapp.errors import MissingInputError, require
from megabnapp.findings.table import read_findings
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.records import ResectionRecord
from megabnapp.remarks import warn
from megabnapp.report.pages.first_screen import named_findings

AGAIN = "Run the participant level again, and the group level if you had"
SCHEMA = (
    "https://raw.githubusercontent.com/Slicer/Slicer/main/Modules/Loadable/Markups/Resources/"
    "Schema/markups-schema-v1.0.3.json#"
)


@dataclass(frozen=True)
class Outline:
    """A mask in the T1's scanner RAS. A finding also has its place, and `evidence`."""

    label: str
    mask: Volume
    place_mm: tuple[float, ...] = ()
    evidence: str = ""


def outlines_of(out: Path, results: PersonResults, picture: Picture) -> list[Outline]:
    """The findings are those of the NIfTI volumes, so that both show the same."""
    if failures := paths.failures_of(out, results.person):
        warn(f"{failures[0].what} failed, and is not exported. The report says why.")
    findings = _findings(out, results.person) if results.recordings else []
    return findings + _resections(results, picture)


def _findings(out: Path, person: str) -> list[Outline]:
    require(paths.findings(out, person), AGAIN)
    outlines, numbers = [], Counter[str]()
    for title, one in named_findings(read_findings(out, person)):
        numbers[one.method] += one.extent is not None
        if one.extent is None or one.place.side == "both" or one.place.x is None:
            warn(f"{title}, {one.name}, has no one place, and is not exported.")
            continue
        ending = f"_desc-{one.method}finding_dseg.nii.gz"
        path = next(
            (one for one in paths.finding_volumes(out, person) if one.name.endswith(ending)), None
        )
        if path is None:
            raise MissingInputError(
                f"has no volume of the finding of {one.method}", AGAIN, out / person
            )
        volume = read_volume(path)
        mask = Volume((volume.data == numbers[one.method]).astype(np.uint8), volume.affine)
        label = f"{title}{' (in doubt)' * bool(one.doubt)}: {one.name}"
        place_mm = np.array([one.place.x, one.place.y, one.place.z], float)
        evidence = f"{one.evidence} {one.doubt.text if one.doubt else ''}".strip()
        outlines.append(Outline(label, mask, tuple(place_mm.tolist()), evidence))
    return outlines


def _resections(results: PersonResults, picture: Picture) -> list[Outline]:
    outlines = []
    for name in results.resections:
        anatomy, key = results.anatomy, Key("resection", name)
        label = "Resection" if name == PERFORMED else f"Plan: {name}"
        label += " (unreviewed)" * (anatomy.facts(key, ResectionRecord).origin == "unreviewed")
        if mask := placed_mask(anatomy, key):
            outlines.append(Outline(label, mask))
        elif (voxels := resected_voxels(picture, anatomy, key)) is not None and voxels.any():
            outlines.append(
                Outline(f"{label} (cortex only)", Volume(voxels.astype(np.uint8), picture.affine))
            )
        else:
            warn(f"{label} takes no cortex of a known place, and is not exported.")
    return outlines


def markups(outlines: list[Outline]) -> dict[str, object]:
    """The findings' places, as 3D Slicer's list of points. Its files are in LPS."""
    points = [
        {
            "id": str(number),
            "label": one.label,
            "description": f"For research only. {one.evidence}",
            "position": (np.array(one.place_mm) * (-1, -1, 1)).tolist(),
            "positionStatus": "defined",
            "locked": True,
        }
        for number, one in enumerate(outlines, 1)
        if one.place_mm
    ]
    kind = {"type": "Fiducial", "coordinateSystem": "LPS", "coordinateUnits": "mm"}
    return {"@schema": SCHEMA, "markups": [kind | {"controlPoints": points}]}
