"""A person's cortex, and the sources placed on it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from megabnapp import threads
from megabnapp.anatomy.geometry import Mesh, transform, unit

SOURCES_PER_HEMISPHERE = 10242  # fsaverage5, whose vertices are the first of fsaverage's
HEMISPHERES = ("lh", "rh")


@dataclass(frozen=True)
class Hemisphere:
    """Matching vertices (n, 3) in surface RAS, and their places on fsaverage's unit sphere."""

    white_mm: np.ndarray
    pial_mm: np.ndarray
    sphere: np.ndarray
    faces: np.ndarray

    def moved(self, affine: np.ndarray) -> "Hemisphere":
        """The hemisphere with both surfaces carried by a (4, 4) affine."""
        white = transform(affine, self.white_mm)
        pial = transform(affine, self.pial_mm)
        return Hemisphere(white, pial, self.sphere, self.faces)

    def subdivided(self) -> "Hemisphere":
        """The hemisphere with each face split in four."""
        mesh = Mesh(np.hstack([self.white_mm, self.pial_mm, self.sphere]), self.faces).subdivided()
        white, pial, sphere = np.hsplit(mesh.vertices, 3)
        return Hemisphere(white, pial, unit(sphere), mesh.faces)


Cortex = tuple[Hemisphere, ...]  # left and right


@dataclass(frozen=True)
class Sources:
    """Dipoles on the white surface, left hemisphere first, in fsaverage5's order."""

    positions_mm: np.ndarray
    normals: np.ndarray
    vertices: tuple[np.ndarray, ...]

    def scaled(self, scale: np.ndarray) -> "Sources":
        """The sources of a head stretched by `scale` along x, y and z."""
        return Sources(self.positions_mm * scale, unit(self.normals / scale), self.vertices)


def coarse_sources() -> np.ndarray:
    """The indices of the sources that are fsaverage4's vertices, about 6 mm apart."""
    return np.r_[:2562, SOURCES_PER_HEMISPHERE : SOURCES_PER_HEMISPHERE + 2562]


def nearest(candidates: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each point on the unit sphere, the index of the nearest candidate on it."""
    tree = KDTree(candidates, balanced_tree=False, compact_nodes=False)
    spacing = np.sqrt(4 * np.pi / len(candidates))  # a search is quicker within a bound
    found = tree.query(points, distance_upper_bound=spacing, workers=threads.count())[1]
    further = found == len(candidates)
    found[further] = tree.query(points[further])[1]
    return found


def matching_affine(template: Cortex, sources: Sources) -> np.ndarray:
    """The least-squares affine (4, 4) from the template's vertices to a person's sources."""
    standard = np.vstack([hemisphere.white_mm for hemisphere in template])
    design = np.column_stack([standard, np.ones(len(standard))])
    rows = np.linalg.lstsq(design, sources.positions_mm)[0].T
    return np.vstack([rows, [0, 0, 0, 1]])


def place_sources(cortex: Cortex, template: Cortex) -> Sources:
    """Carry the template's vertices to a cortex through the spherical registration.

    A source stands for the patch of cortex nearest to it, so it points along the patch's mean
    normal rather than along that of one vertex.
    """
    positions = []
    normals = []
    vertices = []
    for own, standard in zip(cortex, template, strict=True):
        chosen = nearest(own.sphere, standard.sphere)
        vectors = Mesh(own.white_mm, own.faces).vertex_vectors()
        patch = nearest(standard.sphere, own.sphere)
        summed = np.column_stack([np.bincount(patch, axis, len(chosen)) for axis in vectors.T])
        normals.append(unit(np.where(summed.any(axis=1, keepdims=True), summed, vectors[chosen])))
        positions.append(own.white_mm[chosen])
        vertices.append(chosen)
    return Sources(np.vstack(positions), np.vstack(normals), tuple(vertices))
