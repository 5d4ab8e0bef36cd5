"""Fields of sources in the brain, the eyes and the chest, to compare ICA components with."""

import numpy as np

from megabnapp.anatomy.geometry import Mesh
from megabnapp.anatomy.head import depth_inside
from megabnapp.sources.coils import Coils
from megabnapp.sources.spheres import free_sphere_field, magnetic_field, overlapping_spheres

EYES_MNI_MM = np.array([[-32.0, 60.0, -38.0], [32.0, 60.0, -38.0]])


def brain_fields(coils: Coils, inner_skull: Mesh) -> np.ndarray:
    """Current dipoles every 11 mm inside the skull: (n, n_sensors, 3). Head frame, metres."""
    low, high = inner_skull.vertices.min(0), inner_skull.vertices.max(0)
    grid = np.stack(np.meshgrid(*map(np.arange, low, high, [0.011] * 3)), axis=-1).reshape(-1, 3)
    grid = grid[depth_inside(inner_skull, grid) > 0.004]
    return free_sphere_field(coils, overlapping_spheres(coils, inner_skull), grid)


def eye_fields(coils: Coils, inner_skull: Mesh, eyes: np.ndarray) -> np.ndarray:
    """A current or a magnetic dipole in each eye, at places near `eyes`: (n, n_sensors, 6)."""
    shifts = 0.012 * np.array([[0, y, z] for y in (-1, 0, 1) for z in (-1, 0, 1)])
    places = (eyes + shifts[:, None]).reshape(-1, 3)
    fields = np.vstack(
        [
            free_sphere_field(coils, overlapping_spheres(coils, inner_skull), places),
            magnetic_field(coils, places),
        ]
    )
    return np.concatenate([fields[::2], fields[1::2]], axis=2)


def heart_fields(coils: Coils) -> np.ndarray:
    """Magnetic dipoles in the chest: (n, n_sensors, 3)."""
    places = [
        [x, y, z] for x in (-0.08, 0, 0.05) for y in (-0.08, 0.02, 0.12) for z in (-0.15, -0.3)
    ]
    return magnetic_field(coils, np.array(places))
