"""One mark for a pause in the recording, whichever its format."""

import re
from pathlib import Path

import mne
import numpy as np

PAUSE = r"(?i)boundary|discontinu\w+|new segment.*"
NUMBERED_PAUSE = r"-99(\.0)?"  # EEGLAB's, where its events are numbers
TRIAL_START = "start of trial"


def pause_marks(onsets: np.ndarray, lost_s: np.ndarray) -> mne.Annotations:
    """Annotations of pauses, with the seconds lost in each; NaN where that is not known."""
    extras = [{"lost_s": float(seconds)} for seconds in lost_s]
    return mne.Annotations(onsets, 0, ["BAD pause"] * len(onsets), extras=extras)


def own_marks(raw: mne.io.BaseRaw) -> mne.Annotations:
    """A copy of the annotations that counts from the first sample, so that others can be added."""
    marks = raw.annotations
    onsets, durations = marks.onset - raw.first_time, np.nan_to_num(marks.duration)
    texts = [str(text).removeprefix("Comment/") for text in marks.description]
    return mne.Annotations(onsets, durations, texts, extras=marks.extras)


def mark_pauses(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Turn each format's marks of a pause into ``BAD pause``, in place."""
    is_eeglab = any(Path(name).suffix in (".set", ".fdt") for name in raw.filenames if name)
    pause = f"{PAUSE}|{NUMBERED_PAUSE}" if is_eeglab else PAUSE
    marks = own_marks(raw)
    texts = zip(marks.description, marks.onset, strict=True)
    paused = np.flatnonzero([bool(re.fullmatch(pause, text)) and at > 0.01 for text, at in texts])
    onsets = np.unique(marks.onset[paused])
    marks.delete(paused)  # with their durations, in which EEGLAB gives what was cut out
    return raw.set_annotations(marks + pause_marks(onsets, np.full(len(onsets), np.nan)))
