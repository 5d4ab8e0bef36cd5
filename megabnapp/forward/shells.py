"""The three-shell head of EEG: brain, skull and scalp, by boundary elements. Metres."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree

from megabnapp import threads
from megabnapp.anatomy.geometry import Mesh, icosphere, unit
from megabnapp.forward.bem import unbounded_potentials
from megabnapp.forward.collocation import outer_solution

SOFT_TISSUE = 0.3  # siemens per metre, for the brain and the scalp
GAP_M = (0.009, 0.028)  # from the skull's inside to the skin; the face and neck are cut off
SKULL_M = 0.006
CLEARANCE_M = 0.002  # added around the brain, as the model is poor next to its innermost shell


class Shells:
    """The `surfaces` of the scalp, outer and inner skull, with vertices on rays from `centre`.

    They are made from an `envelope` of the brain and any mesh of the skin.
    """

    def __init__(self, inner_skull: Mesh, scalp: Mesh, skull_conductivity: float) -> None:
        sphere = icosphere(3)
        inner = inner_skull.vertices[: len(sphere.vertices)]
        centre = (inner.min(axis=0) + inner.max(axis=0)) / 2
        rays = unit(inner - centre)
        radii = np.linalg.norm(inner - centre, axis=1) + CLEARANCE_M
        skin = scalp.vertices - centre
        nearest = KDTree(unit(skin)).query(rays, 4)[1]
        gaps = np.clip(np.linalg.norm(skin, axis=1)[nearest].mean(axis=1) - radii, *GAP_M)
        gaps = sphere.smooth(gaps, 1)
        self.surfaces = [
            Mesh(centre + rays * (radii + out)[:, None], sphere.faces)
            for out in (gaps, np.minimum(SKULL_M, gaps / 2), 0)
        ]
        self.centre = centre
        self.conductivities = (SOFT_TISSUE, skull_conductivity, SOFT_TISSUE)

    @cached_property
    def _solution(self) -> np.ndarray:
        return outer_solution(self.surfaces, self.conductivities)

    def on_scalp(self, points: np.ndarray) -> np.ndarray:
        """Weights (n, n_vertices) that give where the ray through each point meets the scalp."""
        scalp = self.surfaces[0]
        corners = (scalp.vertices - self.centre)[scalp.faces]
        shares = (points - self.centre) @ np.linalg.inv(corners)
        faces = shares.min(axis=2).argmax(axis=0)
        own = shares[faces, np.arange(len(points))]
        weights = np.zeros((len(points), len(scalp.vertices)))
        np.put_along_axis(weights, scalp.faces[faces], own / own.sum(axis=1, keepdims=True), 1)
        return weights

    def potentials(
        self, electrodes: np.ndarray, positions: np.ndarray, moments: np.ndarray
    ) -> np.ndarray:
        """Volts (n_electrodes, n_dipoles) on the scalp, from dipoles of these moments in A m."""
        given = (np.asarray(one, float).tobytes() for one in (electrodes, positions, moments))
        return self._potentials(*given).copy()

    @lru_cache(4)  # noqa: B019  A patient's recordings mostly have the same electrodes.
    def _potentials(self, *given: bytes) -> np.ndarray:
        electrodes, positions, moments = (np.frombuffer(one).reshape(-1, 3) for one in given)
        transfer = (self.on_scalp(electrodes) @ self._solution).astype(np.float32)
        vertices = np.vstack([mesh.vertices for mesh in self.surfaces])
        nodes, places = ((one - self.centre).astype(np.float32) for one in (vertices, positions))
        moments = moments.astype(np.float32)

        def block(start: int) -> np.ndarray:
            own = slice(start, start + 128)
            return transfer @ unbounded_potentials(nodes, places[own], moments[own])

        return np.hstack(threads.each(block, range(0, len(places), 128)))
