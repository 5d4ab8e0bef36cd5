"""Filter time courses, and find heartbeats and repetition in them.

Courses are (n, n_samples) at `rate` Hz.
"""

import numpy as np
from scipy import fft, ndimage

BEATS_PER_MINUTE = (35, 150)
MIN_REGULARITY = 0.6  # share of the time covered by intervals within a fifth of the median interval


def band(courses: np.ndarray, rate: float, low: float, high: float) -> np.ndarray:
    """Filter with zero phase, and the gain of a second-order Butterworth filter run both ways."""
    n = fft.next_fast_len(courses.shape[1], real=True)
    freqs = np.maximum(fft.rfftfreq(n, 1 / rate), 1e-6)
    fourth = np.square(freqs**2)
    gain = 1 / (1 + low**4 / fourth) / (1 + fourth / high**4)
    return fft.irfft(fft.rfft(courses, n) * gain.astype(np.float32), n)[:, : courses.shape[1]]


def standard_slow(courses: np.ndarray, rate: float) -> np.ndarray:
    """The courses at 1 to 10 Hz, each scaled to a norm of one."""
    slow = band(courses, rate, 1, 10)
    return slow / np.maximum(np.linalg.norm(slow, axis=1, keepdims=True), 1e-30)


def most_regular(courses: np.ndarray, rate: float) -> np.ndarray | None:
    """Sample indices of the beats in the course that is most like a pulse, if any is."""
    best = None
    best_score = MIN_REGULARITY
    shortest = 60 * rate / BEATS_PER_MINUTE[1]
    for course in band(courses, rate, 5, 35):
        course = course * (np.sign((course**2) @ course) or 1)
        two_seconds = course[: len(course) // round(2 * rate) * round(2 * rate)]
        height = np.median(two_seconds.reshape(-1, round(2 * rate)).max(axis=1))
        if height <= 3.2 * 1.4826 * np.median(np.abs(course)):  # no sharper than noise or a rhythm
            continue
        tallest = ndimage.maximum_filter1d(course, 2 * round(0.8 * shortest) + 1)
        beats = np.flatnonzero((course == tallest) & (course > 0.55 * height))
        if len(beats) < 6:
            continue
        intervals = np.diff(beats)
        usual = np.median(intervals)
        score = intervals[np.abs(intervals - usual) < 0.2 * usual].sum() / len(course)
        if shortest <= usual <= 60 * rate / BEATS_PER_MINUTE[0] and score > best_score:
            best = beats
            best_score = score
    return best


def locked_share(courses: np.ndarray, beats: np.ndarray, rate: float) -> np.ndarray:
    """The share of each course's variance around the beats that repeats with them, less chance.

    It is the power of the mean over n beats, over the mean of their powers, less 1 / n.
    """
    lags = np.arange(-round(0.15 * rate), round(0.4 * rate))
    beats = beats[(beats + lags[0] >= 0) & (beats + lags[-1] < courses.shape[1])]
    cuts = courses[:, beats[:, None] + lags]
    share = (cuts.mean(axis=1) ** 2).mean(axis=1) / (cuts**2).mean(axis=(1, 2))
    return np.maximum(share - 1 / len(beats), 0)


def repetition(courses: np.ndarray, rate: float) -> float:
    """The largest autocorrelation of the median course at a lag of half a second or more."""
    n = courses.shape[1]
    lags = np.arange(round(rate / 2), n // 2)
    sums = fft.irfft(np.abs(fft.rfft(courses, 2 * n)) ** 2)
    return float(np.median(sums[:, lags] / sums[:, :1] * n / (n - lags), axis=0).max(initial=0))
