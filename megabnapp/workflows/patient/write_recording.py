"""Write a recording through mne-bids: EEG as BrainVision, and MEG as FIF.

Only what the app has read and recognised is written, so no free text comes along unseen.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from mne.io.constants import FIFF
from mne_bids import BIDSPath, write_meg_calibration, write_meg_crosstalk, write_raw_bids

from megabnapp import mne_private
from megabnapp.channel_names import COMMON, ChannelLabel
from megabnapp.derivatives import store
from megabnapp.derivatives.files import write_bids_table
from megabnapp.io.bids.inputs import RecordingInputs
from megabnapp.io.eeg.nets import find_net
from megabnapp.io.text import read_json, read_text
from megabnapp.recording import Cap, Channel, Recording
from megabnapp.signals.operators import is_the_sites
from megabnapp.workflows.patient.sources import Source

BLOCK_SECONDS = 60
FREE_TEXT = (
    "subject_info", "experimenter", "description", "proj_name", "proj_id", "acq_pars", "acq_stim",
    "device_info", "helium_info", "xplotter_layout",
)  # fmt: skip
TRACK_HEADING = (
    " Time       q1       q2       q3       q4       q5       q6       g-value  error    velocity"
)
CHANNEL_WORD = (
    r"([A-Z]{1,2}|(FP|AF|FT|FC|CP|TP|PO)[A-Z]?)\d{1,3}H?"
    r"|(EEG|POL|MEG|[VH]?EOG|E[CKM]G|[LR]OC|RESP|PHOTIC|TRIG(GER)?|STATUS|STI|SPO|PULSE|CHIN|AUX"
    r"|EXG|MISC|BIO|VREF|VERTEX|SCLK|HLC|CHPI|UPPT|UADC|UTRG|IAS[XYZ]?|SYS|[ELRXYZ])\d{0,4}"
    rf"|\d{{1,4}}|(?!\d)({COMMON})"
)
MEG_KINDS = ("mag", "grad", "ref_meg")


def is_usual_channel(name: str) -> bool:
    """Whether a name is made of sites, kinds and at most two small numbers."""
    words = re.findall(r"[^\W_]+", name.upper())
    is_known = (
        ChannelLabel(one, None).standard or re.fullmatch(CHANNEL_WORD, one) for one in words
    )
    is_tidy = re.fullmatch(r"[A-Za-z0-9][\w .:/$()+-]*", name, re.ASCII)
    return bool(is_tidy and all(is_known) and sum(map(str.isdigit, words)) <= 2)


class ChannelNames:
    """Each channel's usual name, or else a code that is read as the original name was."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._sites: dict[str, str] = {}
        self.names: dict[str, str] = {}
        for one in channels:
            name = self._name(one)
            is_taken = name in self.names.values()
            self.names[one.name] = f"{name}-{one.index + 1}" if is_taken else name

    def site(self, site: str) -> str:
        """A site by its own name if that is a usual one, or else by a number."""
        if is_usual_channel(site):
            return ChannelLabel(site, None).standard or site
        return self._sites.setdefault(site, f"U{len(self._sites) + 1}")

    def _name(self, channel: Channel) -> str:
        name, label = channel.name.strip(), channel.label
        if channel.kind in MEG_KINDS:  # whose makers have schemes without end
            is_usual = not re.search(r"[^\W\d_]{4}|\d{5}|^\W|\d\W\d+\W\d", name)
            return name if is_usual else f"MEG {9000 + channel.index}"
        if is_usual_channel(name) and ChannelLabel.of(name).site == label.site:
            return name
        if channel.kind != "eeg":
            kind = channel.kind if channel.kind in ("ecg", "eog", "emg") else "misc"
            return f"{kind.upper()} {channel.index + 1}"
        return "-".join(map(self.site, filter(None, [label.site, label.reference])))


def write_recording(
    source: Source, place: BIDSPath, names: ChannelNames, facts: dict[str, object]
) -> None:
    """Write the samples and the sidecars but ``events.tsv``, with these `facts` in the JSON."""
    recording = source.recording
    fields: dict[str, object] = {"RecordingDuration": recording.seconds}
    with mne.use_log_level("error"):
        if cap := recording.cap:
            _write_eeg(recording, cap, place, names)
            fields |= _of_the_cap(source, cap, names)
        else:
            _write_meg(source, place, names)
    path = place.directory / f"{place.basename}_{place.datatype}.json"
    store.write_json(path, read_json(path) | fields | facts)


def _of_the_cap(source: Source, cap: Cap, names: ChannelNames) -> dict[str, object]:
    """The reference and the net, as they were recognised in the source's sidecar."""
    described = source.file.side_files.description
    fields: dict[str, object] = {}
    references = [one.site for one in cap.electrodes if one.is_reference]
    if "EEGReference" in described and len(references) == 1:
        fields["EEGReference"] = names.site(references[0])
    channels = [one for one in source.recording.channels if one.kind == "eeg"]
    net = find_net(channels, described)
    if net and net.is_stated:
        fields["CapManufacturer"] = "BioSemi" if "biosemi" in net.name else "EGI"
    elif find_net(channels, {}) and not net:
        fields["CapManufacturer"] = "other"
    return fields


