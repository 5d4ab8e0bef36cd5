"""See a low-pass filter in a spectrum, whatever the header says."""

import numpy as np
from scipy import ndimage

LOWEST_HZ = 13
STEP = 1.3  # the ratio of frequencies over which a fall is measured
FALL_DB = 13.0  # no brain's spectrum falls this far in one step; 1/f cubed falls by 3.4
EDGE_DB = 6.0


def hidden_edge(density: np.ndarray, freqs: np.ndarray, line_freq: int) -> float | None:
    """The frequency at which a mean spectrum falls off a cliff and stays down, if it does."""
    level = 10 * np.log10(density + 1e-30)
    clear = np.abs(freqs - line_freq) > 2.5
    level = np.interp(freqs, freqs[clear], level[clear])  # across the notch
    kept = (freqs >= LOWEST_HZ) & (freqs < 0.95 * freqs[-1])
    freqs = freqs[kept]
    level = ndimage.median_filter(level[kept], 11, mode="nearest")
    lowest_so_far = np.minimum.accumulate(level)
    highest_from = np.maximum.accumulate(level[::-1])[::-1]
    later = np.searchsorted(freqs, STEP * freqs)
    inside = np.flatnonzero(later < len(freqs))
    falls = inside[lowest_so_far[inside] - highest_from[later[inside]] > FALL_DB]
    if not len(falls):
        return None
    return float(freqs[np.argmax(highest_from < lowest_so_far[falls[0]] - EDGE_DB)])
