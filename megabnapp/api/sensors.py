"""A cleaned recording's sensors as MNE's Raw and Evoked.

The analyses clean with a matrix O that is no orthogonal projection, and put the same O on their
lead fields. MNE's header can state only an orthogonal one, P. The P that removes the same fields
loses nothing more, as O = O P and P = P O. So the data here are P O x, with P as their projectors.
"""

from functools import cached_property

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import linalg

from megabnapp import mne_private
from megabnapp.analyses.measurement import AveragedSpikes
from megabnapp.anatomy.geometry import transform
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.signals.filtering import PASS_BAND_HZ
from megabnapp.signals.signal import spans

# What the maps of rest leave out though its signal is sound, and MNE's functions should not skip
SOUND = {
    "muscle, fast bands only", "possible sleep", "sleep", "hyperventilation", "photic stimulation",
    "before a seizure", "postictal", "recovery",
}  # fmt: skip
MARGIN_S = 5  # for the filter to settle
AT_ONCE_S = 120


class MneSensors:
    """It reads at once what the analyses of rest skipped, as the user may yet change their Raw."""

    def __init__(self, recording: CleanedRecording) -> None:
        self.recording = recording
        sensors = recording.sensors
        self._suppressor = sensors.suppressor(recording.cleaning.bad)[0]
        is_repaired = len(self._suppressor) == len(sensors.names)  # as SSS repairs bad sensors
        self._rows = np.arange(len(sensors.names)) if is_repaired else recording.good
        self._units = sensors.units[self._rows, None]
        self._holds = _fill_in(recording)

    @cached_property
    def header(self) -> mne.Info:
        """That of `raw`."""
        return self._info(self.recording.signal.rate, PASS_BAND_HZ, is_cleaned=True)

    @cached_property
    def raw(self) -> mne.io.RawArray:
        """Filtered and cleaned, with the recording's events and what was left out annotated."""
        recording, signal = self.recording, self.recording.signal
        axes = np.hstack(list(self._removed.values()))
        subspace = recording.cleaning.subspace  # so that rounding does not pass for dimensions
        matrix = self._units * (subspace @ subspace.T @ recording.cleaning.operator)
        matrix -= axes @ (axes.T @ matrix)
        data = np.zeros((self.header["nchan"], signal.n_seconds, signal.rate))
        for seconds, block in signal.blocks(np.flatnonzero(self._holds)):
            cleaned = matrix @ block[:, : matrix.shape[1]]
            data[: len(matrix), seconds] = cleaned.transpose(1, 0, 2)
        raw = mne.io.RawArray(data.reshape(len(data), -1), self.header)
        return raw.set_annotations(self._annotations(), emit_warning=False)

    def evoked(self, average: AveragedSpikes) -> mne.EvokedArray:
        """No artefact is taken out of spikes, so those projectors are not yet applied."""
        info = self._info(average.rate, average.band_hz, is_cleaned=False)
        data = np.zeros((info["nchan"], average.sensors.shape[1]))
        data[: len(self._rows)] = self._units * (self._suppressor @ average.sensors)
        first = -(data.shape[1] // 2) / average.rate
        return mne.EvokedArray(data, info, first, average.label, average.count)

    @cached_property
    def _removed(self) -> dict[str, np.ndarray]:
        """The orthonormal fields (n_rows, n) that are gone, in SI units, by what they are."""
        sensors, suppressor = self.recording.sensors, self._suppressor
        stored = np.eye(len(sensors.names))[self._rows]
        average = np.ones((len(stored), int(sensors.are_electrodes)))
        steps = {
            "Average EEG reference": average,
            # Of SSS, MNE reads the rank off the data.
            "Reference of a piece" if sensors.are_electrodes else "SSP": (
                average if sensors.applies_sss else stored - suppressor
            ),
            "Heart, eyes or interference": suppressor - self.recording.cleaning.operator,
        }
        removed, known = {}, np.empty((len(stored), 0))
        for name, fields in steps.items():
            scaled = self._units / self._units.max() * fields
            axes, sizes, _ = linalg.svd(scaled - known @ (known.T @ scaled), full_matrices=False)
            removed[name] = axes[:, sizes > 1e-4]
            known = np.hstack([known, removed[name]])
        return removed

    def _info(self, rate: float, band_hz: tuple[float, float], *, is_cleaned: bool) -> mne.Info:
        sensors = self.recording.sensors
        picks = sensors.picks[self._rows]
        names = [sensors.info["ch_names"][pick] for pick in picks]
        if sensors.compensation_grade:  # MNE's forward model needs to know where these are
            references = mne.pick_types(sensors.info, meg=False, ref_meg=True, exclude=[])
            picks = np.r_[picks, references]
        info = mne.pick_info(sensors.info, picks)
        projectors = [
            _projector(f"{name} {number}", names, axis, is_cleaned or "Heart" not in name)
            for name, axes in self._removed.items()
            for number, axis in enumerate(axes.T, 1)
        ]
        if sensors.are_electrodes:
            projectors[0].update(desc="Average EEG reference", kind=FIFF.FIFFV_PROJ_ITEM_EEG_AVREF)
            info.set_montage(self._montage(names))
        mne_private.set_locked(
            info,
            bads=[],
            sfreq=float(rate),
            highpass=max(info["highpass"], band_hz[0]),
            lowpass=min(info["lowpass"], band_hz[1], rate / 2),
            line_freq=float(self.recording.line_freq),
            maxshield=False,
            projs=projectors,
        )
        return info

    def _montage(self, names: list[str]) -> mne.channels.DigMontage:
        """The electrodes where the head model has them."""
        anatomy, to_head = self.recording.anatomy, self.recording.placement.to_head
        places_mm = self.recording.sensors.electrodes_mni_mm
        assert places_mm is not None
        places = to_head(transform(anatomy.mni305_to_surface, places_mm[self._rows]))
        left, nasion, right = to_head(anatomy.fiducials_mm)
        named = dict(zip(names, places, strict=True))
        return mne.channels.make_dig_montage(named, nasion, left, right, coord_frame="head")

    def _annotations(self) -> mne.Annotations:
        recording = self.recording
        marks = [(one.onset, one.duration, one.label) for one in recording.events]
        is_empty = ~self._holds
        for one in recording.seconds.stretches:
            is_bad = one.reason not in SOUND
            is_empty[one.start : one.stop] &= not is_bad
            label = f"BAD {one.reason}" if is_bad else one.reason
            marks.append((one.start, one.stop - one.start, label))
        marks += [(one.start, len(one), "BAD no signal") for one in spans(is_empty)]
        return mne.Annotations(*(zip(*marks, strict=True) if marks else ([], [], [])))


def _projector(name: str, sensors: list[str], axis: np.ndarray, is_applied: bool) -> mne.Projection:
    data = {"nrow": 1, "ncol": len(sensors), "row_names": None, "col_names": sensors}
    return mne.Projection(data=data | {"data": axis[None]}, desc=name, active=is_applied)


def _fill_in(recording: CleanedRecording) -> np.ndarray:
    """Add sleep, seizures and other states to the signal. Returns the seconds that it now holds."""
    signal, holds = recording.signal, recording.usable.copy()
    for span in spans(~holds & ~recording.source.broken):
        for first in span[::AT_ONCE_S]:
            last, start = min(first + AT_ONCE_S, span.stop), max(first - MARGIN_S, 0)
            data, has = recording.stretch(start, min(last + MARGIN_S, signal.n_seconds))
            own = slice(first - start, last - start)
            further = signal.n_channels - data.shape[1]
            signal.write(first, np.pad(data[own], ((0, 0), (0, further), (0, 0))))
            holds[first:last] = has[own]
    return holds
