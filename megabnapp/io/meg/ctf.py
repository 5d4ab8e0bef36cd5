"""CTF's ``.ds`` folders: the samples, the trials, and what the vendor's side files mark as bad."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from megabnapp.errors import DataError, MissingInputError, listing, reading
from megabnapp.io.folders import visible
from megabnapp.io.text import NUMBER, read_text

TRIALS_AT = 1288  # bytes into the .res4 file
TRIALS_LAYOUT = struct.Struct(">ih2xd8xh2xi")  # the fields of Trials
SAMPLES_AT = 8  # bytes into each .meg4 file


@dataclass(frozen=True)
class Trials:
    """How the samples are stored. Times within a trial count from its trigger."""

    n_samples: int
    n_channels: int
    sfreq: float
    count: int
    pretrigger_samples: int


def read_trials(folder: Path) -> Trials:
    """Read the number and length of the trials from the header."""
    path = _part(folder, ".res4")
    if path is None:
        raise MissingInputError("holds no .res4 header", "Restore it", folder)
    with reading(path, "a CTF header"), path.open("rb") as file:
        file.seek(TRIALS_AT)
        return Trials(*TRIALS_LAYOUT.unpack(file.read(TRIALS_LAYOUT.size)))


def open_ctf(folder: Path, scratch: Path) -> mne.io.BaseRaw:
    """Open the recording through a folder of links to the files that MNE reads rightly.

    MNE ignores the trial in ``bad.segments``, stops at a blank line in ``BadChannels`` and drops
    the names in a ``.pos``. It also needs the files to be named as their folder is.
    """
    linked = scratch / "recording.ds"
    linked.mkdir()
    suffixes = {path.suffix for path in visible(folder, "*meg4")} | {".res4", ".eeg"}
    if _coil_positions(folder):
        suffixes.add(".hc")
    for suffix in suffixes:
        if path := _part(folder, suffix):
            (linked / f"recording{suffix}").symlink_to(path)
    markers = folder / "MarkerFile.mrk"
    text = _text_if_any(markers, "markers")
    if re.search(r"NUMBER OF MARKERS:\s*[1-9]", text):  # MNE cannot read a file that defines none
        (linked / markers.name).write_text(text, errors="replace")
    read_trials(folder)
    return mne.io.read_raw_ctf(linked, system_clock="ignore")


class Samples:
    """Reads only the samples asked for, where MNE reads a whole trial for any part of it."""

    def __init__(self, raw: mne.io.BaseRaw, trials: Trials) -> None:
        self._length = trials.n_samples
        self._steps = np.array([channel["cal"] * channel["range"] for channel in raw.info["chs"]])
        trial_bytes = 4 * trials.n_samples * trials.n_channels
        self._places = [
            (path, offset)
            for path in map(Path, raw.filenames)
            for offset in range(SAMPLES_AT, path.stat().st_size, trial_bytes)
        ]

    def __call__(self, picks: np.ndarray, start: int, stop: int) -> np.ndarray:
        """The samples (n_picks, stop - start) in SI units."""
        counts = np.empty((len(picks), stop - start), ">i4")
        for trial in range(start // self._length, (stop - 1) // self._length + 1):
            origin = trial * self._length
            first = max(start, origin)
            last = min(stop, origin + self._length)
            path, offset = self._places[trial]
            with path.open("rb", buffering=0) as file:
                for row, pick in zip(counts, picks, strict=True):
                    file.seek(offset + 4 * (int(pick) * self._length + first - origin))
                    file.readinto(row[first - start : last - start].view(np.uint8).data)
        return counts * self._steps[picks, None]


def bad_channels(folder: Path) -> list[str]:
    """The names in ``BadChannels``."""
    return _text_if_any(folder / "BadChannels", "a list of channels").split()


def bad_spans(folder: Path) -> list[tuple[float, float]]:
    """Start and stop, in seconds from the first sample, of bad segments and bad trials."""
    trials = read_trials(folder)
    segments = _bad_segments(folder / "bad.segments", trials)
    return segments + _bad_trials(folder / "ClassFile.cls", trials)


def was_localised(folder: Path) -> bool:
    """Whether the coils were measured. If not, CTF writes its standard places as the measured."""
    places: dict[str, list[float]] = {"standard": [], "measured": []}
    pattern = r"(standard|measured)[^\n]*dewar[^\n]*((?:\s*[xyz] *= *\S+){3})"
    for kind, rows in re.findall(pattern, _coil_positions(folder)):
        places[kind] += [round(float(number), 2) for number in re.findall(NUMBER, rows)]
    return any(places["measured"]) and places["measured"] != places["standard"]


def _bad_segments(path: Path, trials: Trials) -> list[tuple[float, float]]:
    """Each row is a trial, counted from 1, and two times within it."""
    spans = []
    for number, line in enumerate(_text_if_any(path, "bad segments").splitlines(), 1):
        words = line.split()
        if not words or words[0].startswith("#"):
            continue
        numeric = len(words) >= 3 and all(re.fullmatch(NUMBER, word) for word in words[:3])
        if not numeric or not 1 <= float(words[0]) <= trials.count:
            raise DataError(
                f"line {number} is not a trial from 1 to {trials.count}, a start and a stop",
                "Correct that line",
                path,
            )
        trigger = (int(float(words[0])) - 1) * trials.n_samples + trials.pretrigger_samples
        start, stop = sorted(trigger / trials.sfreq + float(time) for time in words[1:3])
        spans.append((start, stop))
    return spans


def _bad_trials(path: Path, trials: Trials) -> list[tuple[float, float]]:
    """Trials, counted from 0, of each class whose name begins with BAD."""
    listed = []
    for section in _text_if_any(path, "trial classes").split("NAME:")[1:]:
        rows = section.partition("TRIAL NUMBER")[2].partition("CLASSGROUPID")[0]
        if section.strip().upper().startswith("BAD"):
            listed += [int(word) for word in re.findall(r"[+-]?\d+", rows)]
    if beyond := [trial for trial in listed if not 0 <= trial < trials.count]:
        raise DataError(
            f"calls trial {listing(beyond)} bad, but the trials run from 0 to {trials.count - 1}",
            "Supply the file that belongs to this recording",
            path,
        )
    length_s = trials.n_samples / trials.sfreq
    return [(trial * length_s, (trial + 1) * length_s) for trial in listed]


def _part(folder: Path, suffix: str) -> Path | None:
    """The file named as the folder is, or else the only one of its kind: folders get renamed."""
    own = folder / f"{folder.stem}{suffix}"
    found = [own] if own.exists() else visible(folder, f"*{suffix}")
    if len(found) > 1:
        raise DataError(
            f"holds {listing(path.name for path in found)}",
            f"Name the right one {own.name}",
            folder,
        )
    return found[0] if found else None


def _coil_positions(folder: Path) -> str:
    """The text of the ``.hc`` file in lower case; empty if there is none, or the fit failed."""
    path = _part(folder, ".hc")
    text = read_text(path, "coil positions").lower() if path else ""
    return "" if "unable" in text else text


def _text_if_any(path: Path, kind: str) -> str:
    return read_text(path, kind) if path.exists() else ""
