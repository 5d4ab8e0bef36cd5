"""Find sustained, evolving rhythms that stand above a recording's own background.

A channel has evidence of a rhythm at a frequency if its power there is above its background, and
above the frequencies beside it. Muscle and movement are broad, and so have little. The second
highest channel counts, so a loose electrode has none. A candidate is a ridge of such evidence
through time. All levels are natural logarithms of ratios of power.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from megabnapp.signals.signal import spans

FREQS = np.arange(2, 33) / 2
SEARCHED = slice(3, 27)  # of `FREQS`: 2.5 to 14 Hz
BESIDE = np.array([1, 1, 0, 0, 0, 0, 0, 1, 1]) / 4  # 1.5 and 2 Hz below and above
RIDGE = 12  # windows of 2 s, a second apart
LIMIT = 2.4  # of the score
EVIDENCE = (-1.0, 4.5)  # the least and most that one window counts for
BLOCK, BLOCKS = 20, 30  # windows in a block, and blocks on either side that make its background
LEAST_WINDOWS = BLOCK + RIDGE
EVOLVED_HZ = 2.0  # a seizure's frequency may change by this much, and that of alpha does not
ALPHA_HZ = 7.5  # and above
DISCOUNT = 0.55  # of the score, for what looks like alpha, blinks, chewing or bursts
BURST = 9  # windows, for which a burst of drowsiness or a spindle stays above the background
RISEN = 1.0  # the level from which a window counts as above the background
LONGEST_GAP_S = 10
REACH = (20, 300)  # how many windows before and after its ridge a candidate may take in


@dataclass(frozen=True)
class PossibleSeizure:
    """Its seconds, its median frequency, and each channel's amplitude along its ridge."""

    start: int
    stop: int
    score: float
    hz: float
    amplitudes: np.ndarray


def window_power(seconds: np.ndarray) -> np.ndarray:
    """The power (n - 1, n_channels, n_freqs) in each two successive seconds."""
    windows = np.concatenate([seconds[:-1], seconds[1:]], axis=2)
    windows *= np.hanning(windows.shape[2]).astype(np.float32)
    return np.abs(fft.rfft(windows, overwrite_x=True)[..., 2 : 2 + len(FREQS)]) ** 2


def find_seizures(
    power: np.ndarray, seconds: np.ndarray, forward: np.ndarray
) -> list[PossibleSeizure]:
    """The candidates, in order of time.

    Parameters
    ----------
    power : (n_windows, n_channels, n_freqs)
        From `window_power`, of the windows that hold data.
    seconds : (n_windows,)
        The second at which each begins.
    forward : (n_channels,)
        Each channel's place, from 0 at the back of the head to 1 at the front.
    """
    if len(power) < LEAST_WINDOWS:
        return []
    level = np.log(ndimage.uniform_filter1d(power, 3, axis=0).clip(1e-12))
    background = _background(level)
    peaked = 2 * (level - ndimage.correlate1d(level, BESIDE, mode="nearest"))
    evidence = _second_highest(np.minimum(level - background, peaked)).clip(*EVIDENCE)
    follows_gap = np.diff(seconds, prepend=seconds[0]) > LONGEST_GAP_S
    evidence[follows_gap] = -EVIDENCE[1] * RIDGE
    ridges = _ridges(evidence[:, SEARCHED])
    found = []
    for run in spans(ridges * _growth(EVOLVED_HZ) > LIMIT):
        ridge = np.arange(run.start - RIDGE + 1, run.stop)
        path = SEARCHED.start + _path(evidence[ridge, SEARCHED])
        is_clear = evidence[ridge, path] > 0.7 * LIMIT
        windows, bins = ridge[is_clear], path[is_clear]
        amplitudes = np.sqrt(power[windows, :, bins].mean(axis=0))
        change_hz = np.ptp(ndimage.median_filter(FREQS[bins], 7, mode="nearest"))
        score = float(ridges[run.start : run.stop].max() * _growth(change_hz))
        hz = float(np.median(FREQS[bins]))
        is_usual = _is_alpha_or_eyes(hz, amplitudes, forward) or _is_harmonic(level, windows, bins)
        rise = np.log(power[ridge, :, path].clip(1e-12)) - background[ridge, :, path]
        score *= DISCOUNT if _is_in_bursts(rise) or (is_usual and change_hz < EVOLVED_HZ) else 1
        if score > LIMIT:
            first, last = _extent(level, background, evidence, windows, follows_gap)
            start, stop = int(seconds[first]) + 1, int(seconds[last]) + 2
            found.append(PossibleSeizure(start, stop, score, hz, amplitudes))
    return merged(found)


