"""The seconds of a recording that are marked as bad, or in which its time breaks."""

import re

import mne
import numpy as np

from megabnapp.errors import DataError
from megabnapp.io.eeg.pauses import PAUSE, TRIAL_START
from megabnapp.io.events import BAD_WORD, LABEL_COLUMNS
from megabnapp.io.meg import ctf
from megabnapp.io.readers import sample_reader
from megabnapp.io.side_files import SideFiles
from megabnapp.io.tables.reader import Table, yes_or_no
from megabnapp.marks.events import Spans, seconds_touched
from megabnapp.recording import SampleReader
from megabnapp.remarks import Remarks
from megabnapp.signals.operators import sensor_picks

BAD_STRETCH = r"(?i)(bad|edge).*|art[ei]fact.*"
NOT_MARKS = r"onset|duration|sample|stim.*|word|response.*"
MAX_CLOCK_JITTER_S = 0.02
JOIN_CONTEXT_S = 0.4
N_PATTERNS = 20
STEEPER = 1.15  # than every step nearby, for a join to be a break

# The side files of a Raw, and then perhaps those of the original that it is derived from. With
# each are the seconds to subtract from its times.
Shifts = dict[SideFiles, float]


def find_gaps(
    raw: mne.io.BaseRaw, original: SideFiles, shifts: Shifts, remarks: Remarks
) -> dict[str, np.ndarray]:
    """Masks over the whole seconds of `raw`: those ``annotated`` as bad, and ``clock`` breaks."""
    marked = []
    for mark in raw.annotations:
        if re.fullmatch(BAD_STRETCH, mark["description"]):
            start = mark["onset"] - raw.first_time
            marked.append((start, start + mark["duration"]))
    for files, shift_s in shifts.items():
        marked += [(start - shift_s, stop - shift_s) for start, stop in marked_beside(files)]
    broken = [(time, time) for time in _breaks(original, next(iter(shifts)), raw, remarks)]
    n_seconds = int((raw.n_times + 0.5) / raw.info["sfreq"])
    return {
        "annotated": seconds_touched(marked, n_seconds),
        "clock": seconds_touched(broken, n_seconds),
    }


def marked_beside(recording: SideFiles) -> Spans:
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
    if (jumps := _clock_jumps(raw, read)) is not None:
        return [float(second) for second in jumps]
    joins = _joins(original, recording, raw)
    if not joins:
        return []
    broken = _broken_joins(raw, read, joins)
    remarks.note(
        f"The recording has no clock, so its {len(joins) + 1} trials are judged by the signal, "
        f"which breaks at {len(broken) or 'none'} of their joins."
    )
    return [join / raw.info["sfreq"] for join in broken]


def _clock_jumps(raw: mne.io.BaseRaw, read: SampleReader) -> list[int] | None:
    """The whole seconds in which CTF's clock jumps, or None if no channel keeps time.

    The search halves the recording, so one without a jump is hardly read.
    """
    clock = np.flatnonzero([name.startswith("SCLK") for name in raw.ch_names])[:1]
    if not len(clock):
        return None
    sfreq, n_times = raw.info["sfreq"], raw.n_times

    def lead(start: int, count: int = 1) -> np.ndarray:
        return read(clock, start, start + count)[0] - np.arange(start, start + count) / sfreq

    count = min(round(sfreq / 4), n_times)
    starts = np.linspace(0, n_times - count, 7, dtype=int)
    jitters = np.ptp([lead(start, count) for start in starts], axis=1)
    steady = jitters[jitters < MAX_CLOCK_JITTER_S]
    if len(steady) < 3:
        return None
    tolerance_s = 2 * steady.max() + 1.5 / sfreq

    def before(second: int) -> float:
        return float(lead(min(max(round(second * sfreq) - 1, 0), n_times - 1))[0])

    def search(first: int, last: int) -> list[int]:
        if abs(before(last) - before(first)) <= tolerance_s:
            return []
        middle = (first + last) // 2
        return [first] if middle == first else search(first, middle) + search(middle, last)

    return search(0, int(np.ceil(n_times / sfreq)))


def _broken_joins(raw: mne.io.BaseRaw, read: SampleReader, joins: list[int]) -> list[int]:
    """The joins between trials at which the signal breaks.

    Where time is missing, the step across a join is steeper than those around it. Some breaks are
    small by chance, so if many joins are broken, all are taken to be.
    """
    sensors = sensor_picks(raw.info)
    sensors = sensors[::3] if len(sensors) > 100 else sensors
    reach = round(JOIN_CONTEXT_S * raw.info["sfreq"])
    broken = []
    for join in joins:
        start = max(join - reach, 0)
        sizes = _step_sizes(read(sensors, start, min(join + reach, raw.n_times)))
        index = join - start - 1
        if sizes[index] > STEEPER * np.delete(sizes, index).max():
            broken.append(join)
    return joins if len(broken) > len(joins) / 3 else broken


def _step_sizes(data: np.ndarray) -> np.ndarray:
    """How large each step is in the strongest patterns, which hold the least sensor noise."""
    data = data - data.mean(axis=1, keepdims=True)
    data /= np.maximum(np.median(np.abs(np.diff(data)), axis=1, keepdims=True), 1e-30)
    steps = np.abs(np.diff(np.linalg.svd(data, full_matrices=False)[2][:N_PATTERNS]))
    return (steps / np.maximum(np.median(steps, axis=1, keepdims=True), 1e-30)).mean(axis=0)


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
    if not in_pieces or (one_trial and whole_trials and recording == original):
        return []
    texts = list(raw.annotations.description)
    if original.events_table:
        texts += list(original.events_table.cells.to_numpy().ravel())
    if not any(re.fullmatch(f"{PAUSE}|.*(boundary|acq_skip|pause).*", text) for text in texts):
        raise DataError(
            f"its sidecar calls it {kind}, but neither a clock nor its trials show where the joins "
            "are, and no filter may run across them",
            "Give EpochLength or annotate the joins as 'BAD boundary'; if there is no break, set "
            "RecordingType to continuous",
        )
    return []
