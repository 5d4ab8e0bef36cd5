"""The cortex as columns from white to pial surface, each with its volume and its region."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from megabnapp.anatomy import template
from megabnapp.anatomy.atlas import Atlas
from megabnapp.anatomy.cortex import Cortex, Hemisphere, nearest
from megabnapp.anatomy.geometry import Mesh, Volume, transform

DEPTHS = (np.arange(5) + 0.5) / 5
MAX_COLUMN_MM2 = 1.2


class Ribbon:
    """One column per vertex of a fine mesh, left hemisphere first.

    Attributes
    ----------
    white_mm, pial_mm : (n, 3)
    areas_mm2 : (n,)
        On the white surface.
    volumes_mm3 : (n_depths, n)
    standard : (n,) per hemisphere
        The nearest vertex of fsaverage.
    """

    def __init__(self, cortex: Cortex) -> None:
        fine = [_refined(hemisphere) for hemisphere in cortex]
        areas, volumes = zip(*map(_measure, fine), strict=True)
        self.white_mm = np.vstack([hemisphere.white_mm for hemisphere in fine])
        self.pial_mm = np.vstack([hemisphere.pial_mm for hemisphere in fine])
        self.areas_mm2 = np.concatenate(areas)
        self.volumes_mm3 = np.hstack(volumes)
        self._spheres = [  # the person's own vertices, and those added between them
            np.split(new.sphere, [len(own.sphere)]) for own, new in zip(cortex, fine, strict=True)
        ]
        on_sphere = np.vstack([hemisphere.sphere for hemisphere in fine])
        self.standard = np.split(nearest(template.sphere(), on_sphere), [len(fine[0].sphere)])

    @cached_property
    def own(self) -> list[np.ndarray]:
        """The nearest vertex of the person's own surface, for each hemisphere's columns."""
        return [np.r_[: len(own), nearest(own, added)] for own, added in self._spheres]

    def labels(self, atlas: Atlas) -> np.ndarray:
        """Each column's region. An atlas may be on a coarser mesh of fsaverage."""
        parts = []
        vertices = self.own if atlas.native else self.standard
        for labels, vertex in zip(atlas.labels, vertices, strict=True):
            if not atlas.native and len(labels) < len(template.sphere()):
                labels = labels[template.nearest_coarse(len(labels))]
            parts.append(labels[vertex])
        return np.concatenate(parts)

    def removed_mm3(self, mask: Volume) -> np.ndarray:
        """How much of each column a mask in surface RAS takes."""
        corners = mask.corners_mm()
        low, high = corners.min(0) - 8, corners.max(0) + 8
        near = ((self.white_mm > low) & (self.white_mm < high)).all(axis=1)
        white, pial = self.white_mm[near], self.pial_mm[near]
        taken = mask.sample(white + DEPTHS[:, None, None] * (pial - white), 0)
        removed = np.zeros(len(near))
        removed[near] = (taken * self.volumes_mm3[:, near]).sum(axis=0)
        return removed

    def distances_mm(self, cut: np.ndarray, labels: np.ndarray, n_regions: int) -> np.ndarray:
        """For each region, the least straight distance from its white surface to a cut column."""
        tree = KDTree(self.white_mm[cut][:: max(1, cut.sum() // 3000)])
        some = np.flatnonzero(labels >= 0)[::12]
        least = np.full(n_regions, np.inf)
        np.minimum.at(least, labels[some], tree.query(self.white_mm[some], eps=0.02)[0])
        least[labels[cut & (labels >= 0)]] = 0
        return np.where(np.isfinite(least), least, np.nan)

    def voxel_columns(self, grid: Volume) -> tuple[np.ndarray, np.ndarray]:
        """The column, counted from 1, in each voxel of a box of `grid`, which is in surface RAS.

        The box holds all the cortex. With it come the indices (3,) of its first voxel.
        """
        to_voxels = np.linalg.inv(grid.affine)
        white, pial = (
            transform(to_voxels, points).astype(np.float32, order="F")
            for points in (self.white_mm, self.pial_mm)
        )
        # What lies beyond the grid goes into a margin, which is then cut off.
        low = np.floor(np.minimum(white, pial).min(0)).astype(np.int32) - 1
        high = np.ceil(np.maximum(white, pial).max(0)).astype(np.int32) + 2
        low, high = np.clip([low, high], -1, np.add(grid.data.shape, 1))
        high = np.maximum(high, low + 1)
        box = np.zeros(high - low, np.int32, order="F")
        numbers = np.arange(1, len(white) + 1)
        for depth in DEPTHS[[0, 4, 1, 3, 2]]:
            voxels = np.rint(white + np.float32(depth) * (pial - white)).astype(np.int32)
            box[tuple((np.clip(voxels, low, high - 1) - low).T)] = numbers
        return _without_holes(box[1:-1, 1:-1, 1:-1]), low + 1


def by_region(values: np.ndarray, labels: np.ndarray, n_regions: int) -> np.ndarray:
    """The sum of `values` in each region."""
    return np.bincount(labels + 1, values, n_regions + 1)[1:]


def _without_holes(columns: np.ndarray) -> np.ndarray:
    """Columns fan out under a gyrus's crown and miss some voxels, which take a neighbour's."""
    padded = np.pad(columns, 1)
    flat = padded.ravel("K")
    steps = np.outer([-1, 1], padded.strides).ravel() // padded.itemsize
    filled = (flat > 0).view(np.uint8)
    holes = np.flatnonzero((sum(np.roll(filled, step) for step in steps) >= 4) & (filled == 0))
    flat[holes] = flat[holes + steps[:, None]].max(axis=0)
    return padded[1:-1, 1:-1, 1:-1]


def _refined(hemisphere: Hemisphere) -> Hemisphere:
    area = np.linalg.norm(Mesh(hemisphere.white_mm, hemisphere.faces).face_vectors(), axis=1).sum()
    while area / len(hemisphere.white_mm) > MAX_COLUMN_MM2:
        hemisphere = hemisphere.subdivided()
    return hemisphere


def _measure(hemisphere: Hemisphere) -> tuple[np.ndarray, np.ndarray]:
    """White-surface areas (n,), and volumes (n_depths, n) between the two surfaces."""
    white, pial = (
        Mesh(points, hemisphere.faces).vertex_vectors()
        for points in (hemisphere.white_mm, hemisphere.pial_mm)
    )
    height = hemisphere.pial_mm - hemisphere.white_mm
    bottom, top = (np.abs((face * height).sum(axis=1)) for face in (white, pial))
    return np.linalg.norm(white, axis=1), (bottom + DEPTHS[:, None] * (top - bottom)) / len(DEPTHS)