def merged(found: list[PossibleSeizure]) -> list[PossibleSeizure]:
    """Those that meet, or nearly do, as one with the best one's score."""
    kept: list[PossibleSeizure] = []
    for one in sorted(found, key=lambda one: one.start):
        if kept and one.start < kept[-1].stop + LONGEST_GAP_S:
            last = kept.pop()
            best = max(last, one, key=lambda own: own.score)
            one = replace(best, start=last.start, stop=max(last.stop, one.stop))
        kept.append(one)
    return kept


def _background(level: np.ndarray) -> np.ndarray:
    """For each window, the upper quartile that is usual in the ten minutes before it.

    What goes on for most of the next ten minutes is a change of state, and is background too.
    """
    n = len(level) // BLOCK
    blocks = np.sort(level[: n * BLOCK].reshape(n, BLOCK, *level.shape[1:]), 1)[:, 3 * BLOCK // 4]
    usual = np.empty_like(blocks)
    for number in range(n):
        before, after = blocks[max(number - BLOCKS, 0) : number], blocks[number + 1 :][:BLOCKS]
        usual[number] = np.median(before if number else blocks[:BLOCKS], axis=0)
        if len(after) >= BLOCKS // 2:
            usual[number] = np.maximum(usual[number], np.sort(after, axis=0)[len(after) // 4])
    return ndimage.maximum_filter1d(usual, 3)[np.minimum(np.arange(len(level)) // BLOCK, n - 1)]


def _second_highest(values: np.ndarray) -> np.ndarray:
    return np.partition(values, -2, axis=1)[:, -2]


def _ridges(evidence: np.ndarray) -> np.ndarray:
    """The best mean over the `RIDGE` windows up to each, moving by one bin a window at most."""
    sums = evidence.copy()
    for _ in range(RIDGE - 1):
        sums[1:] = evidence[1:] + ndimage.maximum_filter1d(sums[:-1], 3)
    sums[: RIDGE - 1] = 0
    return sums.max(axis=1) / RIDGE


def _path(evidence: np.ndarray) -> np.ndarray:
    """The bins of the one best ridge through all these windows (Viterbi)."""
    sums = evidence.copy()
    for window in range(1, len(sums)):
        sums[window] += ndimage.maximum_filter1d(sums[window - 1], 3)
    bins = [int(sums[-1].argmax())]
    for earlier in sums[-2::-1]:
        lowest = max(bins[-1] - 1, 0)
        bins.append(lowest + int(earlier[lowest : bins[-1] + 2].argmax()))
    return np.array(bins[::-1])


def _growth(change_hz: float) -> float:
    """The factor by which a rhythm's evolution raises or lowers its score."""
    return 0.9 + 0.2 * min(change_hz / EVOLVED_HZ, 1)


def _is_alpha_or_eyes(hz: float, amplitudes: np.ndarray, forward: np.ndarray) -> bool:
    """Whether it is fast and mostly at the back of the head, or mostly just above the eyes."""
    shares = amplitudes**2 / (amplitudes**2).sum()
    return bool(shares[forward < 0.4].sum() > 0.55 and hz >= ALPHA_HZ) or bool(
        shares[forward > 0.93].sum() > 0.6
    )


def _is_in_bursts(rise: np.ndarray) -> bool:
    """Whether a ridge's `rise` (n_windows, n_channels) over the background never lasts."""
    return max(map(len, spans(_second_highest(rise) > RISEN)), default=0) <= BURST


def _is_harmonic(level: np.ndarray, windows: np.ndarray, bins: np.ndarray) -> bool:
    """Chewing, sobbing and a pulse have narrow harmonics of something too slow to be searched."""
    hz = np.median(FREQS[bins])
    spectrum = _second_highest(level[windows]).mean(axis=0)
    slower = [np.abs(FREQS - hz / n).argmin() for n in (2, 3, 4) if hz / n < 2.25]
    peaks = (one for one in slower if spectrum[one] > spectrum[one + 1 : one + 3].min() + 1)
    return any(spectrum[one] > spectrum[int(np.median(bins))] for one in peaks)


def _extent(
    level: np.ndarray,
    background: np.ndarray,
    evidence: np.ndarray,
    windows: np.ndarray,
    follows_gap: np.ndarray,
) -> tuple[int, int]:
    """The first and last window around a ridge that differ from the background before it."""
    first, last = max(windows[0] - REACH[0], 0), min(windows[-1] + REACH[1], len(level))
    rise = (level[first:last] - background[first])[..., SEARCHED].mean(axis=2)
    rhythmic = evidence[first:last, SEARCHED].max(axis=1) - 1
    is_changed = ndimage.median_filter(np.maximum(_second_highest(rise), rhythmic), 5) > 0.7
    is_changed &= ~follows_gap[first:last]
    is_changed[windows[0] - first : windows[-1] - first + 1] = True
    own = next(run for run in spans(is_changed) if windows[0] - first in run)
    return first + own.start, first + own.stop - 1
