"""A few seconds of sensor data behind a finding, for the report to plot."""

from collections.abc import Callable

import numpy as np
import scipy
from scipy.spatial.distance import cdist

from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.cleaning.time_courses import band
from megabnapp.records import SignalPage
from megabnapp.signals.signal import join

RATE = 100
TOP_HZ = 35
N_MEG = 7  # sensors over a finding
UNITS = {"eeg": (1e-6, "µV"), "mag": (1e-15, "fT"), "grad": (1e-13, "fT/cm")}


def signal_page(
    recording: CleanedRecording,
    start_s: float,
    seconds: int,
    field: np.ndarray | None,
    clean: Callable[[np.ndarray], np.ndarray],
    mark_s: float | None = None,
) -> SignalPage:
    """The page from about `start_s` on, before and after `clean`, which maps sensors to sensors.

    It shows the 10-20 electrodes, or the MEG sensors with the largest `field` and those opposite.
    """
    sensors = recording.sensors
    first = int(np.clip(round(start_s), 0, max(len(recording.usable) - seconds, 0)))
    samples, holds = recording.stretch(first, min(first + seconds, len(recording.usable)))
    before = join(samples)
    after = clean(before)
    if sensors.are_electrodes:
        before = before - before[recording.good].mean(axis=0)
    heights = after.std(axis=1) if field is None else np.abs(field)
    rows = sensors.ten_twenty or largest_sensors(recording, recording.good, heights)
    chosen = list(rows.values())
    size, unit = UNITS[sensors.types[chosen[0]]]
    rate = recording.signal.rate
    times = np.minimum(np.arange(len(holds) * RATE) * rate / RATE, before.shape[1] - 1)

    def shown(data: np.ndarray) -> list[list[float]]:
        low = band(data[chosen] * sensors.units[chosen, None] / size, rate, 0, TOP_HZ)
        thinned = [np.interp(times, np.arange(len(one)), one) for one in low]
        return (np.array(thinned) * np.repeat(holds, RATE)).round(1).tolist()

    bad = [name for name, row in rows.items() if not after[row].any()]
    return SignalPage(first, RATE, unit, list(rows), bad, shown(before), shown(after), mark_s)


def cleaned_page(
    recording: CleanedRecording, start_s: float, field: np.ndarray | None = None
) -> SignalPage:
    """Ten seconds, before and after the cleaning that the resting maps have."""
    operator = np.zeros((len(recording.sensors.names),) * 2)
    is_whole = len(recording.cleaning.operator) == len(operator)
    operator[slice(None) if is_whole else recording.good] = recording.cleaning.operator
    return signal_page(recording, start_s, 10, field, lambda data: operator @ data)


def largest_sensors(
    recording: CleanedRecording, good: np.ndarray, size: np.ndarray
) -> dict[str, int]:
    """Those `good` sensors of one type whose `size` is largest, and then their mirror images."""
    sensors = recording.sensors
    own = good[sensors.types[good] == sensors.types[good[size[good].argmax()]]]
    places = np.array(recording.placement.traces.sensors)
    places[:, 0] -= np.mean(recording.placement.traces.skull, axis=0)[0]
    own_side = own[places[own, 0] * places[own[size[own].argmax()], 0] > 0]
    top = own_side[np.argsort(-size[own_side])[:N_MEG]]
    others = np.setdiff1d(own, top)
    mirrors = others[
        scipy.optimize.linear_sum_assignment(cdist(places[top] * [-1, 1, 1], places[others]))[1]
    ]
    return {sensors.names[row]: int(row) for row in (*top, *mirrors)}
