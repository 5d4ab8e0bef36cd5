"""Open EEG in each of its formats, with every pause marked as bad."""

import logging
import re
from pathlib import Path

import mne
import numpy as np

from megabnapp import mne_private
from megabnapp.channel_names import ChannelLabel
from megabnapp.errors import DataError, require
from megabnapp.io.eeg.edf import EdfHeader, decoded, is_edf
from megabnapp.io.eeg.persyst import open_persyst
from megabnapp.remarks import Remarks

PAUSE = r"(?i)boundary|discontinu\w+|new segment.*"
NUMBERED_PAUSE = r"-99(\.0)?"  # EEGLAB's, where its events are numbers
TRIAL_START = "start of trial"
BRAINVISION_PARTS = {"DataFile": ".eeg", "MarkerFile": ".vmrk"}


def open_eeg(path: Path, scratch: Path, remarks: Remarks) -> mne.io.BaseRaw:
    """Open a file of any format that MNE reads. `scratch` must outlive the result."""
    suffix = path.suffix.lower()
    if is_edf(path):
        raw = _open_edf(path, scratch, remarks)
    elif suffix == ".vhdr":
        raw = _retyped(mne.io.read_raw_brainvision(_beside_its_parts(path, scratch, remarks)))
    elif suffix == ".set":
        raw = _open_eeglab(path)
    elif suffix == ".eeg":
        raw = _retyped(mne.io.read_raw_nihon(path, encoding="latin-1"))
    elif suffix == ".data":
        raw = mne.io.read_raw_nicolet(path, "eeg")
    elif suffix in (".mff", ".raw", ".egi"):
        raw = mne.io.read_raw_egi(path, events_as_annotations=True)
    elif suffix == ".lay":
        raw = open_persyst(path, scratch)
    else:
        raw = _open_other(path)
    return mark_pauses(raw)


def mark_pauses(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Turn each format's marks of a pause into ``BAD pause``, in place."""
    is_eeglab = any(Path(name).suffix in (".set", ".fdt") for name in raw.filenames if name)
    pause = f"{PAUSE}|{NUMBERED_PAUSE}" if is_eeglab else PAUSE
    marks = raw.annotations.copy()
    texts = [decoded(str(text)).removeprefix("Comment/") for text in marks.description]
    for index, text in enumerate(texts):
        if re.fullmatch(pause, text) and marks.onset[index] - raw.first_time > 0.01:
            texts[index] = "BAD pause"
            marks.duration[index] = 0  # EEGLAB gives the length of what was cut out
    onsets = marks.onset - raw.first_time
    return raw.set_annotations(mne.Annotations(onsets, np.nan_to_num(marks.duration), texts))


def _retyped(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Undo MNE's guess that an electrode is no EEG, for want of a place or for a Z in its name."""
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    named = [name for name, kind in kinds if kind == "misc" and ChannelLabel.of(name).standard]
    return raw.set_channel_types(dict.fromkeys(named, "eeg"), on_unit_change="ignore")


def _open_other(path: Path) -> mne.io.BaseRaw:
    quiet = logging.NullHandler()  # or Curry's reader would set the root logger to print everything
    logging.root.addHandler(quiet)
    try:
        opened = mne.io.read_raw(path, **({"info": None} if path.suffix == ".mat" else {}))
    finally:
        logging.root.removeHandler(quiet)
    return (
        _joined(opened, mne.Annotations([], [], []))
        if isinstance(opened, mne.BaseEpochs)
        else opened
    )


def _open_edf(path: Path, scratch: Path, remarks: Remarks) -> mne.io.BaseRaw:
    header = EdfHeader.read(path)
    link = scratch / ("recording.bdf" if header.is_bdf else "recording.edf")
    link.symlink_to(path)
    header.check_size()
    raw = mne_private.read_edf(link, header.annotations())
    seconds, stated = raw.n_times / raw.info["sfreq"], header.n_records * header.record_seconds
    if seconds < stated - header.record_seconds / 2:
        remarks.warn(
            f"The file is cut off: its header counts {stated:g} s, and it holds {seconds:g} s.",
            1 - seconds / stated,
        )
    if header.is_discontinuous:
        marks = header.marks_in_data()
        raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)) if marks else None)
    return raw


def _open_eeglab(path: Path) -> mne.io.BaseRaw:
    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
        return _joined(mne.read_epochs_eeglab(path), mne.read_annotations(path))
    except OSError as error:
        with path.open("rb") as file:
            if not file.read(10).startswith(b"MATLAB 7.3"):
                raise
        raise DataError(
            "is a MATLAB 7.3 file whose content cannot be read",
            "Save it again from EEGLAB, as version 7 if this persists",
        ) from error


def _joined(epochs: mne.BaseEpochs, marks: mne.Annotations) -> mne.io.BaseRaw:
    """The trials end to end, as EEGLAB counts its events' times, with each join marked."""
    raw = mne.io.RawArray(np.hstack(list(epochs.get_data())), epochs.info)
    joins = np.arange(1, len(epochs)) * len(epochs.times) / raw.info["sfreq"]
    return raw.set_annotations(marks + mne.Annotations(joins, 0, TRIAL_START))


def _beside_its_parts(path: Path, scratch: Path, remarks: Remarks) -> Path:
    """A header whose parts are the files of its own name, as renaming leaves the old ones in it."""
    text = re.sub(rb"(?im)^(Ch\d+=[^,]*,[^,]*,[^,]*,)uv", rb"\1uV", path.read_bytes())
    for key, suffix in BRAINVISION_PARTS.items():
        line = re.search(rf"(?m)^{key} *= *([^\r\n]*)".encode(), text)
        own = path.with_suffix(suffix)
        if line is None:
            continue
        named = path.with_name(
            re.split(r"[\\/]", line[1].decode("latin-1").strip())[-1] or own.name
        )
        if named != own and own.exists():
            remarks.spoken.append(f"The header names {named.name}.")  # often the patient's name
            remarks.warn(f"The header names another {suffix} file than its own, which is read.")
        part = require(own if own.exists() else named, "Restore this part of the recording")
        if suffix == ".vmrk":
            (scratch / "recording.vmrk").write_bytes(_in_utf8(part.read_bytes()))
        else:
            (scratch / "recording.eeg").symlink_to(part)
        text = text.replace(line[0], f"{key}=recording{suffix}".encode())
    (scratch / "recording.vhdr").write_bytes(_in_utf8(text))
    return scratch / "recording.vhdr"


def _in_utf8(content: bytes) -> bytes:
    """BrainVision's text, whichever code page it is in or says that it is in."""
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    return re.sub(r"(?im)^Codepage=[^\r\n]*", "Codepage=UTF-8", text).encode()
