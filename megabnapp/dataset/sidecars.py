"""What the sidecars and the header say of a recording: mains, channels and bad stretches."""

import re
from collections.abc import Iterable
from pathlib import Path

import mne
import numpy as np

from megabnapp.dataset import names
from megabnapp.dataset.layout import Recording
from megabnapp.dataset.tables import read_table
from megabnapp.dataset.text import read_text
from megabnapp.errors import DataError

BAD_STRETCH = r"(?i)(bad|edge).*|art[ei]fact.*"
STATUSES = {"good": False, "bad": True}


def check_continuous(recording: Recording) -> None:
    kind = str(names.metadata(recording.sidecars("meg.json")).get("RecordingType", "")).lower()
    if kind in ("epoched", "discontinuous"):
        raise DataError(
            f"its sidecar calls it {kind}, and no filter may run across the joins",
            "Supply a continuous recording; if the trials follow without a break, set "
            "RecordingType to continuous",
        )


def mains(recording: Recording, info: mne.Info, given: int | None) -> tuple[int, str]:
    """The mains frequency and its source: the flag, the sidecar or the header."""
    described = names.metadata(recording.sidecars("meg.json")).get("PowerLineFrequency")
    for value, origin in (
        (given, "--line-freq"),
        (described, "sidecar"),
        (info["line_freq"], "header"),
    ):
        if str(value).lower() in ("none", "n/a", "nan", "", "0", "0.0"):
            continue
        found = re.fullmatch(r"([56]0)(\.0*)?( ?Hz)?", str(value))
        if not found:
            raise DataError(
                f"the {origin} gives a mains frequency of {value}", "Pass --line-freq 50 or 60"
            )
        return int(found[1]), origin
    raise DataError(
        "neither sidecar nor header gives the mains frequency", "Pass --line-freq 50 or 60"
    )


def channel_key(name: str) -> str:
    """A name as all tools would write it: without spaces, case or CTF's system number."""
    return re.sub(r"-\d+$|\s", "", name).upper()


def listed_bad(path: Path) -> list[str]:
    """The bad channels of a ``channels.tsv``, or all the channels of a ``bads.tsv``."""
    table = read_table(path, ["name"])
    if path.name.endswith("bads.tsv"):
        return list(table.text("name"))
    if "status" not in table:
        return []
    bad = table.parsed("status", STATUSES.__getitem__, "Write good, bad or n/a")
    return list(table.text("name")[bad.eq(True)])


def auxiliary(recording: Recording, info: mne.Info, kind: str, bad: Iterable[str]) -> list[int]:
    """Indices of the working ``ecg`` or ``eog`` channels, by the header or by ``channels.tsv``."""
    keys = set()
    for path in recording.sidecars("channels.tsv")[-1:]:
        table = read_table(path, ["name"])
        if "type" in table:
            keys = set(
                map(
                    channel_key,
                    table.text("name")[table.text("type").str.lower().str.endswith(kind)],
                )
            )
    broken = set(map(channel_key, bad))
    return [
        index
        for index, (name, own) in enumerate(
            zip(info["ch_names"], info.get_channel_types(), strict=True)
        )
        if (own == kind or channel_key(name) in keys) and channel_key(name) not in broken
    ]


def annotated_seconds(recording: Recording, raw: mne.io.BaseRaw) -> np.ndarray:
    """For each whole second, whether the file or its ``events.tsv`` marks any of it as bad."""
    notes = raw.annotations
    marks = list(zip(notes.onset - raw.first_time, notes.duration, notes.description, strict=True))
    for path in recording.sidecars("events.tsv")[-1:]:
        if not read_text(path, "a table").strip():
            continue
        table = read_table(path, ["onset"])
        if "trial_type" in table:
            durations = (
                table.numbers("duration").fillna(0)
                if "duration" in table
                else 0 * table.numbers("onset")
            )
            marks += zip(table.numbers("onset"), durations, table.text("trial_type"), strict=True)
    annotated = np.zeros(int((raw.n_times + 0.5) / raw.info["sfreq"]), bool)
    for onset, duration, description in marks:
        if re.fullmatch(BAD_STRETCH, description) and onset + duration >= 0:
            first = max(int(onset), 0)
            annotated[first : max(int(np.ceil(onset + duration)), first + 1)] = True
    return annotated
