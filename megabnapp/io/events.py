"""A recording's events, from its annotations and ``events.tsv``, and the states that they mark."""

import difflib
import re
import shlex

import mne
import numpy as np
import pandas as pd

from megabnapp.errors import listing
from megabnapp.io.eeg.pauses import PAUSE, TRIAL_START
from megabnapp.io.side_files import SideFiles
from megabnapp.io.tables.reader import Table
from megabnapp.io.text import to_number
from megabnapp.marks.event_labels import UNCLEAR, UNREAD_COMMENT, read_label
from megabnapp.marks.events import Event, EventChoice, far_apart, left_out, readings
from megabnapp.remarks import Remarks

# Other columns can hold anything, such as the word "sleep" shown on a screen.
LABEL_COLUMNS = (
    r"trial_type|value|event_?(type|name)?|type|label|description|annotations?|notes?|comments?"
    r"|(sleep_?)?stage|state|condition"
)
BAD_WORD = r"(?i)(bad|art[ei]facts?)([\W_].*)?|edge[ _]boundary"  # and not "badger" on a screen
SETTLING = {"seizure": "--seizure-events", "spike": "--spike-events"}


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
    """Read R as REM only beside other sleep stages, as a response is often R too."""
    if not any(read_label(label).name == "N2" for label in labels.unique()):
        return labels
    return labels.replace(["r", "R"], "REM")


def marked_states(
    tracks: list[list[Event]], choice: EventChoice, n_seconds: int, remarks: Remarks
) -> dict[str, np.ndarray]:
    """Leave out the marked states, and say how the marks were read."""
    no_state = f"{PAUSE}|{TRIAL_START}|{BAD_WORD.removeprefix('(?i)')}"
    tracks = [
        [one for one in track if one.meaning.mention or not re.fullmatch(no_state, one.label)]
        for track in tracks
    ]
    remarks.spoken += readings(tracks, choice)
    masks = left_out(tracks, choice, n_seconds)
    if counts := [f"{reason} {mask.sum()} s" for reason, mask in masks.items() if mask.any()]:
        remarks.note(f"Left out by the marks: {listing(counts)}.")
    for start, end in (pair for track in tracks for pair in far_apart(track)):
        remarks.warn(
            f"The {start.meaning.name} at {start.onset:.0f} s has its next end at {end.onset:.0f} "
            "s, which is taken for another's. Most of the time between counts as rest. If they are "
            "one, give its start a duration."
        )
    events = [event for track in tracks for event in track]
    _warn_of_unclear(events, choice, remarks)
    _tell_of_unused(events, choice, n_seconds, remarks)
    return masks


def _warn_of_unclear(events: list[Event], choice: EventChoice, remarks: Remarks) -> None:
    """List the marks that may be of a seizure, a spike or an activation, and how to settle them."""
    unclear = [one for one in events if choice.reason(one.meaning) == UNCLEAR]
    unclear = [one for one in unclear if not one.meaning.is_among(choice.exclude)]
    if unread := [f"{one.onset:.0f}" for one in unclear if one.label.strip() == UNREAD_COMMENT]:
        remarks.warn(
            f"Nihon Kohden's comments at {listing(unread, 6)} s are not read, as their text is in "
            "its .CMT file, so they are neither localised nor mapped as rest. Mark any seizure "
            f"among them, and pass --ignore-events {UNREAD_COMMENT}."
        )
    unclear = [one for one in unclear if one.label.strip() != UNREAD_COMMENT]
    for kind in dict.fromkeys(one.meaning.mention for one in unclear):
        own = [one for one in unclear if one.meaning.mention == kind]
        times = listing(dict.fromkeys(f"{one.onset:.0f}" for one in own), 6)
        remarks.warn(
            f"Marks at {times} s mention '{kind}' among other words, so they are neither localised "
            f"nor mapped as rest. Name each label with {SETTLING.get(kind, '--exclude-events')} if "
            "it is that, or else with --ignore-events.",
            aside=f"Labels: {listing(dict.fromkeys(shlex.quote(one.label) for one in own), 30)}.",
        )


def _tell_of_unused(
    events: list[Event], choice: EventChoice, n_seconds: int, remarks: Remarks
) -> None:
    """Report marks outside the recording, and labels to exclude that it does not have."""
    outside = [one for one in events if not -one.duration <= one.onset <= n_seconds + 1]
    kinds = {one.meaning.kind for one in outside if one.meaning.kind}
    kinds |= {"spike" for one in outside if one.meaning.is_spike}
    if kinds:
        tell = remarks.warn if kinds & {"seizure", "spike", UNCLEAR} else remarks.note
        tell(f"Marks of {listing(sorted(kinds))} lie before the recording or past its end.")
    for label in choice.exclude:
        if not any(event.meaning.is_among((label,)) for event in events):
            if difflib.get_close_matches(label, [event.label for event in events], 1, 0.75):
                text = "--exclude-events names a label that is nearly one of this recording's."
                remarks.warn(text, aside=f"It is '{label}'.")
            else:
                remarks.spoken.append(f"--exclude-events names '{label}', which it has not.")
