"""Connected groups of abnormal regions."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


def neighbours(labels: np.ndarray, edges: np.ndarray, n_regions: int) -> np.ndarray:
    """Which regions share an edge of the mesh: (n_regions, n_regions)."""
    pairs = labels[edges]
    touching = np.zeros((n_regions, n_regions), bool)
    touching[tuple(pairs[(pairs >= 0).all(axis=1)].T)] = True
    return touching | touching.T


def find_clusters(
    abnormality: np.ndarray, flagged: np.ndarray, touching: np.ndarray
) -> list[np.ndarray]:
    """The regions of each cluster, most abnormal first; the clusters in order of their peaks."""
    members = np.flatnonzero(flagged)
    members = members[np.argsort(-abnormality[members], kind="stable")]
    pieces = csgraph.connected_components(
        sparse.csr_array(touching[np.ix_(members, members)]), directed=False
    )[1]
    return [members[pieces == piece] for piece in dict.fromkeys(pieces)]
