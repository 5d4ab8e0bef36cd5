"""Triangle meshes, voxel volumes and rigid motions."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage, sparse
from scipy.spatial import ConvexHull

from megabnapp import threads

POINTS_AT_ONCE = 50_000
ZERO_OUTSIDE = "grid-constant"  # SciPy's mode that also interpolates across an image's border


def transform(affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a (4, 4) affine to points of shape (..., 3)."""
    return points @ affine[:3, :3].T + affine[:3, 3]


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale vectors along the last axis to length one; zero vectors stay zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-30)


def fit_rigid(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The rotation and shift, as a (4, 4) affine, that best carry matched points onto `target`."""
    u, _, vt = np.linalg.svd((target - target.mean(0)).T @ (source - source.mean(0)))
    rotation = u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt
    return from_matvec(rotation, target.mean(0) - rotation @ source.mean(0))


def head_frame(fiducials: np.ndarray) -> np.ndarray:
    """The affine into the head frame of LPA, nasion and RPA: x to the right, y to the nose."""
    lpa, nasion, rpa = fiducials
    x = unit(rpa - lpa)
    origin = lpa + x * ((nasion - lpa) @ x)
    y = unit(nasion - origin)
    rotation = np.array([x, y, np.cross(x, y)], float)
    return from_matvec(rotation, -rotation @ origin)


def adjacency(edges: np.ndarray, n: int) -> sparse.csr_array:
    """A matrix (n, n) with ones on its diagonal and at the directed `edges` (m, 2)."""
    return sparse.csr_array((np.ones(len(edges)), edges.T), (n, n)) + sparse.eye_array(n)


@dataclass(frozen=True)
class Mesh:
    """A surface: vertices (n, 3), and faces (m, 3) that run anticlockwise seen from outside."""

    vertices: np.ndarray
    faces: np.ndarray

    def face_vectors(self) -> np.ndarray:
        """Each face's outward normal, with the face's area as its length."""
        axes = np.ascontiguousarray(self.vertices.T)  # NumPy is slow over rows of three
        a, b, c = (axes.take(corner, axis=1) for corner in self._corners)
        b -= a
        c -= a
        return np.array([b[i] * c[j] - b[j] * c[i] for i, j in ((1, 2), (2, 0), (0, 1))]).T / 2

    def to_vertices(self, per_face: np.ndarray) -> np.ndarray:
        """Divide one number per face equally among the face's corners."""
        a, b, c = (np.bincount(corner, per_face, len(self.vertices)) for corner in self._corners)
        return (a + b + c) / 3

    def vertex_vectors(self) -> np.ndarray:
        """Each vertex's outward normal, with its share of the area as its length."""
        return np.array([self.to_vertices(axis) for axis in self.face_vectors().T]).T

    def vertex_areas(self) -> np.ndarray:
        """Each vertex's share (n,) of the surface's area."""
        return self.to_vertices(np.linalg.norm(self.face_vectors(), axis=1))

    def edges(self) -> np.ndarray:
        """Vertex pairs (3 m, 2), face by face; an inner edge appears once in each direction."""
        return self.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)

    def smooth(self, values: np.ndarray, steps: int) -> np.ndarray:
        """Average per-vertex values with their neighbours' `steps` times."""
        links = adjacency(self.edges(), len(self.vertices))
        mean = sparse.diags_array(1 / links.sum(axis=1)) @ links
        for _ in range(steps):
            values = mean @ values
        return values

    @cached_property
    def hull(self) -> np.ndarray:
        """The planes (k, 4) of the convex hull, each as its outward normal and its offset."""
        return ConvexHull(self.vertices).equations

    def moved(self, affine: np.ndarray) -> "Mesh":
        """The same, transformed by a (4, 4) affine."""
        return Mesh(transform(affine, self.vertices), self.faces)

    def subdivided(self) -> "Mesh":
        """Split each face in four. Vertices may have any number of columns."""
        n = len(self.vertices)
        edges = np.sort(self.edges(), axis=1).astype(np.int64)
        keys, index = np.unique(edges[:, 0] * n + edges[:, 1], return_inverse=True)
        middles = (self.vertices.take(keys // n, 0) + self.vertices.take(keys % n, 0)) / 2
        (a, b, c) = self.faces.T
        (ab, bc, ca) = (n + index).reshape(-1, 3).T
        faces = np.hstack([[a, ab, ca], [b, bc, ab], [c, ca, bc], [ab, bc, ca]]).T
        return Mesh(np.vstack([self.vertices, middles]), faces)

    @cached_property
    def _corners(self) -> np.ndarray:
        return np.ascontiguousarray(self.faces.T, np.intp)


@cache
def icosphere(level: int) -> Mesh:
    """The unit sphere with 10 × 4 ** level + 2 vertices."""
    if level:
        finer = icosphere(level - 1).subdivided()
        return Mesh(unit(finer.vertices), finer.faces)
    golden = (1 + 5**0.5) / 2
    corners = [np.roll([0, a, b * golden], k) for k in range(3) for a in (-1, 1) for b in (-1, 1)]
    vertices = unit(np.array(corners))
    faces = ConvexHull(vertices).simplices
    is_outward = np.linalg.det(vertices[faces]) > 0
    return Mesh(vertices, np.where(is_outward[:, None], faces, faces[:, ::-1]))


@dataclass(frozen=True)
class Volume:
    """A 3-D image, and the affine from its voxel indices to millimetres."""

    data: np.ndarray
    affine: np.ndarray

    @property
    def voxel_mm3(self) -> float:
        """The volume of one voxel."""
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    @property
    def spacing_mm(self) -> np.ndarray:
        """The length (3,) of each of a voxel's edges."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def sample(self, points_mm: np.ndarray, order: int = 1) -> np.ndarray:
        """Values at points (..., 3): of the voxel itself (order 0) or trilinear; zero outside."""
        to_voxels = np.linalg.inv(self.affine)

        def at(points: np.ndarray) -> np.ndarray:
            voxels = to_voxels[:3, :3] @ points.T + to_voxels[:3, 3:]
            return ndimage.map_coordinates(self.data, voxels, np.float32, order, ZERO_OUTSIDE)

        flat = np.reshape(points_mm, (-1, 3))
        pieces = np.array_split(flat, 1 + len(flat) // POINTS_AT_ONCE)
        return np.concatenate(threads.each(at, pieces)).reshape(np.shape(points_mm)[:-1])

    def points_mm(self) -> np.ndarray:
        """Centres of the voxels that are not zero."""
        return transform(self.affine, np.argwhere(self.data))

    def moved(self, affine: np.ndarray) -> "Volume":
        """The same, transformed by a (4, 4) affine."""
        return Volume(self.data, affine @ self.affine)

    def cropped(self, margin: int) -> "Volume":
        """The box around the voxels that are not zero, with `margin` voxels to spare."""
        used = [np.flatnonzero(self.data.any(axis=axes)) for axes in ((1, 2), (0, 2), (0, 1))]
        box = tuple(slice(max(axis[0] - margin, 0), axis[-1] + margin + 1) for axis in used)
        return self.part(box)

    def part(self, box: tuple[slice, ...]) -> "Volume":
        """A view of these voxels, which stay in their place."""
        first = [axis.start for axis in box]
        return Volume(self.data[box], self.affine @ from_matvec(np.eye(3), first))

    def corners_mm(self) -> np.ndarray:
        """The centres (8, 3) of the voxels just beyond the image's corners."""
        return transform(self.affine, np.array(list(product(*[(-1, n) for n in self.data.shape]))))

    def resampled(self, grid: "Volume", order: int = 1) -> "Volume":
        """This image on the voxels of `grid`."""
        to_voxels = np.linalg.inv(self.affine) @ grid.affine
        data = np.empty(grid.data.shape, np.float32)
        ndimage.affine_transform(self.data, to_voxels, output=data, order=order, mode=ZERO_OUTSIDE)
        return Volume(data, grid.affine)


def largest_part(mask: np.ndarray) -> np.ndarray:
    """The largest connected piece of a boolean volume."""
    parts, count = ndimage.label(mask)
    return parts == 1 + np.bincount(parts.ravel())[1:].argmax() if count else mask


def on_grid(mask: Volume, grid: Volume) -> Volume:
    """The voxels of `grid` that are at least half resected."""
    voxels = transform(np.linalg.inv(grid.affine), mask.corners_mm())
    low, high = np.clip([voxels.min(0), voxels.max(0) + 1], 0, grid.data.shape).astype(int)
    whole = Volume(np.zeros(grid.data.shape, np.uint8), grid.affine)
    box = whole.part(tuple(map(slice, low, high)))
    if box.data.size:
        box.data[:] = mask.resampled(box).data >= 0.5
    return whole


def from_above(offsets: np.ndarray) -> np.ndarray:
    """Points (n, 3) around a head's centre, flattened onto a disc of radius 1 with the nose up."""
    polar = np.arccos(offsets[:, 2] / np.linalg.norm(offsets, axis=1))
    flat = offsets[:, :2] / np.linalg.norm(offsets[:, :2], axis=1, keepdims=True).clip(1e-9)
    return (flat * polar[:, None] / polar.max()).round(2)
