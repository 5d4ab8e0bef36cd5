"""Make a `Recording` from a dataset's files or from an mne Raw. No later step returns to them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from megabnapp.channel_names import ChannelLabel, match_names
from megabnapp.errors import DataError, about, listing, reading, suggestion
from megabnapp.io.bids.index import entities
from megabnapp.io.bids.inputs import RecordingInputs
from megabnapp.io.bids.layout import RecordingFile, t1_sidecars
from megabnapp.io.channels import read_channels, supplied_bads
from megabnapp.io.edges import settle_edges
from megabnapp.io.eeg.cap import read_cap
from megabnapp.io.eeg.pauses import mark_pauses
from megabnapp.io.events import annotated_events, listed_events, marked_states
from megabnapp.io.gaps import Shifts, find_gaps, marked_beside
from megabnapp.io.meg.digitization import read_digitization
from megabnapp.io.meg.head_positions import read_track
from megabnapp.io.point_files import voxel_landmarks
from megabnapp.io.readers import check_limits, open_raw, sample_reader
from megabnapp.io.side_files import CONVERSION_WARNINGS, SideFiles, mains
from megabnapp.io.start_times import read_clock
from megabnapp.io.text import merged_json
from megabnapp.marks.events import (
    EventChoice,
    confirmed_events,
    counted_once,
    ictal_candidates,
    is_named,
    is_spike,
)
from megabnapp.preprocessing.cleaning.thresholds import MEG
from megabnapp.recording import HeadMarks, Recording, SuppliedTransform
from megabnapp.remarks import Remarks
from megabnapp.signals.operators import OPM, check_whole_head, is_eeg, sensor_picks, vendor
from megabnapp.step_options import ReadingOptions

CHOSEN = "chosen in the config"
UNPLACED = "has no place"


@contextmanager
def from_dataset(
    inputs: RecordingInputs,
    options: ReadingOptions,
    remarks: Remarks,
    check: Callable[[mne.io.BaseRaw], None] | None = None,
) -> Iterator[Recording]:
    """A recording with its sidecars. Its samples can be read for as long as the block runs.

    `check` may refuse it by its header, before lesser faults are met in its sidecars.
    """
    original, own = inputs.original.side_files, inputs.recording.side_files
    supplied = inputs.supplied
    with ExitStack() as stack:
        raw = stack.enter_context(open_raw(inputs.recording, remarks))
        if check:
            check(raw)
        shifts = {own: 0.0}
        if own != original:
            shifts |= _shift_of_original(inputs.original, raw, options.events, remarks)
        recording = _read(raw, original, shifts, options, remarks)
        recording = _with_events(recording, shifts, options, remarks)
        if table := supplied.bads:
            bads, reviewed = supplied_bads(table, recording.bad)
            recording = _with_marks(recording, bads, "supplied", table.name)
            recording = replace(recording, reviewed=recording.reviewed or reviewed)
        recording = replace(recording, cleaned=supplied.cleaned, calibration=inputs.calibration)
        recording = _with_places(recording, original, inputs.head_positions, options, remarks)
        if recording.head:
            recording = replace(recording, head=with_image_marks(recording.head, inputs))
        if inputs.room:
            with about(inputs.room.path):
                empty = stack.enter_context(open_raw(inputs.room))
                recording = _with_room(recording, empty, inputs.room.side_files, remarks)
        yield recording


def from_raw(
    raw: mne.io.BaseRaw,
    options: ReadingOptions,
    remarks: Remarks,
    trans: mne.Transform | str | PathLike[str] | None = None,
    empty_room: mne.io.BaseRaw | None = None,
) -> Recording:
    """The bad channels, annotations and places in `raw`, whose samples are shared, not copied."""
    check_limits(raw)
    raw = copy(raw)
    raw.info = raw.info.copy()
    formats = {Path(name).suffix.lower() for name in raw.filenames if name}
    is_made_up = bool(formats & {".eeg", ".vhdr", ".set", ".fdt"})
    files = SideFiles("eeg" if is_eeg(raw.info) else "meg", has_made_up_fiducials=is_made_up)
    if files.datatype == "eeg":
        mark_pauses(raw)
    shifts = {files: 0.0}
    recording = _read(raw, files, shifts, options, remarks)
    recording = _with_events(recording, shifts, options, remarks)
    recording = _with_places(recording, files, [], options, remarks)
    if trans is not None:
        if recording.head is None:
            raise DataError("trans is given, but the electrodes were not digitised", "Leave it out")
        if isinstance(trans, str | PathLike):
            with reading(Path(trans), "a transform"):
                trans = mne.read_trans(trans)
        given = SuppliedTransform("trans", _head_to_mri_mm(trans), for_template=False)
        recording = replace(recording, head=replace(recording.head, transform=given))
    if empty_room is not None:
        recording = _with_room(recording, empty_room, SideFiles("meg"), remarks)
    return recording


def _shift_of_original(
    original: RecordingFile, derived: mne.io.BaseRaw, choice: EventChoice, remarks: Remarks
) -> Shifts:
    """The seconds to subtract from the original's marks for a derivative, if any mark matters."""
    files = original.side_files
    events = [event for track in listed_events(files, choice, 0) for event in track]
    if marked_beside(files) or any(choice.is_state(one.label) for one in events):
        return {files: _cropped_seconds(original, derived, remarks)}
    if any(is_spike(one.label, choice.spikes) for one in events):
        try:
            return {files: _cropped_seconds(original, derived, remarks)}
        except DataError as error:
            remarks.warn(
                f"The original's marked spikes are not used: the derivative {error.fault}."
            )
    return {}


