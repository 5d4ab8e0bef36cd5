"""A recording's events, from its annotations and from ``events.tsv``."""

import re

import mne
import pandas as pd

from megabnapp.io.side_files import SideFiles
from megabnapp.io.tables.reader import Table
from megabnapp.io.text import to_number
from megabnapp.marks.event_labels import read_label
from megabnapp.marks.events import Event, EventChoice

# Other columns can hold anything, such as the word "sleep" shown on a screen.
LABEL_COLUMNS = (
    r"trial_type|value|event_?(type|name)?|type|label|description|annotations?|notes?|comments?"
    r"|(sleep_?)?stage|state|condition"
)
STAGE_LETTERS = {"r": "REM"}  # read so only beside other stages, as a response is often "R" too


def annotated_events(raw: mne.io.BaseRaw) -> list[Event]:
    """The file's own marks, which for CTF are those of its marker file."""
    marks = raw.annotations
    labels = _spelt_out(pd.Series(list(map(str, marks.description)), dtype=str))
    return list(map(Event, labels, (marks.onset - raw.first_time).tolist(), marks.duration))


def listed_events(files: SideFiles, choice: EventChoice, shift_s: float) -> list[list[Event]]:
    """The events of each column of labels in ``events.tsv``, `shift_s` seconds earlier."""
    table = files.events_table
    if table is None:
        return []
    columns = [name for name in dict.fromkeys(table.cells) if re.fullmatch(LABEL_COLUMNS, name)]
    return [_column_events(table, column, choice, shift_s) for column in columns]


def _column_events(table: Table, column: str, choice: EventChoice, shift_s: float) -> list[Event]:
    """A time that is no number is refused only where it matters."""
    labels = _spelt_out(table.text(column))
    matters = labels.isin(list(filter(choice.matters, labels.unique())))
    rows = Table(table.path, table.cells[matters])
    onsets = table.text("onset").map(to_number).astype(float).mask(matters, rows.numbers("onset"))
    table.refuse_any(onsets.isna() & matters, "onset", "is no time, yet the row is a mark")
    durations = rows.numbers("duration") if "duration" in rows else pd.Series(dtype=float)
    rows.refuse_any(durations < 0, "duration", "is negative")
    durations = durations.reindex(labels.index).fillna(0)
    kept = onsets.notna() & (labels != "")
    return list(map(Event, labels[kept], onsets[kept] - shift_s, durations[kept]))


def _spelt_out(labels: pd.Series) -> pd.Series:
    if not any(read_label(label).name == "N2" for label in labels.unique()):
        return labels
    return labels.map(lambda label: STAGE_LETTERS.get(label.lower(), label))
