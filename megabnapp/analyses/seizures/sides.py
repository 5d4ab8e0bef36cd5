"""The side of a rhythm, from its power on the left and on the right of the head."""

import numpy as np
from scipy.spatial.distance import cdist

from megabnapp.analyses.uncertainty import SensorView
from megabnapp.inverse.scalp_scan import PAIRED_MM, mirror_partners
from megabnapp.inverse.search_grid import MIDLINE_MM

NEIGHBOURS_MM = 60.0  # the width of the Gaussian that weighs an electrode's neighbours
SIDED = 0.2  # of the asymmetry: one side has half as much power again as the other


class Sides:
    """Signals that `rows` (k, n_good) mix from the good sensors, and the `signs` of their x.

    The sign is zero on the midline, and for an electrode that has no partner opposite.
    """

    def __init__(self, view: SensorView) -> None:
        """Electrodes count in pairs, and MEG's sensors by how well each sees the cortex."""
        recording = view.recording
        if (places_mm := recording.sensors.electrodes_mni_mm) is not None:
            self.rows, self.signs = _against_neighbours(places_mm[view.good])
            return
        head = recording.placement.traces
        x_mm = np.array(head.sensors)[view.good, 0] - np.mean(head.skull, axis=0)[0]
        gain = np.linalg.norm(recording.grid_fields[::8, view.good], axis=(0, 2))
        gain /= recording.sensors.units[view.good]
        self.rows, self.signs = np.diag(gain.mean() / gain), _signs(x_mm)

    def asymmetry(self, coefficients: np.ndarray) -> float:
        """The median of (right - left) / (right + left) over the windows (n_good, n_windows)."""
        power = np.abs(self.rows @ coefficients) ** 2
        return float(np.median(self.signs @ power / (np.abs(self.signs) @ power + 1e-30)))


def side_of(asymmetry: float) -> str:
    """``left``, ``right`` or ``both``."""
    return "both" if abs(asymmetry) < SIDED else "right" if asymmetry > 0 else "left"


def unopposed(view: SensorView, fields: np.ndarray, side: str) -> list[str]:
    """Those of the electrodes at which `fields` are largest that have no good one opposite.

    A missing one might have seen more, so a side is not claimed if there are any.
    """
    places_mm = view.recording.sensors.electrodes_mni_mm
    if places_mm is None or side == "both":
        return []
    largest = view.largest(fields, side)
    apart_mm = cdist(places_mm[largest] * [-1, 1, 1], places_mm[view.good]).min(axis=1)
    return view.sites(largest[apart_mm >= PAIRED_MM])


def _against_neighbours(places_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A local reference, and the signs. The average would carry a field across the head."""
    is_paired = mirror_partners(places_mm)[1]
    identity = np.eye(len(places_mm))
    nearness = np.exp(-((cdist(places_mm, places_mm) / NEIGHBOURS_MM) ** 2))
    weights = (nearness - identity) * is_paired
    rows = identity - weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
    return rows, _signs(places_mm[:, 0]) * is_paired


def _signs(x_mm: np.ndarray) -> np.ndarray:
    return np.sign(x_mm) * (np.abs(x_mm) > MIDLINE_MM)
