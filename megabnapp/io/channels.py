"""Each channel as the header describes it, with what ``channels.tsv`` and the sidecar add."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import compress
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from megabnapp import mne_private
from megabnapp.channel_names import (
    COMMON,
    ChannelLabel,
    body_kind,
    match_names,
    shared_prefix,
    unprefixed,
)
from megabnapp.errors import listing
from megabnapp.io.eeg.edf import EdfHeader, is_edf
from megabnapp.io.meg import ctf
from megabnapp.io.side_files import SideFiles
from megabnapp.io.tables.reader import Table, read_table
from megabnapp.io.text import to_number
from megabnapp.recording import VOLTS, Channel
from megabnapp.remarks import Remarks

KINDS = {"eeg": "eeg", "ref": "eeg", "ecg": "ecg", "ekg": "ecg"}
KINDS |= dict.fromkeys(("eog", "veog", "heog"), "eog")
COLUMNS = ("name", "type", "units", "reference", "low_cutoff", "high_cutoff", "sampling_frequency")
HIGH_PASS = r"(?i)high.?pass|low.?cut|\bhpf?\b"
NO_EDGE = r"(?i)order|roll|slope|db|ripple|length|transition|width|taps|pole|stop"
UNREVIEWED = r"(?i)pre-?existing|flat"  # reasons for a bad channel that need nobody's look
STATUSES = {"good": False, "bad": True}

Row = Mapping[str, str]


def read_channels(
    raw: mne.io.BaseRaw, stored: Path | None, files: SideFiles, remarks: Remarks
) -> list[Channel]:
    """The channels of `raw`, which was opened from the file `stored`, if from any."""
    channels = _from_header(raw, stored)
    if prefix := shared_prefix([one.name for one in channels if one.kind == "eeg"]):
        remarks.note("The channels' names all begin alike, and are read without that prefix.")
        channels = [
            replace(one, label=ChannelLabel.of(unprefixed(one.name, prefix))) for one in channels
        ]
    if files.datatype == "eeg":  # most of its formats know no types, and call all channels EEG
        channels = [replace(one, kind=_kind_by_name(one, prefix)) for one in channels]
    if files.ctf_folder:
        listed = ctf.bad_channels(files.ctf_folder)
        found = match_names(listed, raw.ch_names)
        channels = _with_bad(channels, zip(listed, found, strict=True), "BadChannels", remarks)
    for path in files.sidecars("channels.tsv")[-1:]:
        channels = _with_table(channels, path, remarks)
    stated = max(_high_passes(files.description), default=0.0)
    return [replace(one, highpass=max(one.highpass, stated)) for one in channels]


def supplied_bads(path: Path, marked_before: Iterable[str]) -> tuple[list[str], bool]:
    """The bad channels in a derivative's table, and whether someone has looked for noisy ones.

    mne-bids-pipeline writes its table without having looked, and a ``channels.tsv`` may be a copy.
    """
    table = read_table(path, ["name"])
    bads = found = list(compress(table.text("name"), _bad_rows(table)))
    if path.name.endswith("bads.tsv") and "reason" in table:
        found = list(table.text("name")[~table.text("reason").str.contains(UNREVIEWED)])
    return bads, not all(match_names(found, list(marked_before)))


def _bad_rows(table: Table) -> list[bool]:
    """Whether each row of a ``channels.tsv`` is bad. All those of a ``bads.tsv`` are."""
    if table.path.name.endswith("bads.tsv") or "status" not in table:
        return [table.path.name.endswith("bads.tsv")] * len(table.cells)
    return list(table.parsed("status", STATUSES.__getitem__, "Write good, bad or n/a").eq(True))


def _with_bad(
    channels: list[Channel], bads: Iterable[tuple[str, list[int]]], origin: str, remarks: Remarks
) -> list[Channel]:
    """Mark channels as bad. `bads` has each listed name, with the indices that it matches."""
    marked, lost = list(channels), []
    for name, indices in bads:
        if not indices:
            lost.append(name)
        for index in indices:
            marked[index] = replace(marked[index], bad=f"marked in {origin}")
    if lost:
        fault = "which the recording does not have"
        remarks.warn(f"{origin} marks {listing(lost)} as bad, {fault}.")
        remarks.lasting.append(f"{origin} marks a channel as bad {fault}.")
    return marked


def _from_header(raw: mne.io.BaseRaw, stored: Path | None) -> list[Channel]:
    info, units = raw.info, mne_private.stored_units(raw)
    kinds = info.get_channel_types()
    channels = [
        Channel(
            name=name,
            index=index,
            kind=kinds[index],
            label=ChannelLabel.of(name),
            unit=units.get(name, "n/a"),
            to_volts=1.0 if units.get(name, "").lower() in VOLTS else None,
            rate=info["sfreq"],
            highpass=info["highpass"],
            lowpass=info["lowpass"],
            bad="marked in the header" if name in info["bads"] else None,
        )
        for index, name in enumerate(raw.ch_names)
    ]
    if not (stored and is_edf(stored)):
        return channels
    return [
        replace(
            channel,
            label=ChannelLabel.of(signal.label),  # before MNE has numbered a repeated one
            unit=signal.unit or "n/a",
            to_volts=(volts := VOLTS.get(signal.unit.lower())) and volts / signal.read_as,
            rate=signal.rate,
            highpass=signal.highpass,
            lowpass=signal.lowpass,
        )
        for channel, signal in zip(channels, EdfHeader.read(stored).channels, strict=True)
    ]


def _kind_by_name(channel: Channel, prefix: str) -> str:
    named = body_kind(unprefixed(channel.name, prefix))
    if named in ("ecg", "eog"):
        return named
    return "misc" if named and channel.kind == "eeg" else channel.kind


def _with_table(channels: list[Channel], path: Path, remarks: Remarks) -> list[Channel]:
    table = read_table(path, ["name"])
    rows = pd.DataFrame({name: table.text(name) for name in COLUMNS if name in table})
    listed = list(table.text("name"))
    found = match_names(listed, [one.name for one in channels])
    merged = list(channels)
    if renamed := _in_order(found, listed, channels):
        pairs = [f"{channels[row].name} is {listed[row]}" for row in renamed]
        remarks.note(
            f"channels.tsv and the file name {len(renamed)} channels differently, and are matched "
            f"in order: {listing(pairs, 3)}."
        )
    for index in renamed:
        found[index] = [index]
        label = ChannelLabel.of(listed[index])
        if label.standard or not channels[index].label.standard:
            merged[index] = replace(channels[index], label=label)
    for row, indices in zip(rows.to_dict("records"), found, strict=True):
        for index in indices:
            merged[index] = _with_row(merged[index], row)
    bads = compress(zip(listed, found, strict=True), _bad_rows(table))
    return _with_bad(merged, bads, "channels.tsv", remarks)


def _in_order(found: list[list[int]], listed: list[str], channels: list[Channel]) -> list[int]:
    """The rows that match no name, if the table only renames the file's channels.

    For that it must have as many rows, and every standard name must be in its own row.
    """
    if len(listed) != len(channels):
        return []
    unmatched = [row for row, own in enumerate(found) if own != [row]]
    taken = {index for own in found for index in own}
    for row in unmatched:
        clash = ChannelLabel.of(listed[row]).standard and channels[row].label.standard
        if found[row] or row in taken or clash:
            return []
    return unmatched


def _with_row(channel: Channel, row: Row) -> Channel:
    """Apply a row of ``channels.tsv``. Where it and the header differ, the narrower band holds."""
    stated = row.get("type", "").lower().rstrip(".")
    kind = channel.kind
    if stated and (kind in ("eeg", "misc", "bio") or KINDS.get(stated) in ("ecg", "eog")):
        kind = KINDS.get(stated, "misc")
        kind = "misc" if kind == "eeg" and body_kind(channel.name) else kind
    # The two columns are often mistaken for each other.
    edges = [_hertz(row.get(column, "")) for column in ("low_cutoff", "high_cutoff")]
    low, high = sorted(edges) if all(edges) else edges
    label = channel.label
    return replace(
        channel,
        kind=kind,
        label=replace(label, reference=label.reference or _reference(row, label)),
        listed_unit=row.get("units") or "n/a",
        listed_highpass=low if row.get("low_cutoff") else None,
        rate=min(channel.rate, _hertz(row.get("sampling_frequency", "")) or np.inf),
        highpass=max(channel.highpass, low),
        lowpass=min(channel.lowpass, high if high > 1 else np.inf),
    )


def _reference(row: Row, own: ChannelLabel) -> str | None:
    """The one site in the column ``reference``, or its words if it names none or several."""
    text = row.get("reference", "").upper()
    if not text or re.fullmatch(COMMON, text):
        return None
    label = ChannelLabel.of(text)
    if label.reference or "," in text:
        return text
    return None if label.site == own.site else label.site


def _hertz(text: object) -> float:
    """A cell's frequency, or 0 if it gives none."""
    value = to_number(str(text).lower().strip().removesuffix("hz").strip())
    return 0.0 if np.isnan(value) else value


def _high_passes(description: Mapping[str, object]) -> Iterator[float]:
    """The high-pass edges in ``HardwareFilters`` and ``SoftwareFilters``, whose keys are free."""
    for field in ("HardwareFilters", "SoftwareFilters"):
        for keys, value in _leaves(description.get(field), ()):
            path, last = " ".join(keys), "".join(keys[-1:])
            values = [_hertz(one) for one in (value if isinstance(value, list) else [value])]
            if not any(values) or re.search(NO_EDGE, last) or re.search("(?i)e[ocmk]g", path):
                continue
            if re.search(r"(?i)time.?constant|\btc\b|\(s\)|seconds", path):
                yield 1 / (2 * np.pi * max(values))
            elif re.search(HIGH_PASS, path) or (
                re.search("(?i)band.?pass", path)
                and (len(values) == 2 or re.search("(?i)low(?!.?pass)|l_freq", last))
            ):
                yield min(values)


def _leaves(value: object, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], object]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(inner, (*keys, key))
    else:
        yield keys, value
