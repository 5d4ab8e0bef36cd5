"""Cut the sensors' signal behind a finding or a candidate, for a reader to check it by."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from scipy.spatial.distance import cdist

from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.cleaning.time_courses import band
from megabnapp.records import Excerpt
from megabnapp.signals.signal import join
from megabnapp.signals.strips import RATE, as_strip, usual_amplitude

TOP_HZ = 40
N_MEG = 7  # sensors over a finding
UNITS = {"eeg": (1e-6, "µV"), "mag": (1e-15, "fT"), "grad": (1e-13, "fT/cm")}
BLOCK_S = 60
AROUND_S, LONGEST_S = 10, 900  # of a seizure
SINGLE_S, MOST_SINGLES = 3, 24  # of spikes

Marks = list[tuple[float, str]]


class Cutter:
    """Cuts the 10-20 electrodes, or the MEG sensors with the largest `field` and those opposite.

    `operator` (n_sensors, n_sensors) cleans or re-references, and has zeros for bad sensors.
    Without a `field`, the sensors are chosen by their amplitude around the second `at`.
    """

    def __init__(
        self,
        recording: CleanedRecording,
        operator: np.ndarray,
        field: np.ndarray | None,
        at: float = 0,
    ) -> None:
        self.recording = recording
        sensors, good = recording.sensors, np.flatnonzero(operator.any(axis=1))
        rows = sensors.ten_twenty
        if not rows:
            size = self._read(operator, at, at + 10).std(axis=1) if field is None else np.abs(field)
            rows = _largest_sensors(recording, good, size)
        self.names, self.rows = list(rows), list(rows.values())
        self.bad = [name for name, row in rows.items() if row not in good]
        size, self.unit = UNITS[sensors.types[self.rows[0]]]
        self.scale = sensors.units[self.rows, None] / size
        self.mixer = self.scale * operator[self.rows]

    def stretch(self, start: float, stop: float, marks: Marks, *, both: bool = False) -> Excerpt:
        """These seconds, as far as the recording has them; `both` before and after cleaning."""
        recording = self.recording
        first, last = max(int(start), 0), min(int(np.ceil(stop)), len(recording.usable))
        mixer = self.mixer
        if both:
            plain = np.eye(len(recording.sensors.names))
            plain -= plain[recording.good].mean(axis=0) * recording.sensors.are_electrodes
            mixer = np.vstack([mixer, self.scale * plain[self.rows]])
        courses, before = np.split(self._read(mixer, first, last), [len(self.rows)])
        return self._excerpt(
            [(first, courses)],
            uncleaned=as_strip(first, before) if both else None,
            marks=[(round(float(time), 2), word) for time, word in marks],
            flagged=(first + np.flatnonzero(recording.source.broken[first:last])).tolist(),
        )

    def seizure(self, marks: Marks, stop: float) -> Excerpt:
        """From before the first of its `marks` until after its `stop`."""
        start = min(time for time, _ in marks) - AROUND_S
        return self.stretch(start, min(stop + AROUND_S, start + LONGEST_S), marks)

    def spikes(self, times: Sequence[float], average: np.ndarray, rate: float) -> Excerpt:
        """Single ones from across these `times`, and their `average` (n_sensors, n_times)."""
        picks = np.linspace(0, len(times) - 1, min(len(times), MOST_SINGLES)).astype(int)
        peaks = np.sort(times)[picks].round(2)
        singles = [
            (first, self._read(self.mixer, first, first + SINGLE_S))
            for first in peaks - SINGLE_S / 2
        ]
        half = int(average.shape[1] // 2 * RATE / rate)
        samples = average.shape[1] // 2 + np.arange(-half, half + 1) * rate / RATE
        mean = as_strip(-half / RATE, _sampled(self.scale * average[self.rows], samples))
        return self._excerpt(singles, average=mean, marks=[(one, "") for one in peaks.tolist()])

    def _excerpt(self, pieces: list[tuple[float, np.ndarray]], **more: Any) -> Excerpt:
        usual = usual_amplitude(np.hstack([courses for _, courses in pieces]))
        strips = [as_strip(*one) for one in pieces]
        return Excerpt(
            names=self.names, bad=self.bad, unit=self.unit, usual=usual, strips=strips, **more
        )

    def _read(self, mixer: np.ndarray, start: float, stop: float) -> np.ndarray:
        """At `RATE`, whatever is marked there, and with zeros where there are no data."""
        recording, rate = self.recording, self.recording.signal.rate
        every = start + np.arange(round((stop - start) * RATE)) / RATE
        pieces = []
        for times in np.array_split(every, 1 + len(every) // (BLOCK_S * RATE)):
            first, last = max(int(times[0]) - 1, 0), min(int(times[-1]) + 2, len(recording.usable))
            mixed = mixer.astype(np.float32) @ join(recording.stretch(first, last, whole=True)[0])
            pieces.append(_sampled(band(mixed, rate, 0, TOP_HZ), (times - first) * rate))
        return np.hstack(pieces)


def _sampled(courses: np.ndarray, samples: np.ndarray) -> np.ndarray:
    return np.array([np.interp(samples, np.arange(len(one)), one, 0, 0) for one in courses])


def cleaned_page(
    recording: CleanedRecording, start_s: int, field: np.ndarray | None = None
) -> Excerpt:
    """Ten seconds, before and after the cleaning that the resting maps have."""
    operator = np.zeros((len(recording.sensors.names),) * 2)
    is_whole = len(recording.cleaning.operator) == len(operator)
    operator[slice(None) if is_whole else recording.good] = recording.cleaning.operator
    start = max(min(start_s, len(recording.usable) - 10), 0)
    return Cutter(recording, operator, field, start).stretch(start, start + 10, [], both=True)


def _largest_sensors(
    recording: CleanedRecording, good: np.ndarray, size: np.ndarray
) -> dict[str, int]:
    """Those `good` sensors of one type whose `size` is largest, and then their mirror images."""
    sensors = recording.sensors
    own = good[sensors.types[good] == sensors.types[good[size[good].argmax()]]]
    places = np.array(recording.placement.traces.sensors)
    places[:, 0] -= np.mean(recording.placement.traces.skull, axis=0)[0]
    own_side = own[places[own, 0] * places[own[size[own].argmax()], 0] > 0]
    top = own_side[np.argsort(-size[own_side])[:N_MEG]]
    others = np.setdiff1d(own, top)
    mirrors = others[
        scipy.optimize.linear_sum_assignment(cdist(places[top] * [-1, 1, 1], places[others]))[1]
    ]
    return {sensors.names[row]: int(row) for row in (*top, *mirrors)}
