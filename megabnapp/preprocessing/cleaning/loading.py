"""Bring a recording into memory once: filtered, and screened for bad channels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from megabnapp.errors import DataError, listing
from megabnapp.marks.event_labels import ACTIVATIONS, UNCLEAR
from megabnapp.preprocessing.cleaning.chpi import ToneFilter, find_tones
from megabnapp.preprocessing.sensors import Sensors
from megabnapp.recording import Recording
from megabnapp.signals.filtering import FilteredSignals, design_filter, filter_recording
from megabnapp.signals.preview import Preview, SubtractedInterference
from megabnapp.signals.signal import Signal, Span, covered

Band = tuple[float, float]
LEAST_SECONDS = 4


@dataclass(frozen=True)
class FilteredRecording:
    """Filtered signals, one per band, whose rows are the sensors, then the `ecg` and `eog` rows.

    `gaps`, `jumps` and the coils' `switches` are masks over the seconds. `bad` gives each bad
    sensor's reason, and `tones` are those that were subtracted, by their frequency. The `loose`
    electrodes are bad at times.
    """

    sensors: Sensors
    bands: list[Band]
    filtered: FilteredSignals
    gaps: dict[str, np.ndarray]
    jumps: np.ndarray
    bad: dict[str, str]
    ecg: list[int]
    eog: list[int]
    tones: dict[float, SubtractedInterference]
    switches: np.ndarray
    loose: dict[str, list[Span]]

    @cached_property
    def is_loose(self) -> np.ndarray:
        """Whether any electrode is loose in each second."""
        return covered(self.loose, len(self.jumps))

    @property
    def signal(self) -> Signal:
        """The signal in the first band, which cleaning is worked out on."""
        return self.filtered.signals[0]

    def in_band(self, band: Band) -> Signal:
        """The signal that was filtered to this band."""
        return self.filtered.signals[self.bands.index(band)]


def load(recording: Recording, sensors: Sensors, bands: list[Band]) -> FilteredRecording:
    """Read and filter. Flat and corrupt sensors are found, and noisy ones if nobody has looked."""
    names = sensors.names
    known = {
        index: recording.bad[name] for index, name in enumerate(names) if name in recording.bad
    }
    marked = recording.marked
    _check_some(~marked, recording.gaps)
    sfreq = sensors.info["sfreq"]
    trusted = np.array([name not in recording.bad for name in names]) | (len(known) == len(names))
    read = sensors.reader(recording)
    tones = find_tones(Preview.of(read, sfreq, marked), trusted, recording.line_freq)
    quiet = ToneFilter(read, sfreq, list(tones), trusted)
    filtered = filter_recording(
        quiet if tones else read,
        recording.raw.n_times,
        sfreq,
        [design_filter(sensors.info, band, recording.line_freq) for band in bands],
        annotated=marked,
        n_sensors=len(names),
        trusted=trusted,
    )
    switches = quiet.switches(len(marked)) & filtered.usable
    broken = {
        "flat or corrupt": filtered.dead & ~marked,
        "a signal that repeats": filtered.repeated,
    }
    _check_some(filtered.usable, recording.gaps | broken)
    screening = sensors.screen(filtered, known, search=not recording.reviewed)
    bad = {names[index]: reason for index, reason in sorted(screening.bad.items())}
    first_eog = len(names) + len(recording.ecg)
    ecg = list(range(len(names), first_eog))
    eog = list(range(first_eog, first_eog + len(recording.eog)))
    jumps = screening.jumps & ~switches
    loose = {names[index]: own for index, own in screening.loose.items()}
    return FilteredRecording(
        sensors, bands, filtered, recording.gaps, jumps, bad, ecg, eog, tones, switches, loose
    )


def too_little_left(seconds: np.ndarray, lost: dict[str, np.ndarray]) -> DataError:
    """The refusal of a recording with only these `seconds`, given the masks of why."""
    counts = listing(f"{reason} {mask.sum()} s" for reason, mask in lost.items() if mask.any())
    remedy = "Leave this recording out"
    if lost.keys() & {"sleep", *ACTIVATIONS}:
        remedy += ", or name the state to be mapped with --only-events"
    if UNCLEAR in lost:
        remedy = "Settle its unclear marks with --ignore-events or --seizure-events"
    return DataError(
        f"only {seconds.sum()} of its {len(seconds)} s can be used (left out: {counts})", remedy
    )


def _check_some(seconds: np.ndarray, lost: dict[str, np.ndarray]) -> None:
    if seconds.sum() < LEAST_SECONDS:
        raise too_little_left(seconds, lost)


def read_stretch(
    recording: Recording, loaded: FilteredRecording, first: int, last: int
) -> tuple[np.ndarray, np.ndarray]:
    """The seconds from `first` up to `last`, filtered as `load` does, whatever state they are of.

    Returns the sensors (n_seconds, n_sensors, rate), and whether each second holds data.
    """
    sensors = loaded.sensors
    sfreq = sensors.info["sfreq"]
    trusted = ~np.isin(sensors.names, list(loaded.bad))
    read = sensors.reader(recording)
    if loaded.tones:
        read = ToneFilter(read, sfreq, list(loaded.tones), trusted)
    offset = round(first * sfreq)
    filtered = filter_recording(
        lambda start, stop: read(offset + start, offset + stop),
        recording.raw.n_times - offset,
        sfreq,
        [design_filter(sensors.info, loaded.bands[0], recording.line_freq)],
        annotated=recording.broken[first:last],
        n_sensors=len(trusted),
        trusted=trusted,
    )
    data = np.zeros((last - first, len(trusted), loaded.signal.rate), np.float32)
    for seconds, block in filtered.signals[0].blocks(np.flatnonzero(filtered.usable)):
        data[seconds] = block[:, : len(trusted)]
    return data, filtered.usable
