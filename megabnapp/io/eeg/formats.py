"""Open EEG in each of its formats, with every pause marked as bad."""

import re
from pathlib import Path

import mne

from megabnapp import mne_private
from megabnapp.errors import require
from megabnapp.io.eeg.edf import EdfHeader
from megabnapp.remarks import Remarks

EDF_SUFFIXES = (".edf", ".bdf")
PAUSE = r"(?i)boundary|new segment.*"
BRAINVISION_PARTS = {"DataFile": ".eeg", "MarkerFile": ".vmrk"}


def open_eeg(path: Path, scratch: Path, remarks: Remarks) -> mne.io.BaseRaw:
    """Open an EDF, BDF, BrainVision, EEGLAB or FIF file. `scratch` must outlive the result."""
    suffix = path.suffix.lower()
    if suffix in EDF_SUFFIXES:
        raw = _open_edf(path)
    elif suffix == ".vhdr":
        raw = mne.io.read_raw_brainvision(_beside_its_parts(path, scratch, remarks))
    elif suffix == ".set":
        raw = mne.io.read_raw_eeglab(path)
    else:
        raw = mne.io.read_raw_fif(path)
    return mark_pauses(raw)


def mark_pauses(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Turn each format's marks of a pause into ``BAD pause``, in place."""
    marks = raw.annotations.copy()
    texts = [str(text).removeprefix("Comment/") for text in marks.description]
    for index, text in enumerate(texts):
        if re.fullmatch(PAUSE, text) and marks.onset[index] - raw.first_time > 0.01:
            texts[index] = "BAD pause"
            marks.duration[index] = 0  # EEGLAB gives the length of what was cut out
    onsets = marks.onset - raw.first_time
    return raw.set_annotations(mne.Annotations(onsets, marks.duration, texts))


def own_rates(path: Path | None, raw: mne.io.BaseRaw) -> list[float]:
    """The rate at which each channel was stored. MNE brings them all to the highest."""
    if path and path.suffix.lower() in EDF_SUFFIXES:
        return EdfHeader.read(path).rates
    return [raw.info["sfreq"]] * raw.info["nchan"]


def _open_edf(path: Path) -> mne.io.BaseRaw:
    header = EdfHeader.read(path)
    read = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf
    # Latin-1 decodes any bytes, and the words that matter are ASCII. Resampling needs the whole.
    raw = read(path, encoding="latin1", preload=len(set(header.rates)) > 1)
    lowpass = header.usual_filter("LP") or raw.info["sfreq"] / 2
    mne_private.set_locked(raw.info, highpass=header.usual_filter("HP") or 0.0, lowpass=lowpass)
    if header.is_discontinuous:
        marks = header.marks_in_data()
        raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)) if marks else None)
    return raw


def _beside_its_parts(path: Path, scratch: Path, remarks: Remarks) -> Path:
    """A header whose parts are the files of its own name, as renaming leaves the old ones in it."""
    text = path.read_bytes()
    for key, suffix in BRAINVISION_PARTS.items():
        line = re.search(rf"(?m)^{key} *= *([^\r\n]*)".encode(), text)
        own = path.with_suffix(suffix)
        if line is None:
            continue
        named = path.with_name(
            re.split(r"[\\/]", line[1].decode("latin-1").strip())[-1] or own.name
        )
        if named != own and own.exists():
            remarks.warn(f"The header names {named.name}. The file beside it, {own.name}, is read.")
        part = require(own if own.exists() else named, "Restore this part of the recording")
        (scratch / f"recording{suffix}").symlink_to(part)
        text = text.replace(line[0], f"{key}=recording{suffix}".encode())
    (scratch / "recording.vhdr").write_bytes(text)
    return scratch / "recording.vhdr"
