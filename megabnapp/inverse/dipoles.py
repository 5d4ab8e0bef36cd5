"""Equivalent current dipoles, and sLORETA maps of the same fields. Head frame, metres."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from megabnapp.anatomy.boundaries import depth_inside
from megabnapp.anatomy.geometry import Mesh
from megabnapp.inverse.kernel import SNR, unit_fields

CLEARANCE_M = 0.005  # from the skull's inside, as in MNE's fit_dipole
STEPS_M = (0.006, 0.004, 0.003, 0.0015, 0.0007)
NEIGHBOURS = np.array(list(np.ndindex(3, 3, 3))) - 1

# From places (n, 3) to the whitened fields (n, rank, 3) of dipoles along x, y and z
FieldModel = Callable[[np.ndarray], np.ndarray]


class DipoleGrid:
    """Places (n, 3), with `bases` (n, n_directions, rank) that span their whitened fields.

    The goodness of fit of a whitened field b at a place with the orthonormal rows U is
    |U b|^2 / |b|^2 (Sarvas 1987). MEG has two directions, as a radial current is nearly silent.
    """

    def __init__(self, places: np.ndarray, fields: np.ndarray, n_directions: int) -> None:
        self.places = places
        self.bases = unit_fields(fields, n_directions).transpose(0, 2, 1)

    def best(self, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best place (m, 3) for each of the whitened `fields` (rank, m), and its fit (m,)."""
        units = (fields / np.linalg.norm(fields, axis=0)).astype(self.bases.dtype)
        fits = (np.tensordot(self.bases, units, 1) ** 2).sum(axis=1)
        return self.places[fits.argmax(axis=0)], fits.max(axis=0).astype(float)


@dataclass(frozen=True)
class DipoleFitter:
    """Fits within an `inner_skull`, starting from the best place of a `coarse` grid."""

    model: FieldModel
    inner_skull: Mesh
    coarse: DipoleGrid

    def fit(self, field: np.ndarray) -> tuple[np.ndarray, float]:
        """The place (3,) and the goodness of fit of the dipole for a whitened field (rank,)."""
        (place,), (fit,) = self.coarse.best(field[:, None])
        for step in STEPS_M:
            for _ in range(4):
                last = place
                places = place + step * NEIGHBOURS
                depths = depth_inside(self.inner_skull, places)
                places = places[depths >= min(CLEARANCE_M, depths.max())]  # or else the deepest
                near = DipoleGrid(places, self.model(places), self.coarse.bases.shape[1])
                (place,), (fit,) = near.best(field[:, None])
                if np.abs(place - last).max() < step / 2:
                    break
        return place, float(fit)

    def moments(self, places: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """The moments (m, 3) in A m at `places` (m, 3), for whitened `fields` (rank, m)."""
        k = self.coarse.bases.shape[1]
        seen, sizes, axes = np.linalg.svd(self.model(places), full_matrices=False)
        weights = np.einsum("mrk,rm->mk", seen[:, :, :k], fields) / sizes[:, :k]
        return np.einsum("mk,mkd->md", weights, axes[:, :k])


def sloreta_power(gain: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """sLORETA's power (m, n) of `fields` (rank, m), at n sources of free direction.

    With `gain` (n, rank, 3) as G, and R = G G' + I / SNR^2, a source with the fields g has
    j = g' inv(R) b and the power j' inv(g' inv(R) g) j (Pascual-Marqui 2002). Each map's top is 1.
    """
    gain = gain / np.abs(gain).max()
    flat = gain.transpose(1, 0, 2).reshape(gain.shape[1], -1)
    gram = (flat @ flat.T).astype(float)
    regularised = gram * len(gram) / np.trace(gram) + np.eye(len(gram)) / SNR**2
    metric = np.linalg.inv(np.linalg.cholesky(regularised))
    seen = (metric.astype(np.float32) @ flat).reshape(len(gram), -1, 3).transpose(1, 2, 0)
    seen /= np.linalg.norm(seen, axis=(1, 2), keepdims=True)
    currents = seen @ (metric @ fields).astype(np.float32)
    resolution = seen @ seen.transpose(0, 2, 1) + 1e-3 * np.eye(3)
    power = (currents * np.linalg.solve(resolution, currents)).sum(axis=1).T
    return power / power.max(axis=1, keepdims=True)
