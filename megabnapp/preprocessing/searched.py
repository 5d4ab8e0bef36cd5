"""A small copy of the whole recording, which is searched for seizures and spikes.

Unlike the signal of the resting maps, it also has sleep, activations and marked seizures.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from megabnapp.marks.event_labels import REPEATED
from megabnapp.preprocessing.cleaning.clean import decimation
from megabnapp.preprocessing.cleaning.loading import FilteredRecording, read_stretch
from megabnapp.preprocessing.sensors import Sensors
from megabnapp.signals.signal import Signal, join, spans
from megabnapp.signals.transients import RATE

MOST_CHANNELS = 64
TOP_HZ = 42
BLOCK_SECONDS = 58
UNSEARCHED = ("calibration", REPEATED)


@dataclass(frozen=True)
class SearchedSignal:
    """Up to 64 good sensors that cover the head, at 100 Hz, with any ECG as a last row.

    Attributes
    ----------
    signal, holds
        The samples, and whether each second has any. Electrodes are against their median.
    rows, places_mm
        Each channel's index among the sensors, and its place on the anatomy.
    reference : (n_channels, n_channels)
        Gives EEG the average reference. For MEG it is the identity.
    view : (n_channels, n_sensors)
        Turns a lead field at all the sensors into one at these channels, with that reference.
    """

    signal: Signal
    holds: np.ndarray
    rows: np.ndarray
    places_mm: np.ndarray
    reference: np.ndarray
    view: np.ndarray

    def read(self, first: int, last: int) -> np.ndarray:
        """The seconds (last - first, n_rows, rate), with zeros beyond the recording's ends."""
        inside = np.arange(max(first, 0), min(last, len(self.holds)))
        if len(inside) == last - first:
            return self.signal.read(inside)
        data = np.zeros((last - first, self.signal.n_channels, RATE), np.float32)
        data[inside - first] = self.signal.read(inside)
        return data

    def snippets(self, times: np.ndarray, half: int) -> np.ndarray:
        """The rows (n, n_rows, 2 * half + 1) around each time."""
        reach, cut = half // RATE + 1, []
        for second, sample in (divmod(round(time * RATE), RATE) for time in times):
            data = join(self.read(second - reach, second + reach + 1))
            cut.append(data[:, reach * RATE + sample - half :][:, : 2 * half + 1])
        return np.array(cut)


def searched_signal(loaded: FilteredRecording, places_mm: np.ndarray) -> SearchedSignal:
    """Make the copy. `places_mm` are those of all the sensors."""
    sensors, source = loaded.sensors, loaded.source
    # An electrode that is bad only for its pops is kept, as those may be the discharges.
    bad = [
        one for one, why in loaded.bad.items() if not (sensors.are_electrodes and why == "jumps")
    ]
    good = np.flatnonzero(~np.isin(sensors.names, bad))
    rows = _covering(sensors, good, places_mm)
    if sensors.are_electrodes:
        view = sensors.suppressor(np.delete(sensors.names, rows).tolist())[0]
        mixer, reference = np.eye(len(sensors.names))[rows], view[:, rows]
    else:
        suppressor = sensors.suppressor(bad)[0]
        is_whole = len(suppressor) == len(sensors.names)
        view = mixer = suppressor[rows if is_whole else np.searchsorted(good, rows)]
        reference = np.eye(len(rows))
    unsearched = [source.gaps[why] for why in UNSEARCHED if why in source.gaps]
    filtered = loaded.filtered
    holds = ~np.any([source.broken, filtered.dead, filtered.repeated, *unsearched], axis=0)
    signal = Signal(len(holds), len(rows) + bool(source.ecg), RATE)
    for first in range(0, len(holds), BLOCK_SECONDS):
        last = min(first + BLOCK_SECONDS, len(holds))
        start, stop = max(first - 1, 0), min(last + 1, len(holds))
        data = _mixed(loaded, mixer.astype(np.float32), start, holds[start:stop])
        signal.write(first, _resampled(data)[first - start : last - start])
    reference, view = (one.astype(np.float32) for one in (reference, view))
    return SearchedSignal(signal, holds, rows, places_mm[rows], reference, view)


def _covering(sensors: Sensors, good: np.ndarray, places_mm: np.ndarray) -> np.ndarray:
    """The good sensors of one type, each as far as possible from those already chosen.

    The electrodes that a reader knows come first. Magnetometers have the widest fields.
    """
    if (sensors.types[good] == "mag").sum() >= MOST_CHANNELS:
        good = good[sensors.types[good] == "mag"]
    if len(good) <= MOST_CHANNELS:
        return good
    chosen = list(np.intersect1d(list(sensors.ten_twenty.values()), good)) or [good[0]]
    while len(chosen) < MOST_CHANNELS:
        left = np.setdiff1d(good, chosen)
        apart = np.linalg.norm(places_mm[left, None] - places_mm[chosen], axis=2).min(axis=1)
        chosen.append(left[apart.argmax()])
    return np.sort(chosen)


def _mixed(
    loaded: FilteredRecording, mixer: np.ndarray, first: int, holds: np.ndarray
) -> np.ndarray:
    """The seconds from `first` on, at about 200 Hz. Those in a marked state are read anew."""
    signal, (k, n) = loaded.signal, mixer.shape
    step, has_ecg = decimation(signal.rate), bool(loaded.source.ecg)
    usable = loaded.filtered.usable[first : first + len(holds)] & holds
    data = np.zeros((len(holds), k + has_ecg, signal.rate // step), np.float32)
    for run in (*spans(usable), *spans(holds & ~usable)):
        if usable[run.start]:
            block = signal.read(first + np.array(run))
        else:
            block = read_stretch(loaded, first + run.start, first + run.stop)[0]
        thinned = np.ascontiguousarray(block[:, : n + has_ecg, ::step])
        data[run.start : run.stop, :k] = mixer @ thinned[:, :n]
        data[run.start : run.stop, k : k + len(thinned[0, n:])] = thinned[:, n:]
    return data


def _resampled(data: np.ndarray) -> np.ndarray:
    """Seconds (n, n_rows, rate) at `RATE`. The ends ring, and so must be margins."""
    n, n_rows, rate = data.shape
    spectrum = fft.rfft(join(data))[:, : n * RATE // 2 + 1]
    gain = RATE / rate / (1 + (np.arange(spectrum.shape[1]) / n / TOP_HZ) ** 12)
    courses = fft.irfft(spectrum * gain.astype(np.float32), n * RATE)
    return courses.reshape(n_rows, n, RATE).transpose(1, 0, 2)
