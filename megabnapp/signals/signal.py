"""Filtered data, kept second by second so that a recording of any length fits in memory."""

import os
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from megabnapp import threads
from megabnapp.errors import CannotWriteError
from megabnapp.progress import progress
from megabnapp.signals.spectra import window_spectra

MAX_BYTES_IN_MEMORY = 256 * 2**20
SECONDS_PER_BLOCK = 10
CACHED_BYTES = 2**20  # the size of a block that stays in the processor's cache
HOUR = 3600

# From data (n_seconds, n_channels, rate) to arrays with a row for each second
Measure = Callable[[np.ndarray], Sequence[np.ndarray]]


class Signal:
    """float32 samples of shape (n_seconds, n_channels, rate); large ones go to a scratch file."""

    def __init__(self, n_seconds: int, n_channels: int, rate: int) -> None:
        self.n_seconds = n_seconds
        self.n_channels = n_channels
        self.rate = rate
        self._bytes_per_second = 4 * n_channels * rate
        self._memory: np.ndarray | None = None
        if n_seconds * self._bytes_per_second <= MAX_BYTES_IN_MEMORY:
            self._memory = np.zeros((n_seconds, n_channels, rate), np.float32)
        else:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    def write(self, first: int, seconds: np.ndarray) -> None:
        """Store data (n_seconds, n_channels, rate) from the second `first` on."""
        if self._memory is not None:
            self._memory[first : first + len(seconds)] = seconds
            return
        try:
            self._file.seek(first * self._bytes_per_second)
            np.ascontiguousarray(seconds, np.float32).tofile(self._file)
        except OSError as error:
            raise CannotWriteError(
                f"no room for a scratch copy of this long recording in {tempfile.gettempdir()}",
                "Point TMPDIR at a folder with more space",
            ) from error

    @contextmanager
    def filling(self, first: int, last: int) -> Iterator[np.ndarray]:
        """An array to fill with the seconds from `first` up to `last`, which are then stored."""
        if self._memory is not None:
            yield self._memory[first:last]
            return
        seconds = np.empty((last - first, self.n_channels, self.rate), np.float32)
        yield seconds
        self.write(first, seconds)

    def read(self, seconds: np.ndarray) -> np.ndarray:
        """The given seconds, all of which must have been written. The array may be a view."""
        if self._memory is not None:
            is_run = len(seconds) and (np.diff(seconds) == 1).all()
            is_run = is_run and 0 <= seconds[0] <= seconds[-1] < self.n_seconds
            data = self._memory[slice(seconds[0], seconds[-1] + 1) if is_run else seconds]
            data.flags.writeable = False
            return data
        data = np.empty((len(seconds), self.n_channels, self.rate), np.float32)
        for target, second in zip(data, seconds, strict=True):
            os.preadv(self._file.fileno(), [target.data], int(second) * self._bytes_per_second)
        return data

    def blocks(self, seconds: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The given seconds a few at a time, as (indices, data)."""
        for start in range(0, len(seconds), SECONDS_PER_BLOCK):
            chosen = seconds[start : start + SECONDS_PER_BLOCK]
            yield chosen, self.read(chosen)

    def screened(
        self, mask: np.ndarray, usual: np.ndarray, measure: Measure
    ) -> tuple[list[np.ndarray], Iterable[tuple[np.ndarray, list[np.ndarray]]]]:
        """Apply `measure` to the seconds of `mask`, in memory that does not grow with them.

        Returns its arrays for a baseline, which is at most an hour of the `usual` seconds; and
        those for all the seconds, an hour at a time, as (indices, arrays).
        """
        seconds = np.flatnonzero(mask)
        if len(seconds) <= HOUR:
            every = self.measured(seconds, measure)
            return [one[usual[seconds]] for one in every], [(seconds, every)]
        hours = np.array_split(seconds, 1 + len(seconds) // HOUR)
        sample = self.measured(spread(usual, HOUR), measure)
        steps = progress(hours, len(hours), "Finding artefacts")
        return sample, ((own, self.measured(own, measure)) for own in steps)

    def measured(self, seconds: np.ndarray, measure: Measure) -> list[np.ndarray]:
        """Apply `measure` to these seconds, a few at a time in threads, and join its arrays."""
        step = max(CACHED_BYTES // self._bytes_per_second, 1)
        starts = range(0, len(seconds), step)
        parts = threads.each(lambda at: measure(self.read(seconds[at : at + step])), starts)
        return [np.concatenate(own) for own in zip(*parts, strict=True)]

    def joined(self, seconds: np.ndarray, step: int) -> np.ndarray:
        """Every `step`-th sample of the given seconds, end to end, as (n_channels, n_samples)."""
        data = np.empty((self.n_channels, len(seconds), self.rate // step), np.float32)
        for place, second in enumerate(seconds):
            data[:, place] = self.read(np.array([second]))[0, :, ::step]
        return data.reshape(self.n_channels, -1)

    def spectra(self, starts: np.ndarray) -> np.ndarray:
        """Fourier coefficients (n_windows, n_channels, n_freqs) of the 2 s windows at `starts`."""
        seconds = np.union1d(starts, starts + 1)
        return window_spectra(self.read(seconds), np.isin(seconds[:-1], starts))

    def padded(self, operator: np.ndarray) -> np.ndarray:
        """An operator over the sensors, with zeros for the ECG and EOG rows that follow them."""
        further = self.n_channels - operator.shape[1]
        return np.pad(operator, ((0, 0), (0, further))).astype(np.float32)

    def covariance(self, seconds: np.ndarray) -> np.ndarray:
        """The channels' covariance in these seconds. Filtered data have no mean to remove."""

        def summed(part: np.ndarray) -> np.ndarray:
            total = np.zeros((self.n_channels, self.n_channels))
            for _, data in self.blocks(part):
                rows = join(data, float)
                total += rows @ rows.T
            return total

        parts = threads.each(summed, np.array_split(seconds, 4))
        return np.sum(parts, axis=0) / (len(seconds) * self.rate)


def join(seconds: np.ndarray, dtype: type | None = None) -> np.ndarray:
    """Lay (n_seconds, n_channels, rate) end to end as (n_channels, n_samples)."""
    n_seconds, n_channels, rate = seconds.shape
    rows = np.ascontiguousarray(seconds.transpose(1, 0, 2), dtype)
    return rows.reshape(n_channels, n_seconds * rate)


def spans(mask: np.ndarray) -> list[range]:
    """The runs of True in a boolean vector."""
    edges = np.flatnonzero(np.diff(np.r_[False, mask, False]))
    return [range(start, stop) for start, stop in edges.reshape(-1, 2)]


def covered(by_sensor: Mapping[Any, list[range]], n_seconds: int) -> np.ndarray:
    """The mask of the seconds that lie in any sensor's spans."""
    mask = np.zeros(n_seconds, bool)
    for own in by_sensor.values():
        for span in own:
            mask[span.start : span.stop] = True
    return mask


def spread(mask: np.ndarray, limit: int) -> np.ndarray:
    """At most `limit` of the True seconds, in groups of ten spread evenly over the recording."""
    seconds = np.flatnonzero(mask)
    if len(seconds) <= limit:
        return seconds
    starts = np.linspace(0, len(seconds) - 10, limit // 10).astype(int)
    return seconds[(starts[:, None] + np.arange(10)).ravel()]
