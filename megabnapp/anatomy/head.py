"""The surfaces around the brain: inner skull and scalp."""

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from megabnapp.anatomy.geometry import Mesh, Volume, icosphere, largest_part, transform
from megabnapp.errors import DataError

SKULL_GAP_MM = 3.0


def envelope(points_mm: np.ndarray, gap_mm: float = SKULL_GAP_MM) -> Mesh:
    """A smooth closed surface of 2562 vertices, at least `gap_mm` outside the points' hull."""
    centre = (points_mm.min(0) + points_mm.max(0)) / 2
    sphere = icosphere(4)
    hull = ConvexHull(points_mm - centre).equations
    radius = 1 / (sphere.vertices @ (hull[:, :3] / -hull[:, 3:]).T).max(axis=1)
    smooth = radius
    for _ in range(5):  # smoothing alone would cut the poles off
        smooth = np.maximum(sphere.smooth(smooth, 2), radius)
    return Mesh(centre + sphere.vertices * (smooth + gap_mm)[:, None], sphere.faces)


def depth_inside(surface: Mesh, points_mm: np.ndarray) -> np.ndarray:
    """How far each point is inside the surface's convex hull; negative outside."""
    hull = ConvexHull(surface.vertices).equations.astype(np.float32)
    blocks = np.array_split(points_mm.astype(np.float32), 1 + len(points_mm) // 1000)
    return np.concatenate([-(block @ hull[:, :3].T + hull[:, 3]).max(axis=1) for block in blocks])


def extract_scalp(t1: Volume, inner_skull: Mesh) -> Mesh:
    """Find the skin in a T1 image, along rays from the middle of the brain.

    Rays that leave the image while still in the head, as those down the neck do, give no surface.
    """
    image = Volume(ndimage.gaussian_filter(t1.data.astype(np.float32), 0.7 / t1.spacing_mm), t1.affine)
    centre, sphere = inner_skull.vertices.mean(0), icosphere(5)
    brain = np.median(image.sample(centre + 0.6 * (inner_skull.vertices - centre)))
    air = np.percentile(image.data[::4, ::4, ::4], 20)
    level = air + 0.3 * (brain - air)
    # Specks of noise and markers in the air are not joined to the head.
    joined = largest_part(image.data > air + 0.15 * (brain - air))
    head = Volume(image.data * joined, t1.affine)

    step_mm = 0.5
    radii = np.arange(40, 150, step_mm)
    rays = centre + sphere.vertices[:, None] * radii[:, None]
    profiles = head.sample(rays)
    last = len(radii) - 1 - (profiles[:, ::-1] > level).argmax(axis=1)
    found = last < len(radii) - 1
    last = np.where(found, last, 0)
    rows = np.arange(len(last))
    inner, outer = profiles[rows, last], profiles[rows, last + 1]
    radius = radii[last] + step_mm * np.clip((inner - level) / np.maximum(inner - outer, 1e-9), 0, 1)
    vertices = centre + sphere.vertices * radius[:, None]

    voxels = transform(np.linalg.inv(t1.affine), vertices)
    found &= ((voxels > 1) & (voxels < np.array(t1.data.shape) - 2)).all(axis=1)
    crown = found & (sphere.vertices[:, 2] > 0.2)
    if crown.sum() < 1000 or np.median(depth_inside(inner_skull, vertices[crown])) > -3:
        raise DataError(
            "the image shows no scalp around the brain",
            "Supply a T1 that is not skull-stripped, or a head surface as bem/NAME-head.fif",
        )
    faces = sphere.faces[found[sphere.faces].all(axis=1)]
    used, faces = np.unique(faces, return_inverse=True)
    return Mesh(vertices[used], faces.reshape(-1, 3))
