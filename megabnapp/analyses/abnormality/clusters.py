"""Each patient's clusters of abnormal regions, measured against each resection."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from megabnapp.anatomy import template
from megabnapp.anatomy.geometry import Mesh
from megabnapp.anatomy.ribbon import by_region
from megabnapp.cohort.model import Resection, Sample
from megabnapp.cohort.scoring import flagged
from megabnapp.stats.calibration import Calibration
from megabnapp.stats.clusters import find_clusters, neighbours
from megabnapp.stats.resected import RESECTED_ABOVE

CLUSTER_COLUMNS = (
    "participant_id", "resection", "cluster", "peak_region", "peak", "band", "peak_z",
    "p_corrected", "n_regions", "area_mm2", "overlap", "distance_mm", "regions", "origin",
    "p_extent",
)  # fmt: skip


class Clustering:
    """The regions of a sample on the template, and which are flagged in each of its rows."""

    def __init__(self, sample: Sample, scores: pd.DataFrame, limit: float) -> None:
        assert sample.labels is not None
        self.labels = sample.labels
        n = len(sample.values.regions)
        left, right = template.cortex()
        faces = np.vstack([left.faces, right.faces + len(left.white_mm)])
        self.mesh = Mesh(np.vstack([left.white_mm, right.white_mm]), faces)
        self.areas_mm2 = by_region(self.mesh.vertex_areas(), sample.labels, n)
        self._touching = neighbours(sample.labels, self.mesh.edges(), n)
        self._flags = flagged(scores, limit).to_numpy().reshape(-1, n)
        self._scores = scores["abnormality"].to_numpy().reshape(-1, n)

    def clusters(self, row: int) -> list[np.ndarray]:
        """The regions of each of a row's clusters, in order of their peaks."""
        return find_clusters(self._scores[row], self._flags[row], self._touching)

    def extent(self, members: np.ndarray) -> float:
        """A cluster's area in square cm on the template, so that head size does not count."""
        return float(self.areas_mm2[members].sum() / 100)

    def largest(self, rows: np.ndarray) -> np.ndarray:
        """The extent of each row's largest cluster, for the rows that have any score."""
        scored = rows[np.isfinite(self._scores[rows]).any(axis=1)]
        return np.array([max(map(self.extent, self.clusters(row)), default=0) for row in scored])

    def distances_mm(self, resection: Resection) -> np.ndarray:
        """Each region's distance from a resection: the person's own, or else on the template."""
        if resection.distances_mm is not None:
            return resection.distances_mm
        least = np.full(len(resection.fractions), np.nan)
        some = np.flatnonzero(self.labels >= 0)[::4]
        points, labels = self.mesh.vertices[some], self.labels[some]
        cut = resection.fractions[labels] > RESECTED_ABOVE
        if cut.any():
            np.fmin.at(least, labels, KDTree(points[cut]).query(points)[0].round(1))
        return least


def cluster_table(
    sample: Sample,
    scores: pd.DataFrame,
    rows: np.ndarray,
    clustering: Clustering,
    calibration: Calibration | None,
) -> pd.DataFrame:
    """Areas and distances are the person's own where known, and else the template's."""
    regions = np.array(sample.values.regions)
    found = []
    for row in rows:
        person = sample.values.people[row]
        own = scores.iloc[row * len(regions) : (row + 1) * len(regions)].to_dict("list")
        sizes = sample.sizes.get(person, {})
        areas = sizes["area_mm2"].to_numpy() if "area_mm2" in sizes else clustering.areas_mm2
        clusters = clustering.clusters(row)
        uncut = Resection("", "", np.full(len(regions), np.nan))
        for resection in sample.resections.get(person) or [uncut]:
            distances = clustering.distances_mm(resection)
            found += [
                {
                    "participant_id": person,
                    "resection": resection.name or None,
                    "cluster": number,
                    "regions": " ".join(regions[members]),
                    "origin": resection.origin or None,
                    "p_extent": calibration and calibration.p_extent(clustering.extent(members)),
                    **_peak(own, members[0]),
                    **_extent(areas[members], resection.fractions[members], distances[members]),
                }
                for number, members in enumerate(clusters, 1)
            ]
    return pd.DataFrame(found, columns=CLUSTER_COLUMNS).astype({"p_extent": float})


def _peak(scores: dict[str, list], index: int) -> dict[str, object]:
    band = scores["band"][index]
    return {
        "peak_region": scores["region"][index],
        "peak": scores["abnormality"][index],
        "band": band,
        "peak_z": scores[f"z_{band}"][index],
        "p_corrected": scores["p_corrected"][index],
    }


def _extent(areas: np.ndarray, fractions: np.ndarray, distances: np.ndarray) -> dict[str, object]:
    return {
        "n_regions": len(areas),
        "area_mm2": round(areas.sum()),
        "overlap": areas @ fractions / (areas.sum() or np.nan),
        "distance_mm": np.fmin.reduce(distances),
    }
