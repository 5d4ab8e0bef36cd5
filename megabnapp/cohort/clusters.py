"""Each patient's clusters of abnormal regions, measured against each resection."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from megabnapp.anatomy.geometry import Mesh
from megabnapp.anatomy.ribbon import by_region
from megabnapp.cohort.model import Resection, Sample
from megabnapp.cohort.scoring import flagged
from megabnapp.dataset import template
from megabnapp.stats.clusters import find_clusters, neighbours
from megabnapp.stats.resected import RESECTED_ABOVE

CLUSTER_COLUMNS = (
    "participant_id", "resection", "cluster", "peak_region", "peak", "band", "peak_z",
    "p_corrected", "n_regions", "area_mm2", "overlap", "distance_mm", "regions", "origin",
)  # fmt: skip


def cluster_table(
    sample: Sample, scores: pd.DataFrame, rows: np.ndarray, limit: float
) -> pd.DataFrame:
    """Areas and distances are the person's own where known, and else the template's."""
    labels, regions = sample.labels, np.array(sample.values.regions)
    assert labels is not None
    left, right = template.cortex()
    mesh = Mesh(
        np.vstack([left.white_mm, right.white_mm]),
        np.vstack([left.faces, right.faces + len(left.white_mm)]),
    )
    touching = neighbours(labels, mesh.edges(), len(regions))
    standard_areas = by_region(mesh.vertex_areas(), labels, len(regions))
    flags, found = flagged(scores, limit).to_numpy().reshape(-1, len(regions)), []
    for row in rows:
        person, own = (
            sample.values.people[row],
            scores.iloc[row * len(regions) : (row + 1) * len(regions)].to_dict("list"),
        )
        sizes = sample.sizes.get(person, {})
        areas = sizes["area_mm2"].to_numpy() if "area_mm2" in sizes else standard_areas
        clusters = find_clusters(np.array(own["abnormality"]), flags[row], touching)
        for resection in sample.resections.get(person) or [
            Resection("", "", np.full(len(regions), np.nan))
        ]:
            distances = (
                _template_distances(mesh, labels, resection)
                if resection.distances_mm is None
                else resection.distances_mm
            )
            for number, members in enumerate(clusters, 1):
                peak, area = members[0], areas[members].sum()
                overlap = areas[members] @ resection.fractions[members] / (area or np.nan)
                top = (
                    regions[peak],
                    own["abnormality"][peak],
                    own["band"][peak],
                    own[f"z_{own['band'][peak]}"][peak],
                    own["p_corrected"][peak],
                )
                extent = (
                    len(members),
                    round(area),
                    overlap,
                    np.fmin.reduce(distances[members]),
                    " ".join(regions[members]),
                )
                found.append(
                    (
                        person,
                        resection.name or None,
                        number,
                        *top,
                        *extent,
                        resection.origin or None,
                    )
                )
    return pd.DataFrame(found, columns=CLUSTER_COLUMNS)


def _template_distances(mesh: Mesh, labels: np.ndarray, resection: Resection) -> np.ndarray:
    least, some = np.full(len(resection.fractions), np.nan), np.flatnonzero(labels >= 0)[::4]
    cut = resection.fractions[labels[some]] > RESECTED_ABOVE
    if cut.any():
        np.fmin.at(
            least,
            labels[some],
            KDTree(mesh.vertices[some[cut]]).query(mesh.vertices[some])[0].round(1),
        )
    return least
