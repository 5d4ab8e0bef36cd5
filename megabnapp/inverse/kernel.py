"""sLORETA and regional averaging as matrices, so that no source time series is ever formed."""

import numpy as np
from scipy import sparse

SNR = 3.0


def whitener(subspace: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
    """A matrix (rank, n_channels) that makes the noise white within the data's subspace.

    Parameters
    ----------
    subspace : (n_channels, rank)
        Orthonormal columns that span the cleaned data.
    noise : (n_channels, n_channels) or None
        Noise covariance; None is the identity.
    """
    if noise is None:
        return subspace.T
    variances, axes = np.linalg.eigh(subspace.T @ noise @ subspace)
    return (subspace @ axes / np.sqrt(variances)).T


def unit_fields(fields: np.ndarray, n_directions: int) -> np.ndarray:
    """Orthonormal fields (n, rank, n_directions) of the strongest directions of (n, rank, 3)."""
    fields = fields / np.abs(fields).max()
    if n_directions == 3:  # any basis of them all will do, so take Gram and Schmidt's
        rows = np.ascontiguousarray(fields.T, float)
        for done, row in enumerate(rows):
            row -= sum(one * np.einsum("kn,kn->n", one, row) for one in rows[:done])
            row /= np.sqrt(np.einsum("kn,kn->n", row, row) + 1e-30)
        return rows.T.astype(fields.dtype)
    strengths, axes = np.linalg.eigh((fields.transpose(0, 2, 1) @ fields).astype(float))
    scaled = axes[:, :, -n_directions:] / np.sqrt(strengths[:, None, -n_directions:] + 1e-30)
    return fields @ scaled.astype(fields.dtype)


def sloreta(gain: np.ndarray) -> np.ndarray:
    """sLORETA's inverse (n_sources, rank) of a whitened lead field G (rank, n_sources).

    With G scaled to trace(G G') = rank, the minimum-norm inverse is K = G' inv(G G' + I / SNR^2).
    Row i is divided by SNR sqrt((K G)_ii) (Pascual-Marqui 2002), as MNE does it.
    """
    gain = gain / np.abs(gain).max()
    gram = (gain @ gain.T).astype(float)
    scale = len(gain) / np.trace(gram)
    regularised = np.linalg.inv(scale * gram + np.eye(len(gain)) / SNR**2)
    inverse = gain.T @ (np.sqrt(scale) * regularised).astype(gain.dtype)
    resolution = np.einsum("sc,cs->s", inverse, gain) * gain.dtype.type(np.sqrt(scale))
    # A source at the centre of a sphere is silent; it gets no weight rather than an infinite one.
    inverse /= SNR * np.sqrt(np.maximum(resolution, 1e-30))[:, None]
    return inverse


def mean_flip(labels: np.ndarray, normals: np.ndarray, n_regions: int) -> sparse.csr_array:
    """Weights (n_regions, n_sources) that average each region with its dipoles' signs aligned.

    Source i of n gets sign(normal_i . u) / n, where u is the first singular vector of the region's
    normals. This is MNE's ``mean_flip``.
    """
    inside = np.flatnonzero(labels >= 0)
    own, region = normals[inside], labels[inside]
    scatter = [[np.bincount(region, a * b, n_regions) for a in own.T] for b in own.T]
    axes = np.linalg.eigh(np.transpose(scatter))[1][:, :, -1]
    along = (own * axes[region]).sum(axis=1)
    votes, lean = (np.bincount(region, one, n_regions) for one in (np.sign(along), along))
    flips = np.where(np.where(votes, votes, lean) < 0, -1, 1)
    weights = np.sign(along) * flips[region] / np.bincount(region)[region]
    return sparse.csr_array((weights, (region, inside)), (n_regions, len(labels)))


def mean_power(inverse: np.ndarray, labels: np.ndarray, cross_spectra: np.ndarray) -> np.ndarray:
    """Mean source power (n_regions, n_freqs), from real cross-spectra (n_freqs, rank, rank).

    For a region whose n rows of the inverse are K, that is trace(K' K C_f) / n.
    """
    flat = cross_spectra.reshape(len(cross_spectra), -1)
    forms = np.empty((labels.max() + 1, flat.shape[1]), flat.dtype)
    for region in range(len(forms)):
        rows = inverse[labels == region]
        forms[region] = (rows.T @ rows).ravel() / len(rows)
    return forms @ flat.T
