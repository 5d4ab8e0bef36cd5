"""Fields of sources in the brain, the eyes and the chest, to compare components with."""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product

import numpy as np

from megabnapp.anatomy.boundaries import depth_inside
from megabnapp.anatomy.geometry import Mesh
from megabnapp.forward import spheres
from megabnapp.forward.bem import unbounded_potentials
from megabnapp.forward.coils import Coils
from megabnapp.forward.outside import multipole_fields, outside_places
from megabnapp.forward.spheres import HeadModel, free_field, magnetic_field

EYES_MNI_MM = np.array([[-32.0, 60.0, -38.0], [32.0, 60.0, -38.0]])
HEART_M = np.array(list(product((-0.08, 0, 0.05), (-0.08, 0.02, 0.12), (-0.15, -0.3))))
NEAR_EYES_M = 0.055
EYE_SHIFTS_M = 0.009 * (np.array(list(np.ndindex(3, 3, 3)))[:, None] - 1)


@dataclass(frozen=True)
class CandidateSources:
    """Sources, each as (n_candidates, n_sensors, n_patterns).

    `brain` fills the skull. `frontal` are the brain sources most like the eyes: a pair of dipoles,
    one in each hemisphere, just above and behind the orbits. `outside` is all beyond the skull,
    and `references` has the pattern (n_sensors,) of each reference sensor's own noise.
    """

    brain: np.ndarray
    frontal: np.ndarray
    eyes: np.ndarray
    heart: np.ndarray
    outside: np.ndarray
    brain_places: np.ndarray
    references: dict[str, np.ndarray] = field(default_factory=dict)
    electrodes: tuple[str, ...] = ()  # in EEG, where `outside` is the skin under each


def make_candidates(
    coils: Coils, inner_skull: Mesh, eyes: np.ndarray, units: np.ndarray
) -> CandidateSources:
    """Compute the fields in `units` (n_sensors,). `eyes` (2, 3) is left first; head frame, m."""
    coils = replace(coils, integration=(coils.integration / units[:, None]).tocsr())
    model = spheres.overlapping_spheres(coils, inner_skull)
    grid = _brain_grid(inner_skull)
    return CandidateSources(
        brain=free_field(model, grid),
        frontal=_paired(free_field(model, _frontal_pairs(inner_skull, eyes))),
        eyes=np.vstack([_eye_fields(model, eyes), _brow_fields(model, inner_skull, eyes)]),
        heart=magnetic_field(coils, HEART_M),
        outside=multipole_fields(coils, outside_places(inner_skull)),
        brain_places=grid,
    )


def scalp_candidates(
    model: HeadModel, electrodes: np.ndarray, inner_skull: Mesh, eyes: np.ndarray
) -> CandidateSources:
    """The same for electrodes (n, 3), whose potentials from the brain `model` gives.

    With so few sensors, a source with many parameters would fit anything, so both eyes have one
    moment. Their middle candidate is at their usual place. `outside` is each electrode on its own.
    """
    grid = _brain_grid(inner_skull)
    brain = free_field(model, grid)
    bare = partial(unbounded_potentials, electrodes)
    orbits = free_field(bare, (eyes + EYE_SHIFTS_M).reshape(-1, 3))
    own_skin = np.eye(len(electrodes))[:, :, None] * [1, 0, 0]
    return CandidateSources(
        brain=brain,
        frontal=brain[:1],
        eyes=(orbits[::2] + orbits[1::2]).astype(np.float32),
        heart=free_field(bare, np.array([[-0.02, 0.0, -0.25]])).astype(np.float32),
        outside=own_skin.astype(np.float32),
        brain_places=grid,
    )


def _brain_grid(inner_skull: Mesh) -> np.ndarray:
    grid = _grid(inner_skull, 0.011)
    return grid[depth_inside(inner_skull, grid) > 0.004]


def _grid(surface: Mesh, step: float) -> np.ndarray:
    axes = map(np.arange, surface.vertices.min(0), surface.vertices.max(0), [step] * 3)
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)


def _frontal_pairs(inner_skull: Mesh, eyes: np.ndarray) -> np.ndarray:
    """Places near the eyes, each left one followed by its mirror image."""
    middle = eyes[:, 0].mean()
    left = _grid(inner_skull, 0.006)
    left = left[(np.linalg.norm(left - eyes[0], axis=1) < NEAR_EYES_M) & (left[:, 0] < middle)]
    left = left[depth_inside(inner_skull, left) > 0.008]
    right = left * [-1, 1, 1] + [2 * middle, 0, 0]
    return np.stack([left, right], axis=1).reshape(-1, 3)


def _paired(fields: np.ndarray) -> np.ndarray:
    return np.concatenate([fields[::2], fields[1::2]], axis=2)


def _eye_fields(model: spheres.Spheres, eyes: np.ndarray) -> np.ndarray:
    """An orbit is not spherical, so the eyes are modelled in three ways, each at 27 places."""
    places = (eyes + EYE_SHIFTS_M).reshape(-1, 3)
    magnetic = magnetic_field(model.coils, places)
    unbounded = free_field(partial(spheres.unbounded_field, model.coils), places)
    return _paired(np.vstack([free_field(model, places), magnetic, unbounded]))


def _brow_fields(model: HeadModel, inner_skull: Mesh, eyes: np.ndarray) -> np.ndarray:
    """A blink can localise to the brows. Both sides have one time course, unlike a focus."""
    middle = eyes.mean(axis=0)
    behind = np.linspace([0, -0.06, 0], [0, 0.04, 0], 21)
    starts = np.array([[-0.03 - 0.01 * x, 0, 0.025 + 0.015 * z] for x, z in np.ndindex(3, 3)])
    rays = middle + starts[:, None] + behind
    depths = depth_inside(inner_skull, rays.reshape(-1, 3)).reshape(rays.shape[:2])
    places = []
    for ray, depth in zip(rays, depths, strict=True):
        deepest = depth.argmax()
        left = ray[deepest + np.abs(depth[deepest:] + 0.006).argmin()]
        places += [left, left * [-1, 1, 1] + [2 * middle[0], 0, 0]]
    fields = free_field(model, np.array(places))
    together = fields[::2] + fields[1::2] * np.array([-1, 1, 1], np.float32)
    return np.concatenate([together, np.zeros_like(together)], axis=2)
