"""Take recordings into the dataset: each one once, and without undoing what a user did there."""

import re
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np

from megabnapp.io.bids.index import entities
from megabnapp.io.eeg.pauses import TRIAL_START
from megabnapp.io.events import annotated_events, listed_events
from megabnapp.io.start_times import BREAK
from megabnapp.marks.events import EventChoice
from megabnapp.signals.signal import spans
from megabnapp.workflows.patient.choices import rest_s
from megabnapp.workflows.patient.dataset import PatientFolder
from megabnapp.workflows.patient.overlaps import Traces, shared_seconds
from megabnapp.workflows.patient.placing import MOST_DAYS
from megabnapp.workflows.patient.record import Entry, Mark, Record, Stretch
from megabnapp.workflows.patient.sharing import GAPS
from megabnapp.workflows.patient.sources import Source

SAMPLES = "SamplesDigest"  # in a sidecar, to know a recording again
LEAST_NEW_S = 20  # that a recording must add to those that are there


@dataclass(frozen=True)
class Arrival:
    """A given file, and the `stem` that it is to have; None if others hold all its seconds.

    It takes the place of the `replaced` clips of it, which have too little rest to be analysed.
    """

    source: Source
    stem: str | None
    is_new: bool
    said: str
    replaced: tuple[str, ...] = ()


@dataclass
class Intake:
    """Decides what becomes of each given file, and enters that in the record. It writes nothing.

    `present` are the recordings that the dataset has, by their stems.
    """

    folder: PatientFolder
    record: Record
    present: dict[str, Source]

    def __post_init__(self) -> None:
        present, record = self.present, self.record
        self._traces = {stem: Traces(one.recording) for stem, one in present.items()}
        self._stems = {
            one.file.side_files.description.get(SAMPLES): stem for stem, one in present.items()
        }
        record.recordings = {stem: record.recordings.get(stem, Entry()) for stem in present}
        for stem, entry in record.recordings.items():
            entry.clock = entry.clock or present[stem].recording.clock
            entry.repeats = {one: own for one, own in entry.repeats.items() if one in present}
            entry.days_after = {one: own for one, own in entry.days_after.items() if one in present}

    def take(self, sources: list[Source]) -> list[Arrival]:
        """In the given order, but a clip after the recording that it is from."""
        traces = [Traces(one.recording) for one in sources]
        unknown = [
            own
            for one, own in zip(sources, traces, strict=True)
            if one.samples_digest not in self._stems
        ]

        def is_clip(own: Traces) -> bool:
            longer = (one for one in unknown if one.recording.seconds > own.recording.seconds)
            return own in unknown and any(
                _adds_little(own, shared_seconds(own, one)) for one in longer
            )

        order = sorted(zip(sources, traces, strict=True), key=lambda pair: is_clip(pair[1]))
        return [self._take(source, own) for source, own in order]

    def _take(self, source: Source, traces: Traces) -> Arrival:
        recordings = self.record.recordings
        samples = source.samples_digest
        if stem := self._stems.get(samples):
            self._enter(source, stem)
            return Arrival(source, stem, False, f"is there already, as {stem}")
        shared = {
            stem: own for stem in recordings if (own := shared_seconds(traces, self._traces[stem]))
        }
        others = " and ".join(shared)
        if _adds_little(traces, [one for own in shared.values() for one in own]):
            self._enter_clip(source, shared)
            return Arrival(source, None, False, f"is within {others} already, which gets its marks")
        stem = self._next_stem()
        recordings[stem] = Entry(repeats=shared)
        self._stems[samples], self._traces[stem] = stem, traces
        self._enter(source, stem)
        replaced = tuple(one for one in shared if self._is_useless_clip(one, shared[one]))
        said = f"is added as {stem}"
        for other, own in shared.items():
            seconds = sum(one.stop - one.start for one in own)
            said += (
                f", in place of its clip {other}"
                if other in replaced
                else f"; {seconds:.0f} s of it count in {other} alone"
            )
        return Arrival(source, stem, True, said, replaced)

    def _is_useless_clip(self, stem: str, shared: list[Stretch]) -> bool:
        is_within = _adds_little(self._traces[stem], [one.reversed() for one in shared])
        return is_within and stem in self.present and rest_s(self.present[stem]) < LEAST_NEW_S

    def _next_stem(self) -> str:
        """The next free stem. One whose ``events.tsv`` outlives a removed recording is not free."""
        left = self.folder.root.glob(f"sub-{self.folder.label}/*/*_events.tsv")
        used = (entities(one).get("acq", "") for one in (*map(Path, self.record.recordings), *left))
        number = 1 + max((int(one) for one in used if one.isdecimal()), default=0)
        return f"sub-{self.folder.label}_task-rest_acq-{number:02d}"

    def _enter(self, source: Source, stem: str) -> None:
        record, recording = self.record, source.recording
        entry, path = record.recordings[stem], str(source.file.path)
        self._free(path, {stem})
        entry.files[path] = [Stretch(0, recording.seconds, 0)]
        if source.file.root == self.folder.root:  # whose marks are in its events.tsv
            return
        entry.marks[path] = marks_of(source)
        entry.marks[GAPS] = [
            Mark(one.start, one.stop - one.start, "BAD gap") for one in spans(recording.broken)
        ]
        if not entry.clock or entry.clock[0].clock_s is None:  # a later copy may be anonymised
            entry.clock = recording.clock
            self._enter_day(source, entry)

    def _enter_day(self, source: Source, entry: Entry) -> None:
        """Count its days from the other recordings now, as only a digest of its date is kept."""
        record = self.record
        if day := source.day:
            near = {
                record.seal(day - timedelta(days)): days
                for days in range(-MOST_DAYS, MOST_DAYS + 1)
            }
            entry.days_after = {
                stem: near[one.day] for stem, one in record.recordings.items() if one.day in near
            }
            entry.day = record.seal(day)

    def _free(self, path: str, stems: set[str]) -> None:
        """A path that had other samples before no longer stands for those."""
        for stem, entry in self.record.recordings.items():
            if stem not in stems and path in entry.files:
                former = f"{path} ({stem.rpartition('_')[2]})"
                entry.files[former] = entry.files.pop(path)
                entry.marks[former] = entry.marks.pop(path, [])

    def _enter_clip(self, source: Source, shared: dict[str, list[Stretch]]) -> None:
        marks, path = marks_of(source), str(source.file.path)
        self._free(path, set(shared))
        for stem, stretches in shared.items():
            entry = self.record.recordings[stem]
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
