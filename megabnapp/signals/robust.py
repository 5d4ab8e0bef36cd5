"""A covariance that a minority of windows cannot move, however large they are."""

import numpy as np

from megabnapp.signals.signal import join

ITERATIONS = 6
RIDGE = 1e-3  # of the mean variance, for signals that have fewer dimensions than rows


def robust_weights(windows: np.ndarray) -> np.ndarray:
    """The weights (n,) that `robust_covariance` gives to its windows."""
    return _m_estimate(windows)[1]


def robust_covariance(windows: np.ndarray) -> np.ndarray:
    """The covariance (k, k) of windows (n, k, n_samples) of samples or Fourier coefficients."""
    return _m_estimate(windows)[0]


def _m_estimate(windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A redescending M-estimate of the covariance, and the windows' weights in it.

    Window w, with the covariance C_w, has the size s_w = trace(inv(C) C_w), and C is the mean of
    the C_w with weights min(1, median(s) / s_w)^2. So the smaller half of the windows count in
    full, and the larger one is, the less it adds.
    """
    if np.iscomplexobj(windows):
        windows = np.concatenate([windows.real, windows.imag], axis=2)
    n, k, length = windows.shape
    samples = join(windows, float)
    covariance = np.eye(k)  # a start from the mean would already hold the artefacts
    for _ in range(ITERATIONS):
        ridge = RIDGE * np.median(np.diag(covariance)) + 1e-12 * np.trace(covariance) + 1e-30
        white = np.linalg.inv(np.linalg.cholesky(covariance + ridge * np.eye(k))) @ samples
        sizes = (white**2).sum(axis=0).reshape(n, length).sum(axis=1) + 1e-30
        weights = np.minimum(1, np.median(sizes) / sizes) ** 2
        by_sample = np.repeat(weights, length)
        covariance = (samples * by_sample) @ samples.T / by_sample.sum()
    return covariance, weights
