"""Cut the sensors' signal around marks, and between them."""

from dataclasses import dataclass, replace

import numpy as np

from megabnapp.analyses.marked_events import labels_seen
from megabnapp.analyses.spikes.averaging import reach
from megabnapp.errors import DataError
from megabnapp.marks.events import Event
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.cleaning.clean import decimation
from megabnapp.preprocessing.cleaning.time_courses import band
from megabnapp.remarks import Remarks
from megabnapp.signals.signal import join, spans, spread

BAND_HZ = (3.0, 40.0)
HALF_S = 0.25  # of an average that is shown
CUT_S = 0.4  # on either side of a mark, which leaves room for its shift
MOST_MARKS = 300
BACKGROUND_SECONDS = 120
LEAST_BACKGROUND_S = 4
AFTER_S = (-0.15, 0.45)  # around a mark, the discharge and its slow wave


@dataclass(frozen=True)
class Snippets:
    """The sensors (n_marks, n_sensors, n_times) at `rate`, with each mark in the middle."""

    marks: list[Event]
    data: np.ndarray
    rate: float

    def only(self, chosen: np.ndarray) -> "Snippets":
        """Those of some marks."""
        return replace(self, marks=[self.marks[one] for one in chosen], data=self.data[chosen])

    def around(self, half: int, shifts: np.ndarray | int = 0) -> np.ndarray:
        """So many samples on either side of each mark, once it is moved by its shift."""
        firsts = np.broadcast_to(self.data.shape[2] // 2 - half + shifts, len(self.data))
        return np.array(
            [one[:, at : at + 2 * half + 1] for one, at in zip(self.data, firsts, strict=True)]
        )


def cut_snippets(recording: CleanedRecording, marks: list[Event], remarks: Remarks) -> Snippets:
    """Those of the marks that have data around them, in whatever state the person is."""
    rate, n_seconds = recording.signal.rate, len(recording.usable)
    step = decimation(rate)
    half = round(CUT_S * rate / step)
    broken = np.r_[recording.source.broken | recording.loaded.is_loose, True]
    inside = [one for one in marks if CUT_S + 0.01 < one.onset < n_seconds - CUT_S - 0.01]
    whole = [one for one in inside if not broken[_seconds(one)].any()]
    if len(whole) > MOST_MARKS:
        remarks.note(f"Of {len(whole)} marked spikes, {MOST_MARKS} are used, spread evenly.")
    picks = np.linspace(0, len(whole) - 1, min(len(whole), MOST_MARKS)).astype(int)
    chosen = [whole[pick] for pick in picks]
    kept, data = [], []
    for mark in chosen:
        own = _seconds(mark)
        samples, holds = recording.stretch(own.start, own.stop)
        if holds.all():
            middle = round((mark.onset - own.start) * rate)
            filtered = _filtered(recording, join(samples)[:, middle % step :: step], rate / step)
            kept.append(mark)
            data.append(filtered[:, middle // step - half : middle // step + half + 1])
    lost = {
        "at or past an end of the recording": len(marks) - len(inside),
        "in a gap or a bad stretch": len(inside) - len(whole) + len(chosen) - len(kept),
    }
    if counts := [f"{count} {where}" for where, count in lost.items() if count]:
        remarks.warn(
            f"Of {len(marks)} marked spikes, these are left out: {'; '.join(counts)}.",
            aside=labels_seen(recording),
        )
    return Snippets(kept, np.array(data), rate / step)


def background_of(recording: CleanedRecording, rows: np.ndarray, marks: list[Event]) -> np.ndarray:
    """Snippets (n, k, n_times) away from all marks, as `rows` (k, n_sensors) mix the sensors."""
    signal = recording.signal
    step = decimation(signal.rate)
    rate = signal.rate / step
    sound = recording.usable & ~recording.loaded.is_loose
    sample = np.isin(np.arange(signal.n_seconds), spread(sound, BACKGROUND_SECONDS))
    onsets = np.array([one.onset for one in marks])
    length = 2 * reach(rate) + 1
    operator = signal.padded(rows)
    pieces = []
    for run in spans(sample):
        blocks = signal.blocks(np.arange(run.start, run.stop))
        mixed = [join(operator @ np.ascontiguousarray(one[:, :, ::step])) for _, one in blocks]
        data = _filtered(recording, np.hstack(mixed), rate)
        times = run.start + np.arange(data.shape[1]) / rate
        n_begun, n_ended = (np.searchsorted(onsets, times - edge) for edge in AFTER_S)
        for free in spans(n_begun == n_ended):
            firsts = range(free.start, free.stop - length + 1, length)
            pieces += [data[:, first : first + length] for first in firsts]
    if len(pieces) * length < LEAST_BACKGROUND_S * rate:
        raise DataError(
            f"has less than {LEAST_BACKGROUND_S} s between its marked spikes to compare them with",
            "Supply a longer recording",
        )
    return np.array(pieces)


def _seconds(mark: Event) -> slice:
    return slice(int(mark.onset - CUT_S - 0.01), int(mark.onset + CUT_S + 0.01) + 1)


def band_of(recording: CleanedRecording) -> tuple[float, float]:
    """The pass band of the snippets."""
    return BAND_HZ[0], min(BAND_HZ[1], recording.top_hz)


def _filtered(recording: CleanedRecording, data: np.ndarray, rate: float) -> np.ndarray:
    """Its mirror image follows the piece, so that the transform sees no step at either end."""
    return band(np.hstack([data, data[:, ::-1]]), rate, *band_of(recording))[:, : data.shape[1]]
