"""A cleaned recording as an mne Raw."""

import mne
import numpy as np

from megabnapp import mne_private
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.signals.filtering import PASS_BAND_HZ


def as_raw(recording: CleanedRecording) -> mne.io.RawArray:
    """The good sensors, filtered and cleaned, in SI units.

    Gaps hold zeros. They and the artefacts are annotated as ``BAD``, beside the recording's events.
    """
    sensors, signal = recording.sensors, recording.signal
    operator = recording.cleaning.operator
    rows = recording.good if len(operator) < len(sensors.names) else np.arange(len(operator))
    data = np.zeros((len(rows), signal.n_seconds, signal.rate))
    for seconds, block in signal.blocks(np.flatnonzero(recording.usable)):
        data[:, seconds] = (signal.padded(operator) @ block).transpose(1, 0, 2)
    data *= sensors.units[rows, None, None]

    info = mne.pick_info(sensors.info, sensors.picks[rows])
    info["bads"] = []
    mne_private.set_locked(
        info,
        sfreq=float(signal.rate),
        highpass=max(info["highpass"], PASS_BAND_HZ[0]),
        lowpass=min(info["lowpass"], PASS_BAND_HZ[1], signal.rate / 2),
        projs=[],  # which are part of the cleaning
    )
    raw = mne.io.RawArray(data.reshape(len(rows), -1), info, verbose="error")
    if (places := sensors.electrodes_mni_mm) is not None:
        on_anatomy = mne.transforms.apply_trans(recording.anatomy.mni305_to_surface, places[rows])
        on_head = dict(zip(raw.ch_names, recording.placement.to_head(on_anatomy), strict=True))
        raw.set_montage(mne.channels.make_dig_montage(on_head, coord_frame="head"), verbose="error")
    marks = [(one.onset, one.duration, one.label) for one in recording.events]
    for one in recording.seconds.stretches:
        marks.append((one.start, one.stop - one.start, f"BAD {one.reason}"))
    columns = zip(*marks, strict=True) if marks else ([], [], [])
    return raw.set_annotations(mne.Annotations(*columns), emit_warning=False)
