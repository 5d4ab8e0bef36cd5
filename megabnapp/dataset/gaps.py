"""The seconds of a recording that its files mark as bad, or in which its clock breaks."""

import re

import mne
import numpy as np

from megabnapp.dataset import ctf, names
from megabnapp.dataset.layout import Recording
from megabnapp.dataset.readers import open_raw, sample_reader
from megabnapp.dataset.tables import Table, read_table, yes_or_no
from megabnapp.dataset.text import read_text
from megabnapp.errors import DataError
from megabnapp.remarks import Remarks
from megabnapp.sensors import breaks
from megabnapp.sensors.operators import sensor_picks

BAD_STRETCH = r"(?i)(bad|edge).*|art[ei]fact.*"
# Columns other than trial_type can hold anything, such as the word "badger" shown on a screen.
BAD_WORD = r"(?i)(bad|art[ei]facts?)([\W_].*)?|edge[ _]boundary"
NOT_MARKS = r"onset|duration|sample|stim.*|word|response.*"

Spans = list[tuple[float, float]]


def find_gaps(
    original: Recording, recording: Recording, raw: mne.io.BaseRaw, remarks: Remarks
) -> dict[str, np.ndarray]:
    """Return masks over the whole seconds of `raw`: ``annotated`` ones, and ``clock`` breaks.

    `raw` is the opened `recording`, which is `original` or a derivative of it.
    """
    marked = _annotations(raw) + _marked_beside(recording)
    if recording != original and (inherited := _marked_beside(original)):
        shift_s = _cropped_seconds(original, raw, remarks)
        marked += [(start - shift_s, stop - shift_s) for start, stop in inherited]
    broken = [(time, time) for time in _breaks(original, recording, raw, remarks)]
    n_seconds = int((raw.n_times + 0.5) / raw.info["sfreq"])
    return {"annotated": _seconds(marked, n_seconds), "clock": _seconds(broken, n_seconds)}


def _seconds(spans: Spans, n_seconds: int) -> np.ndarray:
    touched = np.zeros(n_seconds, bool)
    for start, stop in np.round(spans, 6).tolist():
        if stop >= 0:
            first = max(int(start), 0)
            touched[first : max(int(np.ceil(stop)), first + 1)] = True
    return touched


def _annotations(raw: mne.io.BaseRaw) -> Spans:
    return [
        (mark["onset"] - raw.first_time, mark["onset"] - raw.first_time + mark["duration"])
        for mark in raw.annotations
        if re.fullmatch(BAD_STRETCH, mark["description"])
    ]


def _marked_beside(recording: Recording) -> Spans:
    """What ``events.tsv`` and CTF's side files mark, in seconds from the first sample."""
    spans = ctf.bad_spans(recording.path) if recording.is_ctf_folder else []
    for path in recording.sidecars("events.tsv")[-1:]:
        if read_text(path, "a table").strip():
            spans += _bad_events(read_table(path, ["onset"]))
    return spans


def _bad_events(table: Table) -> Spans:
    bad = np.zeros(len(table.cells), bool)
    for column, cells in table.cells.items():
        if re.fullmatch(NOT_MARKS, str(column)):
            continue
        bad |= cells.str.fullmatch(BAD_STRETCH if column == "trial_type" else BAD_WORD).to_numpy(
            bool
        )
        if re.fullmatch(r"(is_?)?(bad|art[ei]fact)", str(column)):
            bad |= cells.map(_is_set).to_numpy(bool)
    if not bad.any():
        return []
    rows = Table(table.path, table.cells[bad])
    onsets = rows.numbers("onset")
    if onsets.isna().any():
        raise rows.refusal(onsets.isna().idxmax(), "onset", "is no time, yet the row is marked bad")
    durations = rows.numbers("duration").fillna(0) if "duration" in rows else 0
    return list(zip(onsets, onsets + durations, strict=True))


def _is_set(cell: str) -> bool:
    """Whether a cell of a column named ``artifact`` marks one: by a yes, or by naming its kind."""
    try:
        return bool(yes_or_no(cell.lower()))
    except ValueError:
        return cell.lower() not in ("", "none", "good", "clean", "ok")


def _cropped_seconds(original: Recording, derived: mne.io.BaseRaw, remarks: Remarks) -> float:
    """How much of the original's start a derivative lacks."""
    with open_raw(original) as raw:
        shift_s = derived.first_time - raw.first_time
        lost_s = raw.times[-1] - derived.times[-1]
    if not -0.1 < shift_s < lost_s + 0.1:
        raise DataError(
            f"does not lie within {original.path.name} in time, so the stretches marked bad "
            "there cannot be placed",
            "Crop with MNE, which keeps the first sample's number, and join no runs",
        )
    if shift_s > 0.1:
        remarks.note(f"The derivative starts {shift_s:.1f} s in; bad stretches are moved to match.")
    elif lost_s > 1:
        remarks.warn(
            f"The derivative is {lost_s:.0f} s shorter than the original. Its header says that "
            "only the end was cut, and bad stretches are placed accordingly."
        )
    return shift_s


def _breaks(
    original: Recording, recording: Recording, raw: mne.io.BaseRaw, remarks: Remarks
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


def _joins(original: Recording, recording: Recording, raw: mne.io.BaseRaw) -> list[int]:
    """The first sample of each trial but the first."""
    described = names.metadata(original.descriptions)
    kind = str(described.get("RecordingType", "")).lower()
    in_pieces = kind in ("epoched", "discontinuous")
    length = raw.n_times
    if recording.is_ctf_folder:
        length = ctf.read_trials(recording.path).n_samples
    elif in_pieces and recording == original:
        stated = described.get("EpochLength")
        if isinstance(stated, int | float) and stated > 0:
            length = max(round(stated * raw.info["sfreq"]), 1)
    whole_trials = raw.n_times % length == 0
    if whole_trials and length < raw.n_times:
        return list(range(length, raw.n_times, length))
    one_trial = kind == "epoched" and (recording.is_ctf_folder or "EpochLength" in described)
    marked = any(
        re.search("(?i)boundary|acq_skip|pause", text) for text in raw.annotations.description
    )
    if in_pieces and not marked and not (one_trial and whole_trials and recording == original):
        raise DataError(
            f"its sidecar calls it {kind}, but neither a clock nor its trials show where the joins "
            "are, and no filter may run across them",
            "Give EpochLength or annotate the joins as 'BAD boundary'; if there is no break, set "
            "RecordingType to continuous",
        )
    return []
