"""Cut the traces that a reader needs to judge each candidate."""

from typing import Any

import numpy as np
from msgspec import structs

from megabnapp.analyses.candidates.spike_search import Cluster
from megabnapp.anatomy.geometry import from_above
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.excerpts import Cutter
from megabnapp.signals.transients import RATE


def seizure_strips(
    recording: CleanedRecording, start: float, stop: float, field: np.ndarray | None
) -> dict[str, Any]:
    """The fields of `Shown` that draw a seizure, from before its start until after its end."""
    marks = [(start, "start"), (stop, "end")]
    return structs.asdict(_cutter(recording, field, start).seizure(marks, stop))


def cluster_strips(recording: CleanedRecording, cluster: Cluster) -> dict[str, Any]:
    """The same for a cluster: its field, its average, and single spikes."""
    searched, times, field = recording.searched, cluster.candidate.times, cluster.field
    mean = searched.snippets(np.array(times)[:: 1 + len(times) // 200], RATE // 2).mean(axis=0)
    average = _on_sensors(recording, searched.reference @ mean[: len(field)])
    excerpt = _cutter(recording, field, 0).spikes(times, average, RATE)
    shares = field / (np.abs(field).max() + 1e-20)
    return structs.asdict(excerpt) | {"field": shares.astype(float).round(2).tolist()}


def _cutter(recording: CleanedRecording, field: np.ndarray | None, at: float) -> Cutter:
    operator = _on_sensors(recording, recording.searched.view)
    return Cutter(recording, operator, None if field is None else _on_sensors(recording, field), at)


def _on_sensors(recording: CleanedRecording, searched: np.ndarray) -> np.ndarray:
    """The searched channels' rows among all sensors', with zeros for the others."""
    whole = np.zeros((len(recording.sensors.names), *searched.shape[1:]))
    whole[recording.searched.rows] = searched
    return whole


def searched_places(recording: CleanedRecording) -> list[tuple[str, list[float]]]:
    """The searched channels' names, and their places as seen from above."""
    sensors, searched = recording.sensors, recording.searched
    places = from_above(searched.places_mm - np.mean(recording.placement.traces.skull, axis=0))
    return [
        (sensors.sites[row], at) for row, at in zip(searched.rows, places.tolist(), strict=True)
    ]
