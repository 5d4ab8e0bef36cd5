"""The scalar beamformer of Sekihara et al. (2004), with unit-norm weights."""

import numpy as np

REGULARIZATION = 0.05  # of the mean variance


def scalar_beamformer(gain: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Weights (n_sources, rank) for lead fields (n_sources, rank, 3) in a sphere and white noise.

    Each source takes the direction, among the two that make a field, with the greatest output.
    """
    gain = gain.astype(np.float64)
    rank = len(covariance)
    loaded = covariance + REGULARIZATION * np.trace(covariance) / rank * np.eye(rank)
    visible = np.linalg.svd(gain, full_matrices=False)[0][:, :, :2]
    filtered = np.linalg.inv(loaded) @ visible
    across = filtered.transpose(0, 2, 1)
    values, directions = np.linalg.eig(np.linalg.solve(across @ filtered, across @ visible))
    best = np.take_along_axis(directions.real, values.real.argmax(axis=1)[:, None, None], axis=2)
    weights = (filtered @ best)[:, :, 0]
    return weights / np.linalg.norm(weights, axis=1, keepdims=True)
