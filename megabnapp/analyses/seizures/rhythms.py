"""Find sustained rhythms after a seizure's mark, which the time before it did not have.

In each window of 2 s and at each frequency f, the signals are whitened by the baseline's covariance
near f, and their strongest spatial pattern is taken. That pattern is then measured in the *next*
2 s, so that chance gains nothing by the choice. It is rhythmic if its power there has risen over
the baseline's, and stands above the frequencies beside it. Muscle and blinks are broad, and do not.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from megabnapp.analyses.marked_events import ridge_whitener

LOWEST_HZ, HIGHEST_HZ = 2.5, 14.0  # above it, single motor units are as narrow
RISE = 10.0  # times the baseline's power
NARROW = 3.0  # times the power 1.5 to 2.5 Hz away, on the higher side
SUSTAINED = 4  # windows in a row, a second apart, which with their sequels span 7 s
LOCALISED = 8  # the most windows, from the rhythm's start, that its field is taken from
BASELINE_BINS = 4  # on either side, which is 2 Hz
FLANK = np.array([3, 4, 5])  # bins
# Of the baseline's mean variance. In so large a field, the head model's error outweighs the noise.
SEARCH_RIDGE, LOCALISING_RIDGE = 0.05, 1.0


@dataclass(frozen=True)
class Rhythm:
    """From the window `first` on, at `hz`, with the `field` (k,) and the baseline's `whitener`."""

    first: int
    hz: float
    rise: float
    field: np.ndarray
    whitener: np.ndarray


def find_rhythms(windows: np.ndarray, baseline: np.ndarray, freqs: np.ndarray) -> Iterator[Rhythm]:
    """The sustained rhythms, the earliest first.

    `windows` (n, k, n_freqs) are Fourier coefficients a second apart, zero where there is a gap.
    `baseline` has those of the time before. `freqs` are half a hertz apart.
    """
    bins = np.flatnonzero((freqs >= LOWEST_HZ) & (freqs <= HIGHEST_HZ)).tolist()
    if len(windows) < SUSTAINED + 2:
        return
    usual = np.array([_covariance(one.T) for one in baseline.transpose(2, 0, 1)], np.float32)
    whiteners = {own: _whitener(usual, own, SEARCH_RIDGE) for own in bins}
    rises = np.zeros((len(windows) - 2, len(freqs)))
    for own in bins:
        rises[:, own] = _rises(whiteners[own], windows, usual, own)
    for first in range(len(rises) - SUSTAINED + 1):
        for own in np.argsort(-rises[first])[: np.count_nonzero(rises[first])]:
            if len(ridge := _follow(rises[first:], own)) >= SUSTAINED:
                yield _described(windows, first, ridge, rises, freqs, usual)


def _whitener(usual: np.ndarray, own: int, ridge: float) -> np.ndarray:
    near = usual[max(own - BASELINE_BINS, 1) : own + BASELINE_BINS + 1]
    return ridge_whitener(near.mean(axis=0, dtype=float), ridge)


def _covariance(coefficients: np.ndarray) -> np.ndarray:
    return (coefficients @ coefficients.conj().T).real.astype(float) / coefficients.shape[1]


def _rises(
    whitener: np.ndarray, windows: np.ndarray, usual_covariances: np.ndarray, own: int
) -> np.ndarray:
    """For each window, the rise of its pattern at one bin; zero where it is not rhythmic."""
    white = whitener @ windows[:-2, :, own - 1 : own + 2]
    parts = np.concatenate([white.real, white.imag], axis=2)
    filters = np.linalg.svd(parts, full_matrices=False)[0][:, :, 0] @ whitener
    filters = filters.astype(np.float32)
    usual = ((filters @ usual_covariances) * filters).sum(axis=2).T
    now, later = (
        np.abs(filters[:, None] @ one)[:, 0] ** 2 / np.maximum(usual, 1e-30)
        for one in (windows[:-2], windows[2:])
    )
    rows = np.arange(len(later))[:, None]
    peak = own - 2 + later[:, own - 2 : own + 3].argmax(axis=1, keepdims=True)
    power = later[rows, peak][:, 0]
    below, above = (later[rows, (peak + side * FLANK).clip(0)].mean(axis=1) for side in (-1, 1))
    rise = np.minimum(power, now[:, own])
    is_peak = now[:, own] >= now[:, own - 2 : own + 3].max(axis=1)
    # Chewing, blinks and a pulse have narrow harmonics, of something slower that is stronger.
    slower = later[:, [max(round((own + 2) / n) - 2, 0) for n in (2, 3)]].max(axis=1)
    is_peak &= power > slower
    return np.where(is_peak & (rise > RISE) & (power > NARROW * np.maximum(below, above)), rise, 0)


def _follow(rises: np.ndarray, own: int) -> list[int]:
    """The bin of a rhythm in each window for as long as it lasts. It may move by 1 Hz a second."""
    ridge = [own]
    for row in rises[1:]:
        near = row[ridge[-1] - 2 : ridge[-1] + 3]
        if not near.any():
            break
        ridge.append(ridge[-1] - 2 + int(near.argmax()))
    return ridge


def _described(
    windows: np.ndarray,
    first: int,
    ridge: list[int],
    rises: np.ndarray,
    freqs: np.ndarray,
    usual: np.ndarray,
) -> Rhythm:
    used = [*ridge, ridge[-1], ridge[-1]][:LOCALISED]
    whitener = _whitener(usual, int(np.median(used)), LOCALISING_RIDGE)
    white = [whitener @ windows[first + n, :, own - 1 : own + 2] for n, own in enumerate(used)]
    # Each window counts alike, so that an artefact in one cannot decide.
    pattern = np.linalg.eigh(_covariance(np.hstack([one / np.linalg.norm(one) for one in white])))
    rise = float(np.median(rises[first + np.arange(len(ridge)), ridge]))
    hz = round(float(freqs[used].mean()), 1)
    return Rhythm(first, hz, rise, pattern[1][:, -1], whitener)
