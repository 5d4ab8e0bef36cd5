"""Find the recording and the second of each mark in a table."""

import shutil
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from megabnapp.derivatives import store
from megabnapp.errors import DataError, listing
from megabnapp.io.limits import MAX_HOURS
from megabnapp.marks.clock import DAY_S, onsets_at, time_of_day
from megabnapp.remarks import Remarks
from megabnapp.workflows.patient.mark_tables import Row, read_marks
from megabnapp.workflows.patient.record import Mark, Private, Record

MOST_DAYS = MAX_HOURS["eeg"] // 24 + 1


class Place(NamedTuple):
    """A recording's stem, and the seconds from its first sample."""

    stem: str
    onset: float


@dataclass(frozen=True)
class MarkFinder:
    """Finds marks in a patient's recordings. `named` are the files of this call."""

    record: Record
    named: set[str]

    def place(self, path: Path, rows: list[Row]) -> dict[Row, Place | None]:
        """Dates are read with the day first or the month first, whichever fits the recordings."""
        either = [{row: self.places(row, order) for row in rows} for order in (0, 1)]
        placed = [sum(map(bool, one.values())) for one in either]
        if placed[0] == placed[1] and either[0] != either[1]:
            raise DataError(
                "has dates that fit the recordings with the day first and with the month first",
                "Write them as 2024-03-31",
                path,
            )
        found = either[placed.index(max(placed))]
        if row := next((row for row, own in found.items() if len(own) > 1), None):
            either_one = listing((f"{at:.0f} s into {stem}" for stem, at in found[row]), 3)
            what = "the date or with the recording's" if row.is_clock else "the recording's"
            fault = f"line {row.line} fits several places: {either_one}"
            raise DataError(fault, f"Add a column with {what} file name", path)
        return {row: next(iter(own), None) for row, own in found.items()}

    def places(self, row: Row, order: int) -> list[Place]:
        """Among the files that the row names; or else this call's, and failing that all."""
        every = {path for entry in self.record.recordings.values() for path in entry.files}
        if row.file:
            wanted = row.file.casefold()
            return self._within(row, order, {one for one in every if wanted in _spellings(one)})
        if not row.is_clock:
            files = self.named or every
            if len({stem for stem, _ in self._within(replace(row, time_s=0), order, files)}) > 1:
                return [Place(stem, row.time_s) for stem in self.record.recordings]
            return self._within(row, order, files)
        return self._within(row, order, self.named) or self._within(row, order, every)

    def _within(self, row: Row, order: int, files: set[str]) -> list[Place]:
        found: list[Place] = []
        for stem, entry in self.record.recordings.items():
            stretches = [one for path in files & entry.files.keys() for one in entry.files[path]]
            if not stretches:
                continue
            since: list[int | None] = [None]  # days since it began, if the row has a date
            if row.days:
                seals = (self.record.seal(row.days[order] - timedelta(n)) for n in range(MOST_DAYS))
                since = [n for n, seal in enumerate(seals) if seal == entry.day]
            if row.is_clock:
                onsets = [at for days in since for at in onsets_at(entry.clock, row.time_s, days)]
            else:
                onsets = [row.time_s + one.shift for one in stretches if one.holds(row.time_s)]
                if row.days and entry.day and 0 not in since:
                    start_s = entry.clock[0].clock_s or 0  # no pause is taken to have lasted long
                    onsets = [at for at in onsets if (start_s + at) // DAY_S in since]
            found += [Place(stem, at) for at in {round(at, 3) for at in onsets}]
        return [one for one in found if not self._is_also_in(one, found)]

    def _is_also_in(self, place: Place, others: list[Place]) -> bool:
        repeats = self.record.recordings[place.stem].repeats
        stretches = (one for other in others for one in repeats.get(other.stem, []))
        return any(one.holds(place.onset) for one in stretches)


def _spellings(path: str) -> tuple[str, str]:
    return Path(path).name.casefold(), Path(path).stem.casefold()


def enter_tables(
    private: Private, named: set[str], tables: dict[Path, list[Row]], remarks: Remarks
) -> dict[str, list[int]]:
    """Enter the marks of this call's tables, and those of earlier ones that waited for a recording.

    A table that is given again replaces its marks in the recordings that it, or the call, is of.
    `named` are the call's recordings. It returns the lines of each table that still wait.
    """
    record, waiting = private.record, {}
    finder = MarkFinder(record, named)
    for name, lines in record.waiting.items():
        if Path(name) not in tables and _copy(private, name).exists():
            rows = [one for one in read_marks(_copy(private, name)).rows if one.line in lines]
            waiting[name] = _enter(record, name, finder.place(Path(name), rows), remarks)
    for path, rows in tables.items():
        placed = finder.place(path, rows)
        lost = [row for row in rows if not placed[row]]
        which = f"{listing((_named(finder, row) for row in lost), 30)}. {_spans(record)}"
        if len(lost) == len(rows):
            fault = f"none of its marks lies in a recording: {which}"
            raise DataError(fault, _remedy(record), path)
        if lost:
            remarks.warn(f"{path.name}: these marks lie in no recording: {which}.")
        stems = {one.stem for one in placed.values() if one}
        for stem, entry in record.recordings.items():
            if stem in stems or named & entry.files.keys():
                entry.marks.pop(str(path), None)
            elif entry.marks.get(str(path)):
                remarks.note(
                    f"{stem} keeps the marks of the earlier {path.name}. To take them back, name "
                    "its file too."
                )
        waiting[str(path)] = _enter(record, str(path), placed, remarks)
    return waiting


def _named(finder: MarkFinder, row: Row) -> str:
    is_near = row.days and row.is_clock and finder.places(replace(row, days=None), 0)
    hint = " (whose time fits on another date)" if is_near else ""
    return f"line {row.line} '{row.labels[0]}'{hint}"


def keep_tables(private: Private, tables: list[Path]) -> None:
    """Copy the tables, for the marks of recordings that are yet to come."""
    for path in tables:
        with store.atomic(_copy(private, str(path))) as partial:
            shutil.copyfile(path, partial)


def _copy(private: Private, name: str) -> Path:
    return private.folder / "marks" / f"{private.record.seal(name)[:6]}_{Path(name).name}"


def _enter(
    record: Record, name: str, placed: dict[Row, Place | None], remarks: Remarks
) -> list[int]:
    """Enter the marks that have a place, and return the lines of those that wait for one."""
    found = {row: place for row, place in placed.items() if place}
    told = []
    for row, (stem, onset) in found.items():
        own = record.recordings[stem].marks.setdefault(name, [])
        own += [Mark(onset, round(row.duration, 3), label) for label in row.labels]
        told.append(f"'{row.labels[-1]}' at {onset:g} s of {stem.rpartition('_')[2]}")
    if told:
        remarks.note(f"{Path(name).name} has {listing(told, 8)}.")
    # Without a date or a file's name, it cannot be known that a later recording is meant.
    return [row.line for row in placed if row not in found and (row.days or row.file)]


def _spans(record: Record) -> str:
    spans = []
    for stem, entry in record.recordings.items():
        clock = entry.clock
        start = time_of_day(clock, 0)
        end = time_of_day(clock, clock[-1].stop - 0.01) or "a pause of unknown length"
        when = f"from {start} to {end}" if start else "and no time of day"
        spans.append(f"{stem.rpartition('_')[2]} has {clock[-1].stop:.0f} s, {when}")
    return "; ".join(spans)


def _remedy(record: Record) -> str:
    if all(one.clock_s is not None for entry in record.recordings.values() for one in entry.clock):
        return "Check its times, dates and file names. A time with a colon is the clock's"
    return "Where the time of day is not known, give seconds from the recording's start"
