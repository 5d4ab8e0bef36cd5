"""A covariance that a minority of windows cannot move, however large they are."""

import numpy as np

ITERATIONS = 6
RIDGE = 1e-3  # of the mean variance, for signals that have fewer dimensions than rows


def robust_covariance(windows: np.ndarray) -> np.ndarray:
    """The covariance (k, k) of windows (n, k, n_samples), real or as Fourier coefficients.

    It is a redescending M-estimate. Window w, with the covariance C_w, has the size
    s_w = trace(inv(C) C_w), and C is the mean of the C_w with weights min(1, median(s) / s_w)^2.
    So the smaller half of the windows count in full, and the larger one is, the less it adds.
    """
    if np.iscomplexobj(windows):
        windows = np.concatenate([windows.real, windows.imag], axis=2)
    n, k, length = windows.shape
    samples = windows.transpose(1, 0, 2).reshape(k, -1).astype(float)
    covariance = np.eye(k)  # a start from the mean would already hold the artefacts
    for _ in range(ITERATIONS):
        ridge = RIDGE * np.median(np.diag(covariance)) + 1e-12 * np.trace(covariance) + 1e-30
        white = np.linalg.inv(np.linalg.cholesky(covariance + ridge * np.eye(k))) @ samples
        sizes = (white**2).sum(axis=0).reshape(n, length).sum(axis=1) + 1e-30
        weights = np.repeat(np.minimum(1, np.median(sizes) / sizes) ** 2, length)
        covariance = (samples * weights) @ samples.T / weights.sum()
    return covariance
