"""Take recordings into the dataset: each one once, and without undoing what a user did there."""

import re
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from megabnapp.io.bids.index import entities
from megabnapp.io.eeg.pauses import TRIAL_START
from megabnapp.io.events import annotated_events, listed_events
from megabnapp.io.start_times import BREAK
from megabnapp.marks.events import EventChoice
from megabnapp.signals.signal import spans
from megabnapp.workflows.patient.dataset import PatientFolder
from megabnapp.workflows.patient.overlaps import shared_seconds
from megabnapp.workflows.patient.placing import MOST_DAYS
from megabnapp.workflows.patient.record import Entry, Mark, Stretch
from megabnapp.workflows.patient.sharing import GAP, GAPS
from megabnapp.workflows.patient.sources import Source

SAMPLES = "SamplesDigest"  # in a sidecar, to know a recording again
LEAST_NEW_S = 20  # that a recording must add to those that are there


class Arrival(NamedTuple):
    """A given file, and the `stem` that it is to have; None if others hold all its seconds.

    It takes the place of the `replaced` clips of it, which have too little rest to be analysed.
    """

    source: Source
    stem: str | None
    is_new: bool
    said: str
    replaced: tuple[str, ...] = ()


class Intake:
    """Decides what becomes of each given file, and enters that in the record. It writes nothing.

    `present` are the recordings that the dataset has, by their stems.
    """

    def __init__(self, folder: PatientFolder, present: dict[str, Source]) -> None:
        self.folder, self.record, self.present = folder, folder.private.record, present
        self._sources = dict(present)  # and those that are added
        self._stems = {}  # by the digest of their samples
        self.record.keep_only(present)
        for stem, source in present.items():
            self._stems[source.file.side_files.description.get(SAMPLES)] = stem
            entry = self.record.recordings[stem]
            entry.clock = entry.clock or source.recording.clock

    def take(self, sources: list[Source]) -> list[Arrival]:
        """Take them in the given order, but a clip after the recording that it is from."""
        unknown = [one for one in sources if one.samples_digest not in self._stems]

        def is_clip(source: Source) -> bool:
            longer = (one for one in unknown if one.recording.seconds > source.recording.seconds)
            overlaps = (shared_seconds(source.traces, one.traces) for one in longer)
            return source in unknown and any(_adds_little(source, own) for own in overlaps)

        return [self._take(source) for source in sorted(sources, key=is_clip)]

    def _take(self, source: Source) -> Arrival:
        if stem := self._stems.get(source.samples_digest):
            self._enter(source, stem)
            return Arrival(source, stem, False, f"is there already, as {stem}")
        shared = {
            stem: stretches
            for stem, other in self._sources.items()
            if (stretches := shared_seconds(source.traces, other.traces))
        }
        others = " and ".join(shared)
        if _adds_little(source, [one for own in shared.values() for one in own]):
            self._enter_clip(source, shared)
            return Arrival(source, None, False, f"is within {others} already, which gets its marks")
        stem = self._next_stem()
        self.record.recordings[stem] = Entry(repeats=shared)
        self._stems[source.samples_digest], self._sources[stem] = stem, source
        self._enter(source, stem)
        replaced = tuple(one for one in shared if self._is_useless_clip(one, shared[one]))
        said = f"is added as {stem}"
        for other, own in shared.items():
            if other in replaced:
                said += f", in place of its clip {other}"
            else:
                seconds = sum(one.stop - one.start for one in own)
                said += f"; {seconds:.0f} s of it count in {other} alone"
        return Arrival(source, stem, True, said, replaced)

    def _is_useless_clip(self, stem: str, shared: list[Stretch]) -> bool:
        clip = self._sources[stem]
        is_within = _adds_little(clip, [one.reversed() for one in shared])
        return is_within and stem in self.present and clip.rest_s < LEAST_NEW_S

    def _next_stem(self) -> str:
        """The next free stem. One whose ``events.tsv`` outlives a removed recording is not free."""
        left = self.folder.root.glob(f"sub-{self.folder.label}/*/*_events.tsv")
        used = (entities(one).get("acq", "") for one in (*map(Path, self.record.recordings), *left))
        number = 1 + max((int(one) for one in used if one.isdecimal()), default=0)
        return f"sub-{self.folder.label}_task-rest_acq-{number:02d}"

    def _enter(self, source: Source, stem: str) -> None:
        recording = source.recording
        entry, path = self.record.recordings[stem], str(source.file.path)
        self._free(path, {stem})
        entry.files[path] = [Stretch(0, recording.seconds, 0)]
        if source.file.root == self.folder.root:  # whose marks are in its events.tsv
            return
        entry.marks[path] = _marks_of(source)
        gaps = spans(recording.broken)
        entry.marks[GAPS] = [Mark(one.start, one.stop - one.start, GAP) for one in gaps]
        if not entry.clock or entry.clock[0].clock_s is None:  # a later copy may be anonymised
            entry.clock = recording.clock
            if source.day:
                self._enter_day(source.day, entry)

    def _enter_day(self, day: date, entry: Entry) -> None:
        """Count its days from the other recordings now, as only a digest of its date is kept."""
        seal, others = self.record.seal, self.record.recordings.items()
        near = {seal(day - timedelta(days)): days for days in range(-MOST_DAYS, MOST_DAYS + 1)}
        entry.days_after = {stem: near[one.day] for stem, one in others if one.day in near}
        entry.day = seal(day)

    def _free(self, path: str, stems: set[str]) -> None:
        """A path that had other samples before no longer stands for those."""
        for stem, entry in self.record.recordings.items():
            if stem not in stems and path in entry.files:
                former = f"{path} ({stem.rpartition('_')[2]})"
                entry.files[former] = entry.files.pop(path)
                entry.marks[former] = entry.marks.pop(path, [])

    def _enter_clip(self, source: Source, shared: dict[str, list[Stretch]]) -> None:
        marks, path = _marks_of(source), str(source.file.path)
        self._free(path, set(shared))
        for stem, stretches in shared.items():
            entry = self.record.recordings[stem]
            entry.files[path] = stretches
            entry.marks[path] = [mark for one in stretches for mark in one.moved(marks)]
        every = [one for own in shared.values() for one in own]
        if lost := [mark for mark in marks if not any(one.holds(mark.onset) for one in every)]:
            text = f"{len(lost)} of its marks lie in its few other seconds, and are not used."
            source.remarks.warn(text, lasting=True)


def _adds_little(source: Source, shared: list[Stretch]) -> bool:
    is_new = np.ones(int(source.recording.seconds), bool)
    for one in shared:
        is_new[round(one.start) : round(one.stop)] = False
    return bool(shared) and is_new.sum() < LEAST_NEW_S


def _marks_of(source: Source) -> list[Mark]:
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
