"""What the sidecars and the header say of a recording: its mains and its channels."""

import re
from collections.abc import Iterable
from pathlib import Path

import mne

from megabnapp.errors import DataError
from megabnapp.io.side_files import SideFiles
from megabnapp.io.tables.reader import read_table
from megabnapp.sensors.electrode_names import body_kind, channel_key

STATUSES = {"good": False, "bad": True}


def mains(files: SideFiles, info: mne.Info, given: int | None) -> tuple[int, str]:
    """The mains frequency and its source: the flag, the sidecar or the header."""
    described = files.description.get("PowerLineFrequency")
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


def listed_bad(path: Path) -> list[str]:
    """The bad channels of a ``channels.tsv``, or all the channels of a ``bads.tsv``."""
    table = read_table(path, ["name"])
    if path.name.endswith("bads.tsv"):
        return list(table.text("name"))
    if "status" not in table:
        return []
    bad = table.parsed("status", STATUSES.__getitem__, "Write good, bad or n/a")
    return list(table.text("name")[bad.eq(True)])


def was_reviewed(path: Path, marked_before: Iterable[str]) -> bool:
    """Whether a derivative's table shows that someone looked for noisy channels.

    mne-bids-pipeline writes its table without having looked, and a ``channels.tsv`` may be a copy.
    """
    found = set(map(channel_key, listed_bad(path))) - set(map(channel_key, marked_before))
    table = read_table(path, ["name"])
    if path.name.endswith("bads.tsv") and "reason" in table:
        unsought = table.text("reason").str.contains(r"(?i)pre-?existing|flat")
        found -= set(map(channel_key, table.text("name")[unsought]))
    return bool(found)


def channel_column(files: SideFiles, column: str) -> dict[str, str]:
    """The filled cells of a column of ``channels.tsv``, by `channel_key`."""
    for path in files.sidecars("channels.tsv")[-1:]:
        table = read_table(path, ["name"])
        if column in table:
            cells = zip(table.text("name"), table.text(column), strict=True)
            return {channel_key(name): text for name, text in cells if text}
    return {}


def auxiliary(files: SideFiles, info: mne.Info, kind: str, bad: Iterable[str]) -> list[int]:
    """Indices of the working ``ecg`` or ``eog`` channels, by the header or by ``channels.tsv``."""
    stated = channel_column(files, "type")
    keys = {key for key, text in stated.items() if text.lower().endswith(kind)}
    # EDF knows no types, so all its channels come as EEG.
    if files.datatype == "eeg":
        keys |= {channel_key(name) for name in info["ch_names"] if body_kind(name) == kind}
    broken = set(map(channel_key, bad))
    return [
        index
        for index, (name, own) in enumerate(
            zip(info["ch_names"], info.get_channel_types(), strict=True)
        )
        if (own == kind or channel_key(name) in keys) and channel_key(name) not in broken
    ]
