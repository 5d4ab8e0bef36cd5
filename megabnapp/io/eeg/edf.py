"""What MNE does not tell of an EDF or BDF file: each signal's unit, rate and filters; pauses."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from megabnapp.io import limits

if TYPE_CHECKING:  # a rerun with nothing to do reads the header too
    import mne

ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8)  # label, sensor, unit, four ranges, filters, samples
TIMED_TEXT = rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\x00]*)\x00"
BARE = re.compile(rb"[+-][\d.]+\x14\x14\x00*")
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
    """`signals` has those of annotations too. `n_records` is -1 if the header does not say."""

    path: Path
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
        seconds = float(start[244:252].replace(",", ".")) or 1.0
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
        return cls(path, is_bdf, start[195:197] == "+D", int(start[236:244]), seconds, signals)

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

    def annotations(self) -> bytes:
        """Those of the first record, and of every other that holds more than its own time."""
        texts = enumerate(self._texts())
        return b"".join(text for number, text in texts if not (number and BARE.fullmatch(text)))

    def marks(self) -> tuple[np.ndarray, list[Mark]]:
        """The clock time at which each record starts, and the annotations in that time."""
        starts = []
        marks = []
        for text in self._texts():
            found = re.findall(TIMED_TEXT, text)
            starts.append(float(found[0][0]))
            marks += [
                (float(onset), float(duration or 0), decoded(word.decode("latin-1")))
                for onset, duration, words in found
                for word in filter(None, words.split(b"\x14"))
            ]
        return np.array(starts), marks

    def marks_in_data(self) -> list[Mark]:
        """The annotations in seconds of the stored samples, and a mark at each pause."""
        starts, marks = self.marks()
        stored = self.record_seconds * np.arange(len(starts))

        def in_data(clock: float) -> float:
            record = max(int(np.searchsorted(starts, clock, "right")) - 1, 0)
            return float(stored[record] + np.clip(clock - starts[record], 0, self.record_seconds))

        rate = max(one.rate for one in self.channels)
        paused = np.abs(np.diff(starts) - self.record_seconds) > 0.5 / rate
        moved = [
            (in_data(at), in_data(at + length) - in_data(at), text) for at, length, text in marks
        ]
        return moved + [(float(time), 0.0, "BAD pause") for time in stored[1:][paused]]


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


def decoded(text: str) -> str:
    """An annotation that was read as Latin-1, in UTF-8 if it is that, as EDF+ asks."""
    try:
        return text.encode("latin-1").decode()
    except UnicodeError:
        return text


def _edge(filters: str, kind: str) -> float:
    """The ``HP`` or ``LP`` edge in hertz, which may be given as a time constant; or else 0."""
    found = re.search(rf"(?i){kind}F? *[:=]? *(\d*[.,]?\d+) *(k|m(?=s)|)(s?)", filters)
    if not found:
        return 0.0
    value = float(found[1].replace(",", ".")) * {"k": 1e3, "m": 1e-3, "": 1}[found[2].lower()]
    return 1 / (2 * np.pi * value) if found[3] and value else value
