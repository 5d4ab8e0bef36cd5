"""Which of a recording's channels are scalp electrodes, against what, and in which unit."""

import re
from collections import defaultdict

import mne
import numpy as np

from megabnapp import mne_private
from megabnapp.errors import DataError, listing
from megabnapp.io import sidecars
from megabnapp.io.side_files import SideFiles
from megabnapp.recording import Electrode, Recording
from megabnapp.remarks import Remarks
from megabnapp.sensors.electrode_names import (
    EARS,
    ChannelLabel,
    body_kind,
    channel_key,
    is_numbered_net,
)

MIN_ELECTRODES = 16
LEAST_VOLTS = 0.7e-6  # a healthy trace varies by this much, and by up to a thousand times more
VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "microv": 1e-6, "nv": 1e-9}


def find_electrodes(
    files: SideFiles, info: mne.Info, placed: set[str], remarks: Remarks
) -> list[Electrode]:
    """The scalp electrodes: the channels that have a standard name, or whose site is `placed`."""
    stated = sidecars.channel_column(files, "type")
    numbered = is_numbered_net(info["ch_names"])
    found: dict[str, tuple[int, ChannelLabel]] = {}
    others = []
    for index, (name, kind) in enumerate(
        zip(info["ch_names"], info.get_channel_types(), strict=True)
    ):
        label = ChannelLabel.of(name)
        is_eeg = stated.get(channel_key(name), kind).lower() in ("eeg", "ref")
        on_scalp = label.site in placed or (label.standard and not numbered)
        if is_eeg and on_scalp and not body_kind(name) and (numbered or label.site not in EARS):
            found[name] = index, label
        elif kind == "eeg":
            others.append(name)
    common = _common_reference({name: label for name, (_, label) in found.items()})
    electrodes: dict[str, Electrode] = {}
    for name, (index, label) in found.items():
        if label.reference not in (None, common):
            others.append(name)
        elif label.site in electrodes:
            remarks.warn(
                f"{name} repeats the place of {electrodes[label.site].name}, and is not used."
            )
        else:
            electrodes[label.site] = Electrode(name, index, None if numbered else label.standard)
    if others:
        remarks.note(f"Not scalp electrodes, and kept out of the maps: {listing(others, 40)}.")
    _add_reference(electrodes, ChannelLabel.of(common or _stated_reference(files)), placed, remarks)
    _check_count(len(electrodes), others)
    return list(electrodes.values())


def to_volts(
    files: SideFiles, recording: Recording, picks: list[int], remarks: Remarks
) -> np.ndarray:
    """For each of these channels, the factor that corrects a missing or wrong unit in the header.

    Units are a thousand apart, so the amplitude leaves only one reading.
    """
    raw = recording.raw
    stated = sidecars.channel_column(files, "units")
    alike = defaultdict(list)
    for row, name in enumerate(raw.ch_names[pick] for pick in picks):
        units = (
            mne_private.stored_units(raw).get(name, "n/a"),
            stated.get(channel_key(name), "n/a"),
        )
        alike[units].append(row)
    sizes = _amplitudes(recording, picks)
    factors = np.ones(len(picks))
    for (header, sidecar), rows in alike.items():
        size = np.median(sizes[rows])
        steps = np.floor(np.log10(size / LEAST_VOLTS) / 3) if size > 0 else 0
        if steps and (len(rows) > 2 or header.lower() not in VOLTS):
            factors[rows] = 1000.0**-steps
            read = 1e6 * size * factors[rows[0]]
            remarks.warn(
                f"By the header's unit ({header}), {len(rows)} electrodes would vary by "
                f"{1e6 * size:.2g} µV, which no EEG does. They are read as {read:.2g} µV; "
                f"channels.tsv gives the unit {sidecar}."
            )
    return factors


def _amplitudes(recording: Recording, picks: list[int]) -> np.ndarray:
    """Each channel's usual SD within half a second, which leaves out offsets and drift."""
    raw = recording.raw
    length = round(raw.info["sfreq"] / 2)
    starts = np.linspace(0, raw.n_times - length, 15).astype(int)
    data = np.array([recording.read(np.array(picks), start, start + length) for start in starts])
    return np.median(np.nan_to_num(data.std(axis=2)), axis=0)


def _common_reference(labels: dict[str, ChannelLabel]) -> str | None:
    """The reference that the names share. Differences between pairs are refused."""
    references = [label.reference for label in labels.values()]
    common = max(references, key=references.count, default=None)
    if references.count(common) < max(MIN_ELECTRODES - 1, 0.6 * len(references)) and any(
        references
    ):
        paired = [name for name, label in labels.items() if label.reference]
        if references.count(None) < MIN_ELECTRODES:
            raise DataError(
                f"its channels ({listing(paired, 3)}) are a bipolar montage or have different "
                "references, so they are differences and not single electrodes",
                "Export the recording against one common reference",
            )
        return None
    return common


def _stated_reference(files: SideFiles) -> str:
    """The one electrode that the sidecar names as the reference, or else nothing."""
    text = str(files.description.get("EEGReference", ""))
    sites = {word for word in re.findall(r"\w+", text) if ChannelLabel.of(word).standard}
    several = re.search(r"(?i)between|link|average|mean|ear|mastoid|near|\bto\b", text)
    if len(sites) == 1 and not several:
        return sites.pop()
    return text if re.fullmatch(r"\w+", text) else ""


def _add_reference(
    electrodes: dict[str, Electrode], reference: ChannelLabel, placed: set[str], remarks: Remarks
) -> None:
    if stored := electrodes.get(reference.site):
        electrodes[reference.site] = Electrode(stored.name, stored.index, stored.standard, True)
    elif reference.standard or (reference.site in placed and reference.site not in EARS):
        name = reference.standard or reference.site
        electrodes[reference.site] = Electrode(name, None, reference.standard, True)
        remarks.note(f"The reference {name} was not stored, and is added as zeros.")


def _check_count(count: int, others: list[str]) -> None:
    if count < MIN_ELECTRODES:
        raise DataError(
            f"has {count} scalp electrodes with a known place, and a map needs {MIN_ELECTRODES}"
            + (f" (no place is known for {listing(others, 4)})" if others else ""),
            "Name the channels by the 10-05 system, or give their places in electrodes.tsv",
        )


def fast_enough(
    electrodes: list[Electrode], rates: list[float], top_hz: int, remarks: Remarks
) -> list[Electrode]:
    """Leave out electrodes that were stored too slowly for the analysed range."""
    slow = {
        one: rates[one.index]
        for one in electrodes
        if one.index is not None and rates[one.index] <= 2 * top_hz
    }
    if len(slow) > len(electrodes) / 8:
        rate = min(slow.values())
        raise DataError(
            f"{len(slow)} electrodes are sampled at {rate:g} Hz, and not above {2 * top_hz} Hz",
            f"Lower --max-frequency to {int(0.4 * rate)} or less for the whole cohort",
        )
    if slow:
        remarks.warn(f"Left out as sampled too slowly: {listing(one.name for one in slow)}.")
    return [one for one in electrodes if one not in slow]
