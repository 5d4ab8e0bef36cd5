"""What MNE does not tell of an EDF or BDF file: each signal's own rate and filters, and pauses."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8)  # label, sensor, unit, four ranges, filters, samples
TIMED_TEXT = rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\x00]*)\x00"

Mark = tuple[float, float, str]  # onset, duration and text


@dataclass(frozen=True)
class EdfHeader:
    """Each list has an entry per signal, those of annotations too."""

    path: Path
    is_discontinuous: bool
    record_seconds: float
    labels: list[str]
    filters: list[str]
    samples: list[int]

    @classmethod
    def read(cls, path: Path) -> "EdfHeader":
        """Read the header, which is plain text in fields of fixed width."""
        with path.open("rb") as file:
            start = file.read(256).decode("latin-1")
            count = int(start[252:])
            fields = [
                [file.read(width).decode("latin-1").strip(" \0") for _ in range(count)]
                for width in FIELD_BYTES
            ]
        samples = [int(text) for text in fields[8]]
        return cls(
            path, start[195:197] == "+D", float(start[244:252]), fields[0], fields[7], samples
        )

    @property
    def rates(self) -> list[float]:
        """Of the signals that are channels, in hertz."""
        return [
            count / self.record_seconds
            for label, count in zip(self.labels, self.samples, strict=True)
            if label not in ANNOTATIONS
        ]

    def usual_filter(self, kind: str) -> float | None:
        """The ``HP`` or ``LP`` edge of most signals, where MNE gives the narrowest of any."""
        found = [re.search(rf"{kind}: *(\d+(?:[.,]\d+)?) *(s?)", text) for text in self.filters]
        edges = [(float(one[1].replace(",", ".")), one[2]) for one in found if one]
        hz = [1 / (2 * np.pi * value) if seconds else value for value, seconds in edges if value]
        return float(np.median(hz)) if len(hz) > len(found) / 3 else None

    def marks(self) -> tuple[np.ndarray, list[Mark]]:
        """The clock time at which each record starts, and the annotations in that time."""
        width = 3 if self.path.suffix.lower() == ".bdf" else 2
        edges = width * np.cumsum([0, *self.samples])
        data = np.memmap(self.path, np.uint8, "r", 256 * (1 + len(self.labels)))
        records = data[: len(data) // edges[-1] * edges[-1]].reshape(-1, edges[-1])
        signals = [index for index, label in enumerate(self.labels) if label in ANNOTATIONS]
        starts = []
        marks = []
        for record in records:
            text = b"".join(record[edges[n] : edges[n + 1]].tobytes() for n in signals)
            found = re.findall(TIMED_TEXT, text)
            starts.append(float(found[0][0]))
            marks += [
                (float(onset), float(duration or 0), word.decode("latin-1"))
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

        paused = np.abs(np.diff(starts) - self.record_seconds) > 0.5 / max(self.rates)
        moved = [
            (in_data(at), in_data(at + length) - in_data(at), text) for at, length, text in marks
        ]
        return moved + [(float(time), 0.0, "BAD pause") for time in stored[1:][paused]]
