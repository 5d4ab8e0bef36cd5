"""The boundary element solution by linear collocation, with all triangles at once.

It equals that of ``mne.make_bem_solution``, which goes triangle by triangle and takes seconds.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from megabnapp import threads
from megabnapp.anatomy.geometry import Mesh, adjacency

POINTS_AT_ONCE = 8  # so that they stay in the processor's cache
ISOLATED_BELOW = 0.1  # of the brain's conductivity, for a skull


def outer_solution(layers: Sequence[Mesh], conductivities: Sequence[float]) -> np.ndarray:
    """Volts on the outermost layer, from `unbounded_potentials` at every layer's vertices.

    The layers have equally many vertices, and the outermost is first. Inside a skull that conducts
    poorly, the brain is first solved on its own (Hämäläinen and Sarvas 1989).
    """
    n = len(layers[0].vertices)
    blocks = [[_coefficients(at, of) for of in layers] for at in layers]
    inside, outside = np.array(conductivities), np.r_[0, conductivities[:-1]]
    jumps = np.outer(1 / (inside + outside), inside - outside).repeat(n, 0).repeat(n, 1)
    system = _deflated(np.block(blocks) * jumps)
    solution = np.linalg.solve(system.T, np.eye(len(system), n)).T
    if (ratio := outside[-1] / inside[-1]) <= ISOLATED_BELOW and len(layers) > 1:
        solution[:, -n:] -= 2 * solution[:, -n:] @ np.linalg.inv(_deflated(blocks[-1][-1]))
        solution *= ratio
    return solution * np.repeat(2 / (inside + outside), n) / (4 * np.pi)


def _deflated(coefficients: np.ndarray) -> np.ndarray:
    """The system of equations, with a constant added as a potential has no level of its own."""
    return np.eye(len(coefficients)) + 1 / len(coefficients) - coefficients / (2 * np.pi)


def _coefficients(at: Mesh, of: Mesh) -> np.ndarray:
    """The solid angle (n, n) under which each vertex of `at` sees each hat function of `of`.

    The integral over a triangle is that of de Munck (1992).
    """
    faces = of.faces.T
    corners = of.vertices[faces]  # (3, n_faces, 3)
    after, before = np.roll(corners, -1, axis=0), np.roll(corners, 1, axis=0)
    edges = before - after  # each lies opposite its corner
    sizes = np.linalg.norm(edges, axis=2)[:, None]
    normals = np.cross(edges[0], edges[1])
    scale = 1 / (normals**2).sum(axis=1)
    # The volume under a face, and its hat functions, are affine in the point of view.
    hats = np.cross(normals, edges) * scale[:, None]
    slopes = np.concatenate([-normals[None], hats]).transpose(0, 2, 1)
    levels = np.concatenate([[(normals * corners[0]).sum(1)], -(hats * after).sum(2)])[:, None]
    bends = np.einsum("kfx,efx->kef", edges, edges)[:, :, None] * scale / sizes

    def rows(first: int) -> np.ndarray:
        points = at.vertices[first : first + POINTS_AT_ONCE]
        a, b, c = far = cdist(points, of.vertices).take(faces, axis=1).transpose(1, 0, 2).copy()
        volumes, *heights = points @ slopes + levels
        sums = far.sum(axis=0) - far
        squares = far**2
        dots = (squares.sum(axis=0) - squares - sizes**2) / 2
        angles = 2 * np.arctan2(volumes, a * b * c + (dots * far).sum(axis=0))
        is_seen = far.all(axis=0) & (np.abs(angles) >= 2e-6 * np.pi)
        logs = np.log((sums + sizes) / np.where(is_seen, sums - sizes, 1)) * (volumes * is_seen)
        parts = heights * (angles * is_seen) + (bends * logs).sum(axis=1)
        return np.array([np.bincount(faces.ravel(), own.ravel()) for own in parts.swapaxes(0, 1)])

    seen = np.vstack(threads.each(rows, range(0, len(at.vertices), POINTS_AT_ONCE)))
    if at is of:  # half of what is missing goes to the vertex itself, and half to its neighbours
        itself = np.eye(len(seen))
        near = adjacency(of.edges(), len(seen)).toarray() - itself
        seen += (itself + near / near.sum(axis=1)[:, None]) * (
            np.pi - seen.sum(axis=1)[:, None] / 2
        )
    return seen
