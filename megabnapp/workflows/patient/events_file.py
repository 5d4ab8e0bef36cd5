"""Keep each recording's ``events.tsv`` in step with its marks, and keep what a user did to it."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from megabnapp.derivatives.files import write_bids_table
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.tables.reader import read_events_table
from megabnapp.io.text import to_number, with_points
from megabnapp.marks.event_labels import REPEATED
from megabnapp.remarks import Remarks
from megabnapp.workflows.patient.codes import label_code
from megabnapp.workflows.patient.record import Entry, Mark, Private, Record

COLUMNS = ["onset", "duration", "trial_type"]
SAME_S = 0.05  # within which a clip's mark is its recording's


def events_path(file: RecordingFile) -> Path:
    """Where a recording's own ``events.tsv`` is."""
    return file.path.with_name(f"{file.stem}_events.tsv")


def _rows_of(record: Record, entry: Entry) -> list[Mark]:
    """A recording's marks by their codes, each once."""
    marks = [one for own in entry.marks.values() for one in own]
    repeats = (one for own in entry.repeats.values() for one in own)
    marks += [Mark(one.start, round(one.stop - one.start, 3), REPEATED) for one in repeats]
    rows: list[Mark] = []
    latest: dict[str, Mark] = {}
    known = set(entry.written)  # which stay as they are, when a clip has them a few ms apart
    coded = {one._replace(label=label_code(record, one.label)) for one in marks}
    for mark in sorted(coded):
        twin = latest.get(mark.label)
        if twin and _are_same(twin, mark):
            if twin in known or mark not in known:
                continue
            rows.remove(twin)
        rows.append(mark)
        latest[mark.label] = mark
    return rows


def update_events(private: Private, file: RecordingFile, remarks: Remarks) -> None:
    """Add the rows that are new, and take out those withdrawn. A change to a file is noted."""
    entry, path = private.record.recordings[file.stem], events_path(file)
    rows = _rows_of(private.record, entry)
    added, withdrawn = sorted(set(rows) - set(entry.written)), set(entry.written) - set(rows)
    if not (added or withdrawn):
        return
    private.save()  # so that no code is in the dataset without its words
    old = read_events(file)
    present = marks_in(old)
    kept = [not is_among(one, withdrawn) for one in present]
    present = [one for one, is_kept in zip(present, kept, strict=True) if is_kept]
    added = [one for one in added if not is_among(one, present)]
    if added or not all(kept):
        if path.exists():
            remarks.note(
                f"{file.stem} gains {len(added)} of the marks and loses {kept.count(False)}. Its "
                f"last events.tsv is in {private.keep([path])}."
            )
        new = pd.DataFrame(added, columns=COLUMNS).astype(str)
        write_events(file, pd.concat([old.loc[kept], new]))
    entry.written = rows
    private.save()


def read_events(file: RecordingFile) -> pd.DataFrame:
    """The cells of its ``events.tsv`` as text, with at least the usual columns."""
    path = events_path(file)
    table = read_events_table(path) if path.exists() else None
    cells = table.cells if table else pd.DataFrame()
    return cells.reindex(columns=list(dict.fromkeys([*COLUMNS, *cells])), fill_value="").astype(str)


def write_events(file: RecordingFile, table: pd.DataFrame) -> None:
    """Write its ``events.tsv``, in order of time."""
    table = table.assign(**{name: table[name].map(with_points) for name in COLUMNS[:2]})
    ordered = table.sort_values("onset", key=lambda cells: cells.map(to_number), kind="stable")
    write_bids_table(events_path(file), ordered.replace("", None))


def marks_in(table: pd.DataFrame) -> list[Mark]:
    """The rows of an ``events.tsv``."""
    onsets, durations = (table[name].map(to_number) for name in COLUMNS[:2])
    return list(map(Mark, onsets, durations.fillna(0), table["trial_type"]))


def is_among(mark: Mark, rows: Iterable[Mark]) -> bool:
    """Whether one of the rows is this mark."""
    return any(_are_same(mark, row) for row in rows)


def _are_same(one: Mark, other: Mark) -> bool:
    is_near = abs(one.onset - other.onset) < SAME_S and abs(one.duration - other.duration) < SAME_S
    return is_near and one.label == other.label
