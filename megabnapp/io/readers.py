"""Open each vendor's files, with the head position that belongs to them."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne
import numpy as np
from mne_bids import get_bids_path_from_fname, read_raw_bids

from megabnapp.errors import DataError, MissingInputError, reading, require
from megabnapp.io import fif
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.eeg import edf
from megabnapp.io.eeg.formats import open_eeg
from megabnapp.io.folders import visible
from megabnapp.io.limits import check_limits
from megabnapp.io.meg import ctf
from megabnapp.io.meg.kit import open_kit
from megabnapp.io.side_files import SideFiles
from megabnapp.io.text import read_text
from megabnapp.recording import SampleReader
from megabnapp.remarks import Remarks

READ_ERRORS = (ValueError, RuntimeError, OSError, AssertionError, TypeError, AttributeError)


@contextmanager
def open_raw(recording: RecordingFile, remarks: Remarks | None = None) -> Iterator[mne.io.BaseRaw]:
    """The recording, not yet loaded. It can be read for as long as the block runs."""
    path = recording.path
    for part in recording.parts:
        for file in (part, *(visible(part, "*") if part.is_dir() else ())):
            require(file, "Restore this part of the recording")
    with tempfile.TemporaryDirectory() as scratch, mne.use_log_level("error"):
        is_eeg = recording.datatype == "eeg"
        with reading(path, "an EEG recording" if is_eeg else "a MEG recording"):
            if is_eeg:
                raw = open_eeg(path, Path(scratch), remarks or Remarks())
            elif path.suffix in (".sqd", ".con"):
                raw = open_kit(recording, remarks or Remarks())
            elif path.suffix == ".ds":
                raw = ctf.open_ctf(path, Path(scratch))
            elif path.is_dir():
                raw = _open_bti(recording)
            elif path.suffix in (".fif", ".gz"):
                raw = _open_with_mne_bids(recording, Path(scratch))
            elif path.suffix == ".bin":
                raw = mne.io.read_raw(path)
            else:
                raise DataError("is not a CTF, FIF, KIT or 4D recording", "Convert it to FIF")
        check_limits(raw, path)
        yield raw


def sample_reader(files: SideFiles, raw: mne.io.BaseRaw) -> SampleReader:
    """A function of picks, start and stop that gives those samples of the opened recording."""
    source = raw.get_data
    if files.ctf_folder:
        source = ctf.Samples(raw, ctf.read_trials(files.ctf_folder))
    elif not raw.preload and len(raw.filenames) == 1 and edf.is_edf(raw.filenames[0]):
        source = edf.Samples(raw)

    in_fif = fif.Samples.of(raw)

    def read(picks: np.ndarray, start: int, stop: int, out: np.ndarray | None = None) -> np.ndarray:
        try:
            if out is None:
                return source(picks, start, stop)
            if in_fif:
                in_fif.fill(picks, start, out)
            else:
                out[:] = source(picks, start, stop)
            return out
        except READ_ERRORS as error:
            raise DataError(
                f"its samples cannot be read from {start / raw.info['sfreq']:.0f} s on ({error})",
                "Check that the file is complete",
            ) from error

    return read


def _open_with_mne_bids(recording: RecordingFile, scratch: Path) -> mne.io.BaseRaw:
    """Read through a dataset of links that holds this recording alone.

    mne-bids would otherwise put lock files beside the inputs, and stop at tables that are not
    plain UTF-8. The sidecars are read by our own reader.
    """
    values = recording.entities
    folder = scratch.joinpath(
        *(f"{key}-{values[key]}" for key in ("sub", "ses") if key in values), "meg"
    )
    folder.mkdir(parents=True)
    for part in recording.parts:
        (folder / part.name).symlink_to(part)
    link = folder / recording.path.name
    if not re.fullmatch(rf"{recording.stem}(_proc-\w+?)?_meg\.fif", link.name):
        # Splits and derivatives: their further parts are found by the names in the header.
        return mne.io.read_raw_fif(recording.path, allow_maxshield="yes", on_split_missing="raise")
    return read_raw_bids(get_bids_path_from_fname(link, check=False))


def _open_bti(recording: RecordingFile) -> mne.io.BaseRaw:
    folder = recording.path
    data = [
        path for pattern in ("0", "c,rf*", "hc,rf*", "e,rf*") for path in visible(folder, pattern)
    ]
    if not data:
        raise MissingInputError("holds no 4D data file such as c,rfDC", "Restore it")
    shape = (
        None
        if recording.is_noise
        else require(folder / "hs_file", "Restore it: it holds the fiducials")
    )
    listed = "".join(
        read_text(path, "a table") for path in recording.side_files.sidecars("channels.tsv")
    )
    return mne.io.read_raw_bti(
        data[0],
        require(folder / "config", "Restore it"),
        shape,
        rename_channels=not re.search(r"\bA\d+\b", listed),
    )
