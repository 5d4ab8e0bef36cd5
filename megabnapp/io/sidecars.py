"""What the sidecars and the header say of a recording: its mains and its bad channels."""

import re
from collections.abc import Iterable
from itertools import compress
from pathlib import Path

import mne

from megabnapp.channel_names import match_names
from megabnapp.errors import DataError
from megabnapp.io.side_files import SideFiles
from megabnapp.io.tables.reader import Table, read_table

CONVERSION_WARNINGS = "ConversionWarnings"  # what megabnapp-patient met in the original file
UNREVIEWED = r"(?i)pre-?existing|flat"  # reasons for a bad channel that need nobody's look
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


def bad_rows(table: Table) -> list[bool]:
    """Whether each row of a ``channels.tsv`` is bad. All those of a ``bads.tsv`` are."""
    if table.path.name.endswith("bads.tsv") or "status" not in table:
        return [table.path.name.endswith("bads.tsv")] * len(table.cells)
    return list(table.parsed("status", STATUSES.__getitem__, "Write good, bad or n/a").eq(True))


def supplied_bads(path: Path, marked_before: Iterable[str]) -> tuple[list[str], bool]:
    """The bad channels in a derivative's table, and whether someone has looked for noisy ones.

    mne-bids-pipeline writes its table without having looked, and a ``channels.tsv`` may be a copy.
    """
    table = read_table(path, ["name"])
    bads = found = list(compress(table.text("name"), bad_rows(table)))
    if path.name.endswith("bads.tsv") and "reason" in table:
        found = list(table.text("name")[~table.text("reason").str.contains(UNREVIEWED)])
    return bads, not all(match_names(found, list(marked_before)))
