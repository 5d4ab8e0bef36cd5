"""Read a recording once: filter it, and screen it for bad channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from megabnapp.errors import DataError, TooLittleRestError, listing
from megabnapp.marks.choices import KEEP, REMOVE, Choice, can_be_kept
from megabnapp.marks.event_labels import ACTIVATIONS, UNCLEAR
from megabnapp.preprocessing.cleaning.chpi import ToneFilter, find_tones
from megabnapp.preprocessing.cleaning.reviewed import BY_READER, chosen_channels
from megabnapp.preprocessing.sensors import Sensors
from megabnapp.recording import Recording
from megabnapp.remarks import Remarks
from megabnapp.signals.filtering import FilteredSignals, design_filter, filter_recording
from megabnapp.signals.operators import data_subspace
from megabnapp.signals.preview import Preview, SubtractedInterference
from megabnapp.signals.signal import Signal, covered

Band = tuple[float, float]
LEAST_SECONDS = 4
DISCONNECTED_S = 5  # at least; a brain can be as quiet for a moment


@dataclass(frozen=True)
class FilteredRecording:
    """A signal for each of the `bands`, whose rows are the sensors, then the ECG and the EOG.

    `jumps` and the head coils' `switches` are masks over the seconds. `bad` gives each bad sensor's
    reason, `loose` the spans in which an electrode is bad, and `tones` what was subtracted.
    """

    source: Recording
    sensors: Sensors
    bands: list[Band]
    filtered: FilteredSignals
    jumps: np.ndarray
    bad: dict[str, str]
    tones: dict[float, SubtractedInterference]
    switches: np.ndarray
    loose: dict[str, list[range]]

    @cached_property
    def is_loose(self) -> np.ndarray:
        """Whether any electrode is loose in each second."""
        return covered(self.loose, len(self.jumps))

    @property
    def signal(self) -> Signal:
        """The signal in the first band, from which the cleaning is estimated."""
        return self.filtered.signals[0]

    @property
    def subtracted(self) -> list[SubtractedInterference]:
        """The noise of reference sensors and the tones that were subtracted while reading."""
        return [*self.sensors.subtracted, *self.tones.values()]

    def in_band(self, band: Band) -> Signal:
        """The signal that was filtered to this band."""
        return self.filtered.signals[self.bands.index(band)]


@dataclass(frozen=True)
class CleanExcerpt:
    """Artefact-free `seconds`, concatenated at `rate` Hz, from which the cleaning is estimated."""

    sensors: np.ndarray
    covariance: np.ndarray
    ecg: np.ndarray
    eog: np.ndarray
    rate: int
    seconds: np.ndarray

    def through(self, operator: np.ndarray) -> np.ndarray:
        """The signals (k, n_samples) that `operator` mixes from the sensors."""
        return operator.astype(np.float32) @ self.sensors

    def subspace(self, operator: np.ndarray, rank: int) -> np.ndarray:
        """Orthonormal columns (k, rank) that span ``operator @ sensors``."""
        return data_subspace(operator @ self.covariance @ operator.T, rank)

    def view(self, operator: np.ndarray, rank: int) -> np.ndarray:
        """The matrix (rank, n_sensors) to the principal components of ``operator @ sensors``."""
        return self.subspace(operator, rank).T @ operator


def load(
    recording: Recording,
    sensors: Sensors,
    bands: list[Band],
    remarks: Remarks,
    choices: Sequence[Choice] = (),
) -> FilteredRecording:
    """Read and filter. Flat and corrupt sensors are found, and noisy ones if nobody has looked."""
    names, sfreq, marked = sensors.names, sensors.info["sfreq"], recording.marked
    if (~marked).sum() < LEAST_SECONDS:
        raise too_little_left(~marked, recording.gaps)
    known = {row: recording.bad[name] for row, name in enumerate(names) if name in recording.bad}
    known = {names.index(one): BY_READER for one in chosen_channels(choices, REMOVE, names)} | known
    trusted = ~np.isin(range(len(names)), list(known)) | (len(known) == len(names))

    read = sensors.reader(recording)
    tones = find_tones(Preview.of(read, sfreq, marked), trusted, recording.line_freq)
    without_tones = ToneFilter(read, sfreq, list(tones), trusted)
    filters = [design_filter(sensors.info, band, recording.line_freq) for band in bands]
    filtered = filter_recording(
        without_tones, recording.raw.n_times, sfreq, filters, annotated=marked, trusted=trusted
    )
    if limit_uv := sensors.thresholds.disconnected_uv:
        filtered = _without_disconnected(filtered, np.flatnonzero(trusted), limit_uv)
    switches = without_tones.switches(len(marked)) & filtered.usable
    lost = {"flat or corrupt": filtered.dead & ~marked, "a signal that repeats": filtered.repeated}
    if filtered.usable.sum() < LEAST_SECONDS:
        raise too_little_left(filtered.usable, recording.gaps | lost)

    screening = sensors.screen(filtered, known, remarks, search=not recording.reviewed)
    kept = chosen_channels(choices, KEEP, names)
    bad = {names[index]: reason for index, reason in screening.bad.items()}
    bad = {name: why for name, why in bad.items() if not (name in kept and can_be_kept(why))}
    jumps = screening.jumps & ~switches
    loose = {
        names[index]: own for index, own in screening.loose.items() if names[index] not in kept
    }
    return FilteredRecording(
        recording, sensors, bands, filtered, jumps, bad, tones, switches, loose
    )


def _without_disconnected(
    filtered: FilteredSignals, electrodes: np.ndarray, limit_uv: float
) -> FilteredSignals:
    """An amplifier's own noise would pass for the cleanest EEG, and the EEG for a seizure."""
    signal, probe = filtered.signals[0], electrodes[:: max(len(electrodes) // 6, 1)]
    taper = np.hanning(signal.rate).astype(np.float32)
    taper /= np.sqrt(signal.rate * (taper**2).sum() / 2)  # so that the bins sum to the variance
    is_quiet = np.zeros(signal.n_seconds, bool)
    for seconds, block in signal.blocks(np.flatnonzero(filtered.usable)):
        power = (np.abs(fft.rfft(block[:, probe] * taper)[..., 2:16]) ** 2).sum(axis=2)
        is_quiet[seconds] = np.median(power, axis=1) < limit_uv**2
    off = ndimage.binary_opening(is_quiet, np.ones(DISCONNECTED_S))
    faults = {name: own & ~off[:, None] for name, own in filtered.faults.items()}
    return replace(filtered, dead=filtered.dead | off, usable=filtered.usable & ~off, faults=faults)


def too_little_left(seconds: np.ndarray, lost: dict[str, np.ndarray]) -> DataError:
    """The refusal of a recording with only these `seconds`. `lost` has the others, by reason."""
    counts = listing(f"{reason} {mask.sum()} s" for reason, mask in lost.items() if mask.any())
    remedy = "Leave this recording out"
    if lost.keys() & {"sleep", *ACTIVATIONS}:
        remedy += ", or name the state to be mapped with --only-events"
    if UNCLEAR in lost:
        remedy = "Settle its unclear marks with --ignore-events or --seizure-events"
    return TooLittleRestError(
        f"only {seconds.sum()} of its {len(seconds)} s can be used (left out: {counts})", remedy
    )


def read_stretch(
    loaded: FilteredRecording, first: int, last: int, *, whole: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The seconds from `first` up to `last`, filtered as `load` does; if `whole`, bad ones too.

    Returns the sensors (n_seconds, n_sensors, rate), and whether each second holds data.
    """
    recording, sensors = loaded.source, loaded.sensors
    sfreq = sensors.info["sfreq"]
    trusted = ~np.isin(sensors.names, list(loaded.bad))
    read = ToneFilter(sensors.reader(recording), sfreq, list(loaded.tones), trusted)
    offset = round(first * sfreq)
    filtered = filter_recording(
        lambda start, stop: read(offset + start, offset + stop),
        recording.raw.n_times - offset,
        sfreq,
        [design_filter(sensors.info, loaded.bands[0], recording.line_freq)],
        annotated=recording.broken[first:last] & (not whole),
        trusted=trusted,
    )
    data = np.zeros((last - first, len(trusted), loaded.signal.rate), np.float32)
    for seconds, block in filtered.signals[0].blocks(np.flatnonzero(filtered.usable)):
        data[seconds] = block[:, : len(trusted)]
    return data, filtered.usable
