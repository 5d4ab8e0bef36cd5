"""The extents of a person's findings, as label volumes on their own image."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from nibabel.affines import from_matvec

from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.derivatives import files, paths, replacing, store
from megabnapp.derivatives.checksums import code_digest, digest, is_edited
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.picture import Picture, read_picture
from megabnapp.derivatives.written import PersonResults
from megabnapp.errors import MegabnappError
from megabnapp.findings.finding import Finding, main_ones
from megabnapp.findings.table import Findings, as_row
from megabnapp.records import GridRecord, GroupProvenance

ENDINGS = (".nii.gz", ".tsv", ".json")
LABELS = {"index": "The finding's value in the image, from 1.", "name": "Its side and lobes."}


def write_volumes(out: Path, results: PersonResults, every: Findings) -> None:
    """Keep a volume for each method that finds anything, and delete those of the others."""
    anatomy, picture = results.anatomy, Key("picture")
    grid = anatomy.facts(picture, GridRecord) if picture in anatomy else GridRecord()
    wanted = []
    for found in every.values() if grid.shape and results.recordings else ():
        if own := [one for one in main_ones(found) if one.stands_out and one.extent is not None]:
            wanted += _renew(out, results, own, grid)
    replacing.remove_summaries(out, results.person, wanted)


def _renew(out: Path, results: PersonResults, found: list[Finding], grid: GridRecord) -> list[Path]:
    """Write one method's files, unless they show these very extents, as they mostly do already."""
    is_own = results.has_own_anatomy
    space = "T1w" if grid.image else "FreeSurfer" if is_own else "MNI305"
    name = f"{results.person}_space-{space}_desc-{found[0].method}finding_dseg"
    image, table, sidecar = (results.anatomy.path.with_name(name + end) for end in ENDINGS)
    drawn = digest([code_digest(), [(one.name, as_row(one)["vertices"]) for one in found]])
    if not (image.exists() and table.exists() and _digest_in(sidecar) == drawn):
        replacing.keep_edited(out, [table] if is_edited(table) else [], results.person)
        files.write_volume(image, _volume(results.anatomy, found, grid), not is_own)
        names = pd.DataFrame(enumerate((one.name for one in found), 1), columns=list(LABELS))
        sources = [paths.findings(out, results.person).name]
        origin = GroupProvenance({}, paths.is_simulated(out), sources)
        described = {"SpatialReference": "orig" if is_own else "MNI305", "Grid": grid.image}
        files.write_table(table, names, [origin, described, {"Digest": drawn}], meanings=LABELS)
    return [image, table, sidecar]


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
    # np.argwhere takes thirty times as long.
    voxels = np.transpose(np.unravel_index(np.flatnonzero(small.data > 0), small.data.shape))
    inside = transform(np.linalg.inv(target.affine) @ small.affine, voxels)
    if len(inside):
        low, high = (
            np.clip(edge, 0, target.data.shape).astype(int)
            for edge in (inside.min(axis=0) - 4, inside.max(axis=0) + 5)
        )
        box = target.data[tuple(map(slice, low, high))]
        box[:] = small.resampled(Volume(box, target.affine @ from_matvec(np.eye(3), low)), 0).data
    return target
