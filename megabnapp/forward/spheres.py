"""Spherical head models, and the fields of dipoles in them. Head frame, metres."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from megabnapp import threads
from megabnapp.anatomy.geometry import Mesh
from megabnapp.forward.coils import Coils

MU0_OVER_4PI = 1e-7
POINTS_AT_ONCE, DIPOLES_AT_ONCE = 256, 256  # a tile that stays in the processor's cache

# From current dipoles' positions and moments (n_dipoles, 3) to readings (n_sensors, n_dipoles)
HeadModel = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Spheres:
    """A head model with a sphere for each coil, around these `centres` (n_coils, 3)."""

    coils: Coils
    centres: np.ndarray

    def __call__(self, positions: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Readings (n_sensors, n_dipoles) of current dipoles, by the formula of Sarvas (1987).

        With r from the centre to a coil's point, a from the dipole to that point, and q its moment,
        B = (F m - (m . r) grad F) / F^2, where m = q x (r - a) and F = |a| (|r| |a| + a . r).
        Several `moments` (k, n_dipoles, 3) per place share F, and give (n_sensors, n_dipoles, k).

        Every dot product in the formula splits into a part of the coil point and a part of the
        dipole, so each is one small matrix product, even though each coil has its own centre.
        """
        by_place, by_moment, r_len, r_n = self._parts_of_coils()
        places = np.hstack([positions, np.ones((len(positions), 1)), _dot(positions, positions)])
        crossed = np.concatenate([np.cross(moments, positions), moments], axis=-1)
        crossed = crossed.reshape(-1, len(positions), 6).transpose(0, 2, 1)
        integration = (MU0_OVER_4PI * self.coils.integration).astype(np.float32)
        readings = np.empty((integration.shape[0], len(positions), len(crossed)), np.float32)

        def block(start: int) -> None:
            own = slice(start, start + DIPOLES_AT_ONCE)
            place = places[own].T.astype(np.float32, order="C")
            turned = crossed[:, :, own].astype(np.float32, order="C")
            at_points = np.empty((len(turned), len(r_len), place.shape[1]), np.float32)
            for first in range(0, len(r_len), POINTS_AT_ONCE):
                rows = slice(first, first + POINTS_AT_ONCE)
                f, slope = _sarvas_terms(by_place[:, rows] @ place, r_len[rows], r_n[rows])
                for moment, field in zip(turned, at_points, strict=True):
                    m_n, m_r = by_moment[:, rows] @ moment
                    m_r *= slope
                    m_n -= m_r
                    np.divide(m_n, f, out=field[rows])
            for k, field in enumerate(at_points):
                readings[:, own, k] = integration @ field

        threads.each(block, range(0, len(positions), DIPOLES_AT_ONCE))
        return readings if moments.ndim == 3 else readings[:, :, 0]

    def _parts_of_coils(self) -> list[np.ndarray]:
        """Each point's parts of |a|², a . r and a . n, and of m . n and m . r; |r|; and r . n."""
        p, n, c = self.coils.positions, self.coils.normals, self.centres[self.coils.owner]
        r = p - c
        ones = np.ones((len(p), 1))
        by_place = [
            np.hstack([-2 * p, _dot(p, p), ones]),
            np.hstack([-r, _dot(r, p), 0 * ones]),
            np.hstack([-n, _dot(n, p), 0 * ones]),
        ]
        by_moment = [np.hstack([v, np.cross(v, c)]) for v in (n, r)]
        r_len = np.linalg.norm(r, axis=1, keepdims=True)
        return [np.array(part, np.float32) for part in (by_place, by_moment, r_len, _dot(r, n))]


def fit_spheres(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Least-squares sphere centres (k, 3) for points (n, 3) under each row of weights (k, n)."""
    # |p|² = 2 p·c + constant is linear in the centre c.
    middle = points.mean(0)
    design = np.column_stack([2 * (points - middle), np.ones(len(points))])
    target = ((points - middle) ** 2).sum(axis=1)
    normal = (weights @ (design[:, :, None] * design[:, None]).reshape(-1, 16)).reshape(-1, 4, 4)
    solution = np.linalg.solve(normal, (weights @ (design * target[:, None]))[..., None])
    return middle + solution[:, :3, 0]


def single_sphere(coils: Coils, surface: Mesh) -> Spheres:
    """One centre for all coils: that of the sphere nearest to the whole surface."""
    centre = fit_spheres(surface.vertices, surface.vertex_areas()[None])
    return Spheres(coils, np.repeat(centre, len(coils.centres), axis=0))


def overlapping_spheres(coils: Coils, inner_skull: Mesh) -> Spheres:
    """A centre per coil, fitted to the part of the skull that it sees (Huang et al. 1999)."""
    # Of the powers 1 to 6, the third agreed best with a boundary element model on a real head.
    distance = cdist(coils.centres, inner_skull.vertices)
    weights = inner_skull.vertex_areas() / (distance**2 * distance)
    return Spheres(coils, fit_spheres(inner_skull.vertices, weights))


def _dot(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return (u * v).sum(axis=1, keepdims=True)


def _sarvas_terms(
    products: np.ndarray, r_len: np.ndarray, r_n: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """F and (n . grad F) / F along the normals n, from |a|², a . r and a . n, which it overwrites.

    With s = |r| + a . r / |a|, F = |a|² s and grad F = (|a|² / |r| + |a|) r + (s + |r| + |a|) a.
    """
    f, s, a_n = products
    a = np.sqrt(f)
    slope = f * (r_n / r_len)  # |a|² r . n / |r|
    s /= a
    s += r_len  # s
    f *= s  # F
    s += r_len
    s += a
    s *= a_n  # (s + |r| + |a|) a . n
    a *= r_n  # |a| r . n
    slope += a
    slope += s
    slope /= f
    return f, slope


def free_field(model: HeadModel, positions: np.ndarray) -> np.ndarray:
    """Readings (n_positions, n_sensors, 3) of unit dipoles along x, y and z, in any head model."""
    if isinstance(model, Spheres):
        axes = np.repeat(np.eye(3)[:, None], len(positions), axis=1)
        return model(positions, axes).transpose(1, 0, 2)
    field = model(np.repeat(positions, 3, axis=0), np.tile(np.eye(3), (len(positions), 1)))
    return field.reshape(len(field), -1, 3).transpose(1, 0, 2)


def magnetic_field(coils: Coils, positions: np.ndarray) -> np.ndarray:
    """Readings (n_positions, n_sensors, 3) of unit magnetic dipoles along x, y and z."""
    p = coils.positions
    n = coils.normals
    ones = np.ones((len(p), 1))
    # As in `Spheres`, the dot products of the offset are matrix products.
    to_square = np.hstack([-2 * p, _dot(p, p), ones])
    to_along = np.hstack([-n, _dot(n, p), 0 * ones])
    places = np.column_stack([positions, np.ones(len(positions)), (positions**2).sum(axis=1)])
    weights = MU0_OVER_4PI * coils.integration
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


def unbounded_field(coils: Coils, positions: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Readings (n_sensors, n_dipoles) of current dipoles in an infinite conductor."""
    crossed = np.cross(coils.positions, coils.normals) @ moments.T
    crossed -= coils.normals @ np.cross(moments, positions).T
    squares = cdist(coils.positions, positions, "sqeuclidean")
    return MU0_OVER_4PI * (coils.integration @ (crossed / (squares * np.sqrt(squares))))
