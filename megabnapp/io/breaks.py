"""Find where a recording's samples do not follow each other in time."""

from collections.abc import Callable

import numpy as np

MAX_CLOCK_JITTER_S = 0.02
JOIN_CONTEXT_S = 0.4
N_PATTERNS = 20
STEEPER = 1.15  # than every step nearby, for a join to be a break

Read = Callable[[int, int], np.ndarray]


def clock_jumps(read: Read, n_times: int, sfreq: float) -> list[int] | None:
    """The whole seconds in which a clock jumps, or None if the channel keeps no time.

    `read` gives the clock's samples from start to stop, in seconds. The search halves the
    recording, so one without a jump is hardly read.
    """

    def lead(start: int, count: int = 1) -> np.ndarray:
        return read(start, start + count) - np.arange(start, start + count) / sfreq

    count = min(round(sfreq / 4), n_times)
    jitters = np.array(
        [np.ptp(lead(s, count)) for s in np.linspace(0, n_times - count, 7, dtype=int)]
    )
    steady = jitters[jitters < MAX_CLOCK_JITTER_S]
    if len(steady) < 3:
        return None
    tolerance_s = 2 * steady.max() + 1.5 / sfreq

    def before(second: int) -> float:
        return float(lead(min(max(round(second * sfreq) - 1, 0), n_times - 1))[0])

    def search(first: int, last: int) -> list[int]:
        if abs(before(last) - before(first)) <= tolerance_s:
            return []
        middle = (first + last) // 2
        return [first] if middle == first else search(first, middle) + search(middle, last)

    return search(0, int(np.ceil(n_times / sfreq)))


def broken_joins(read: Read, joins: list[int], n_times: int, sfreq: float) -> list[int]:
    """The joins between trials, as the later trial's first sample, at which the signal breaks.

    `read` gives the sensors (n_sensors, n). Where time is missing, the step across a join is
    steeper than those around it. Some breaks are small by chance, so if many joins are broken,
    all are taken to be.
    """
    reach = round(JOIN_CONTEXT_S * sfreq)
    broken = []
    for join in joins:
        start = max(join - reach, 0)
        sizes = _step_sizes(read(start, min(join + reach, n_times)))
        index = join - start - 1
        if sizes[index] > STEEPER * np.delete(sizes, index).max():
            broken.append(join)
    return joins if len(broken) > len(joins) / 3 else broken


def _step_sizes(data: np.ndarray) -> np.ndarray:
    """How large each step is in the strongest patterns, which hold the least sensor noise."""
    data = data - data.mean(axis=1, keepdims=True)
    data /= np.maximum(np.median(np.abs(np.diff(data)), axis=1, keepdims=True), 1e-30)
    steps = np.abs(np.diff(np.linalg.svd(data, full_matrices=False)[2][:N_PATTERNS]))
    return (steps / np.maximum(np.median(steps, axis=1, keepdims=True), 1e-30)).mean(axis=0)
