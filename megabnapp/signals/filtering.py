"""Read, filter and resample in one pass of blocks, never across a gap."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import mne
import numpy as np
from scipy import fft, ndimage

from megabnapp import threads
from megabnapp.errors import DataError
from megabnapp.progress import progress
from megabnapp.signals.signal import HOUR, Signal, spans
from megabnapp.signals.spectra import low_pass

MAX_RATE, LOWERED_RATE = 600, 400  # a faster recording is lowered, which the pass band allows
PASS_BAND_HZ = (1.0, 100.0)
BLOCK_SECONDS = 62
CHANNELS_AT_ONCE = 8  # so that they stay in the processor's cache
LARGEST_RANGE = 2.5e6  # within a second, in units of nominal noise: 50 nT for a magnetometer
SMALLEST_JUMP = 150  # in the same units
STEEPEST = 10  # a jump, over the usual steepest step in a second
HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)
FAULTS = ("corrupt", "flat", "jumps")

Reader = Callable[[int, int], np.ndarray]


@dataclass(frozen=True)
class FilteredSignals:
    """The filtered signals, and the faults that were found while reading.

    Attributes
    ----------
    signals
        One per filter.
    dead : (n_seconds,)
        Seconds in which most sensors are constant or corrupt, or disconnected.
    repeated : (n_seconds,)
        Seconds whose samples recur exactly, as from a stuck buffer.
    usable : (n_seconds,)
        Seconds that are neither of these, nor annotated. Only these hold data.
    faults : (n_seconds, n_sensors) each
        Where a sensor is ``corrupt`` (not finite or far too large), is ``flat``, or ``jumps``.
    """

    signals: list[Signal]
    dead: np.ndarray
    repeated: np.ndarray
    usable: np.ndarray
    faults: dict[str, np.ndarray]


def check_bandwidth(info: mne.Info, band_hz: tuple[float, float]) -> None:
    """Refuse a recording that does not cover the frequencies to be measured."""
    low, high = band_hz
    if info["sfreq"] <= 2 * high:
        fault = f"is sampled at {info['sfreq']:g} Hz, which is not above {2 * high:g} Hz"
    elif info["lowpass"] < high:
        fault = f"was low-pass filtered at {info['lowpass']:g} Hz"
    elif info["highpass"] > low + 1e-3:
        raise DataError(
            f"the recording was high-pass filtered at {info['highpass']:g} Hz, but the analysis "
            f"measures {low:g} to {high:g} Hz",
            "Supply data with that range intact (in mne-bids-pipeline: l_freq); if the header is "
            "wrong, give the true edge as low_cutoff in channels.tsv",
        )
    else:
        return
    raise DataError(
        f"the recording {fault}, but the analysis measures {low:g} to {high:g} Hz",
        "Supply data with that range intact (in mne-bids-pipeline: h_freq, "
        "raw_resample_sfreq), or lower --max-frequency for the whole cohort",
    )


def design_filter(info: mne.Info, band_hz: tuple[float, float], line_freq: float) -> np.ndarray:
    """Taps of a zero-phase band-pass and mains notch. An edge already applied is not repeated.

    The edges are those of MNE's default design.
    """
    sfreq = info["sfreq"]
    low, high = band_hz
    taps = np.ones(1)
    if info["highpass"] < low - 1e-3:
        taps = _without(low_pass(low / 2, low, sfreq))
    if high < info["lowpass"] and high < 0.49 * sfreq:
        width = min(high / 4, sfreq / 2 - high)
        taps = np.convolve(taps, low_pass(high + width / 2, width, sfreq))
    mains = [hz for hz in line_freq * np.arange(1, 4) if hz < 1.25 * high and hz + 2 < sfreq / 2]
    if mains:
        lines = [low_pass(hz + 1, 1, sfreq) - low_pass(hz - 1, 1, sfreq) for hz in mains]
        taps = np.convolve(taps, _without(np.sum(lines, axis=0)))
    return taps


def _without(taps: np.ndarray) -> np.ndarray:
    """The filter that passes what this one stops."""
    return (np.arange(len(taps)) == len(taps) // 2) - taps


def filter_recording(
    read: Reader,
    n_times: int,
    sfreq: float,
    filters: Sequence[np.ndarray],
    *,
    annotated: np.ndarray,
    trusted: np.ndarray,
) -> FilteredSignals:
    """Filter every stretch between gaps on its own, and resample it to a whole-number rate.

    Parameters
    ----------
    read
        Gives samples start to stop as float32 (n_channels, n), the sensors first and in units
        of nominal noise.
    annotated : (n_seconds,)
        Seconds to leave out.
    trusted : (n_sensors,)
        Sensors not known to be bad; they decide whether a second is dead.
    """
    n_seconds = len(annotated)
    rate = round(sfreq) if round(sfreq) <= MAX_RATE else LOWERED_RATE
    edges = np.minimum(np.round(np.arange(n_seconds + 1) * sfreq).astype(int), n_times)
    margin = _margin_seconds(filters, sfreq)
    dead, repeated = np.zeros((2, n_seconds), bool)
    faults = np.zeros((len(FAULTS), n_seconds, len(trusted)), bool)
    signals: list[Signal] = []

    def filter_block(first: int) -> None:
        """Read a block with its margins, screen it, and filter each run of usable seconds."""
        last = min(first + BLOCK_SECONDS, n_seconds)
        start, stop = max(first - margin, 0), min(last + margin, n_seconds)
        data = read(edges[start], edges[stop])
        cuts = edges[start : stop + 1] - edges[start]
        if not signals:
            signals.extend(Signal(n_seconds, len(data), rate) for _ in filters)
        own = slice(start, stop)
        repeated[own] |= _repeats(data[np.flatnonzero(trusted)[::4][:4]], cuts)
        dead[own], faults[:, own] = _screen(data, cuts, trusted, annotated[own])
        for run in spans(~(dead | repeated | annotated)[own]):
            begin = start + run.start
            kept = max(begin, first), min(start + run.stop, last)
            if kept[0] < kept[1]:
                piece = data[:, cuts[run.start] : cuts[run.stop]]
                lag_s = begin - edges[begin] / sfreq
                with ExitStack() as stack:
                    outputs = [stack.enter_context(signal.filling(*kept)) for signal in signals]
                    _convolve(piece, sfreq, filters, lag_s, kept[0] - begin, outputs)

    firsts = range(0, n_seconds, BLOCK_SECONDS)
    for first in progress(firsts, len(firsts), "Reading", HOUR // BLOCK_SECONDS):
        filter_block(first)
    usable = ~(dead | repeated | annotated)
    faults &= usable[:, None]
    by_fault = dict(zip(FAULTS, faults, strict=True))
    return FilteredSignals(signals, dead, repeated & ~(dead | annotated), usable, by_fault)


def _margin_seconds(filters: Sequence[np.ndarray], sfreq: float) -> int:
    return int(np.ceil(max(map(len, filters)) / 2 / sfreq))


def _repeats(probe: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """The seconds in which most runs of 16 samples of these few channels occur thrice or more."""
    digests = np.zeros(probe.shape[1], np.uint64)
    for bits in probe.view(np.uint32):
        digests = digests * HASH_FACTOR + bits
    for lag in (1, 2, 4, 8):
        digests = digests * (HASH_FACTOR + np.uint64(2 * lag)) + np.roll(digests, lag)
    _, which, counts = np.unique(digests, return_inverse=True, return_counts=True)
    changing = (probe != np.roll(probe, 1, axis=1)).any(axis=0)  # what is flat is not repeated
    return np.add.reduceat((counts[which] > 2) & changing, cuts[:-1], dtype=int) > np.diff(cuts) / 2


def _screen(
    data: np.ndarray, cuts: np.ndarray, trusted: np.ndarray, annotated: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find dead seconds and broken channel-seconds, and repair them so that no filter rings."""
    n_sensors = len(trusted)
    with np.errstate(invalid="ignore", over="ignore"):
        extent = np.maximum.reduceat(data, cuts[:-1], 1) - np.minimum.reduceat(data, cuts[:-1], 1)
    corrupt = ~np.isfinite(extent)
    corrupt[:n_sensors] |= extent[:n_sensors] > LARGEST_RANGE
    flat = extent[:n_sensors] == 0
    dead = (flat | corrupt[:n_sensors])[trusted].mean(axis=0) > 0.5

    # A dropout can be shorter than a second; a few sensors are enough to see it.
    probe = data[np.flatnonzero(trusted)[::8]]
    frozen = np.r_[False, (probe[:, 1:] == probe[:, :-1]).mean(axis=0) > 0.9]
    dead |= np.add.reduceat(frozen, cuts[:-1], dtype=int) >= 3

    for channel in np.flatnonzero(corrupt[:, ~dead].any(axis=1)):
        intact = np.flatnonzero(np.repeat(~corrupt[channel], np.diff(cuts)))
        samples = np.arange(data.shape[1])
        data[channel] = np.interp(samples, intact, data[channel, intact]) if len(intact) else 0
    jumps = np.zeros_like(flat)
    gaps = dead | annotated
    if not gaps.all():
        usual = np.median(np.nan_to_num(extent[:n_sensors, ~gaps]), axis=1, keepdims=True)
        large = (extent[:n_sensors] > 3 * usual + SMALLEST_JUMP) & ~gaps & ~corrupt[:n_sensors]
        steps = np.abs(data[:n_sensors, cuts[1:-1]] - data[:n_sensors, cuts[1:-1] - 1])
        large[:, :-1] |= steps > usual + SMALLEST_JUMP  # from one second to the next
        for channel in np.flatnonzero(large.any(axis=1)):
            jumps[channel] = _close_jumps(data[channel], cuts, gaps)
    return dead, np.array([corrupt[:n_sensors].T, flat.T, jumps.T])


