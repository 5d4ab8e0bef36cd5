"""What the analyses of spikes and of seizures share at the participant level."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from megabnapp.analyses.uncertainty import SensorView
from megabnapp.anatomy.atlas import Atlas
from megabnapp.anatomy.geometry import transform
from megabnapp.anatomy.head import Anatomy
from megabnapp.errors import listing
from megabnapp.forward.outside import best_fit, orthonormal
from megabnapp.inverse.search_grid import MIDLINE_MM, grid
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.excerpts import Cutter
from megabnapp.signals.operators import data_subspace, measured_rank
from megabnapp.signals.signal import spread

N_PATTERNS = 64
PLACE = ["mni_x", "mni_y", "mni_z", "region", "x", "y", "z", "side", "lobe", "vertex"]


class EventSpace:
    """The good sensors of a `view`, reduced by `rows` (k, n_sensors) to the cortex's patterns.

    No component is removed, as a discharge can pass for a blink or a heartbeat. `gain`
    (n_sources, k, 3) is that of the search grid.
    """

    def __init__(self, recording: CleanedRecording, also_bad: tuple[str, ...] = ()) -> None:
        """An electrode that is bad only for its pops is kept, as those may be the discharges."""
        sensors = recording.sensors
        reasons = recording.cleaning.quality.bad_channels
        bad = [one for one in reasons if not (sensors.are_electrodes and reasons[one] == "jumps")]
        self.view = SensorView(recording, [*bad, *also_bad])
        suppressor, n = self.view.suppressor, len(sensors.names)
        covariance = recording.signal.covariance(spread(recording.usable, 20))[:n, :n]
        covariance = suppressor @ covariance @ suppressor.T
        basis = data_subspace(covariance, measured_rank(covariance, self.view.rank)).T @ suppressor
        seen = (basis / sensors.units).astype(np.float32) @ recording.grid_fields[::4]
        seen /= np.abs(seen).max()
        seen /= np.linalg.norm(seen, axis=(1, 2), keepdims=True)
        flat = seen.transpose(1, 0, 2).reshape(len(basis), -1)
        rows = np.linalg.eigh((flat @ flat.T).astype(float))[1][:, ::-1][:, :N_PATTERNS].T @ basis
        self.rows = rows.astype(np.float32)
        self.gain = (rows / sensors.units).astype(np.float32) @ recording.grid_fields

    def on_sensors(self, data: np.ndarray) -> np.ndarray:
        """Data (n_sensors, ...) as the good sensors have them, with zeros for the others."""
        suppressor = self.view.suppressor
        if len(suppressor) == suppressor.shape[1]:
            return suppressor @ data
        whole = np.zeros_like(data)
        whole[self.view.good] = suppressor @ data
        return whole

    def cutter(self, field: np.ndarray | None, at: float = 0) -> Cutter:
        """For excerpts of these sensors."""
        recording = self.view.recording
        return Cutter(recording, self.on_sensors(np.eye(len(recording.sensors.names))), field, at)


def describe_places(anatomy: Anatomy, atlas: Atlas, points_mm: np.ndarray) -> pd.DataFrame:
    """The columns of `PLACE` for points (n, 3) in surface RAS, named by the nearest cortex."""
    mni = transform(np.linalg.inv(anatomy.mni305_to_surface), points_mm)
    sources = KDTree(anatomy.sources.positions_mm[grid().vertices]).query(points_mm)[1]
    vertices = grid().vertices[sources]
    scanner = transform(np.linalg.inv(anatomy.scanner_to_surface), points_mm)
    labels = atlas.source_labels(anatomy.sources)[vertices]
    sides = np.select([np.abs(mni[:, 0]) < MIDLINE_MM, mni[:, 0] < 0], ["midline", "left"], "right")
    columns = [
        *mni.round(1).T,
        [atlas.regions[label] if label >= 0 else None for label in labels],
        *(scanner if anatomy.is_own else np.full_like(scanner, np.nan)).round(1).T,
        sides.tolist(),
        grid().lobes[sources].tolist(),
        vertices,
    ]
    return pd.DataFrame(dict(zip(PLACE, columns, strict=True)))


def labels_seen(recording: CleanedRecording) -> str:
    """The recording's labels, for a message. Those of bad stretches are not among them."""
    labels = (one.label for one in recording.events if not one.label.upper().startswith("BAD"))
    return f"Labels seen: {listing(dict.fromkeys(labels), 30)}."


def not_of_the_brain(
    whitener: np.ndarray, field: np.ndarray, fit: float, rivals: dict[str, np.ndarray]
) -> str | None:
    """Why a whitened `field`, of which a dipole explains `fit`, is not taken for the brain's.

    Beside any one sensor, it is held against the fields of the `rivals`, by their names.
    """
    view = whitener.astype(np.float32)
    unit = (field / np.linalg.norm(field))[:, None].astype(np.float32)
    alone = np.eye(view.shape[1], dtype=np.float32)[:, :, None]
    for name, fields in (rivals | {"one sensor alone": alone}).items():
        if best_fit(orthonormal(view, fields), unit)[0] > fit:
            return f"Its field is better explained by {name} than by the brain."
    return None
