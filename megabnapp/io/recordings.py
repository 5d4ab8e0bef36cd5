"""A recording's files and sidecars as one checked record, so that no later step returns to them."""

from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from megabnapp.coregistration.fitting import Digitization
from megabnapp.errors import DataError, about, listing, reading, suggestion
from megabnapp.io import sidecars
from megabnapp.io.bids import names
from megabnapp.io.bids.inputs import RecordingInputs
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.gaps import find_gaps
from megabnapp.io.meg import ctf
from megabnapp.io.point_files import voxel_landmarks
from megabnapp.io.readers import sample_reader
from megabnapp.recording import HeadMarks, Recording, SuppliedTransform
from megabnapp.remarks import Remarks
from megabnapp.sensors.electrode_names import channel_key
from megabnapp.sensors.events import EventChoice


def resolve(
    inputs: RecordingInputs,
    raw: mne.io.BaseRaw,
    line_freq: int | None,
    chosen_bad: tuple[str, ...] | None,
    remarks: Remarks,
    events: EventChoice | None = None,
) -> Recording:
    """Read the sidecars of the opened recording. The user's choices, if given, come first."""
    original = inputs.original
    info = raw.info
    line_freq, origin = sidecars.mains(original, info, line_freq)
    bad = _marked_bad(original, info, remarks)
    reviewed = chosen_bad is not None
    if path := inputs.supplied.bads:
        reviewed |= sidecars.was_reviewed(path, bad)
        bad |= dict.fromkeys(
            _named_channels(sidecars.listed_bad(path), info, path.name), "supplied"
        )
    chosen = _named_channels(chosen_bad or (), info, "the config")
    bad |= dict.fromkeys(chosen, "chosen in the config")
    return Recording(
        raw=raw,
        read=sample_reader(inputs.recording, raw),
        line_freq=line_freq,
        line_freq_from=origin,
        bad=bad,
        reviewed=reviewed,
        cleaned=inputs.supplied.cleaned,
        ecg=sidecars.auxiliary(original, info, "ecg", bad),
        eog=sidecars.auxiliary(original, info, "eog", bad),
        gaps=find_gaps(original, inputs.recording, raw, remarks, events),
        calibration=inputs.calibration,
        chosen_bad=chosen_bad is not None,
    )


def resolve_head(inputs: RecordingInputs, digitization: Digitization) -> HeadMarks:
    """Add to what was measured on the head what is marked on the images, or was worked out."""
    original = inputs.original
    supplied = None
    if path := inputs.supplied.trans:
        for_template = names.entities(path).get("space") == "fsaverage"
        supplied = SuppliedTransform(path.name, _read_trans(path), for_template)
    landmarks = {}
    for image in inputs.marked_images:
        described = names.metadata(names.inherited(image, original.root, "T1w.json"))
        with about(image):
            landmarks[image] = voxel_landmarks(described, original.entities.get("ses"))
    return HeadMarks(digitization, supplied, landmarks)


def _marked_bad(recording: RecordingFile, info: mne.Info, remarks: Remarks) -> dict[str, str]:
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


def _named_channels(wanted: list[str] | tuple[str, ...], info: mne.Info, where: str) -> list[str]:
    known = {channel_key(name): name for name in info["ch_names"]}
    for name in wanted:
        if channel_key(name) not in known:
            raise DataError(
                f"has no channel {name}, which {where} names", suggestion(name, info["ch_names"])
            )
    return [known[channel_key(name)] for name in wanted]


def _read_trans(path: Path) -> np.ndarray:
    """From the head frame to surface RAS, in mm."""
    with reading(path, "a transform"):
        trans = mne.read_trans(path, verbose="error")
        matrix = np.array(trans["trans"], float)
        rigid = (
            np.allclose(matrix[:3, :3] @ matrix[:3, :3].T, np.eye(3), atol=1e-3)
            and np.linalg.det(matrix) > 0
        )
        if not rigid or {trans["from"], trans["to"]} != {
            FIFF.FIFFV_COORD_HEAD,
            FIFF.FIFFV_COORD_MRI,
        }:
            raise DataError(
                "is not a rigid transform between head and MRI",
                "Supply MNE's head-to-MRI transform",
            )
    matrix[:3, 3] *= 1000
    return matrix if trans["to"] == FIFF.FIFFV_COORD_MRI else np.linalg.inv(matrix)