def _write_eeg(recording: Recording, cap: Cap, place: BIDSPath, names: ChannelNames) -> None:
    """mne-bids is given the first minute. The rest is appended, so that days need no memory."""
    channels, picks = recording.channels, np.arange(len(recording.channels))
    sfreq, n_times = recording.raw.info["sfreq"], recording.raw.n_times
    to_volts = np.array([cap.to_volts.get(one.index, one.to_volts or 1) for one in channels])
    step = round(BLOCK_SECONDS * sfreq)
    blocks = (
        to_volts[:, None] * recording.read(picks, start, min(start + step, n_times))
        for start in range(0, n_times, step)
    )
    kinds = [one.kind if one.kind in ("eeg", "ecg", "eog", "emg") else "misc" for one in channels]
    info = mne.create_info([names.names[one.name] for one in channels], sfreq, kinds)
    info["bads"] = [names.names[one.name] for one in channels if one.bad]
    for channel in info["chs"]:
        channel["unit"] = FIFF.FIFF_UNIT_V
    first = mne.io.RawArray(next(blocks), info)
    path = write_raw_bids(first, place, format="BrainVision", allow_preload=True).fpath
    stored = mne.io.read_raw_brainvision(path).info["chs"]
    steps = np.array([channel["cal"] * channel["range"] for channel in stored])
    with path.with_suffix(".eeg").open("ab") as file:
        for block in blocks:
            file.write((block.T / steps).astype("<f4").tobytes())
    _complete_channels(place.directory / f"{place.basename}_channels.tsv", recording, cap, names)
    if cap.places.origin != "standard places":
        _write_places(place, cap, names)


def _complete_channels(path: Path, recording: Recording, cap: Cap, names: ChannelNames) -> None:
    """mne-bids gives all channels one filter and one rate, and no reference."""
    table = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False, encoding="utf-8-sig")
    channels, settled = recording.channels, recording.raw.info["highpass"]
    table["low_cutoff"] = [
        one.highpass if one.index in cap.unused else min(one.highpass, settled) for one in channels
    ]
    table["high_cutoff"] = [one.lowpass if one.lowpass > 1 else one.rate / 2 for one in channels]
    table["sampling_frequency"] = [one.rate for one in channels]
    references = [one.label.reference if one.kind == "eeg" else None for one in channels]
    table["reference"] = [site and names.site(site) for site in references]
    write_bids_table(path, table)


def _write_places(place: BIDSPath, cap: Cap, names: ChannelNames) -> None:
    """In the head's frame, with the fiducials; or without any, in the template's."""
    stem = f"sub-{place.subject}_acq-{place.acquisition}"
    table = pd.DataFrame(cap.places.points_mm, columns=list("xyz"))
    sites = [names.names.get(one.name) or names.site(one.site) for one in cap.electrodes]
    table.insert(0, "name", sites)
    write_bids_table(place.directory / f"{stem}_electrodes.tsv", table)
    frame: dict[str, object] = {"EEGCoordinateSystem": "MNI305", "EEGCoordinateUnits": "mm"}
    if (head := cap.places.head) and head.fiducials_mm is not None:
        frame["EEGCoordinateSystem"] = frame["AnatomicalLandmarkCoordinateSystem"] = "CapTrak"
        frame["AnatomicalLandmarkCoordinateUnits"] = "mm"
        lpa, nasion, rpa = head.fiducials_mm
        frame["AnatomicalLandmarkCoordinates"] = {"LPA": lpa, "NAS": nasion, "RPA": rpa}
    store.write_json(place.directory / f"{stem}_coordsystem.json", frame)


def _write_meg(source: Source, place: BIDSPath, names: ChannelNames) -> None:
    recording = source.recording
    raw = recording.raw.copy()
    _anonymise(raw)
    raw.info["bads"] = list(recording.bad)
    kinds = dict.fromkeys(recording.ecg, "ecg") | dict.fromkeys(recording.eog, "eog")
    raw.set_channel_types({raw.ch_names[n]: kinds[n] for n in kinds}, on_unit_change="ignore")
    raw.rename_channels(names.names)
    mne_private.set_locked(raw.info, dig=_digitised(recording))
    raw.orig_format = raw.orig_format if raw.orig_format in ("short", "int") else "single"
    write_raw_bids(raw, place, format="FIF", allow_preload=True)
    if recording.calibration:
        folder = BIDSPath(place.subject, datatype="meg", root=place.root)
        write_meg_calibration(recording.calibration[0], folder)
        write_meg_crosstalk(recording.calibration[1], folder)
    for track in RecordingInputs(source.file).head_positions[-1:]:
        rows = re.findall(r"(?m)^[ \t]*-?\d[-+.\deE \t]*$", read_text(track, "head positions"))
        path = place.directory / f"{place.basename}_headpos.pos"
        store.write_text(path, "\n".join([TRACK_HEADING, *rows, ""]))


def _anonymise(raw: mne.io.BaseRaw) -> None:
    """Remove a MEG header's dates and all its free text, in place."""
    raw.set_annotations(None).set_meas_date(None).anonymize()
    mne_private.set_locked(raw.info, **dict.fromkeys(FREE_TEXT))
    for number, vector in enumerate(raw.info["projs"], 1):  # often named after a file
        vector["desc"] = f"PCA-v{number}" if is_the_sites(vector["desc"]) else f"vector {number}"
    steps = [*raw.info["proc_history"], *raw.info["hpi_meas"]]
    steps += [one.get("max_info", {}).get("sss_ctc", {}) for one in raw.info["proc_history"]]
    for step in steps:
        for key in ("creator", "date", "block_id", "uuid"):
            step.pop(key, None)


def _digitised(recording: Recording) -> list[dict[str, object]]:
    """The header's points, with the fiducials and the head shape that other files have added."""
    assert recording.head is not None
    head, own = recording.head.digitization, recording.raw.info["dig"] or []
    if head.fiducials_mm is None:
        return own
    lpa, nasion, rpa = head.fiducials_mm / 1000
    shape = None if head.of_electrodes or not len(head.points_mm) else head.points_mm / 1000
    added = mne.channels.make_dig_montage(None, nasion, lpa, rpa, shape, coord_frame="head").dig
    replaced = {point["kind"] for point in added}
    return added + [point for point in own if point["kind"] not in replaced]