def _close_jumps(samples: np.ndarray, cuts: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Take out steps far steeper than a spike's flank, in place; say which seconds had one."""
    steps = np.diff(samples, prepend=samples[0]).astype(float)
    # The edges of a gap are steps too, but no filter crosses those.
    alive = np.repeat(~gaps, np.diff(cuts))
    steps[~(alive & np.r_[True, alive[:-1]])] = 0
    usual = np.median(np.maximum.reduceat(np.abs(steps), cuts[:-1])[~gaps])
    steep = np.abs(steps) > max(STEEPEST * usual, SMALLEST_JUMP)
    if steep.any():
        steep = ndimage.binary_dilation(steep, iterations=4) & (np.abs(steps) > usual)
    samples -= np.cumsum(steps * steep)
    return np.logical_or.reduceat(steep, cuts[:-1])


def _convolve(
    piece: np.ndarray,
    sfreq: float,
    filters: Sequence[np.ndarray],
    lag_s: float,
    skip: int,
    outputs: list[np.ndarray],
) -> None:
    """Filter and resample by one FFT, into `outputs` (n_seconds, n_channels, rate).

    They start `skip` seconds into the piece, whose first sample is `lag_s` before a whole second.
    """
    n_seconds, _, rate = outputs[0].shape
    pad = round(_margin_seconds(filters, sfreq) * sfreq)
    shortest = int(np.ceil((piece.shape[1] + 2 * pad) / sfreq))
    # The transform must span whole seconds at both rates, or the blocks would not join up.
    lengths = range(shortest, shortest + 30)
    total = min(lengths, key=lambda s: (round(abs(s * sfreq - round(s * sfreq)), 1), _slow(s), s))
    n_in = round(total * sfreq)
    n_out = total * rate
    freqs = np.arange(min(n_in, n_out) // 2 + 1) * sfreq / n_in
    gains = []
    for taps in filters:
        advance_s = (len(taps) // 2 + pad) / sfreq + lag_s
        gain = fft.rfft(taps, n_in)[: len(freqs)] * np.exp(2j * np.pi * freqs * advance_s)
        gains.append((gain * n_out / n_in).astype(np.complex64))
    end = pad + piece.shape[1]
    mirror = np.pad(np.arange(piece.shape[1]), pad, mode="reflect")

    def work(first: int) -> None:
        rows = slice(first, first + CHANNELS_AT_ONCE)
        padded = np.zeros((len(piece[rows]), n_in), np.float32)
        inner = np.subtract(piece[rows], piece[rows, :1], out=padded[:, pad:end])
        padded[:, :pad] = inner[:, mirror[:pad]]
        padded[:, end : end + pad] = inner[:, mirror[end:]]
        spectrum = fft.rfft(padded, overwrite_x=True)[:, : len(freqs)]
        for output, gain in zip(outputs, gains, strict=True):
            seconds = fft.irfft(spectrum * gain, n_out, overwrite_x=True).reshape(-1, total, rate)
            output[:, rows] = seconds[:, skip : skip + n_seconds].transpose(1, 0, 2)

    threads.each(work, range(0, len(piece), CHANNELS_AT_ONCE))


def _slow(length: int) -> bool:
    return fft.next_fast_len(length, real=True) != length
