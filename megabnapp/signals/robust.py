"""A covariance that a minority of windows cannot move, however large they are."""

import numpy as np

ITERATIONS = 6
RIDGE = 1e-3  # of the mean variance, for signals that have fewer dimensions than rows


def robust_weights(windows: np.ndarray) -> np.ndarray:
    """Weights (n,) of windows (n, k, n_samples), which are real or Fourier coefficients.

    They are those of a redescending M-estimate. Window w, with the covariance C_w, has the size
    s_w = trace(inv(C) C_w), and C is the mean of the C_w with weights min(1, median(s) / s_w)^2.
    So the smaller half of the windows count in full, and the larger one is, the less it adds.
    """
    samples = _end_to_end(windows)
    k = len(samples)
    covariance = np.eye(k)  # a start from the mean would already hold the artefacts
    for _ in range(ITERATIONS):
        ridge = RIDGE * np.median(np.diag(covariance)) + 1e-12 * np.trace(covariance) + 1e-30
        white = np.linalg.inv(np.linalg.cholesky(covariance + ridge * np.eye(k))) @ samples
        sizes = (white**2).sum(axis=0).reshape(len(windows), -1).sum(axis=1) + 1e-30
        weights = np.minimum(1, np.median(sizes) / sizes) ** 2
        covariance = _weighted(samples, weights)
    return weights


def robust_covariance(windows: np.ndarray) -> np.ndarray:
    """The covariance (k, k) of the windows, with their `robust_weights`."""
    return _weighted(_end_to_end(windows), robust_weights(windows))


def _end_to_end(windows: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(windows):
        windows = np.concatenate([windows.real, windows.imag], axis=2)
    return windows.transpose(1, 0, 2).reshape(windows.shape[1], -1).astype(float)


def _weighted(samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
    each = np.repeat(weights, samples.shape[1] // len(weights))
    return (samples * each) @ samples.T / each.sum()
