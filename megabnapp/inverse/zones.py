"""The cortex in which a finding's source may lie, and the lobes that it may be in.

Everything here is a mask of the search grid. No lobe is preferred to another.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from megabnapp.anatomy.cortex import SOURCES_PER_HEMISPHERE
from megabnapp.inverse.search_grid import grid
from megabnapp.records import Record

LEAST_SHARE = 0.15  # of a piece of cortex, for a lobe to be named


@dataclass(frozen=True)
class Zone:
    """The possible `sources`, their `lobes`, and the `electrodes` with the largest signal."""

    sources: np.ndarray
    lobes: tuple[str, ...]
    electrodes: tuple[str, ...] = ()

    @classmethod
    def of(cls, peak: int, pieces: Iterable[np.ndarray]) -> "Zone":
        """From the likeliest source, and the pieces of cortex that are possible, in order."""
        lobes = grid().lobes
        sources = np.arange(len(lobes)) == peak
        named: list[str] = []
        for piece in pieces:
            sources = sources | piece
            counts = Counter(lobes[piece].tolist()).most_common()
            named += [lobe for lobe, count in counts if count >= LEAST_SHARE * piece.sum()]
        kept = tuple(dict.fromkeys([*named, str(lobes[peak])]))
        return cls(sources & np.isin(lobes, kept), kept)

    @property
    def in_lobes(self) -> np.ndarray:
        """All the sources of its lobes."""
        return np.isin(grid().lobes, self.lobes)

    def columns(self) -> dict[str, Any]:
        """The columns that describe it in a table."""
        return {
            "lobe": self.lobes[0] if len(self.lobes) == 1 else None,
            "lobes": ",".join(self.lobes) or None,
            "electrodes": ",".join(self.electrodes) or None,
        }


class Extents(Record, frozen=True):
    """For each row of a table, the vertices at which its source may lie, with spaces between."""

    extents: list[str] = []

    @classmethod
    def of(cls, zones: Iterable[Zone | None]) -> "Extents":
        """A row without a place has none."""
        vertices = (grid().vertices[zone.sources] if zone else () for zone in zones)
        return cls([" ".join(map(str, row)) for row in vertices])


def on_side(side: str | None) -> np.ndarray:
    """The sources of the left or the right hemisphere; for any other side, all of them."""
    is_right = grid().vertices >= SOURCES_PER_HEMISPHERE
    return is_right == (side == "right") if side in ("left", "right") else np.ones_like(is_right)


def around(mni_mm: np.ndarray, radius_mm: float, side: str | None) -> np.ndarray:
    """The sources of a side that lie within a radius of a place, or of any of several."""
    return (cdist(grid().mni_mm, np.atleast_2d(mni_mm)).min(axis=1) <= radius_mm) & on_side(side)


def nearest_lobes() -> np.ndarray:
    """For each source, all the lobes (n_sources, n_lobes), the nearest first."""
    places, names = grid().mni_mm, np.unique(grid().lobes)
    distances = [KDTree(places[grid().lobes == name]).query(places)[0] for name in names]
    return names[np.argsort(distances, axis=0).T]
