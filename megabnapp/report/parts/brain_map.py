"""Brain maps as SVG: one outline per region over six views of the inflated template."""

import base64
import io
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import pandas as pd
from contourpy import contour_generator
from matplotlib import colormaps
from matplotlib.colors import Colormap
from PIL import Image, ImageDraw, ImageFilter
from scipy import ndimage
from scipy.spatial import KDTree

from megabnapp.anatomy import template
from megabnapp.anatomy.cortex import SOURCES_PER_HEMISPHERE
from megabnapp.anatomy.geometry import Mesh, unit

WIDTH = 1000
HEIGHT = 540
NO_VALUE = "#c9ccd1"
# Hemisphere, the directions of the page's right and top, and the view's centre on the page.
# The left hemisphere is always on the left, so the ventral view is mirrored.
VIEWS = (
    (0, (0, -1, 0), (0, 0, 1), (185, 150)),
    (0, (0, 1, 0), (0, 0, 1), (185, 405)),
    (1, (0, 1, 0), (0, 0, 1), (815, 150)),
    (1, (0, -1, 0), (0, 0, 1), (815, 405)),
    (0, (1, 0, 0), (0, 1, 0), (432, 275)),
    (1, (1, 0, 0), (0, 1, 0), (568, 275)),
)
LENGTH = 335  # of a hemisphere on the page


@dataclass(frozen=True)
class Scale:
    """A colour scale that is safe for colour-blind readers."""

    name: str
    low: float
    high: float
    label: str

    def colours(self, values: np.ndarray) -> list[str]:
        """Each value's colour, in hexadecimal."""
        shares = np.clip((np.nan_to_num(values) - self.low) / (self.high - self.low or 1), 0, 1.0)
        colours = np.rint(255 * _colour_map(self.name)(shares)[:, :3]).astype(np.uint8)
        return [
            f"#{colour.tobytes().hex()}" if is_known else NO_VALUE
            for colour, is_known in zip(colours, np.isfinite(values), strict=True)
        ]

    @property
    def stops(self) -> list[str]:
        """Colours at even steps, for a legend."""
        return self.colours(np.linspace(self.low, self.high, 11))


@cache
def _colour_map(name: str) -> Colormap:
    return colormaps[name]


ABNORMALITY = Scale("YlOrBr", 1, 8, "largest |z|")
Z = Scale("RdBu_r", -6, 6, "z")


def spanning(values: np.ndarray, label: str) -> Scale:
    """A scale from the least value to the greatest, for maps that are not compared."""
    known = values[np.isfinite(values)].tolist()
    return Scale("viridis", min(known, default=0), max(known, default=1), label)


@dataclass(frozen=True)
class Drawing:
    """An SVG path per shape, and for each region the index of its shape, or -1."""

    paths: list[str]
    shape_of: np.ndarray

    def per_shape(self, values: np.ndarray) -> np.ndarray:
        """Where regions share a shape, it shows the value that is furthest from zero."""
        shown = np.full(len(self.paths), np.nan)
        order = np.argsort(np.nan_to_num(np.abs(values), nan=-1))
        order = order[self.shape_of[order] >= 0]
        shown[self.shape_of[order]] = values[order]
        return shown


def outlines(labels: np.ndarray, count: int) -> list[str]:
    """The path of each of `count` regions, from their labels on fsaverage5."""
    return _outlines(labels.astype(np.int16).tobytes(), count)


@lru_cache(maxsize=8)
def _outlines(labels: bytes, count: int) -> list[str]:
    vertex = _rendered()[0]
    image = np.where(vertex >= 0, np.frombuffer(labels, np.int16)[vertex] + 1, 0)
    paths = []
    for region, box in enumerate(ndimage.find_objects(image, count), 1):
        if box is None:
            paths.append("")
            continue
        inside = ndimage.uniform_filter(np.pad(image[box] == region, 4).astype(np.float32), 5)
        corner = np.array([box[1].start, box[0].start]) - 3.5
        rings = [
            np.rint(2 * (np.asarray(line)[:-1:3] + corner))
            for line in contour_generator(z=inside).lines(0.47)
            if len(line) > 12
        ]
        paths.append("".join(map(_closed_path, rings)))
    return paths


def _closed_path(ring: np.ndarray) -> str:
    """An SVG path through points (n, 2) in half pixels, as relative steps."""
    x, y, *steps = (f"{one:g}" for one in np.diff(ring, axis=0, prepend=0).ravel() / 2)
    return f"M{x} {y}l{' '.join(steps)}z"


@cache
def shading() -> str:
    """`shadows` as a PNG."""
    return data_uri(shadows().convert("LA"), "PNG")


