"""The parts of a person's images that reports show. None holds anything outside the skull."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from megabnapp.anatomy import template
from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.anatomy.head import Anatomy
from megabnapp.anatomy.images import read_volume
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.derivatives import files, store
from megabnapp.derivatives.steps import StepOutput
from megabnapp.errors import MegabnappError
from megabnapp.records import GridRecord
from megabnapp.workflows.participant.person import Person

VOXEL_MM = 1.5
SAME_IMAGE = 0.7  # a correlation, which FreeSurfer's correction of intensity lowers


def write_picture(folder: Path, person: Person, brain: ParcellatedAnatomy) -> StepOutput:
    """Write the brain on a small grid in RAS order, with the source that colours each voxel."""
    anatomy = brain.anatomy
    grid = _grid_around(anatomy)
    inside = _enlarged(anatomy.depth, grid) > 0
    points = transform(grid.affine, np.argwhere(inside))
    grey = np.zeros(inside.shape, np.uint8)
    grey[inside] = _grey(anatomy.picture.sample(points))
    sources = np.full(inside.shape, -1, np.int16)
    sources[inside] = brain.painted(1 + brain.column_sources.astype(np.int16)).sample(points, 0) - 1
    to_voxels = np.linalg.inv(anatomy.scanner_to_surface @ grid.affine)
    places = transform(to_voxels, anatomy.sources.positions_mm).round().astype(np.int16)
    path = folder / f"{person.id}_desc-brain_picture.npz"
    arrays = {"grey": grey, "sources": sources, "places": places, "affine": grid.affine}
    store.write_arrays(path, arrays | {"own": np.array(anatomy.is_own)})
    target = _users_grid(person, anatomy)
    return StepOutput([path, *_write_surfaces(folder, person, anatomy)], [target])


def shows_anatomy(path: Path, anatomy: Anatomy) -> Volume | None:
    """An image, if it shows the anatomy's brain at the same place.

    FreeSurfer may have run on another session's image, in which the head lies elsewhere.
    """
    inside = transform(anatomy.depth.affine, np.argwhere(anatomy.depth.data > 0))
    points_mm = inside[:: 1 + len(inside) // 10_000]
    with suppress(MegabnappError):
        image = read_volume(path)
        given, own = image.sample(points_mm), anatomy.picture.sample(points_mm)
        if given.std() and own.std() and np.corrcoef(given, own)[0, 1] > SAME_IMAGE:
            return image
    return None


def _users_grid(person: Person, anatomy: Anatomy) -> GridRecord:
    """The voxels of the dataset's T1w, if one shows the anatomy."""
    for path in person.images if anatomy.is_own else ():
        if image := shows_anatomy(path, anatomy):
            return GridRecord(list(image.data.shape), image.affine.tolist(), path.name)
    return GridRecord(list(anatomy.grid.data.shape), anatomy.grid.affine.tolist())


def _write_surfaces(folder: Path, person: Person, anatomy: Anatomy) -> list[Path]:
    """The white surface at fsaverage5's vertices, in the images' space, to show maps on."""
    vertices = transform(np.linalg.inv(anatomy.scanner_to_surface), anatomy.sources.positions_mm)
    written = []
    for side, own, hemisphere in zip("LR", np.split(vertices, 2), template.cortex(), strict=True):
        path = folder / f"{person.id}_hemi-{side}_space-fsaverage5_white.surf.gii"
        written.append(files.write_surface(path, own, hemisphere.faces, side))
    return written


def planes(
    anatomy: Anatomy, mask: Volume, after: Volume | None = None, centre: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """Sagittal, coronal and axial planes (3, 200, 200) of 1 mm, through `centre` or the mask's.

    They are of the ``mask``, the ``brain``, and the images from ``before`` and ``after`` surgery.
    """
    if centre is None:
        inside = mask.points_mm()
        centre = inside[np.linalg.norm(inside - inside.mean(0), axis=1).argmin()]
    steps = np.arange(-100, 100)
    points = np.empty((3, len(steps), len(steps), 3))
    for axis, plane in enumerate(points):
        across, up = (other for other in range(3) if other != axis)
        plane[..., axis] = centre[axis]
        plane[..., across] = anatomy.centre_mm[across] + steps
        plane[..., up] = anatomy.centre_mm[up] + steps[:, None]
    brain = anatomy.depth.sample(points) > 0
    drawn = {"mask": (255 * mask.sample(points).clip(0, 1)).astype(np.uint8), "brain": brain}
    for name, image in (("before", anatomy.grid if anatomy.is_own else None), ("after", after)):
        if image is not None:
            drawn[name] = _grey(image.sample(points) * brain)
    return drawn


def _grid_around(anatomy: Anatomy) -> Volume:
    skull = transform(np.linalg.inv(anatomy.scanner_to_surface), anatomy.inner_skull.vertices)
    affine = np.diag([VOXEL_MM, VOXEL_MM, VOXEL_MM, 1])
    affine[:3, 3] = np.floor(skull.min(0)) - 3 * VOXEL_MM
    shape = (np.ptp(skull, axis=0) / VOXEL_MM).astype(int) + 8
    return Volume(np.zeros(shape, np.uint8), affine)


def _enlarged(small: Volume, grid: Volume) -> np.ndarray:
    """Trilinear values on a grid with the same axes, by one matrix product along each."""
    to_small = np.linalg.inv(small.affine) @ grid.affine
    data = small.data
    for axis, length in enumerate(grid.data.shape):
        places = to_small[axis, axis] * np.arange(length) + to_small[axis, 3]
        weights = np.maximum(1 - np.abs(places - np.arange(len(data))[:, None]), 0)
        data = np.tensordot(data, weights, (0, 0))
    return data


def _grey(values: np.ndarray) -> np.ndarray:
    white = 1.1 * max(np.percentile(values, 99), 1e-9)
    return (255 * np.clip(values / white, 0, 1)).astype(np.uint8)
