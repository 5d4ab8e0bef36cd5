"""Marks that pass between a patient's recordings: in seconds they share, and after a seizure."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from megabnapp.derivatives import paths
from megabnapp.derivatives.manifest import Manifest
from megabnapp.errors import DataError
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.marks.clock import DAY_S
from megabnapp.marks.event_labels import RECOVERY_S
from megabnapp.marks.events import LONGEST_S, EventChoice, left_out
from megabnapp.recording import Recording
from megabnapp.records import Quality
from megabnapp.workflows.patient.events_file import is_among, marks_in, read_events
from megabnapp.workflows.patient.record import Mark, Record, Stretch

# Origins of marks that hold for one recording alone
GAPS, RECOVERY, SHARED = "gaps", "recovery", "shared by "
GAP = "BAD gap"  # the label of a gap
JITTER_S = 2  # by which the clocks of two files that follow each other may overlap


def share_marks(record: Record, files: Mapping[str, RecordingFile]) -> None:
    """Give each of two recordings the other's marks in their shared seconds, a user's own too.

    The marks stay if the other is removed.
    """
    for stem, entry in record.recordings.items():
        for earlier, stretches in entry.repeats.items():
            _share(record, files[stem], earlier, stretches)
            _share(record, files[earlier], stem, [one.reversed() for one in stretches])


def _share(record: Record, giver: RecordingFile, taker: str, stretches: list[Stretch]) -> None:
    """Pass on the marks that the user has not deleted, and those that the user has added."""
    entry = record.recordings[giver.stem]
    present = [one for one in marks_in(read_events(giver)) if np.isfinite(one.onset)]
    added = [one for one in present if not is_among(one, entry.written) and one.label != GAP]
    deleted = [row for row in entry.written if not is_among(row, present)]
    marks = [
        one
        for origin, own in entry.marks.items()
        if not origin.startswith((GAPS, RECOVERY, SHARED))
        for one in own
        if not is_among(one._replace(label=record.labels.get(one.label, one.label)), deleted)
    ]
    words = {code: label for label, code in reversed(record.labels.items())}  # the first spelling
    marks += [one._replace(label=words.get(one.label, one.label)) for one in added]
    moved = [mark for one in stretches for mark in one.moved(marks)]
    record.recordings[taker].marks[SHARED + giver.stem] = moved


def after_candidates(record: Record, out: Path, person: str) -> dict[str, int]:
    """By stem, for how many seconds a recording's start is within a found seizure's recovery."""
    recovered = {}
    for path in paths.recording_manifests(out, person):
        with suppress(DataError):  # the participant level makes a damaged one again
            manifest = Manifest(path)
            if end := manifest.record(Quality).found_seizures_end:
                recovered[paths.stem_of(manifest)] = end + RECOVERY_S["seizure"]
    lasting: dict[str, int] = {}
    for stem, entry in record.recordings.items():
        for other, start in _starts_in_others(record, stem):
            seconds = round(recovered.get(other, 0) - start)
            # A seizure after this one's start counts only if it lies in seconds that are repeats.
            if seconds <= RECOVERY_S["seizure"] + JITTER_S or other in entry.repeats:
                lasting[stem] = max(seconds, lasting.get(stem, 0))
    return {stem: seconds for stem, seconds in lasting.items() if seconds > 1}


def carry_recovery(
    record: Record, recordings: Mapping[str, Recording], found: Mapping[str, int]
) -> list[str]:
    """Mark a recording's start as postictal, if a seizure in the one before it reaches so far.

    `found` is from `after_candidates`. It returns the stems for which the mark has changed.
    """
    changed = []
    for stem, entry in record.recordings.items():
        lasting = [_after(recordings[other], at) for other, at in _starts_in_others(record, stem)]
        seconds = max([*lasting, found.get(stem, 0)])
        marks = [Mark(0, seconds, "postictal")] if seconds > 1 else []
        if marks != entry.marks.get(RECOVERY, []):
            entry.marks[RECOVERY] = marks
            changed.append(stem)
    return changed


def _starts_in_others(record: Record, stem: str) -> Iterator[tuple[str, float]]:
    """Each recording that this one follows, with when it starts by that one's seconds."""
    entry = record.recordings[stem]
    for name, other in record.recordings.items():
        days = -other.days_after[stem] if stem in other.days_after else entry.days_after.get(name)
        first, last = entry.clock[0], other.clock[-1]
        if days is None or first.clock_s is None or last.clock_s is None:
            continue
        at = last.start + days * DAY_S + first.clock_s - last.clock_s
        is_joined = name in entry.repeats or stem in other.repeats
        if (0 if is_joined else last.stop - JITTER_S) < at < last.stop + LONGEST_S:
            yield name, at


def _after(recording: Recording, at: float) -> int:
    """For how many seconds from `at` on its earlier seizures, or what may be such, are left out."""
    ictal = {"seizure", "postictal"}
    tracks = [
        [one for one in track if one.onset < at and {one.meaning.name, one.meaning.mention} & ictal]
        for track in recording.events
    ]
    masks = left_out(tracks, EventChoice(), round(at) + 2 * LONGEST_S).values()
    ends = (int(np.flatnonzero(mask).max(initial=0)) + 1 for mask in masks)
    return max(ends, default=round(at)) - round(at)
