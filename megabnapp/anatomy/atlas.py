"""Divisions of the cortex, or of the brain's volume, into named regions."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from megabnapp.anatomy.cortex import SOURCES_PER_HEMISPHERE, Sources
from megabnapp.anatomy.geometry import Volume, transform

NO_REGION = -1


@dataclass(frozen=True)
class Atlas:
    """Regions, and for each hemisphere every vertex's index into them.

    The vertices are fsaverage's, or the person's own if `native` is set.
    """

    name: str
    regions: tuple[str, ...]
    labels: tuple[np.ndarray, ...]
    native: bool = False

    @property
    def identity(self) -> str:
        """A digest that differs between two atlases that were given the same name."""
        if self.native:
            return "each person's own annotation"
        digest = hashlib.sha256("\n".join(self.regions).encode())
        digest.update(self.template_labels().astype("<i4").tobytes())
        return digest.hexdigest()[:12]

    def template_labels(self) -> np.ndarray:
        """Region indices on fsaverage5, left hemisphere first. Not for a native atlas."""
        return np.concatenate([labels[:SOURCES_PER_HEMISPHERE] for labels in self.labels])

    def source_labels(self, sources: Sources) -> np.ndarray:
        """Each source's region index."""
        if not self.native:
            return self.template_labels()
        pairs = zip(self.labels, sources.vertices, strict=True)
        return np.concatenate([labels[vertices] for labels, vertices in pairs])

    def holding(self, sources: Sources) -> "Atlas":
        """The atlas without the regions that are too small to hold a source."""
        kept = np.intersect1d(np.arange(len(self.regions)), self.source_labels(sources))
        renumbered = np.full(len(self.regions) + 1, NO_REGION)
        renumbered[kept] = np.arange(len(kept))
        labels = tuple(renumbered[side] for side in self.labels)
        return Atlas(self.name, tuple(self.regions[i] for i in kept), labels, self.native)


@dataclass(frozen=True)
class VolumeAtlas:
    """Regions, and an image in MNI305 that counts them from 1."""

    regions: tuple[str, ...]
    labels: Volume

    @property
    def identity(self) -> str:
        """A digest of the regions' centres, which tells two editions apart."""
        return hashlib.sha256(np.rint(self.centroids_mm()).astype("<i4").tobytes()).hexdigest()[:12]

    @cached_property
    def voxels(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre in mm and the region index of every labelled voxel."""
        indices = np.argwhere(self.labels.data)
        regions = self.labels.data[tuple(indices.T)].astype(int) - 1
        return transform(self.labels.affine, indices), regions

    def centroids_mm(self) -> np.ndarray:
        """Each region's centre (n_regions, 3) in MNI305."""
        points, region = self.voxels
        sums = np.column_stack([np.bincount(region, axis) for axis in points.T])
        return sums / np.bincount(region)[:, None]
