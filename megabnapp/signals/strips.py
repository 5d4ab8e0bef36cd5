"""Signals in a byte per sample, which is enough to draw them."""

import numpy as np

from megabnapp.records import Strip

RATE = 100


def as_strip(start: float, courses: np.ndarray) -> Strip:
    """From courses (n_channels, n_times). Small values keep more digits than large ones."""
    sizes = np.abs(courses)
    top = min(sizes.max(), 4 * np.quantile(sizes, 0.9995))  # so an artefact may be cut off
    step = max(float(top), 1e-6) / 126**2
    codes = np.sign(courses) * np.sqrt(sizes / step).clip(max=127)
    return Strip(
        round(float(start), 2), float(f"{step:.4g}"), np.rint(codes).astype("i1").tobytes()
    )


def usual_amplitude(courses: np.ndarray) -> float:
    """That of the largest channel. Blinks and other brief waves do not set it."""
    return float(np.quantile(np.abs(courses), 0.8, axis=1).max())
