"""Persyst's layout files. MNE misses their pauses and their channels' numbers."""

import re
from collections.abc import Callable
from datetime import UTC, timedelta
from pathlib import Path, PureWindowsPath

import mne
import numpy as np
import pandas as pd

from megabnapp.channel_names import ChannelLabel
from megabnapp.errors import DataError, require
from megabnapp.io.eeg.makers import AS_EDF, beside
from megabnapp.io.eeg.pauses import own_marks, pause_marks
from megabnapp.io.text import read_text
from megabnapp.marks.clock import DAY_S

NOBODY = "[Patient]\nBirthDate=01/01/70\nSex=x\nHand=x\nTestDate=01/01/1985\nTestTime=00:00:00\n"
PAUSE_S = 0.1


class Layout:
    """A ``.lay`` file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = read_text(path, "a Persyst layout")

    def lines(self, section: str) -> list[str]:
        """The lines of one section."""
        found = re.search(rf"(?ims)^\[{section}\](.*?)(?=^\[|\Z)", self.text)
        return [line.strip() for line in found[1].splitlines() if line.strip()] if found else []

    def pairs(self, section: str) -> list[tuple[str, str]]:
        """Each key of a section, with its value."""
        parted = (line.partition("=") for line in self.lines(section))
        return [(key.strip(), value.strip()) for key, _, value in parted]

    def values(self, section: str) -> dict[str, str]:
        """A section's values, by their keys in lower case."""
        return {key.lower(): value for key, value in self.pairs(section)}

    @property
    def samples(self) -> Path:
        """The data file of the same name, or else the one it names, which renaming leaves stale."""
        named = PureWindowsPath(self.values("FileInfo").get("file") or "_.dat")
        own = beside(self.path, named.suffix or ".dat")
        return require(own or self.path.with_name(named.name), "Restore this part of the recording")


def open_persyst(
    path: Path, scratch: Path, open_edf: Callable[[Path], mne.io.BaseRaw]
) -> mne.io.BaseRaw:
    """The samples of its ``.dat``, or of the EDF that it names, with its comments."""
    layout = Layout(path)
    info = layout.values("FileInfo")
    kind = info.get("filetype", "Interleaved")
    if kind.upper().startswith(("EDF", "BDF")):
        raw = open_edf(layout.samples)
        _check_names(layout, raw.ch_names)
    elif kind.lower() != "interleaved" or int(info.get("headerlength", 0)):
        raise DataError("is a Persyst layout of samples in another maker's format", AS_EDF)
    else:
        raw = _open_interleaved(layout, scratch)
    marks = own_marks(raw)
    comments = [line.split(",", 4) for line in layout.lines("Comments")]
    if comments:
        onsets, durations, _, _, texts = zip(*comments, strict=True)
        marks.append(list(map(float, onsets)), list(map(float, durations)), list(texts))
    return raw.set_annotations(marks)


def _check_names(layout: Layout, names: list[str]) -> None:
    for name, number in layout.pairs("ChannelMap"):
        ours, theirs = (ChannelLabel.of(one).standard for one in (name, names[int(number) - 1]))
        if ours and ours != theirs:
            raise DataError("names its channels otherwise than the EDF of its samples does", AS_EDF)


def _open_interleaved(layout: Layout, scratch: Path) -> mne.io.BaseRaw:
    """Through a copy of the layout that has the channels in their order, and no patient."""
    info = layout.values("FileInfo") | {"file": "recording.dat"}
    names = {int(number): name for name, number in reversed(layout.pairs("ChannelMap"))}
    if not names:
        raise DataError(
            "is a Persyst layout whose channels' names are not in the file, but on its workstation",
            AS_EDF,
        )
    numbers = range(1, int(info["waveformcount"]) + 1)
    lines = ["[FileInfo]", *map("=".join, info.items()), "[ChannelMap]"]
    lines += [f"{names.get(number, f'X{number}')}={number}" for number in numbers]
    (scratch / "recording.dat").symlink_to(layout.samples)
    (scratch / "recording.lay").write_text("\n".join([*lines, NOBODY]), errors="replace")
    raw = mne.io.read_raw_persyst(scratch / "recording.lay")

    times = layout.pairs("SampleTimes")
    onsets = np.array([int(sample) for sample, _ in times]) / raw.info["sfreq"]
    clock = np.array([float(seconds) for _, seconds in times])
    patient = layout.values("Patient")
    stated = pd.to_datetime(f"{patient.get('testdate')} {patient.get('testtime')}", errors="coerce")
    if not pd.isna(stated):
        late_s = (clock[0] - onsets[0] - stated.timestamp()) % DAY_S if times else 0
        if late_s < 2:  # or else the two clocks disagree, and neither is believed
            began = stated.to_pydatetime().replace(tzinfo=UTC)
            raw.set_meas_date(began + timedelta(seconds=late_s))
    lost_s = (np.diff(clock) - np.diff(onsets)) % DAY_S  # the clock is the time of day
    is_pause = (lost_s > PAUSE_S) & (lost_s < DAY_S - PAUSE_S)
    return raw.set_annotations(pause_marks(onsets[1:][is_pause], lost_s[is_pause]))