def _read(
    raw: mne.io.BaseRaw, files: SideFiles, shifts: Shifts, options: ReadingOptions, remarks: Remarks
) -> Recording:
    """The samples, the mains, and what is marked bad. The user's choices come first."""
    own = next(iter(shifts))
    line_freq, origin = mains(files, raw.info, options.line_freq)
    channels = read_channels(raw, own.path, files, remarks)
    if isinstance(carried := files.description.get(CONVERSION_WARNINGS), list):
        for text in carried:
            remarks.warn(str(text))
    recording = Recording(
        raw=raw,
        read=sample_reader(own, raw),
        channels=channels,
        line_freq=line_freq,
        line_freq_from=origin,
        reviewed=options.bad_channels is not None,
        chosen_bad=options.bad_channels is not None,
        gaps=find_gaps(raw, files, shifts, remarks),
    )
    return _with_marks(recording, options.bad_channels or (), CHOSEN, "the config")


def _with_marks(recording: Recording, names: Sequence[str], reason: str, origin: str) -> Recording:
    """Mark channels as bad. In a bipolar montage, a bare site is the electrode and no channel."""
    channels = list(recording.channels)
    references = {one.label.reference for one in channels if one.kind == "eeg"} - {None}
    sites = references | {one.label.site for one in channels if one.label.reference}
    bad_sites = dict(recording.bad_sites)
    for name, found in zip(names, match_names(names, recording.raw.ch_names), strict=True):
        label = ChannelLabel.of(name)
        if label.site in (sites if len(references) > 1 else references) and not label.reference:
            bad_sites[label.site] = reason
            continue
        if not found:
            raise DataError(
                f"has no channel {name}, which {origin} names",
                suggestion(name, recording.raw.ch_names),
            )
        for index in (index for index in found if channels[index].bad != CHOSEN):
            channels[index] = replace(channels[index], bad=reason)
    return replace(recording, channels=channels, bad_sites=bad_sites)


def _with_events(
    recording: Recording, shifts: Shifts, options: ReadingOptions, remarks: Remarks
) -> Recording:
    """Add the events and the accepted candidates, and leave out the states that they mark."""
    choice, tracks = options.events, [annotated_events(recording.raw)]
    for files, shift_s in shifts.items():
        tracks += listed_events(files, choice, shift_s)
    seen = tuple({event.label for track in tracks for event in track})
    for label in choice.seizures:
        if not is_named(label, seen):
            remarks.spoken.append(f"--seizure-events names '{label}', which it has not.")
    tracks = list(map(choice.settled, tracks))
    options.decisions.check(recording.seconds, recording.fingerprint)
    decisions = list(options.decisions.candidates)
    if confirmed := confirmed_events(decisions):
        if ictal := ictal_candidates([*tracks, confirmed]):
            remarks.warn(f"Accepted spikes within a seizure are not localised: {len(ictal)}.")
        tracks.append([one for one in confirmed if one not in ictal])
    states = marked_states(tracks, choice, len(recording.marked), remarks)
    tracks = counted_once(tracks, choice.spikes)
    recording = replace(recording, events=tracks, gaps=recording.gaps | states)
    clock = read_clock(recording, next(iter(shifts)))
    return replace(recording, clock=clock, decisions=decisions)


