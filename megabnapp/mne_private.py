"""All that is used of MNE beyond its public interface. Each function has a test of its own."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
import numpy as np


def meg_coils(info: mne.Info, picks: np.ndarray) -> list[dict[str, Any]]:
    """The channels' integration points in the head frame. MNE has no public reader of those."""
    from mne.forward import _create_meg_coils

    return _create_meg_coils([info["chs"][pick] for pick in picks], "accurate", info["dev_head_t"])


def unchecked_vertices(path: Path, surface_id: int) -> np.ndarray:
    """The vertices of a surface in a FIF file. The public reader takes 0.3 s to check the mesh."""
    from mne.bem import _read_bem_surfaces_fif

    with mne.use_log_level("error"):
        return _read_bem_surfaces_fif(path, surface_id)[0]["rr"]


def stored_units(raw: mne.io.BaseRaw) -> dict[str, str]:
    """The unit that the file gives for each channel, where it gives any."""
    return raw._orig_units or {}


def read_edf(path: Path) -> mne.io.BaseRaw:
    """Open EDF or BDF without its annotations, for which MNE takes 1 GB in a week's file."""
    from mne.io.edf.edf import RawBDF, RawEDF

    kind = RawBDF if path.suffix == ".bdf" else RawEDF
    raw = kind.__new__(kind)
    raw._read_segment_file = lambda *_: [np.zeros(1, "<u2")]
    kind.__init__(raw, path)
    del raw._read_segment_file
    return raw


def events_rate(epochs: mne.BaseEpochs) -> float:
    """The rate at which their events' samples are counted, from before any decimation."""
    return float(np.squeeze(epochs._raw_sfreq))


class LazyRaw(mne.io.BaseRaw):
    """A Raw whose samples (n_channels, stop - start) `read` gives when due, in SI units."""

    def __init__(
        self, info: mne.Info, n_times: int, read: Callable[[int, int], np.ndarray]
    ) -> None:
        super().__init__(info, last_samps=[n_times - 1], raw_extras=[{"read": read}])

    def _read_segment_file(
        self, data: np.ndarray, picks: np.ndarray, file: int, start: int, stop: int, *_: object
    ) -> None:
        data[:] = self._raw_extras[file]["read"](start, stop)[picks]


def set_locked(info: mne.Info, **values: object) -> None:
    """Set entries that MNE keeps for its own filters to set, such as ``highpass``."""
    with info._unlock():
        info.update(values)