@cache
def shadows() -> Image.Image:
    """Light and folds as a translucent image, to lay over the colours."""
    vertex, dark = _rendered()
    alpha = np.where(vertex >= 0, ndimage.uniform_filter(dark, 5), 0)
    image = Image.fromarray((np.rint(alpha * 64) * 4).astype(np.uint8))
    image = image.resize((WIDTH // 2, HEIGHT // 2), Image.Resampling.BOX)
    return Image.merge("RGBA", [*[Image.new("L", image.size)] * 3, image])


def painted(values: np.ndarray, scale: Scale) -> str:
    """A value for each of fsaverage5's vertices as a PNG of the six views."""
    vertex = _rendered()[0]
    shares = np.clip((values - scale.low) / (scale.high - scale.low), 0, 1)
    # The last entry is for the background, which is left out of the mean around each pixel.
    smooth = _blurred(np.append(np.rint(255 * shares), 0).astype(np.uint8)[vertex])
    levels = np.minimum(smooth * _edge_gain() + 0.5, 31).astype(np.uint8)
    levels[vertex < 0] = 32
    image = Image.fromarray(levels)
    image.putpalette(colormaps[scale.name](np.linspace(0, 1, 33), bytes=True)[:, :3].tobytes())
    return data_uri(image, "PNG", transparency=32, compress_level=2)


def data_uri(image: Image.Image, kind: str, **options: int) -> str:
    """An image, encoded for an HTML attribute."""
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return f"data:image/{kind.lower()};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _blurred(pixels: np.ndarray) -> np.ndarray:
    return np.asarray(Image.fromarray(pixels).filter(ImageFilter.BoxBlur(2)))


@cache
def _edge_gain() -> np.ndarray:
    """What turns a blurred byte into one of 32 levels, at each pixel."""
    seen = _blurred((255 * (_rendered()[0] >= 0)).astype(np.uint8))
    return 31 / np.maximum(seen, 1).astype(np.float32)


def places_of(vertex: int) -> list[tuple[int, int]]:
    """Where on the page a vertex is seen; for a hidden one, the nearest that is."""
    image = _rendered()[0][::3, ::3]
    side, own = divmod(vertex, SOURCES_PER_HEMISPHERE)
    sphere = template.cortex()[side].sphere
    offsets = np.full(2 * SOURCES_PER_HEMISPHERE + 1, np.inf)
    first = side * SOURCES_PER_HEMISPHERE
    offsets[first : first + SOURCES_PER_HEMISPHERE] = np.linalg.norm(sphere - sphere[own], axis=1)
    near = offsets[image] < offsets[image].min() + 0.04
    parts, count = ndimage.label(ndimage.maximum_filter(near, 5))
    centres = ndimage.center_of_mass(near, parts, range(1, count + 1))
    return [(round(3 * x), round(3 * y)) for y, x in centres]


def dots_at(vertices: np.ndarray) -> list[tuple[int, int]]:
    """Where many vertices are, in each view that shows them; for a hidden one, the nearest."""
    image = _rendered()[0]
    pixels = np.argwhere(image >= 0)
    spheres = np.vstack([one.sphere + 10 * side for side, one in enumerate(template.cortex())])
    seen = np.unique(image[image >= 0])
    wanted = seen[KDTree(spheres[seen]).query(spheres[np.unique(vertices)])[1]]
    own = pixels[np.isin(image[image >= 0], wanted)]
    views = KDTree([centre[::-1] for *_, centre in VIEWS]).query(own)[1]
    middles = pd.DataFrame(own).groupby([image[tuple(own.T)], views]).mean().round().astype(int)
    return [(x, y) for y, x in middles.to_numpy().tolist()]


@cache
def silhouette() -> str:
    """The SVG path around all six views."""
    return outlines(np.zeros(2 * SOURCES_PER_HEMISPHERE), 1)[0]


@cache
def _rendered() -> tuple[np.ndarray, np.ndarray]:
    """For each pixel, the vertex that is seen there (or -1) and how dark it is."""
    canvas = Image.new("I", (WIDTH, HEIGHT), -1)
    draw = ImageDraw.Draw(canvas)
    darkness = []
    corners: list[np.ndarray] = []
    for side, right, up, centre in VIEWS:
        inflated, faces = template.arrays("infl", template.SIDES[side])
        # Half inflated: the sulci are open, and the brain still looks like one.
        points = 0.7 * inflated + 0.3 * template.cortex()[side].pial_mm
        points = points - (points.min(0) + points.max(0)) / 2
        toward = np.cross(right, up) * (-1 if up[1] else 1)
        projection = np.array([right, np.negative(up)]).T
        page = centre + LENGTH / np.ptp(points[:, 1]) * points @ projection
        facing = unit(Mesh(points, faces).face_vectors()) @ toward
        sulci = template.arrays("sulc", template.SIDES[side])[0][faces].mean(axis=1)
        order = np.argsort((points[faces] @ toward).mean(axis=1))
        order = order[facing[order] > 0]
        first = sum(map(len, corners))
        for number, triangle in enumerate(page[faces[order]].reshape(-1, 6).tolist(), first):
            draw.polygon(triangle, fill=number)
        corners.append(faces[order, 0] + side * SOURCES_PER_HEMISPHERE)
        darkness.append(0.22 * (1 - facing[order]) ** 2 + 0.09 * np.clip(sulci[order], 0, 1))
    face = np.asarray(canvas)
    return np.where(face >= 0, np.concatenate(corners)[face], -1), np.concatenate(darkness)[face]