def _with_places(
    recording: Recording,
    files: SideFiles,
    head_positions: list[Path],
    options: ReadingOptions,
    remarks: Remarks,
) -> Recording:
    """Add where the head was among MEG's sensors, or where the electrodes were on it."""
    if options.modality == "eeg":
        cap = read_cap(recording, files, options.top_hz, remarks)
        head = cap.places.head
        recording = replace(recording, cap=cap, head=HeadMarks(head) if head else None)
        settle_edges(recording, files, options.top_hz, remarks)
        return recording
    check_whole_head(recording.raw.info)
    settle_edges(recording, files, options.top_hz, remarks)
    recording = _with_placed_sensors(recording, remarks)
    head = read_digitization(files, recording.raw.info, remarks)
    track = partial(read_track, head_positions, recording)
    return replace(recording, head=HeadMarks(head), track=track)


def _with_placed_sensors(recording: Recording, remarks: Remarks) -> Recording:
    """Retype as ``misc`` a few sensors without a position, which OPM arrays often have."""
    raw = recording.raw
    if vendor(raw.info) == OPM:
        remarks.warn(
            "The sensors are OPMs, on which megabnapp is untested. Its cleaning and its limit for "
            "standing out were set for SQUIDs, and SQUID norms do not apply.",
            3,
        )
    picks = sensor_picks(raw.info)
    places = np.array([raw.info["chs"][pick]["loc"] for pick in picks])
    lost = picks[~np.isfinite(places).all(axis=1) | ~places.any(axis=1)]
    if not 0 < len(lost) <= MEG.most_bad_share * len(picks):
        return recording
    channels = list(recording.channels)
    if unmarked := [channels[pick].name for pick in lost if not channels[pick].bad]:
        remarks.warn(f"Left out, as the header gives them no place: {listing(unmarked)}.", 0.1)
    for pick in lost:
        channels[pick] = replace(channels[pick], kind="misc", bad=channels[pick].bad or UNPLACED)
    raw.set_channel_types({channels[pick].name: "misc" for pick in lost}, on_unit_change="ignore")
    return replace(recording, channels=channels)


def _with_room(
    recording: Recording, raw: mne.io.BaseRaw, files: SideFiles, remarks: Remarks
) -> Recording:
    room = _read(raw, files, {files: 0.0}, ReadingOptions(line_freq=recording.line_freq), remarks)
    return replace(recording, room=replace(room, reviewed=recording.chosen_bad, path=files.path))


def with_image_marks(head: HeadMarks, inputs: RecordingInputs) -> HeadMarks:
    """Add the landmarks of the T1w images, and any supplied head-to-MRI transform."""
    original = inputs.original
    supplied = None
    if path := inputs.supplied.trans:
        with reading(path, "a transform"):
            matrix = _head_to_mri_mm(mne.read_trans(path, verbose="error"))
        supplied = SuppliedTransform(path.name, matrix, entities(path).get("space") == "fsaverage")
    landmarks = {}
    for image in inputs.marked_images:
        described = merged_json(t1_sidecars(image, original.root))
        with about(image):
            landmarks[image] = voxel_landmarks(described, original.entities.get("ses"))
    return replace(head, transform=supplied, landmarks=landmarks)


def _head_to_mri_mm(trans: mne.Transform) -> np.ndarray:
    matrix = np.array(trans["trans"], float)
    turn = matrix[:3, :3]
    is_rigid = np.allclose(turn @ turn.T, np.eye(3), atol=1e-3) and np.linalg.det(turn) > 0
    frames = {FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI}
    if not is_rigid or {trans["from"], trans["to"]} != frames:
        raise DataError(
            "is not a rigid transform between head and MRI", "Supply MNE's head-to-MRI transform"
        )
    matrix[:3, 3] *= 1000
    return matrix if trans["to"] == FIFF.FIFFV_COORD_MRI else np.linalg.inv(matrix)


def _cropped_seconds(original: RecordingFile, derived: mne.io.BaseRaw, remarks: Remarks) -> float:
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
