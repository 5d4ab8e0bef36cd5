"""Bring a recording into memory once: compensated, filtered, and screened for bad channels."""

from dataclasses import dataclass

import mne
import numpy as np

from megabnapp import threads
from megabnapp.dataset import ctf, sidecars
from megabnapp.dataset.gaps import find_gaps
from megabnapp.dataset.layout import Recording
from megabnapp.dataset.readers import SampleReader, sample_reader
from megabnapp.dataset.sidecars import channel_key
from megabnapp.errors import DataError, listing, suggestion
from megabnapp.remarks import Remarks
from megabnapp.sensors.channels import screen_channels
from megabnapp.sensors.filtering import Filtered, Reader, design_filter, filter_recording
from megabnapp.sensors.operators import nominal_noise, sensor_picks
from megabnapp.sources.coils import compensation

CTF_GRADE = 3
MIN_SENSORS = 50


@dataclass(frozen=True)
class Loaded:
    """Filtered signals whose rows are the sensors, then the `ecg` and the `eog` rows.

    `info` is at the compensation grade of the signals, and `bad` gives each bad sensor's reason.
    """

    info: mne.Info
    filtered: Filtered
    gaps: dict[str, np.ndarray]
    jumps: np.ndarray
    bad: dict[str, str]
    ecg: list[int]
    eog: list[int]

    @property
    def sensors(self) -> list[str]:
        return sensor_names(self.info)


def sensor_names(info: mne.Info) -> list[str]:
    return [info["ch_names"][pick] for pick in sensor_picks(info)]


def compensated_info(raw: mne.io.BaseRaw, grade: int | None = None) -> mne.Info:
    """The header at `grade`; by default at CTF's third-order gradient wherever that can be had."""
    info = raw.info
    if len(sensor_picks(info)) < MIN_SENSORS:
        raise DataError(
            f"has {len(sensor_picks(info))} MEG sensors, and a whole-head map needs at least "
            f"{MIN_SENSORS}",
            "Supply the recording with all its sensors",
        )
    tables = [comp["data"] for comp in info["comps"] if comp["kind"] == CTF_GRADE]
    if grade is None:
        possible = tables and set(tables[0]["col_names"]) <= set(info["ch_names"])
        grade = CTF_GRADE if possible else info.compensation_grade or 0
    if grade == (info.compensation_grade or 0):
        return info
    compensation(info, info.compensation_grade or 0, grade)  # refuses if the references are gone
    # MNE refuses to change the grade once any projector is applied, even one over EEG alone.
    info = info.copy()
    for pick in sensor_picks(info):
        channel = info["chs"][pick]
        channel["coil_type"] = int(channel["coil_type"]) % 2**16 + grade * 2**16
    return info


def marked_bad(recording: Recording, info: mne.Info, remarks: Remarks) -> dict[str, str]:
    """Channels of any type that the header, CTF's list or ``channels.tsv`` marks bad."""
    bad = dict.fromkeys(info["bads"], "marked in the header")
    known = {channel_key(name): name for name in info["ch_names"]}
    lists = {"BadChannels": ctf.bad_channels(recording.path)} if recording.is_ctf_folder else {}
    for path in recording.sidecars("channels.tsv")[-1:]:
        lists["channels.tsv"] = sidecars.listed_bad(path)
    for origin, listed in lists.items():
        present = [known[channel_key(name)] for name in listed if channel_key(name) in known]
        bad |= dict.fromkeys(present, f"marked in {origin}")
        if absent := [name for name in listed if channel_key(name) not in known]:
            remarks.warn(
                f"{origin} marks {listing(absent)} as bad, which the recording does not have."
            )
    return bad


def named_channels(wanted: list[str] | tuple[str, ...], info: mne.Info, where: str) -> list[str]:
    known = {channel_key(name): name for name in info["ch_names"]}
    for name in wanted:
        if channel_key(name) not in known:
            raise DataError(
                f"has no channel {name}, which {where} names", suggestion(name, info["ch_names"])
            )
    return [known[channel_key(name)] for name in wanted]


def load(
    original: Recording,
    recording: Recording,
    raw: mne.io.BaseRaw,
    info: mne.Info,
    bands: list[tuple[float, float]],
    line_freq: int,
    bad: dict[str, str],
    remarks: Remarks,
    *,
    search: bool,
) -> Loaded:
    """With `search` noisy channels are looked for; flat and corrupt ones always are."""
    sensors = sensor_names(info)
    known = {index: bad[name] for index, name in enumerate(sensors) if name in bad}
    ecg, eog = (sidecars.auxiliary(original, info, kind, bad) for kind in ("ecg", "eog"))
    gaps = find_gaps(original, recording, raw, remarks)
    annotated = gaps["annotated"] | gaps["clock"]
    _check_some(~annotated, "are neither annotated as bad nor hold a break between trials")
    filtered = filter_recording(
        _reader(sample_reader(recording, raw), raw, info, ecg + eog),
        raw.n_times,
        info["sfreq"],
        [design_filter(info, band, line_freq) for band in bands],
        annotated=annotated,
        n_sensors=len(sensors),
        trusted=np.array([name not in bad for name in sensors]) | (len(known) == len(sensors)),
    )
    _check_some(filtered.usable, "are neither annotated, flat nor corrupt")
    types = np.array(info.get_channel_types(sensor_picks(info)))
    screening = screen_channels(filtered, types, known, search=search)
    rows = list(range(len(sensors), len(sensors) + len(ecg + eog)))
    found = {sensors[index]: reason for index, reason in sorted(screening.bad.items())}
    return Loaded(info, filtered, gaps, screening.jumps, found, rows[: len(ecg)], rows[len(ecg) :])


def _check_some(seconds: np.ndarray, what: str) -> None:
    if seconds.sum() < 4:
        raise DataError(
            f"only {seconds.sum()} of its {len(seconds)} s {what}", "Leave this recording out"
        )


def _reader(
    samples: SampleReader, raw: mne.io.BaseRaw, info: mne.Info, auxiliary: list[int]
) -> Reader:
    sensors = sensor_picks(info)
    references, weights = np.empty(0, int), np.empty((len(sensors), 0), np.float32)
    scale = (1 / nominal_noise(info)[:, None]).astype(np.float32)
    if info.compensation_grade != raw.compensation_grade:
        matrix = compensation(info, raw.compensation_grade or 0, info.compensation_grade or 0)[
            sensors
        ]
        matrix[:, sensors] = 0
        references = np.flatnonzero(matrix.any(axis=0))
        weights = (matrix[:, references] * scale).astype(np.float32)
    picks = np.r_[sensors, np.array(auxiliary, int), references]
    n, rows, step = len(sensors), len(sensors) + len(auxiliary), round(2 * info["sfreq"])

    def read(start: int, stop: int) -> np.ndarray:
        data = np.empty((rows, stop - start), np.float32)

        def fill(first: int) -> None:
            block = samples(picks, first, min(first + step, stop))
            with np.errstate(over="ignore", invalid="ignore"):
                block = block.astype(np.float32)
                block[:n] *= scale
                if len(references):  # a flat sensor stays flat, so that it is found
                    alive = (block[:n, :1] != block[:n, ::16]).any(axis=1, keepdims=True)
                    block[:n] += (weights * alive) @ block[rows:]
            data[:, first - start : first - start + block.shape[1]] = block[:rows]

        threads.each(fill, range(start, stop, step))
        return data

    return read
