"""Cleaned epochs, as mne-bids-pipeline writes them, put back at their times in the recording."""

from pathlib import Path

import mne
import numpy as np

from megabnapp import mne_private
from megabnapp.io.eeg.pauses import TRIAL_START
from megabnapp.signals.signal import spans


def open_epochs(path: Path) -> mne.io.BaseRaw:
    """What no epoch holds is marked as bad. Where two meet, the signal is checked for a step."""
    epochs = mne.read_epochs(path, proj=False, preload=False)
    sfreq, length = epochs.info["sfreq"], len(epochs.times)
    times_s = epochs.events[:, 0] / mne_private.events_rate(epochs) + epochs.tmin
    first = round(times_s.min() * sfreq)
    starts = np.rint(times_s * sfreq).astype(int) - first
    data = np.zeros((epochs.info["nchan"], starts.max() + length))
    held = np.zeros(data.shape[1], bool)
    joins = []
    for index in np.argsort(starts):
        start = starts[index]
        if start and held[start - 1]:
            joins.append(start / sfreq)
        data[:, start : start + length] = epochs.get_data(item=index)[0]
        held[start : start + length] = True
    marks = mne.Annotations(joins, 0, [TRIAL_START] * len(joins))
    for one in epochs.annotations or ():
        if -one["duration"] <= (onset := one["onset"] - first / sfreq) < len(held) / sfreq:
            marks.append(onset, one["duration"], one["description"])
    for gap in spans(~held):
        marks.append(gap.start / sfreq, (gap.stop - gap.start) / sfreq, "BAD dropped")
    return mne.io.RawArray(data, epochs.info, first).set_annotations(marks)
