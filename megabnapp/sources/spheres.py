"""Spherical head models, and the fields of dipoles in them. Head frame, metres."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from megabnapp import threads
from megabnapp.anatomy.geometry import Mesh
from megabnapp.sources.coils import Coils

MU0_OVER_4PI = 1e-7


def fit_spheres(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Least-squares sphere centres (k, 3) for points (n, 3) under each row of weights (k, n)."""
    # |p|² = 2 p·c + constant is linear in the centre c.
    middle = points.mean(0)
    design = np.column_stack([2 * (points - middle), np.ones(len(points))])
    target = ((points - middle) ** 2).sum(axis=1)
    normal = (weights @ (design[:, :, None] * design[:, None]).reshape(-1, 16)).reshape(-1, 4, 4)
    solution = np.linalg.solve(normal, (weights @ (design * target[:, None]))[..., None])
    return middle + solution[:, :3, 0]


def single_sphere(coils: Coils, surface: Mesh) -> np.ndarray:
    """One centre for all coils: that of the sphere nearest to the whole surface."""
    centre = fit_spheres(surface.vertices, surface.vertex_areas()[None])
    return np.repeat(centre, len(coils.centres), axis=0)


def overlapping_spheres(coils: Coils, inner_skull: Mesh) -> np.ndarray:
    """A centre per coil, fitted to the part of the skull that it sees (Huang et al. 1999)."""
    # Of the powers 1 to 6, the third agreed best with a boundary element model on a real head.
    distance = cdist(coils.centres, inner_skull.vertices)
    return fit_spheres(inner_skull.vertices, inner_skull.vertex_areas() / distance**3)


def sphere_field(
    coils: Coils, centres: np.ndarray, positions: np.ndarray, moments: np.ndarray
) -> np.ndarray:
    """Readings (n_sensors, n_dipoles) of current dipoles, by the formula of Sarvas (1987).

    Every dot product in the formula splits into a part of the coil point and a part of the
    dipole, so each is one small matrix product, even though each coil has its own centre.
    """
    c = centres[coils.owner]
    n = coils.normals
    r = coils.positions - c
    r_len = np.linalg.norm(r, axis=1, keepdims=True)
    ones = np.ones((len(r), 1))

    def dot(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return (u * v).sum(axis=1, keepdims=True)

    by_place = np.stack(
        [
            np.hstack([-2 * coils.positions, dot(coils.positions, coils.positions), ones]),  # |a|²
            np.hstack([-r, dot(r, coils.positions), 0 * ones]),  # a·r
            np.hstack([-n, dot(n, coils.positions), 0 * ones]),  # a·n
        ]
    ).astype(np.float32)
    by_moment = np.stack([np.hstack([v, np.cross(v, c)]) for v in (n, r)]).astype(np.float32)
    r_n = dot(r, n).astype(np.float32)
    r_len = r_len.astype(np.float32)
    places = np.hstack([positions, np.ones((len(positions), 1)), dot(positions, positions)])
    crossed = np.hstack([np.cross(moments, positions), moments])
    integration = sparse.csr_array((MU0_OVER_4PI * coils.integration).astype(np.float32))

    def block(start: int) -> np.ndarray:
        place = places[start : start + 1024].T.astype(np.float32, order="C")
        moment = crossed[start : start + 1024].T.astype(np.float32, order="C")
        at_points = np.empty((len(r), place.shape[1]), np.float32)
        for first in range(0, len(r), 48):  # small tiles stay in the processor's cache
            rows = slice(first, first + 48)
            a_squared, a_r, a_n = by_place[:, rows] @ place
            m_n, m_r = by_moment[:, rows] @ moment
            a = np.sqrt(a_squared)
            f = a * (r_len[rows] * a + a_r)
            gradient_n = (a_squared / r_len[rows] + a) * r_n[rows]
            gradient_n += (a + 2 * r_len[rows] + a_r / a) * a_n
            at_points[rows] = (m_n - m_r * gradient_n / f) / f
        return integration @ at_points

    return np.hstack(threads.each(block, range(0, len(positions), 1024)))


def free_field(
    model: Callable[[np.ndarray, np.ndarray], np.ndarray], positions: np.ndarray
) -> np.ndarray:
    """Readings (n_positions, n_sensors, 3) of unit dipoles along x, y and z, in any head model."""
    field = model(np.repeat(positions, 3, axis=0), np.tile(np.eye(3), (len(positions), 1)))
    return field.reshape(len(field), -1, 3).transpose(1, 0, 2)


def free_sphere_field(coils: Coils, centres: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Readings (n_positions, n_sensors, 3) of unit dipoles along x, y and z, in spheres."""
    return free_field(partial(sphere_field, coils, centres), positions)


def magnetic_field(coils: Coils, positions: np.ndarray) -> np.ndarray:
    """Readings (n_positions, n_sensors, 3) of unit magnetic dipoles along x, y and z."""
    p = coils.positions
    n = coils.normals
    ones = np.ones((len(p), 1))
    # As in `sphere_field`, the dot products of the offset are matrix products.
    to_square = np.hstack([-2 * p, (p * p).sum(axis=1, keepdims=True), ones])
    to_along = np.hstack([-n, (n * p).sum(axis=1, keepdims=True), 0 * ones])
    places = np.column_stack([positions, np.ones(len(positions)), (positions**2).sum(axis=1)])
    weights = sparse.csr_array(MU0_OVER_4PI * coils.integration)
    by_place, by_normal = (
        sparse.vstack([weights * axis for axis in vectors.T], format="csr") for vectors in (p, n)
    )

    def block(start: int) -> np.ndarray:
        place = places[start : start + 16].T
        inverse = 1 / (to_square @ place)
        cubes = inverse * np.sqrt(inverse)
        along = 3 * (to_along @ place) * inverse * cubes
        field = (by_place @ along - by_normal @ cubes).reshape(3, -1, place.shape[1])
        return (field - place[:3, None] * (weights @ along)).T

    return np.vstack(threads.each(block, range(0, len(positions), 16)))


def unbounded_field(coils: Coils, positions: np.ndarray) -> np.ndarray:
    """Readings (n_positions, n_sensors, 3) of unit current dipoles in a conductor without edge."""
    offset = coils.positions - positions[:, None]
    distance = np.linalg.norm(offset, axis=2, keepdims=True)
    return coils.integration @ (MU0_OVER_4PI * np.cross(offset, coils.normals) / distance**3)
