"""Open a recording that lies anywhere, under any name, as the participant level would read it."""

import hashlib
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from megabnapp.errors import DataError, about, require
from megabnapp.io.ages import is_made_up
from megabnapp.io.bids import layout
from megabnapp.io.bids.inputs import RecordingInputs
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.eeg.makers import check_maker
from megabnapp.io.readers import open_raw
from megabnapp.io.recordings import from_dataset
from megabnapp.io.side_files import SideFiles
from megabnapp.io.start_times import start_of
from megabnapp.preprocessing.pipeline import check_length
from megabnapp.recording import Recording
from megabnapp.remarks import Remarks
from megabnapp.settings import Override, Settings
from megabnapp.signals.filtering import check_bandwidth
from megabnapp.signals.operators import is_eeg
from megabnapp.step_options import ReadingOptions, Requirement
from megabnapp.workflows.patient.overlaps import Traces

LEAST_BAND_HZ = (1, 20)
MEG_SUFFIXES = (".ds", ".sqd", ".con", ".bin", ".pdf")
# A format's further files, with the endings of the one to open in their place
PARTS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".dat": ".lay", ".head": ".data"}
# Files of marks that other programs keep beside a recording
MARK_FILES = (
    r"(?i)(\.\w+)?(\.(evl|eve|evt|lay|seizures|tse|tse_bi|csv_bi|xevt)|[-_](eve|annot)\.fif)"
)
KIT_FILES = {".mrk": "markers.mrk", ".elp": "headshape.elp", ".hsp": "headshape.hsp"}


@dataclass(frozen=True)
class LooseFile(RecordingFile):
    """A recording outside any dataset, whose name says nothing."""

    kind: str = "eeg"
    nearby: tuple[Path, ...] = ()

    @property
    def entities(self) -> dict[str, str]:
        return {"sub": "loose"}

    @property
    def datatype(self) -> str:
        return self.kind

    @cached_property
    def side_files(self) -> SideFiles:
        is_fif = ".fif" in self.path.suffixes
        return SideFiles(self.kind, self.path, nearby=self.nearby, has_made_up_fiducials=not is_fif)


@dataclass(frozen=True, eq=False)
class Source:
    """A recording that has been read, its `file`, and the remarks on reading it."""

    file: RecordingFile
    recording: Recording
    remarks: Remarks

    @property
    def rest_s(self) -> int:
        """The seconds that no mark leaves out."""
        return int((~self.recording.marked).sum())

    @cached_property
    def traces(self) -> Traces:
        """Its sensors, for finding the seconds that it shares with another."""
        return Traces(self.recording)

    @property
    def day(self) -> date | None:
        """The date on which it began, if its header has a true one."""
        raw = self.recording.raw
        first = start_of(raw, self.file.side_files) or raw.info["meas_date"]
        return None if first is None or is_made_up(first.date()) else first.date()

    @cached_property
    def samples_digest(self) -> str:
        """A digest of the length, and of a few seconds from all over the recording."""
        recording = self.recording
        n_times, picks = recording.raw.n_times, np.arange(len(recording.channels))
        summed = hashlib.sha256(str(n_times).encode())
        for start in np.linspace(0, n_times - 256, 16).astype(int):
            summed.update(recording.read(picks, start, start + 256).astype(np.float32).tobytes())
        return summed.hexdigest()

    @property
    def unread_marks(self) -> list[str]:
        """The endings of files beside it, with its name, that hold marks and are not read."""
        path = self.file.path
        others = (one.name for one in path.parent.iterdir() if one != path)
        own = (name.removeprefix(path.stem) for name in others if name.startswith(path.stem))
        return sorted({found[2] for one in own if (found := re.fullmatch(MARK_FILES, one))})


@contextmanager
def open_source(path: Path, **labels: tuple[str, ...]) -> Iterator[Source]:
    """Read a recording, and refuse one that no analysis could use. Its mains are not yet known.

    `labels` are those of ``--seizure-events`` and its like, by the option's name.
    """
    remarks = Remarks()
    with tempfile.TemporaryDirectory() as scratch, about(path):
        file = _as_file(require(path, "Give a recording of MEG or EEG"), Path(scratch))
        asked: dict[str, Any] = {"modality": file.datatype, "line_freq": 50} | labels
        settings = Settings(Path(), Path(), "participant", **asked)
        options = replace(ReadingOptions.of(settings, Override()), top_hz=LEAST_BAND_HZ[1])
        check = partial(check_length, needs=[Requirement(LEAST_BAND_HZ, 10)])
        calibration = None if isinstance(file, LooseFile) else layout.find_calibration(file)
        inputs = RecordingInputs(file, calibration=calibration)
        with from_dataset(inputs, options, remarks, check) as recording:
            if not recording.cap or recording.raw.info["highpass"] > LEAST_BAND_HZ[0]:
                check_bandwidth(recording.raw.info, LEAST_BAND_HZ)
            yield Source(file, recording, remarks)


def _as_file(path: Path, scratch: Path) -> RecordingFile:
    """The file to open. One that lies in a BIDS dataset comes with its sidecars."""
    check_maker(path)
    main = path.with_suffix(PARTS.get(path.suffix.lower(), path.suffix))
    path = main if main.exists() else path
    if re.fullmatch(rf"sub-.*_{re.escape(path.parent.name)}\..+", path.name):
        roots = (one for one in path.parents if (one / "dataset_description.json").exists())
        return RecordingFile(path, next(roots, path.parent), (path,))
    if re.fullmatch(r"h?[ce],rf.*", path.name):  # 4D's data file stands for its folder
        path = path.parent
    is_meg = path.suffix.lower() in MEG_SUFFIXES or (path / "config").exists()
    if path.is_dir() and not is_meg and path.suffix.lower() not in (".mff", ".mefd"):
        raise DataError("is a folder, and no recording", "Name the recordings within it")
    if ".fif" in path.suffixes:
        with open_raw(LooseFile(path, path.parent, (path,), "meg")) as raw:
            is_meg = not is_eeg(raw.info)
    kind = "meg" if is_meg else "eeg"
    return LooseFile(path, path.parent, (path,), kind, _kit_files(path, scratch))


def _kit_files(path: Path, scratch: Path) -> tuple[Path, ...]:
    """Links, under BIDS's names, to the markers and points that are named like a KIT recording."""
    if path.suffix.lower() not in (".sqd", ".con"):
        return ()
    links = []
    for number, other in enumerate(sorted(path.parent.iterdir())):
        is_alike = path.stem.startswith(other.stem) or other.stem.startswith(path.stem)
        if is_alike and other.suffix.lower() in KIT_FILES:
            links.append(scratch / f"{number}_{KIT_FILES[other.suffix.lower()]}")
            links[-1].symlink_to(other)
    return tuple(links)
