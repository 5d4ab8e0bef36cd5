"""The sources that are searched, and the peaks and clusters of a map over them.

They are the cortical vertices of fsaverage4, which are the first of fsaverage5's. A map has a value
for each, and distances are those of the template, so that they are the same for everyone.
"""

from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from megabnapp.anatomy import template
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.cortex import SOURCES_PER_HEMISPHERE, coarse_sources
from megabnapp.anatomy.geometry import Mesh, adjacency
from megabnapp.anatomy.lobes import lobe_of

SURROUND_MM = 15.0  # the SD of the Gaussian over which a source's surroundings are averaged
SEPARATE_MM = 25.0
NEIGHBOUR_MM = 10.0
MIDLINE_MM = 8.0
NEAR_MM = 20.0  # two places count as one finding


class Grid:
    """`vertices` (n,) index fsaverage5, left hemisphere first, and `mni_mm` (n, 3) are theirs."""

    def __init__(self) -> None:
        coarse = coarse_sources()
        self.vertices = coarse[bundled("Lausanne68").template_labels()[coarse] >= 0]
        self.mni_mm = np.vstack([side.white_mm for side in template.cortex()])[self.vertices]

    @property
    def names(self) -> tuple[str, ...]:
        """What the sources are called in shared norms."""
        sides, numbers = np.divmod(self.vertices, SOURCES_PER_HEMISPHERE)
        return tuple(f"v{n}-{'lr'[side]}h" for side, n in zip(sides, numbers, strict=True))

    def source_at(self, vertex: int) -> int:
        """The index of the source at this vertex of fsaverage5."""
        return int(np.searchsorted(self.vertices, vertex))

    def distances_mm(self, source: int) -> np.ndarray:
        """From one source to each."""
        return np.linalg.norm(self.mni_mm - self.mni_mm[source], axis=1)

    def mirror(self, source: int) -> int:
        """The source of the other hemisphere that is nearest to this one's mirror image."""
        right = self.vertices >= SOURCES_PER_HEMISPHERE
        distances = np.linalg.norm(self.mni_mm - self.mni_mm[source] * [-1, 1, 1], axis=1)
        return int(np.where(right == right[source], np.inf, distances).argmin())

    def against_surroundings(self, maps: np.ndarray) -> np.ndarray:
        """Maps (..., n) minus their local mean, which varies between healthy people."""
        anchors, weights = self._surroundings
        return maps - maps[..., anchors].astype(weights.dtype) @ weights.T

    def peaks(self, values: np.ndarray, most: int) -> list[int]:
        """Up to `most` separate local maxima, the highest first."""
        maxima = np.flatnonzero(values >= _highest(values, NEIGHBOUR_MM))
        found: list[int] = []
        for source in maxima[np.argsort(-values[maxima], kind="stable")]:
            if len(found) == most or (found and values[source] <= 0):
                break
            if (self.distances_mm(source)[found] >= SEPARATE_MM).all():
                found.append(int(source))
        return found

    def cluster(self, values: np.ndarray, peak: int) -> np.ndarray:
        """Whether each source is joined to the peak by values of at least half its height."""
        high = np.flatnonzero(values >= min(values[peak], values[peak] / 2))
        parts = connected_components(_links(NEIGHBOUR_MM)[high][:, high])[1]
        return np.isin(np.arange(len(values)), high[parts == parts[high == peak]])

    def highest_around(self, values: np.ndarray) -> np.ndarray:
        """The largest value within `SEPARATE_MM` of each source."""
        return _highest(values, SEPARATE_MM)

    def away_from(self, values: np.ndarray, peaks: list[int]) -> np.ndarray:
        """Whether each source is clear of these peaks of `values`, and of the slopes up to them."""
        if not peaks:
            return np.ones(len(values), bool)
        order = np.argsort(values, kind="stable")
        uphill = order[_highest(np.argsort(order), NEIGHBOUR_MM)]
        while (uphill != uphill[uphill]).any():
            uphill = uphill[uphill]
        near = np.any([self.distances_mm(peak) < SEPARATE_MM for peak in peaks], axis=0)
        return ~(near | near[uphill])

    def side(self, source: int) -> str:
        """``left``, ``right``, or ``midline`` where neither MEG nor EEG tells the two apart."""
        x = self.mni_mm[source, 0]
        return "midline" if abs(x) < MIDLINE_MM else "left" if x < 0 else "right"

    @cached_property
    def lobes(self) -> np.ndarray:
        """The lobe of each source's Desikan-Killiany region on the template."""
        atlas = bundled("Lausanne68")
        return np.array(list(map(lobe_of, atlas.regions)))[atlas.template_labels()[self.vertices]]

    def on_surface(self, maps: np.ndarray) -> np.ndarray:
        """Maps (..., n) on all of fsaverage5's vertices; zero on the medial wall."""
        return (self._interpolation @ maps.T).T

    @cached_property
    def _surroundings(self) -> tuple[np.ndarray, np.ndarray]:
        anchors = np.flatnonzero(self.vertices % SOURCES_PER_HEMISPHERE < 642)  # fsaverage3
        squares = cdist(self.mni_mm, self.mni_mm[anchors], "sqeuclidean").astype(np.float32)
        weights = np.exp(-squares / (2 * SURROUND_MM**2))
        return anchors, weights / weights.sum(axis=1, keepdims=True)

    @cached_property
    def _interpolation(self) -> sparse.csr_array:
        """A vertex that is no source lies between two, and takes their mean."""
        left, right = template.cortex()
        faces = np.vstack([left.faces, right.faces + SOURCES_PER_HEMISPHERE])
        both = Mesh(np.vstack([left.white_mm, right.white_mm]), faces)
        weights = adjacency(both.edges(), len(both.vertices))[:, self.vertices]
        return sparse.diags_array(1 / np.maximum(weights.sum(axis=1), 1)) @ weights


@cache
def _links(radius_mm: float) -> sparse.csr_array:
    """Which sources lie within a radius of each other."""
    pairs = KDTree(grid().mni_mm).query_pairs(radius_mm, output_type="ndarray")
    return adjacency(np.vstack([pairs, pairs[:, ::-1]]), len(grid().vertices))


def _highest(values: np.ndarray, radius_mm: float) -> np.ndarray:
    links = _links(radius_mm)
    return np.maximum.reduceat(values[links.indices], links.indptr[:-1])


@cache
def grid() -> Grid:
    """The one grid that everyone is searched on."""
    return Grid()
