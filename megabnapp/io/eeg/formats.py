"""Open EEG in each of its formats, with every pause marked as bad."""

import logging
import re
from datetime import timedelta
from functools import partial
from pathlib import Path, PureWindowsPath

import mne
import numpy as np

from megabnapp import lazy, mne_private
from megabnapp.channel_names import ChannelLabel
from megabnapp.errors import DataError, require
from megabnapp.io.eeg import makers
from megabnapp.io.eeg.edf import EdfHeader, is_edf
from megabnapp.io.eeg.pauses import TRIAL_START, mark_pauses, pause_marks
from megabnapp.io.eeg.persyst import open_persyst
from megabnapp.io.text import decode
from megabnapp.remarks import Remarks

CURRY = (".cdt", ".dat")
BRAINVISION_PARTS = {"DataFile": ".eeg", "MarkerFile": ".vmrk"}


def open_eeg(path: Path, scratch: Path, remarks: Remarks) -> mne.io.BaseRaw:
    """Open a file of any format that MNE reads. `scratch` must outlive the result."""
    suffix = path.suffix.lower()
    makers.check_maker(path)
    if is_edf(path):
        raw = _open_edf(path, scratch, remarks)
    elif suffix == ".vhdr":
        raw = _retyped(mne.io.read_raw_brainvision(_beside_its_parts(path, scratch, remarks)))
    elif suffix == ".set":
        raw = _open_eeglab(path)
    elif suffix == ".eeg":
        raw = _retyped(makers.open_nihon(path, scratch))
    elif suffix == ".trc":
        raw = lazy.open_micromed(path)
    elif suffix == ".data":
        raw = mne.io.read_raw_nicolet(path, "eeg")
    elif suffix in (".mff", ".raw", ".egi"):
        raw = makers.open_egi(path)
    elif suffix == ".lay":
        raw = open_persyst(path, scratch, partial(_open_edf, scratch=scratch, remarks=remarks))
    else:
        raw = _open_other(path)
    return mark_pauses(raw)


def _retyped(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Undo MNE's guess that an electrode is no EEG, for want of a place or for a Z in its name."""
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    named = [name for name, kind in kinds if kind == "misc" and ChannelLabel.of(name).standard]
    return raw.set_channel_types(dict.fromkeys(named, "eeg"), on_unit_change="ignore")


def _open_other(path: Path) -> mne.io.BaseRaw:
    # Curry's reader would set the root logger to print everything, if that had no handler.
    quiet = logging.NullHandler()
    logging.root.addHandler(quiet)
    try:
        opened = mne.io.read_raw(path, **({"info": None} if path.suffix == ".mat" else {}))
        if isinstance(opened, mne.BaseEpochs):
            return _joined(opened, mne.Annotations([], [], []))
        return makers.with_curry_remarks(opened, path) if path.suffix in CURRY else opened
    finally:
        logging.root.removeHandler(quiet)


def _open_edf(path: Path, scratch: Path, remarks: Remarks) -> mne.io.BaseRaw:
    header = EdfHeader.read(path)
    link = scratch / ("recording.bdf" if header.is_bdf else "recording.edf")
    link.symlink_to(path)
    header.check_size()
    raw = mne_private.read_edf(link)
    seconds, stated = raw.n_times / raw.info["sfreq"], header.n_records * header.record_seconds
    if seconds < stated - header.record_seconds / 2:
        remarks.warn(
            f"The file is cut off: its header counts {stated:g} s, and it holds {seconds:g} s.",
            1 - seconds / stated,
            lasting=True,
        )
    return _with_edf_marks(raw, header, remarks)


def _with_edf_marks(raw: mne.io.BaseRaw, header: EdfHeader, remarks: Remarks) -> mne.io.BaseRaw:
    """Annotate the pauses, and move the marks from clock time to the time of the stored samples."""
    marks, starts = header.marks()
    onsets, durations = np.reshape([mark[:2] for mark in marks], (-1, 2)).T
    texts = [text.partition("@@")[0] for *_, text in marks]  # MNE writes a mark's channel after @@
    lost_s = np.diff(starts) - header.record_seconds
    paused = np.flatnonzero(np.abs(lost_s) > 0.5 / max(one.rate for one in header.channels))
    firsts = np.r_[0, paused + 1]
    stored = np.r_[header.record_seconds * firsts, np.inf]

    def in_data(clock: np.ndarray) -> np.ndarray:
        piece = (np.searchsorted(starts[firsts], clock, "right") - 1).clip(0)
        return np.minimum(stored[piece] + clock - starts[firsts[piece]], stored[piece + 1])

    stopped, resumed = starts[paused] + header.record_seconds, starts[paused + 1] - 1e-3
    if n_moved := sum(((stopped <= at) & (at < resumed)).any() for at in onsets):
        text = f"{n_moved} of its marks lie in a pause, and are moved to its edge."
        remarks.warn(text, lasting=True)
    if raw.info["meas_date"]:
        raw.set_meas_date(raw.info["meas_date"] + timedelta(seconds=starts[0]))
    placed = mne.Annotations(in_data(onsets), in_data(onsets + durations) - in_data(onsets), texts)
    return raw.set_annotations(placed + pause_marks(stored[1:-1], lost_s[paused]))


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
    """A copy of the header that points to the files of its own name, which renaming breaks."""
    text = re.sub(r"(?im)^(Ch\d+=[^,]*,[^,]*,[^,]*,)uv", r"\1uV", _brainvision_text(path))
    for key, suffix in BRAINVISION_PARTS.items():
        line = re.search(rf"(?m)^{key} *= *([^\r\n]*)", text)
        own = path.with_suffix(suffix)
        if line is None:
            continue
        named = path.with_name(PureWindowsPath(line[1].strip()).name or own.name)
        if named != own and own.exists():
            remarks.spoken.append(f"The header names {named.name}.")  # often the patient's name
            remarks.warn(
                f"The header names another {suffix} file than its own, which is read.", lasting=True
            )
        part = require(own if own.exists() else named, "Restore this part of the recording")
        if suffix == ".vmrk":
            (scratch / "recording.vmrk").write_text(_brainvision_text(part), "utf-8")
        else:
            (scratch / "recording.eeg").symlink_to(part)
        text = text.replace(line[0], f"{key}=recording{suffix}")
    (scratch / "recording.vhdr").write_text(text, "utf-8")
    return scratch / "recording.vhdr"


def _brainvision_text(path: Path) -> str:
    """A header or marker file, to be written as UTF-8. Its stated code page may be wrong."""
    return re.sub(r"(?im)^Codepage=[^\r\n]*", "Codepage=UTF-8", decode(path.read_bytes()))
