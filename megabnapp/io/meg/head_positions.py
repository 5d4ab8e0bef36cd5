"""Where the head was in each second: from a ``_headpos.pos`` file, or from the coils."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from megabnapp.anatomy.geometry import head_frame
from megabnapp.errors import DataError
from megabnapp.io.text import read_text
from megabnapp.recording import HeadTrack, Recording
from megabnapp.remarks import Remarks
from megabnapp.signals.operators import sss_rank

LEAST_FIT = 0.9  # of the coils, as MaxFilter gives it
MOST_MM = 150
COVERED = 0.8
COMPENSATING = (FIFF.FIFFV_SSS_JOB_MOVEC_FIT, FIFF.FIFFV_SSS_JOB_MOVEC_QUA)


@dataclass(frozen=True)
class _Fits:
    """Positions (n, 4, 4) at `times` in seconds from the first sample."""

    times: np.ndarray
    positions: np.ndarray
    origin: str


def read_track(
    paths: list[Path], recording: Recording, tones_hz: list[float], remarks: Remarks
) -> HeadTrack | None:
    """The head's track, if one is known and the data still move with it. The last path counts."""
    raw = recording.raw
    if _is_compensated(raw.info):
        remarks.note("MaxFilter has compensated for the head's movement.")
        return None
    fits = _from_file(paths[-1], raw.first_time) if paths else _from_channels(recording)
    fits = fits or _from_coils(raw, tones_hz, remarks)
    if fits is None:
        return None
    middles = np.arange(len(recording.marked)) + 0.5
    if not len(fits.times) or fits.times[0] > middles[-1] or fits.times[-1] < -1:
        remarks.warn(
            f"Head movement is not known: {fits.origin} has no good fit in this recording."
        )
        return None
    if (covered := (middles >= fits.times[0]).mean()) < COVERED:
        remarks.warn(f"The head's track from {fits.origin} covers {covered:.0%} of the recording.")
    header = raw.info["dev_head_t"]["trans"]
    positions = fits.positions
    if sss_rank(raw.info):  # MaxFilter may have moved the data, and the header with them
        positions = positions @ np.linalg.inv(positions[0]) @ header
    held = np.concatenate([header[None], positions])
    times = np.r_[middles, fits.times[(fits.times >= 0) & (fits.times < len(middles))]]
    latest = np.searchsorted(fits.times, times, "right")
    return HeadTrack(held[latest], times.astype(int), fits.origin)


def _is_compensated(info: mne.Info) -> bool:
    records = [record.get("max_info", {}).get("sss_info", {}) for record in info["proc_history"]]
    jobs = {record.get("job") for record in records}
    has_track = "chpi" in info.get_channel_types() and FIFF.FIFFV_SSS_JOB_HEAD_POS not in jobs
    return bool(jobs & set(COMPENSATING)) or (bool(sss_rank(info)) and has_track)


def _from_file(path: Path, first_time: float) -> _Fits:
    """MaxFilter counts time from the start of the acquisition, and not from the first sample."""
    lines = [line.split() for line in read_text(path, "head positions").splitlines()]
    lines = [words for words in lines if words and words[0].lower() != "time"]
    try:
        rows = np.array(lines, float).reshape(len(lines), 10)
    except ValueError:
        rows = np.full((1, 10), np.nan)
    plausible = (np.abs(rows[:, 4:7]) < MOST_MM / 1000) & (np.abs(rows[:, 1:4]) <= 1)
    if not plausible.all() or not (np.diff(rows[:, 0]) >= 0).all():
        raise DataError(
            "is not a table of head positions in order of time",
            "Supply MaxFilter's ten columns: time, q1 to q6 in metres, fit, error and velocity",
            path,
        )
    return _from_rows(rows, first_time, path.name)


def _from_rows(rows: np.ndarray, first_time: float, origin: str) -> _Fits:
    rows = rows[(rows[:, 7] >= LEAST_FIT) & rows[:, 1:7].any(axis=1)]
    positions = np.tile(np.eye(4), (len(rows), 1, 1))
    positions[:, :3, 3], positions[:, :3, :3], times = mne.chpi.head_pos_to_trans_rot_t(rows)
    return _Fits(times - first_time, positions, origin)


def _from_channels(recording: Recording) -> _Fits | None:
    """CTF writes the places of the three coils, which define the head frame, into channels."""
    info = recording.raw.info
    picks = np.array(mne.pick_channels_regexp(info["ch_names"], "HLC00[123][123]"))
    if len(picks) != 9:
        return None
    middles = np.arange(0.5, recording.raw.times[-1])
    samples = (middles * info["sfreq"]).astype(int)
    pieces = np.array_split(samples, 1 + len(samples) // 60)
    data = np.hstack([recording.read(picks, at[0], at[-1] + 1)[:, at - at[0]] for at in pieces])
    names = [info["ch_names"][pick] for pick in picks]
    found = mne.chpi.extract_chpi_locs_ctf(mne.io.RawArray(data, mne.create_info(names, 1.0)))
    apart = np.linalg.norm(found["rrs"] - np.roll(found["rrs"], 1, axis=1), axis=2)
    on_head = ((apart > 0.06) & (apart < 0.22)).all(axis=1)
    if not on_head.any():  # the channels are there also when the head was not tracked
        return None
    rigid = on_head & (np.abs(apart - np.median(apart[on_head], axis=0)) < 0.005).all(axis=1)
    positions = np.reshape([head_frame(coils) for coils in found["rrs"][rigid]], (-1, 4, 4))
    return _Fits(found["times"][rigid], positions, "the head-localisation channels")


def _from_coils(raw: mne.io.BaseRaw, tones_hz: list[float], remarks: Remarks) -> _Fits | None:
    if len(tones_hz) < 3:
        return None
    declared = mne.chpi.get_chpi_info(raw.info, on_missing="ignore")[0]
    if sum(any(abs(hz - tone) < 1 for tone in tones_hz) for hz in declared) < 3:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            amplitudes = mne.chpi.compute_chpi_amplitudes(raw, t_step_min=1.0)
            places = mne.chpi.compute_chpi_locs(raw.info, amplitudes)
            rows = mne.chpi.compute_head_pos(raw.info, places, weighted=False)
    except (RuntimeError, ValueError, AssertionError, IndexError) as error:
        remarks.warn(f"Head movement is not known, as the coils cannot be located ({error}).")
        return None
    return _from_rows(rows, raw.first_time, "the coils")
