"""Cut the traces that a reader needs to judge each candidate."""

from typing import Any

import numpy as np

from megabnapp.analyses.candidates.shown import Strip
from megabnapp.analyses.candidates.spike_search import Cluster, examples_of
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.signal_pages import UNITS, largest_sensors
from megabnapp.signals.signal import join
from megabnapp.signals.transients import RATE

BEFORE_S, AFTER_S, LONGEST_S = 10, 10, 150  # of a seizure's strip
AVERAGE, EXAMPLE = RATE // 2, 2 * RATE  # samples on either side of a peak


def seizure_strips(
    recording: CleanedRecording, start: float, stop: float, field: np.ndarray | None
) -> dict[str, Any]:
    """The fields of `Shown` that draw a seizure, from before its start until after its end."""
    searched = recording.searched
    first = max(int(start) - BEFORE_S, 0)
    last = min(int(stop) + AFTER_S, first + LONGEST_S, len(searched.holds))
    data = join(searched.read(first, last))[: len(searched.rows)]
    return _drawn(recording, data.std(axis=1) if field is None else field, [(first, data)])


def cluster_strips(recording: CleanedRecording, cluster: Cluster) -> dict[str, Any]:
    """The same for a cluster: its average, and single examples."""
    searched = recording.searched
    k, times = len(cluster.field), cluster.candidate.times
    averaged = np.array(times)[:: 1 + len(times) // 200]
    examples = examples_of(times)
    data = [(-AVERAGE / RATE, searched.snippets(averaged, AVERAGE).mean(axis=0)[:k])]
    data += zip(examples - EXAMPLE / RATE, searched.snippets(examples, EXAMPLE)[:, :k], strict=True)
    return _drawn(recording, cluster.field, data)


def _drawn(
    recording: CleanedRecording, field: np.ndarray, data: list[tuple[float, np.ndarray]]
) -> dict[str, Any]:
    """The 10-20 electrodes against their average, or MEG's sensors over the field and opposite."""
    sensors, searched = recording.sensors, recording.searched
    heights = np.zeros(len(sensors.names))
    heights[searched.rows] = np.abs(field)
    rows = sensors.ten_twenty or largest_sensors(recording, searched.rows, heights)
    rows = {name: row for name, row in rows.items() if row in searched.rows}
    chosen = list(rows.values())
    size, unit = UNITS[sensors.types[chosen[0]]]
    mixer = searched.reference[np.searchsorted(searched.rows, chosen)]
    mixer = mixer * sensors.units[chosen, None] / size
    courses = [(float(start), mixer @ one) for start, one in data]
    return {
        "field": (field / (np.abs(field).max() + 1e-20)).astype(float).round(2).tolist(),
        "names": list(rows),
        "unit": unit,
        "usual": float(
            np.quantile(np.abs(np.hstack([one for _, one in courses])), 0.8, axis=1).max()
        ),
        "strips": [Strip.of(*one) for one in courses],
    }


def from_above(recording: CleanedRecording) -> list[tuple[str, list[float]]]:
    """The searched channels' names, and their places on a disc of radius 1 with the nose up."""
    sensors, searched = recording.sensors, recording.searched
    names = list(sensors.montage.sites.values()) if sensors.montage else sensors.names
    offsets = searched.places_mm - np.mean(recording.placement.traces.skull, axis=0)
    polar = np.arccos(offsets[:, 2] / np.linalg.norm(offsets, axis=1))
    flat = offsets[:, :2] / np.linalg.norm(offsets[:, :2], axis=1, keepdims=True).clip(1e-9)
    places = (flat * polar[:, None] / polar.max()).round(2).tolist()
    return list(zip((str(names[row]) for row in searched.rows), places, strict=True))
