"""Detect filters from a spectrum, whatever the header says."""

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


def slow_level_db(density: np.ndarray, freqs: np.ndarray) -> float:
    """The level at 1 to 1.5 Hz over the lowest at 4 to 8 Hz. It is negative after a high-pass."""
    level = 10 * np.log10(density + 1e-60)
    return float(
        level[(freqs >= 0.99) & (freqs < 1.6)].mean() - level[(freqs >= 4) & (freqs <= 8)].min()
    )


def line_height_db(density: np.ndarray, freqs: np.ndarray, hz: float) -> float:
    """How far the spectrum at `hz` stands above that on both sides; negative for a notch."""
    if hz + 4 > freqs[-1]:
        return 0.0
    level, apart = 10 * np.log10(density + 1e-60), freqs - hz
    sides = [np.median(level[(sign * apart >= 2) & (sign * apart <= 4)]) for sign in (-1, 1)]
    own = level[np.abs(apart) <= 0.3].mean()
    return float(own - np.clip(own, min(sides), max(sides)))
