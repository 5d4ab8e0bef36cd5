"""The extents of a person's findings, as label volumes on their own image."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from nibabel.affines import from_matvec

from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.derivatives import files, replacing, store
from megabnapp.derivatives.checksums import code_digest, digest
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.picture import Picture, read_picture
from megabnapp.derivatives.written import PersonResults
from megabnapp.errors import MegabnappError
from megabnapp.findings.finding import Finding, main_ones
from megabnapp.findings.table import Findings, as_row, provenance
from megabnapp.records import GridRecord

ENDINGS = (".nii.gz", ".tsv", ".json")
LABELS = {"index": "The finding's value in the image, from 1.", "name": "Its side and lobes."}


def write_volumes(out: Path, results: PersonResults, every: Findings) -> None:
    """Write a volume for each method that finds anything, unless it is there; delete the rest."""
    anatomy, picture = results.anatomy, Key("picture")
    grid = anatomy.facts(picture, GridRecord) if picture in anatomy else GridRecord()
    is_own = results.has_own_anatomy
    space = "T1w" if grid.image else "FreeSurfer" if is_own else "MNI305"
    described = provenance(results, out)
    described |= {"SpatialReference": "orig" if is_own else "MNI305", "Grid": grid.image}
    wanted: list[Path] = []
    for method, found in every.items() if grid.shape and results.recordings else ():
        if own := [one for one in main_ones(found) if one.stands_out and one.extent is not None]:
            name = f"{results.person}_space-{space}_desc-{method}finding_dseg"
            image, table, sidecar = (anatomy.path.with_name(name + end) for end in ENDINGS)
            wanted += [image, table, sidecar]
            drawn = digest(
                [code_digest(), described, [(one.name, as_row(one)["vertices"]) for one in own]]
            )
            if not (image.exists() and table.exists() and _digest_in(sidecar) == drawn):
                files.write_volume(image, _volume(anatomy, own, grid), not is_own)
                names = pd.DataFrame(enumerate((one.name for one in own), 1), columns=list(LABELS))
                files.write_table(table, names, [described, {"Digest": drawn}], meanings=LABELS)
    replacing.remove_summaries(out, results.person, wanted)


def _digest_in(sidecar: Path) -> str | None:
    with suppress(MegabnappError):
        return store.read_record(sidecar).get("Digest")
    return None


def _volume(anatomy: Manifest, found: list[Finding], grid: GridRecord) -> Volume:
    """The extents, numbered from 1. Where they overlap, the first counts."""
    picture = read_picture(anatomy)
    assert picture is not None
    masks = np.array([one.surface for one in found])
    labels = np.where(masks.any(axis=0), masks.argmax(axis=0) + 1, 0).astype(np.uint8)
    return _on_grid(picture, labels, grid)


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
