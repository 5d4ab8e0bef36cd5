"""What MNE does not tell of an EDF or BDF file: each signal's unit, rate and filters; pauses.

edfio 0.4 is no substitute. It takes 5.5 GB for the marks of a week, loads a BDF whole, and moves
the marks of Nihon Kohden's exports as MNE does.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from megabnapp.io import limits
from megabnapp.io.text import decode, with_points

if TYPE_CHECKING:  # a rerun with nothing to do reads the header too
    import mne

ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8)  # label, sensor, unit, four ranges, filters, samples
TIMED_TEXT = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\x00]*)")
# Nihon Kohden puts no NUL between two timed texts.
UNENDED = re.compile(rb"(?<=\x14)(?=[+-]\d+\.\d+(?:\x15[\d.]+)?\x14[^\x00])")
MNE_VOLTS = {"uV": 1e-6, "µV": 1e-6, "\x83\xcaV": 1e-6, "mV": 1e-3}

MARGIN_SECONDS = 4  # in which the ringing of resampling dies down

Mark = tuple[float, float, str]  # onset, duration and text


def is_edf(path: Path | None) -> bool:
    """Whether a file is named as EDF or BDF. Which of the two it is, only its content says."""
    return path is not None and path.suffix.lower() in (".edf", ".bdf")


@dataclass(frozen=True)
class EdfSignal:
    """One signal's fields. `samples` are those in a record, and the others are in hertz."""

    label: str
    unit: str
    samples: int
    rate: float
    highpass: float
    lowpass: float

    @property
    def read_as(self) -> float:
        """The volts that MNE takes its unit for."""
        return MNE_VOLTS.get(self.unit, 1.0)


@dataclass(frozen=True)
class EdfHeader:
    """`signals` includes the annotation signals. `n_records` is -1 if the header does not say."""

    path: Path
    patient: str
    is_bdf: bool
    is_discontinuous: bool
    n_records: int
    record_seconds: float
    signals: list[EdfSignal]

    @classmethod
    def read(cls, path: Path) -> "EdfHeader":
        """Read the header, which is plain text in fields of fixed width."""
        with path.open("rb") as file:
            start = file.read(256).decode("latin-1").replace("\0", " ")
            count = int(start[252:])
            fields = [
                [file.read(width).decode("latin-1").strip(" \0") for _ in range(count)]
                for width in FIELD_BYTES
            ]
        seconds = float(with_points(start[244:252])) or 1.0
        signals = [
            EdfSignal(
                label,
                unit,
                int(samples),
                int(samples) / seconds,
                _edge(filters, "HP"),
                _edge(filters, "LP") or int(samples) / seconds / 2,
            )
            for label, _, unit, *_, filters, samples in zip(*fields, strict=True)
        ]
        is_bdf = start.startswith("\xffBIOSEMI") or start[192:].startswith(("24BIT", "BDF"))
        who = decode(start[8:88].encode("latin-1")).strip()
        return cls(path, who, is_bdf, start[195:197] == "+D", int(start[236:244]), seconds, signals)

    @property
    def channels(self) -> list[EdfSignal]:
        """The signals that MNE gives as channels."""
        return [one for one in self.signals if one.label not in ANNOTATIONS]

    @property
    def edges(self) -> np.ndarray:
        """The byte of a record at which each signal starts, and the record's length."""
        return (3 if self.is_bdf else 2) * np.cumsum([0, *(one.samples for one in self.signals)])

    @property
    def n_stored(self) -> int:
        """The whole records that the file holds."""
        return int((self.path.stat().st_size - 256 * (1 + len(self.signals))) // self.edges[-1])

    def check_size(self) -> None:
        """Refuse a recording that is too large."""
        fastest = max((one.rate for one in self.channels), default=0)
        seconds = self.n_stored * self.record_seconds
        limits.check_size("eeg", seconds, len(self.channels), fastest, self.path)

    def _texts(self) -> Iterator[bytes]:
        """Each record's annotations."""
        edges = self.edges.tolist()
        signals = [index for index, one in enumerate(self.signals) if one.label in ANNOTATIONS]
        with self.path.open("rb") as file:
            file.seek(256 * (1 + len(self.signals)))
            for _ in range(self.n_stored if signals else 0):
                record = file.read(edges[-1])
                yield b"".join(record[edges[n] : edges[n + 1]] for n in signals)

    def marks(self) -> tuple[list[Mark], np.ndarray]:
        """The annotations, and each record's start; without pauses, only the first record's.

        Both are in seconds from the header's start time, with the pauses counted.
        """
        stamps: list[float] = []
        marks = []
        for text in self._texts():
            found = TIMED_TEXT.findall(UNENDED.sub(b"\0", text))
            if self.is_discontinuous or (found and not stamps):
                is_stamp = self.is_discontinuous or found[0][2].startswith(b"\x14")
                stamps.append(float(found[0][0]) if is_stamp else 0.0)
            marks += [
                (float(onset), float(duration or 0), decode(word))
                for onset, duration, words in found
                for word in filter(None, words.split(b"\x14"))
            ]
        return marks, np.array(stamps or [0.0])


class Samples:
    """Reads channels of any rate piece by piece, which MNE does rightly only for the fastest."""

    def __init__(self, raw: "mne.io.BaseRaw") -> None:
        header = EdfHeader.read(Path(raw.filenames[0]))
        self._raw = raw
        self._record = round(header.record_seconds * raw.info["sfreq"])
        self._margin = int(np.ceil(MARGIN_SECONDS / header.record_seconds))
        self._is_mixed = len({one.samples for one in header.channels}) > 1

    def __call__(self, picks: np.ndarray, start: int, stop: int) -> np.ndarray:
        """The samples (n_picks, stop - start). Slower channels are resampled from whole records."""
        raw, record = self._raw, self._record
        if not self._is_mixed:
            return raw.get_data(picks, start, stop)
        skipped = raw.first_samp  # by cropping
        first = max(((start + skipped) // record - self._margin) * record - skipped, 0)
        last = min((-(-(stop + skipped) // record) + self._margin) * record - skipped, raw.n_times)
        return raw.get_data(picks, first, last, verbose="error")[:, start - first : stop - first]


def _edge(filters: str, kind: str) -> float:
    """The ``HP`` or ``LP`` edge in hertz, which may be given as a time constant; or else 0."""
    found = re.search(rf"(?i){kind}F? *[:=]? *(\d*\.?\d+) *(k|m(?=s)|)(s?)", with_points(filters))
    if not found:
        return 0.0
    value = float(found[1]) * {"k": 1e3, "m": 1e-3, "": 1}[found[2].lower()]
    return 1 / (2 * np.pi * value) if found[3] and value else value
