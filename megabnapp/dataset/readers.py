"""Open each vendor's files, with the head position that belongs to them."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne
import numpy as np
from mne_bids import get_bids_path_from_fname, read_raw_bids

from megabnapp.dataset import names
from megabnapp.dataset.digitization import LANDMARKS, named_points, read_points
from megabnapp.dataset.layout import Recording
from megabnapp.dataset.text import read_text
from megabnapp.errors import DataError, MissingInputError, reading, require

MAX_HOURS = 12
MAX_CHANNELS = 2000
MAX_SFREQ = 20000


@contextmanager
def open_raw(recording: Recording) -> Iterator[mne.io.BaseRaw]:
    """The recording, not yet loaded. It can be read for as long as the block runs."""
    path = recording.path
    for part in recording.parts:
        for file in (part, *(names.visible(part, "*") if part.is_dir() else ())):
            require(file, "Restore this part of the recording")
    with tempfile.TemporaryDirectory() as scratch, mne.use_log_level("error"):
        with reading(path, "a MEG recording"):
            if path.suffix in (".sqd", ".con"):
                raw = _open_kit(recording)
            elif path.is_dir() and path.suffix != ".ds":
                raw = _open_bti(recording)
            elif path.suffix in (".ds", ".fif", ".gz"):
                raw = _open_with_mne_bids(recording, Path(scratch))
            else:
                raise DataError("is not a CTF, FIF, KIT or 4D recording", "Convert it to FIF")
        _check_limits(raw, path)
        yield raw


def _open_with_mne_bids(recording: Recording, scratch: Path) -> mne.io.BaseRaw:
    """Read through a dataset of links that holds this recording alone.

    mne-bids would otherwise put lock files beside the inputs, and stop at tables that are not
    plain UTF-8. The sidecars are read by our own reader.
    """
    values = recording.entities
    folder = scratch.joinpath(
        *(f"{key}-{values[key]}" for key in ("sub", "ses") if key in values), "meg"
    )
    folder.mkdir(parents=True)
    for part in recording.parts:
        (folder / part.name).symlink_to(part)
    link = folder / recording.path.name
    extra = {"system_clock": "ignore"} if link.suffix == ".ds" else {}
    if link.suffix != ".ds" and not re.fullmatch(
        rf"{recording.stem}(_proc-\w+?)?_meg\.fif", link.name
    ):
        # Splits and derivatives: their further parts are found by the names in the header.
        return mne.io.read_raw_fif(recording.path, allow_maxshield="yes", on_split_missing="raise")
    return read_raw_bids(get_bids_path_from_fname(link, check=False), extra)


def _open_kit(recording: Recording) -> mne.io.BaseRaw:
    if recording.is_noise:
        return mne.io.read_raw_kit(recording.path, allow_unknown_format=True)
    markers = recording.beside("markers.sqd") + recording.beside("markers.mrk")
    shapes = {names.entities(p).get("acq", "").upper(): p for p in recording.beside("headshape.*")}
    if "ELP" in shapes:
        probes = read_points(shapes["ELP"], None)[0]
    else:
        described = names.metadata(recording.sidecars("coordsystem.json"))
        points = named_points(described, "AnatomicalLandmark") | named_points(described, "HeadCoil")
        order = [LANDMARKS[1], LANDMARKS[0], LANDMARKS[2], *(f"coil{n}" for n in range(1, 6))]
        probes = np.array([points[name] for name in order if name in points])
    if not markers or len(probes) != 8:
        raise MissingInputError(
            "the head position is unknown without a _markers file and eight digitised points",
            "Add the markers, and the fiducials and coils as _acq-ELP_headshape.pos or in "
            "coordsystem.json",
        )
    shape = read_points(shapes["HSP"], None, shapes.get("ELP"))[0] if "HSP" in shapes else probes
    return mne.io.read_raw_kit(
        recording.path,
        mrk=[require(path, "Restore it") for path in markers[:2]],
        elp=probes / 1000,
        hsp=shape / 1000,
        allow_unknown_format=True,
    )


def _open_bti(recording: Recording) -> mne.io.BaseRaw:
    folder = recording.path
    data = [
        path
        for pattern in ("0", "c,rf*", "hc,rf*", "e,rf*")
        for path in names.visible(folder, pattern)
    ]
    if not data:
        raise MissingInputError("holds no 4D data file such as c,rfDC", "Restore it")
    shape = (
        None
        if recording.is_noise
        else require(folder / "hs_file", "Restore it: it holds the fiducials")
    )
    listed = "".join(read_text(path, "a table") for path in recording.sidecars("channels.tsv"))
    return mne.io.read_raw_bti(
        data[0],
        require(folder / "config", "Restore it"),
        shape,
        rename_channels=not re.search(r"\bA\d+\b", listed),
    )


def _check_limits(raw: mne.io.BaseRaw, path: Path) -> None:
    sfreq, hours = raw.info["sfreq"], raw.n_times / raw.info["sfreq"] / 3600
    if hours > MAX_HOURS or raw.info["nchan"] > MAX_CHANNELS or sfreq > MAX_SFREQ:
        raise DataError(
            f"holds {hours:.1f} hours of {raw.info['nchan']} channels at {sfreq:g} Hz, and the "
            f"limits are {MAX_HOURS} hours, {MAX_CHANNELS} channels and {MAX_SFREQ} Hz",
            "Crop it or resample it",
            path,
        )
