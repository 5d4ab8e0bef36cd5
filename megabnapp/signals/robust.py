"""A covariance, and a median, that a minority of windows cannot move however large they are."""

import numpy as np
from scipy.linalg import lapack

from megabnapp.signals.signal import join

ITERATIONS = 6
ROUNDING = 1e-5  # of each variance, which covers the errors of single precision
RIDGE = 1e-3  # of the median variance, for signals that have fewer dimensions than rows


def robust_weights(windows: np.ndarray) -> np.ndarray:
    """The weights (n,) that `robust_covariance` gives to its windows."""
    return _m_estimate(windows)[1]


def robust_covariance(windows: np.ndarray) -> np.ndarray:
    """The covariance (k, k) of windows (n, k, n_samples) of samples or Fourier coefficients."""
    samples, weights = _m_estimate(windows)
    return _weighted(samples.astype(float), weights)


def _m_estimate(windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples (k, n * length), and each window's weight in a redescending M-estimate.

    Window w, with the covariance C_w, has the size s_w = trace(inv(C) C_w), and C is the mean of
    the C_w with weights min(1, median(s) / s_w)^2. So the smaller half of the windows count in
    full, and the larger one is, the less it adds.
    """
    if np.iscomplexobj(windows):
        windows = np.concatenate([windows.real, windows.imag], axis=2)
    n, _, length = windows.shape
    samples = join(windows)
    squares = np.einsum("kt,kt->t", samples, samples)  # a mean would already hold the artefacts
    weights = _weights(squares.reshape(n, length))
    for _ in range(ITERATIONS - 1):
        covariance = _weighted(samples, weights)
        variances = np.diag(covariance)
        ridge = (
            RIDGE * np.median(variances) + ROUNDING * variances + 1e-12 * variances.sum() + 1e-30
        )
        root = np.linalg.cholesky(covariance + np.diag(ridge)).astype(samples.dtype)
        white = lapack.get_lapack_funcs("trtri", [root])(root, lower=True)[0] @ samples
        weights = _weights(np.einsum("kt,kt->t", white, white).reshape(n, length))
    return samples, weights


def _weights(squares: np.ndarray) -> np.ndarray:
    sizes = squares.sum(axis=1, dtype=float) + 1e-30
    return np.minimum(1, np.median(sizes) / sizes) ** 2


def _weighted(samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
    by_sample = np.repeat(weights, samples.shape[1] // len(weights))
    scaled = samples * np.sqrt(by_sample / by_sample.sum()).astype(samples.dtype)
    return (scaled @ scaled.T).astype(float)


def median(values: np.ndarray) -> np.ndarray:
    """Along the last axis, with NaN as the largest. A sort is faster than ``np.median``."""
    ordered, n = values.copy(order="C"), values.shape[-1]
    ordered.sort()
    return (ordered[..., n // 2] + ordered[..., (n - 1) // 2]) / 2
