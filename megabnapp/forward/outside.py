"""Sources outside the skull, and whether one explains a field better than the brain does.

A speck of metal that moves makes the fields of a magnetic dipole and of its five gradients. The
same eight also stand in for any small source nearby, so a coarse grid of them is enough.
"""

from typing import TypeVar

import numpy as np

from megabnapp.anatomy.boundaries import depth_inside
from megabnapp.anatomy.geometry import Mesh, unit
from megabnapp.forward.coils import Coils
from megabnapp.forward.spheres import magnetic_field

CLEARANCE_M = 0.012  # from the skull's inside; nearer places could not be told from the cortex
STEP_M = 0.022
MODEL_ERROR = 0.02  # the share of any field that no model is expected to explain

Fit = TypeVar("Fit", float, np.ndarray)


def outside_places(inner_skull: Mesh) -> np.ndarray:
    """Places (n, 3) on the scalp and in the face, neck and chest, and far off. Head frame, m."""
    spans = ((-0.066, 0.07), (-0.066, 0.115), (-0.11, 0.01))
    axes = [np.arange(low, high, STEP_M) for low, high in spans]
    below = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    below = below[(np.hypot(below[:, 0] / 0.075, (below[:, 1] - 0.022) / 0.1) < 1)]
    below = below[depth_inside(inner_skull, below) < -CLEARANCE_M]
    skull = inner_skull.vertices[:162]
    scalp = skull + 1.2 * CLEARANCE_M * unit(skull - skull.mean(0))
    chest = [[x, y, z] for x in (-0.1, 0, 0.1) for y in (-0.05, 0.07) for z in (-0.16, -0.26)]
    around = np.array([step for step in np.ndindex(3, 3, 3) if step != (1, 1, 1)]) - 1.0
    far = [distance * unit(around) for distance in (0.5, 2.0)]
    return np.vstack([below, scalp[scalp[:, 2] > 0], chest, *far])


def multipole_fields(coils: Coils, places: np.ndarray) -> np.ndarray:
    """Readings (n, n_sensors, 8) of a magnetic dipole at each place, and of its gradients."""
    steps = 0.01 * np.linalg.norm(places, axis=1, keepdims=True) * np.eye(3, k=-1)[:, None]
    here, along_x, along_y = (magnetic_field(coils, places + step) for step in steps)
    # The gradient is symmetric and has no trace, so these five give all of it.
    patterns = np.concatenate([here, along_x - here, (along_y - here)[:, :, 1:]], axis=2)
    return (patterns / np.linalg.norm(patterns, axis=1, keepdims=True)).astype(np.float32)


def orthonormal(view: np.ndarray, fields: np.ndarray, ridge: float = 1e-4) -> np.ndarray:
    """Orthonormal rows (n, n_patterns, k) that span ``view @ fields[i]`` for each candidate.

    For a candidate's rows R, they are inv(L) R, where L L' = R R' + ridge |R|^2 I.
    The `ridge` drops directions that make almost no field, such as a radial dipole's.
    """
    rows = np.tensordot(fields, view.T, (1, 0))
    gram = (rows @ rows.transpose(0, 2, 1)).astype(float)
    sizes = np.maximum(np.trace(gram, axis1=1, axis2=2), np.finfo(np.float32).tiny)[:, None, None]
    root = np.linalg.cholesky(gram + ridge * sizes * np.eye(rows.shape[1]))
    return (np.linalg.inv(root).astype(rows.dtype) @ rows).astype(np.float32, copy=False)


def best_fit(bases: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """For each column of `fields` (k, m), of norm one, the most of it that a candidate explains.

    That is the largest |B f|^2 over the candidates' orthonormal `bases` B: the goodness of fit.
    """
    return (np.tensordot(bases, fields, 1) ** 2).sum(axis=1).max(axis=0, initial=0).astype(float)


def advantage(outside_fit: Fit, brain_fit: Fit) -> Fit:
    """The ratio of the residual variance of the best source in the brain to that of one outside.

    It is (1 - brain_fit + e) / (1 - outside_fit + e), where e is the error of any model.
    """
    return (1 - brain_fit + MODEL_ERROR) / (1 - outside_fit + MODEL_ERROR)
