"""The seconds of a recording that are marked as bad or as not rest, or where its clock breaks."""

import difflib
import re
import shlex

import mne
import numpy as np

from megabnapp.errors import DataError, listing
from megabnapp.io import breaks
from megabnapp.io.eeg.pauses import PAUSE, TRIAL_START
from megabnapp.io.events import LABEL_COLUMNS, listed_events
from megabnapp.io.meg import ctf
from megabnapp.io.readers import sample_reader
from megabnapp.io.side_files import SideFiles
from megabnapp.io.tables.reader import Table, yes_or_no
from megabnapp.marks.event_labels import UNCLEAR, UNREAD_COMMENT
from megabnapp.marks.events import (
    Event,
    EventChoice,
    Spans,
    far_apart,
    left_out,
    readings,
    seconds_touched,
)
from megabnapp.remarks import Remarks
from megabnapp.signals.operators import sensor_picks

BAD_STRETCH = r"(?i)(bad|edge).*|art[ei]fact.*"
# Columns other than trial_type can hold anything, such as the word "badger" shown on a screen.
BAD_WORD = r"(?i)(bad|art[ei]facts?)([\W_].*)?|edge[ _]boundary"
SETTLING = {"seizure": "--seizure-events", "spike": "--spike-events"}
NOT_MARKS = r"onset|duration|sample|stim.*|word|response.*"


def find_gaps(
    raw: mne.io.BaseRaw, original: SideFiles, shifts_s: dict[SideFiles, float], remarks: Remarks
) -> dict[str, np.ndarray]:
    """Masks over the whole seconds of `raw`: those ``annotated`` as bad, and ``clock`` breaks.

    `shifts_s` has the side files of `raw` itself, and if it is a derivative of the `original`,
    perhaps that one's too. With each is how much earlier than its times the samples begin.
    """
    marked = _annotations(raw) + [
        (start - shift_s, stop - shift_s)
        for files, shift_s in shifts_s.items()
        for start, stop in _marked_beside(files)
    ]
    broken = [(time, time) for time in _breaks(original, next(iter(shifts_s)), raw, remarks)]
    n_seconds = int((raw.n_times + 0.5) / raw.info["sfreq"])
    return {
        "annotated": seconds_touched(marked, n_seconds),
        "clock": seconds_touched(broken, n_seconds),
    }


def has_marks(files: SideFiles, choice: EventChoice) -> bool:
    """Whether the side files mark anything whose time matters."""
    events = (event for track in listed_events(files, choice, 0) for event in track)
    return bool(_marked_beside(files)) or any(choice.is_state(one.label) for one in events)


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
    """Of marks that lie outside the recording, and of labels to exclude that it has not."""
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


def _annotations(raw: mne.io.BaseRaw) -> Spans:
    return [
        (mark["onset"] - raw.first_time, mark["onset"] - raw.first_time + mark["duration"])
        for mark in raw.annotations
        if re.fullmatch(BAD_STRETCH, mark["description"])
    ]


def _marked_beside(recording: SideFiles) -> Spans:
    """What ``events.tsv`` and CTF's side files mark, in seconds from the first sample."""
    spans = ctf.bad_spans(recording.ctf_folder) if recording.ctf_folder else []
    table = recording.events_table
    return spans + (_bad_events(table) if table else [])


def _bad_events(table: Table) -> Spans:
    """The bad stretches, and the boundaries, whose duration is what was cut out."""
    bad, joins = np.zeros((2, len(table.cells)), bool)
    for name, cells in table.cells.items():
        column = str(name)
        if re.fullmatch(NOT_MARKS, column):
            continue
        form = BAD_STRETCH if column == "trial_type" else BAD_WORD
        bad |= cells.str.fullmatch(form).to_numpy(bool)
        if re.fullmatch(r"(is_?)?(bad|art[ei]fact)", column):
            bad |= cells.map(_is_set).to_numpy(bool)
        if re.fullmatch(LABEL_COLUMNS, column):
            joins |= cells.str.fullmatch(PAUSE).to_numpy(bool)
    return _spans(table, bad) + [(at, at) for at, _ in _spans(table, joins) if at > 0.01]


def _spans(table: Table, bad: np.ndarray) -> Spans:
    if not bad.any():
        return []
    rows = Table(table.path, table.cells[bad])
    onsets = rows.numbers("onset")
    rows.refuse_any(onsets.isna(), "onset", "is no time, yet the row is marked bad")
    durations = rows.numbers("duration").fillna(0) if "duration" in rows else 0
    return list(zip(onsets, onsets + durations, strict=True))


def _is_set(cell: str) -> bool:
    """Whether a cell of a column named ``artifact`` marks one: by a yes, or by naming its kind."""
    try:
        return bool(yes_or_no(cell.lower()))
    except ValueError:
        return cell.lower() not in ("", "none", "good", "clean", "ok")


def _breaks(
    original: SideFiles, recording: SideFiles, raw: mne.io.BaseRaw, remarks: Remarks
) -> list[float]:
    """Times of the breaks: by the clock, or failing that by the signal where trials join."""
    read = sample_reader(recording, raw)
    sfreq = raw.info["sfreq"]
    clock = np.flatnonzero([name.startswith("SCLK") for name in raw.ch_names])[:1]
    if len(clock):
        jumps = breaks.clock_jumps(lambda a, b: read(clock, a, b)[0], raw.n_times, sfreq)
        if jumps is not None:
            return [float(second) for second in jumps]
    joins = _joins(original, recording, raw)
    if not joins:
        return []
    sensors = sensor_picks(raw.info)
    sensors = sensors[:: 1 + 2 * (len(sensors) > 100)]
    broken = breaks.broken_joins(lambda a, b: read(sensors, a, b), joins, raw.n_times, sfreq)
    remarks.note(
        f"The recording has no clock, so its {len(joins) + 1} trials are judged by the signal, "
        f"which breaks at {len(broken) or 'none'} of their joins."
    )
    return [join / sfreq for join in broken]


def _joins(original: SideFiles, recording: SideFiles, raw: mne.io.BaseRaw) -> list[int]:
    """The first sample of each trial but the first."""
    starts = raw.annotations.onset[raw.annotations.description == TRIAL_START] - raw.first_time
    if len(starts):
        return np.rint(starts * raw.info["sfreq"]).astype(int).tolist()
    described = original.description
    kind = str(described.get("RecordingType", "")).lower()
    in_pieces = kind in ("epoched", "discontinuous")
    length = raw.n_times
    if recording.ctf_folder:
        length = ctf.read_trials(recording.ctf_folder).n_samples
    elif in_pieces and recording == original:
        stated = described.get("EpochLength")
        if isinstance(stated, int | float) and stated > 0:
            length = max(round(stated * raw.info["sfreq"]), 1)
    whole_trials = raw.n_times % length == 0
    if whole_trials and length < raw.n_times:
        return list(range(length, raw.n_times, length))
    one_trial = kind == "epoched" and (recording.ctf_folder or "EpochLength" in described)
    texts = list(raw.annotations.description)
    if in_pieces and original.events_table:
        texts += list(original.events_table.cells.to_numpy().ravel())
    marked = any(re.fullmatch(f"{PAUSE}|.*(boundary|acq_skip|pause).*", text) for text in texts)
    if in_pieces and not marked and not (one_trial and whole_trials and recording == original):
        raise DataError(
            f"its sidecar calls it {kind}, but neither a clock nor its trials show where the joins "
            "are, and no filter may run across them",
            "Give EpochLength or annotate the joins as 'BAD boundary'; if there is no break, set "
            "RecordingType to continuous",
        )
    return []
