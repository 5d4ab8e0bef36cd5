"""The surfaces around the brain: inner skull and scalp."""

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial import ConvexHull

from megabnapp.anatomy.geometry import Mesh, Volume, icosphere, transform, unit
from megabnapp.errors import DataError

SKULL_GAP_MM = 3.0
DEPTH_VOXEL_MM = 6.0
FACE_DEPTH_MM = 55.0  # behind the frontal pole; the ears lie further back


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
    hull = surface.hull.astype(np.float32)
    points = np.column_stack([points_mm, np.ones(len(points_mm))]).astype(np.float32)
    blocks = np.array_split(points, 1 + len(points) * len(hull) // 2**17)  # to stay in the cache
    return -np.concatenate([(block @ hull.T).max(axis=1) for block in blocks])


class Brightness:
    """The grey levels of a T1 that is in the skull's frame.

    `tissue` is the level between air and skin. A `bright_background` would pass for tissue, as in
    MP2RAGE. An image `shows_scalp` unless it is skull-stripped.
    """

    def __init__(self, t1: Volume, inner_skull: Mesh) -> None:
        centre = inner_skull.vertices.mean(0)
        self.brain = float(np.median(t1.sample(centre + 0.6 * (inner_skull.vertices - centre))))
        self.air = float(np.percentile(t1.data[::4, ::4, ::4], 20))
        self.tissue = self.air + 0.3 * (self.brain - self.air)

        outward = unit(inner_skull.vertices - centre)
        upper = outward[:, 2] > 0.3
        offsets_mm = np.arange(3.0, 36, 2)[:, None, None]
        shells = t1.sample(inner_skull.vertices[upper] + offsets_mm * outward[upper])
        self.bright_background = float(np.percentile(shells[-4:], 60)) > self.tissue
        self.shows_scalp = float(np.median(shells.max(axis=0))) > self.tissue


def extract_scalp(t1: Volume, inner_skull: Mesh) -> Mesh:
    """Find the skin in a T1 image, along rays from the middle of the brain.

    Rays that leave the image while still in the head, as those down the neck do, give no surface.
    """
    centre = inner_skull.vertices.mean(0)
    sphere = icosphere(5)
    levels = Brightness(t1, inner_skull)
    if levels.bright_background:
        raise DataError(
            "the image has a bright background, as MP2RAGE's has, in which no scalp can be found",
            "Run recon-all on the denoised image, or supply a head surface as bem/NAME-head.fif",
        )
    radius, found = _skin_radii(t1, centre, sphere, levels)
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


def _head_mask(t1: Volume, levels: Brightness) -> Volume:
    """The head, a little too large, on voxels of twice the size."""
    coarse = ndimage.uniform_filter(t1.data[::2, ::2, ::2].astype(np.float32), 2)
    # Specks of noise and markers in the air are small, and not joined to the head.
    parts = ndimage.label(coarse > levels.air + 0.2 * (levels.brain - levels.air))[0]
    sizes = np.bincount(parts.ravel())
    sizes[0] = 0  # the air
    head = (sizes > 0.05 * sizes.max())[parts].view(np.uint8)
    return Volume(ndimage.maximum_filter(head, 3), t1.affine @ np.diag([2, 2, 2, 1]))


def _skin_radii(
    t1: Volume, centre: np.ndarray, sphere: Mesh, levels: Brightness
) -> tuple[np.ndarray, np.ndarray]:
    """The distance to the skin along each vertex's ray, and whether it was found."""
    head = _head_mask(t1, levels)
    level = levels.tissue
    # Each ray is followed in large steps to the edge of the head, and then in small ones.
    inward = np.arange(148.0, 39, -2)
    is_head = head.sample(centre + sphere.vertices[:, None] * inward[:, None], 0)
    edge = inward[is_head.argmax(axis=1)]
    step_mm = 0.5
    radii = edge[:, None] + np.arange(-16, 3, step_mm)
    points = centre + sphere.vertices[:, None] * radii[..., None]
    profiles = ndimage.gaussian_filter1d(t1.sample(points), 0.7 / step_mm)
    last = radii.shape[1] - 1 - (profiles[:, ::-1] > level).argmax(axis=1)
    found = last < radii.shape[1] - 1
    last = np.where(found, last, 0)
    rows = np.arange(len(last))
    inner = profiles[rows, last]
    outer = profiles[rows, last + 1]
    crossing = np.clip((inner - level) / np.maximum(inner - outer, 1e-9), 0, 1)
    return radii[rows, last] + step_mm * crossing, found


def depth_image(surface: Mesh) -> Volume:
    """`depth_inside` on a coarse grid, which is quick to sample at millions of points."""
    low = surface.vertices.min(0) - DEPTH_VOXEL_MM
    shape = (np.ptp(surface.vertices, axis=0) // DEPTH_VOXEL_MM).astype(int) + 4
    affine = from_matvec(DEPTH_VOXEL_MM * np.eye(3), low)
    points = transform(affine, np.indices(shape).reshape(3, -1).T)
    coarse = Mesh(surface.vertices[:: 1 + len(surface.vertices) // 700], surface.faces)
    return Volume(depth_inside(coarse, points).reshape(shape), affine)


def without_face(points_mm: np.ndarray, skull_mm: np.ndarray) -> np.ndarray:
    """The points (n, 3) that are not below the forehead, given those of the inner skull in RAS."""
    _, front, brow = skull_mm[skull_mm[:, 1].argmax()]
    return points_mm[(points_mm[:, 1] < front - FACE_DEPTH_MM) | (points_mm[:, 2] > brow)]
