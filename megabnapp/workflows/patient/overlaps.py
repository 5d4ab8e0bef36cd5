"""Find the seconds that two recordings share, by their samples: a clip's header may say anything.

The start and the end of each piece of either are sought in the other. A match counts only if the
two are then the same for as long as both run.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from scipy import signal

from megabnapp.channel_names import channel_key
from megabnapp.recording import Recording
from megabnapp.workflows.patient.record import Stretch

RATE = 32  # of the one trace that is searched
SEARCH_HZ = (1, 7)
PROBE_S, SETTLE_S = 8, 2
CANDIDATES, LIKE = 5, 0.6  # how many places are tried for a probe, and their least correlation
COMPARED_HZ = slice(3, 16)  # which an export's filters leave alone
SAME = 0.03  # of a second's power, by which its spectra may differ; other EEG differs by 0.4
BLOCK_S = 60
N_SENSORS = (8, 32)  # the least that must be shared, and the most that are compared


class Traces:
    """A recording's sensors by name. Electrodes are those of the montage's largest piece."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.sfreq = recording.raw.info["sfreq"]
        n = len(recording.channels)
        if cap := recording.cap:
            largest = np.bincount(cap.pieces).argmax()
            pairs = zip(cap.electrodes, cap.weights(n), strict=True)
            self.rows = {one.site: row for one, row in pairs if one.piece == largest}
        else:
            own = (one for one in recording.channels if one.kind in ("mag", "grad"))
            self.rows = {channel_key(one.name): np.eye(1, n, one.index)[0] for one in own}
        self.slow = cache(self._slow)

    def read(self, names: Sequence[str], start: int, stop: int) -> np.ndarray:
        """Their samples; for EEG against their average."""
        weights = np.array([self.rows[name] for name in names])
        weights -= weights.mean(axis=0) if self.recording.cap else 0
        picks = np.flatnonzero(weights.any(axis=0))
        return np.nan_to_num(weights[:, picks] @ self.recording.read(picks, start, stop))

    def spectra(self, names: Sequence[str], times_s: np.ndarray) -> np.ndarray:
        """The amplitudes (n_names, n_times, n_freqs) of the second from each time on."""
        window = signal.windows.hann(round(self.sfreq), sym=False)
        latest = self.recording.raw.n_times - len(window)
        firsts = np.rint(times_s * self.sfreq).astype(int).clip(0, latest)
        data = self.read(names, firsts[0], firsts[-1] + len(window))
        seconds = data[:, firsts[:, None] - firsts[0] + np.arange(len(window))]
        return np.abs(np.fft.rfft(seconds * window)[..., COMPARED_HZ]) / window.sum()

    def _slow(self, pair: tuple[str, str]) -> np.ndarray:
        """One sensor of a pair, over the whole recording at `RATE`."""
        n_times, step = self.recording.raw.n_times, round(10 * BLOCK_S * self.sfreq)
        sections = signal.butter(3, SEARCH_HZ, "band", fs=self.sfreq, output="sos")
        state = signal.sosfilt_zi(sections) * self.read(pair, 0, 1)[0, 0]
        kept = []
        for start in range(0, n_times, step):
            stop = min(start + step, n_times)
            block, state = signal.sosfilt(sections, self.read(pair, start, stop)[0], zi=state)
            ticks = np.arange(*np.ceil(np.array([start, stop]) * RATE / self.sfreq))
            kept.append(np.interp(ticks * self.sfreq / RATE - start, range(len(block)), block))
        return np.concatenate(kept, dtype=np.float32)


def shared_seconds(new: Traces, old: Traces) -> list[Stretch]:
    """The stretches of `new` that `old` has too."""
    names = sorted(new.rows.keys() & old.rows.keys())
    if len(names) < N_SENSORS[0]:
        return []
    names = names[:: -(-len(names) // N_SENSORS[1])]
    pair = (names[0], names[len(names) // 2])
    found: list[Stretch] = []
    matches = list(_matches(new, old, pair))
    matches += [(here, there) for there, here in _matches(old, new, pair)]
    for here, there in matches:
        if any(one.holds(here) for one in found):
            continue
        shift = there - here
        (start, stop), (first, last) = _piece_at(new, here), _piece_at(old, there)
        start, stop = max(start, first - shift), min(stop, last - shift)
        stretch = Stretch(round(start, 3), round(stop, 3), round(shift, 3))
        if _is_same(new, old, names, stretch):
            found.append(stretch)
    return sorted(found)


def _piece_at(traces: Traces, second: float) -> tuple[float, float]:
    return next(one[:2] for one in reversed(traces.recording.clock) if one.start <= second)


def _matches(one: Traces, other: Traces, pair: tuple[str, str]) -> Iterator[tuple[float, float]]:
    """The middle of each probe of `one`, with each time at which the `other` looks like it."""
    own, theirs = one.slow(pair), other.slow(pair)
    for start, stop, _ in one.recording.clock:
        if stop - start <= PROBE_S + SETTLE_S:
            continue
        for first_s in (start + SETTLE_S, stop - 1 - PROBE_S):
            first = round(first_s * RATE)
            for at in _best_lags(own[first : first + PROBE_S * RATE], theirs):
                yield first / RATE + PROBE_S / 2, at / RATE + PROBE_S / 2


def _best_lags(probe: np.ndarray, trace: np.ndarray) -> list[float]:
    """The lags, in fractions of a sample, at which the trace correlates best with the probe."""
    peaks: list[tuple[float, float]] = []
    step, probe = 3600 * RATE, probe.astype(float)
    for first in range(0, len(trace) - len(probe), step) if probe.any() else ():
        part = trace[first : first + step + len(probe) + 1].astype(float)
        summed = np.r_[0, np.cumsum(part**2)]
        power = (summed[len(probe) :] - summed[: -len(probe)]) * (probe @ probe)
        norm = np.sqrt(power + 1e-6 * (probe @ probe) ** 2)
        like = np.correlate(part, probe) / norm
        for at in signal.find_peaks(like, LIKE)[0]:
            before, top, after = like[at - 1 : at + 2]
            # The top of the parabola through these three
            lead = (after - before) / (4 * top - 2 * (before + after) + 1e-12)
            peaks.append((top + (after - before) * lead / 4, first + at + lead))
    return [float(at) for _, at in sorted(peaks, reverse=True)[:CANDIDATES]]


def _is_same(new: Traces, old: Traces, names: Sequence[str], stretch: Stretch) -> bool:
    """Whether the spectra agree in all but a few seconds, which an export may pad or clip."""
    times_s = np.arange(stretch.start, stretch.stop - 0.99)
    allowed = 2 + len(times_s) / 200
    for first in range(0, len(times_s), BLOCK_S):
        own = times_s[first : first + BLOCK_S]
        ours, theirs = new.spectra(names, own), old.spectra(names, own + stretch.shift)
        misfits = ((ours - theirs) ** 2).sum(axis=(0, 2))
        allowed -= (misfits > SAME * (ours**2).sum(axis=(0, 2))).sum()
        if allowed < 0:
            return False
    return len(times_s) >= PROBE_S
