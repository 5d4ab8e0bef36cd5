"""Open each vendor's files with MNE, with the head position that belongs to them.

mne-bids's ``read_raw_bids`` is not used, as it stops at sidecars that users do supply, such as a
``channels.tsv`` with a title row or a row of spaces. ``megabnapp-patient`` writes with mne-bids.
"""

import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import mne
import numpy as np

from megabnapp import mne_private
from megabnapp.errors import DataError, MissingInputError, reading, require
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.eeg import edf
from megabnapp.io.eeg.formats import open_eeg
from megabnapp.io.eeg.makers import NihonSamples, without_printing
from megabnapp.io.eeg.pauses import TRIAL_START
from megabnapp.io.folders import visible
from megabnapp.io.limits import check_size
from megabnapp.io.meg import ctf
from megabnapp.io.meg.kit import open_kit
from megabnapp.io.side_files import SideFiles
from megabnapp.io.text import read_text
from megabnapp.recording import SampleReader
from megabnapp.remarks import Remarks
from megabnapp.signals.signal import spans

READ_ERRORS = (ValueError, RuntimeError, OSError, AssertionError, TypeError, AttributeError)
READERS_WARNINGS = {
    "Default channel names": "The file of its channels' names is not read, so the usual are taken.",
    r"(?i)annotation|marker|\blog\b|\bevents?\b|\bxml\b": "Some of its marks may be lost "
    "or moved, as its reader warns of them. A seizure without its mark is mapped as rest.",
}


@contextmanager
def open_raw(recording: RecordingFile, remarks: Remarks | None = None) -> Iterator[mne.io.BaseRaw]:
    """The recording, not yet loaded. It can be read for as long as the block runs."""
    path = recording.path
    for part in recording.parts:
        for file in (part, *(visible(part, "*") if part.is_dir() else ())):
            require(file, "Restore this part of the recording")
    with tempfile.TemporaryDirectory() as scratch, mne.use_log_level("error"):
        remarks = remarks or Remarks()
        kind = "an EEG recording" if recording.datatype == "eeg" else "a MEG recording"
        with reading(path, kind), _passing_on_warnings(remarks):
            raw = _open(recording, Path(scratch), remarks)
        check_limits(raw, path)
        yield raw


def check_limits(raw: mne.io.BaseRaw, path: Path | None = None) -> None:
    """Refuse a recording that is too large."""
    kind = "meg" if "meg" in raw else "eeg"
    check_size(kind, raw.duration, raw.info["nchan"], raw.info["sfreq"], path)


def _open(recording: RecordingFile, scratch: Path, remarks: Remarks) -> mne.io.BaseRaw:
    path = recording.path
    if path.name.endswith("_epo.fif"):
        return _open_epochs(path)
    if recording.datatype == "eeg":
        return open_eeg(path, scratch, remarks)
    if path.suffix in (".sqd", ".con"):
        return open_kit(recording, remarks)
    if path.suffix == ".ds":
        return ctf.open_ctf(path, scratch)
    if path.is_dir():
        return _open_bti(recording)
    if path.suffix in (".fif", ".gz"):
        return _open_fif(recording)
    if path.suffix == ".bin":
        return mne.io.read_raw(path)
    raise DataError("is not a CTF, FIF, KIT or 4D recording", "Convert it to FIF")


@contextmanager
def _passing_on_warnings(remarks: Remarks) -> Iterator[None]:
    """Pass on MNE's warnings about annotations and channel names, whose text may quote them."""
    with (
        warnings.catch_warnings(record=True, action="always") as said,
        mne.use_log_level("warning"),
    ):
        yield
    for text in (" ".join(str(one.message).split()) for one in said):
        if omitted := re.match(r"Omitted (\d+) annot", text):
            remarks.warn(
                f"{omitted[1]} of its marks lie before it or past its end, and are not used.",
                lasting=True,
            )
        elif limited := re.match(r"Limited (\d+) annot", text):
            remarks.note(f"{limited[1]} of its marks reach beyond it, and are cut to its length.")
        elif found := next((form for form in READERS_WARNINGS if re.search(form, text)), None):
            remarks.warn(READERS_WARNINGS[found], aside=f"The reader says: {text}", lasting=True)


def sample_reader(files: SideFiles, raw: mne.io.BaseRaw) -> SampleReader:
    """A function of picks, start and stop that gives those samples of the opened recording."""
    source = raw.get_data
    if files.ctf_folder:
        source = ctf.Samples(raw, ctf.read_trials(files.ctf_folder))
    elif not raw.preload and len(raw.filenames) == 1 and edf.is_edf(raw.filenames[0]):
        source = edf.Samples(raw)
    elif not raw.preload and str(raw.filenames[0]).endswith(".EEG"):
        source = NihonSamples(raw)
    elif files.path and files.path.suffix.lower() == ".mff":
        source = without_printing()(raw.get_data)
    elif isinstance(raw, mne.io.Raw) and not raw.preload:
        source = partial(_read_fif, raw)

    def read(picks: np.ndarray, start: int, stop: int) -> np.ndarray:
        try:
            return source(picks, start, stop)
        except READ_ERRORS as error:
            raise DataError(
                f"its samples cannot be read from {start / raw.info['sfreq']:.0f} s on ({error})",
                "Check that the file is complete",
            ) from error

    return read


def _read_fif(raw: mne.io.Raw, picks: np.ndarray, start: int, stop: int) -> np.ndarray:
    """MNE reads all of a FIF's channels in a quarter less time than most of them."""
    if len(picks) > raw.info["nchan"] / 2:
        return raw.get_data(None, start, stop)[picks]
    return raw.get_data(picks, start, stop)


def _open_fif(recording: RecordingFile) -> mne.io.BaseRaw:
    """A lone file's link is resolved, as its further splits may lie beside the link's target."""
    is_alone = len(recording.parts) == 1 and recording.path.name.endswith("_meg.fif")
    path = recording.path.resolve() if is_alone else recording.path
    return mne.io.read_raw_fif(path, allow_maxshield="yes", on_split_missing="raise")


def _open_bti(recording: RecordingFile) -> mne.io.BaseRaw:
    folder = recording.path
    patterns = ("0", "c,rf*", "hc,rf*", "e,rf*")
    data = [path for pattern in patterns for path in visible(folder, pattern)]
    if not data:
        raise MissingInputError("holds no 4D data file such as c,rfDC", "Restore it")
    shape = None
    if not recording.is_noise:
        shape = require(folder / "hs_file", "Restore it: it holds the fiducials")
    tables = recording.side_files.sidecars("channels.tsv")
    lists_4d_names = any(re.search(r"\bA\d+\b", read_text(path, "a table")) for path in tables)
    config = require(folder / "config", "Restore it")
    return mne.io.read_raw_bti(data[0], config, shape, rename_channels=not lists_4d_names)


def _open_epochs(path: Path) -> mne.io.BaseRaw:
    """Put cleaned epochs, as mne-bids-pipeline writes them, back at their times in the recording.

    What no epoch holds is marked as bad. Where two meet, the signal is checked for a step.
    """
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
