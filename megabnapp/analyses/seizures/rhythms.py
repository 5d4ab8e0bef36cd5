"""Find the sustained rhythms around a seizure's mark, which the person does not have at rest.

A sensor is rhythmic at a frequency if its power there stands above the frequencies beside it, and
above its own power at rest. Muscle and blinks are broad, and do not. A rhythm is a ridge of such
points through time, which two sensors have at once.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

FREQS = np.arange(2, 50) / 2
LOWEST_HZ, HIGHEST_HZ = 2.5, 14.0  # above it, single motor units are as narrow
ABOVE = 3.0  # times the power at rest, and times the median power within 2.5 Hz
SUSTAINED = 6  # windows of 2 s, a second apart, which span 7 s
FOLLOWED = 15  # windows, after which a seizure has often spread to both sides


@dataclass(frozen=True)
class Rhythm:
    """The `windows` that have it; and in each its bin of `FREQS`, its power and its rise."""

    windows: np.ndarray
    bins: np.ndarray
    power: np.ndarray
    rise: np.ndarray

    @property
    def hz(self) -> float:
        """The median frequency."""
        return float(np.median(FREQS[self.bins]))

    def coefficients(self, spectra: np.ndarray) -> np.ndarray:
        """Its own (n_sensors, n_windows) among `spectra`. Each window has a norm of one."""
        own = spectra[self.windows, :, self.bins].T
        return own / np.linalg.norm(own, axis=0)


def resting_power(baseline: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """The power (n_sensors, n_freqs) that a seizure must exceed, from two sets of windows' power.

    The `baseline` lies just before the seizure, and may have artefacts. The `rest` is clean, and
    from anywhere in the recording, so what fills a tenth of it counts as usual.
    """
    usual = np.quantile(baseline, 0.75, axis=0)
    if len(rest):
        usual = np.maximum(usual, np.quantile(rest, 0.9, axis=0))
    return ndimage.maximum_filter1d(usual, 3, axis=1) + 1e-20


def find_rhythms(power: np.ndarray, resting: np.ndarray, first: int) -> list[Rhythm]:
    """The rhythms in windows' `power` (n, n_sensors, n_freqs), from the window `first` on."""
    holds_data = power[first:].sum(axis=(1, 2)) > 0
    power = ndimage.uniform_filter1d(power[first:], 3, axis=0)
    beside = ndimage.median_filter(power, (1, 1, 11), mode="mirror")
    is_rhythmic = (power > ABOVE * np.maximum(beside, resting)).sum(axis=1) > 1
    excess = np.maximum(power - beside - resting, 0).sum(axis=1)
    in_range = (FREQS >= LOWEST_HZ) & (FREQS <= HIGHEST_HZ)
    labels, _ = ndimage.label(is_rhythmic & in_range & holds_data[:, None], np.ones((3, 3)))
    found = []
    for label, (span, _) in enumerate(ndimage.find_objects(labels), 1):
        windows = np.arange(span.start, span.stop)
        bins = np.where(labels[span] == label, excess[span], -1).argmax(axis=1)
        if len(windows) >= SUSTAINED and not _is_harmonic(excess[span], bins):
            rise = (power[windows, :, bins] / resting.T[bins]).max(axis=1)
            found.append(Rhythm(first + windows, bins, excess[windows, bins], rise))
    return found


def reaching(rhythms: list[Rhythm], mark: int) -> list[Rhythm]:
    """Those that last until the window of the mark or beyond, or that lead into one which does.

    A pause may be half as long as a rhythm must last.
    """
    kept = []
    for one in sorted(rhythms, key=lambda one: -one.windows[-1]):
        if one.windows[-1] >= mark - SUSTAINED // 2:
            kept.append(one)
            mark = min(mark, one.windows[0])
    return kept


def first_windows(rhythms: list[Rhythm]) -> Rhythm:
    """The first windows that have any of these rhythms, each with its strongest."""
    fields = zip(*(vars(one).values() for one in rhythms), strict=True)
    parts = [np.concatenate(field) for field in fields]
    every = Rhythm(*parts)
    order = np.lexsort((-every.power, every.windows))
    kept = order[np.unique(every.windows[order], return_index=True)[1]][:FOLLOWED]
    return Rhythm(*(part[kept] for part in parts))


def _is_harmonic(excess: np.ndarray, bins: np.ndarray) -> bool:
    """Chewing, blinks and a pulse have narrow harmonics, of something slower that is stronger."""
    rows = np.arange(len(bins))
    slower = [np.abs(FREQS - FREQS[bins, None] / n).argmin(axis=1) for n in (2, 3)]
    return bool(np.mean(excess[rows, slower].max(axis=0) > excess[rows, bins]) > 0.5)
