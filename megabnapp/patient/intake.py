"""Take recordings into the dataset: each one once, and without undoing what a user did there."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from megabnapp.clock import Clock
from megabnapp.events import EventChoice
from megabnapp.io.bids.index import entities
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.eeg.pauses import TRIAL_START
from megabnapp.io.events import annotated_events, listed_events
from megabnapp.io.start_times import BREAK
from megabnapp.patient.dataset import PatientFolder
from megabnapp.patient.events_file import GAPS
from megabnapp.patient.overlaps import Traces, shared_seconds
from megabnapp.patient.record import Entry, Mark, Private, Stretch
from megabnapp.patient.sources import Source
from megabnapp.recording import Recording
from megabnapp.sensors.signal import spans

SAMPLES = "SamplesDigest"  # in a sidecar, to know a recording again
LEAST_NEW_S = 20  # that a recording must add to those that are there


@dataclass(frozen=True)
class Arrival:
    """A given file, and the `stem` that it is to have; None if others hold all its seconds."""

    source: Source
    stem: str | None
    is_new: bool
    said: str


@dataclass
class Intake:
    """Decides what becomes of each given file, and enters that in the record. It writes nothing.

    `opened` gives one of the dataset's recordings by its file.
    """

    folder: PatientFolder
    private: Private
    opened: Callable[[RecordingFile], Source]
    clocks: dict[str, Clock] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._files = self.folder.recordings()
        self._traces: dict[str, Traces] = {}
        described = {stem: file.side_files.description for stem, file in self._files.items()}
        self._stems = {own.get(SAMPLES): stem for stem, own in described.items()}
        record = self.private.record
        record.recordings = {stem: record.recordings.get(stem, Entry()) for stem in self._files}
        for entry in record.recordings.values():
            entry.repeats = {
                stem: own for stem, own in entry.repeats.items() if stem in self._files
            }

    def clock(self, stem: str) -> Clock:
        """That of any of the patient's recordings."""
        return self.clocks.get(stem) or self.opened(self._files[stem]).recording.clock

    def take(self, sources: list[Source]) -> list[Arrival]:
        """In the given order, but a clip after the recording that it is from."""
        traces = [Traces(one.recording) for one in sources]
        unknown = [own for own in traces if samples_digest(own.recording) not in self._stems]

        def is_clip(own: Traces) -> bool:
            longer = (one for one in unknown if one.recording.seconds > own.recording.seconds)
            return own in unknown and any(
                _adds_little(own, shared_seconds(own, one)) for one in longer
            )

        order = sorted(zip(sources, traces, strict=True), key=lambda pair: is_clip(pair[1]))
        return [self._take(source, own) for source, own in order]

    def _take(self, source: Source, traces: Traces) -> Arrival:
        recordings = self.private.record.recordings
        samples = samples_digest(source.recording)
        if stem := self._stems.get(samples):
            self._enter(source, stem)
            return Arrival(source, stem, False, f"is there already, as {stem}")
        shared = {
            stem: own for stem in recordings if (own := shared_seconds(traces, self._of(stem)))
        }
        others = " and ".join(shared)
        if _adds_little(traces, [one for own in shared.values() for one in own]):
            self._enter_clip(source, shared)
            return Arrival(source, None, False, f"is within {others} already, which gets its marks")
        stem = self._next_stem()
        recordings[stem] = Entry(repeats=shared)
        self._stems[samples], self._traces[stem] = stem, traces
        self._enter(source, stem)
        seconds = sum(one.stop - one.start for own in shared.values() for one in own)
        twice = f", of which {seconds:.0f} s count in {others} alone" if shared else ""
        return Arrival(source, stem, True, f"is added as {stem}{twice}")

    def _of(self, stem: str) -> Traces:
        if stem not in self._traces:
            self._traces[stem] = Traces(self.opened(self._files[stem]).recording)
        return self._traces[stem]

    def _next_stem(self) -> str:
        """Not that of an ``events.tsv`` that is left of a recording which the user has removed."""
        left = map(str, self.folder.root.glob(f"sub-{self.folder.label}/*/*_events.tsv"))
        named = (
            entities(Path(one)).get("acq", "") for one in (*self.private.record.recordings, *left)
        )
        number = 1 + max((int(one) for one in named if one.isdecimal()), default=0)
        return f"sub-{self.folder.label}_task-rest_acq-{number:02d}"

    def _enter(self, source: Source, stem: str) -> None:
        record, recording = self.private.record, source.recording
        entry, path = record.recordings[stem], str(source.file.path)
        entry.files[path] = [Stretch(0, recording.seconds, 0)]
        if source.file.root == self.folder.root:  # whose marks are in its events.tsv
            return
        entry.marks[path] = marks_of(source)
        entry.marks[GAPS] = [
            Mark(one.start, one.stop - one.start, "BAD gap") for one in spans(recording.broken)
        ]
        if recording.clock[0].clock_s is not None or stem not in self._files:
            self.clocks[stem] = recording.clock
        entry.day = record.seal(source.day) if source.day else entry.day

    def _enter_clip(self, source: Source, shared: dict[str, list[Stretch]]) -> None:
        marks, path = marks_of(source), str(source.file.path)
        for stem, stretches in shared.items():
            entry = self.private.record.recordings[stem]
            entry.files[path] = stretches
            entry.marks[path] = [mark for one in stretches for mark in one.moved(marks)]
        every = [one for own in shared.values() for one in own]
        if lost := [mark for mark in marks if not any(one.moved([mark]) for one in every)]:
            source.remarks.warn(
                f"{len(lost)} of its marks lie in its few other seconds, and are not used.",
                lasting=True,
            )


def _adds_little(traces: Traces, shared: list[Stretch]) -> bool:
    is_new = np.ones(int(traces.recording.seconds), bool)
    for one in shared:
        is_new[round(one.start) : round(one.stop)] = False
    return bool(shared) and is_new.sum() < LEAST_NEW_S


def marks_of(source: Source) -> list[Mark]:
    """Those of the file and of its sidecars, but for its breaks, which are among its gaps."""
    recording = source.recording
    labels = tuple({event.label for event in recording.marks})  # so that each keeps its duration
    tracks = [annotated_events(recording.raw)]
    tracks += listed_events(source.file.side_files, EventChoice(exclude=labels), 0)
    return sorted({
        Mark(round(float(one.onset), 6), round(float(one.duration), 6), one.label.strip())
        for track in tracks
        for one in track
        if one.label.strip() and not re.fullmatch(f"{BREAK}|{TRIAL_START}", one.label)
    })  # fmt: skip


def samples_digest(recording: Recording) -> str:
    """Of the length, and of a few seconds from all over the recording."""
    n_times, picks = recording.raw.n_times, np.arange(len(recording.channels))
    summed = hashlib.sha256(str(n_times).encode())
    for start in np.linspace(0, n_times - 256, 16).astype(int):
        summed.update(recording.read(picks, start, start + 256).astype(np.float32).tobytes())
    return summed.hexdigest()
