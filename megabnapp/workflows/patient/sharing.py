"""Marks that pass between a patient's recordings: in seconds they share, and after a seizure."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from megabnapp.marks.clock import DAY_S
from megabnapp.marks.events import LONGEST_S, EventChoice, left_out
from megabnapp.recording import Recording
from megabnapp.workflows.patient.events_file import is_among, marks_in, read_events
from megabnapp.workflows.patient.record import Entry, Mark, Record

# Origins of marks that hold for one recording alone
GAPS, RECOVERY, SHARED = "gaps", "recovery", "shared by "
JITTER_S = 2  # by which the clocks of two files that follow each other may overlap


def share_marks(record: Record, tables: Mapping[str, Path]) -> None:
    """Give each of two recordings the other's marks in their shared seconds, a user's own too.

    `tables` has each one's ``events.tsv``. The marks stay if the other is removed.
    """
    for stem, entry in record.recordings.items():
        for earlier, stretches in entry.repeats.items():
            for giver, taker, own in (
                (stem, earlier, stretches),
                (earlier, stem, [one.reversed() for one in stretches]),
            ):
                marks = _own_marks(record, record.recordings[giver], tables[giver])
                moved = [mark for one in own for mark in one.moved(marks)]
                record.recordings[taker].marks[SHARED + giver] = moved


def _own_marks(record: Record, entry: Entry, table: Path) -> list[Mark]:
    """Those of its files and tables that the user has not deleted, and those the user has added."""
    present = [one for one in marks_in(read_events(table)) if np.isfinite(one.onset)]
    added = [one for one in present if not is_among(one, entry.written)]
    deleted = [row for row in entry.written if not is_among(row, present)]
    given = [
        one
        for origin, own in entry.marks.items()
        if not origin.startswith((GAPS, RECOVERY, SHARED))
        for one in own
        if not is_among(one._replace(label=record.labels.get(one.label, one.label)), deleted)
    ]
    return given + [
        one._replace(label=record.words_of(one.label)) for one in added if one.label != "BAD gap"
    ]


def carry_recovery(record: Record, recordings: Mapping[str, Recording]) -> list[str]:
    """Mark a recording's start as postictal, if a seizure in the one before it reaches so far.

    It returns the stems for which that has changed.
    """
    changed = []
    for stem, entry in record.recordings.items():
        lasting = (_after(recordings[other], at) for other, at in _starts_in_others(record, stem))
        marks = [Mark(0, seconds, "postictal")] if (seconds := max(lasting, default=0)) > 1 else []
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
    tracks = [
        [
            one
            for one in track
            if one.onset < at and {one.meaning.name, one.meaning.mention} & {"seizure", "postictal"}
        ]
        for track in recording.events
    ]
    masks = left_out(tracks, EventChoice(), round(at) + 2 * LONGEST_S).values()
    return max(
        (int(np.flatnonzero(mask).max(initial=0)) + 1 - round(at) for mask in masks), default=0
    )
