"""Virtual electrodes at AAL's centroids, and their metrics."""

import numpy as np
import pandas as pd

from megabnapp.analyses.localization import BAND_HZ, EPOCH_SECONDS, METRICS, N_EPOCHS
from megabnapp.analyses.localization.centroids import Centroids
from megabnapp.analyses.measurement import Measurement
from megabnapp.anatomy.atlas import VolumeAtlas
from megabnapp.anatomy.geometry import Mesh, transform
from megabnapp.errors import TooLittleRestError
from megabnapp.forward.spheres import free_field
from megabnapp.inverse.beamformer import scalar_beamformer
from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.preprocessing.cleaning.clean import decimation
from megabnapp.records import EpochsRecord
from megabnapp.remarks import Remarks
from megabnapp.signals import operators
from megabnapp.signals.signal import Signal, join, spans
from megabnapp.signals.virtual_metrics import epoch_metrics

STILL_SECONDS = 20  # the least for which seconds with a straying head are left out
TSSS_SECONDS = 10
TSSS_CORRELATION = 0.9


def measure(recording: CleanedRecording, atlas: VolumeAtlas) -> Measurement:
    """Give the ``localization`` and ``relmat`` tables of a recording."""
    measured = Measurement()
    centroids = atlas.centroids_mm()
    due = _is_tsss_due(recording, measured.remarks)
    signal, operator, subspace = _suppressed(recording, due)
    resting = recording.resting(STILL_SECONDS, "enough for localization", measured.remarks)
    clean = recording.seconds.clean & resting
    covariance = subspace.T @ signal.covariance(np.flatnonzero(clean)) @ subspace
    gain = subspace.T @ operator @ _lead_field(recording, centroids)
    weights = (scalar_beamformer(gain, covariance) @ subspace.T).astype(np.float32)
    epochs = _epochs(signal, clean, weights)
    if len(epochs) < N_EPOCHS:
        measured.remarks.warn(
            f"Of the {N_EPOCHS} epochs of 3.28 s that localization asks for, {len(epochs)} fit."
        )
    metrics, pli = epoch_metrics(epochs, signal.rate)
    index = pd.Index(atlas.regions, name="region")
    measured.tables = {
        "localization": pd.DataFrame(metrics, index, list(METRICS)).reset_index(),
        "stat-pli_relmat": pd.DataFrame(pli, index, list(atlas.regions)).reset_index(),
    }
    suppression = "tsss" if due else operators.suppression(recording.sensors.info)
    measured.records = [
        EpochsRecord(epoch_count=len(epochs), suppression=suppression),
        Centroids(" ".join(f"{x:.0f}" for x in centroids.ravel())),
    ]
    return measured


def _lead_field(recording: CleanedRecording, centroids_mm: np.ndarray) -> np.ndarray:
    """Fields (n_centroids, n_sensors, 3) in one sphere, in the sensors' units."""
    anatomy = recording.anatomy
    sensors = recording.sensors
    scalp = anatomy.scalp
    # The face and neck would drag the sphere down, so only the scalp around the brain counts.
    floor = np.percentile(anatomy.inner_skull.vertices[:, 2], 15)
    upper = Mesh(scalp.vertices, scalp.faces[scalp.vertices[scalp.faces, 2].min(axis=1) > floor])
    model = sensors.head_model("sphere", recording.placement.surface(upper))
    places = recording.placement.to_head(transform(anatomy.mni305_to_surface, centroids_mm))
    return free_field(model, places) / sensors.units[:, None]


def _epochs(signal: Signal, clean: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The electrodes' first clean epochs (n_epochs, n_electrodes, n_samples)."""
    length = round(EPOCH_SECONDS * signal.rate)
    epochs: list[np.ndarray] = []
    for run in spans(clean):
        needed = int(np.ceil((N_EPOCHS - len(epochs)) * length / signal.rate))
        seconds = np.arange(run.start, min(run.stop, run.start + needed))
        if len(seconds) * signal.rate >= length:
            courses = np.hstack([join(weights @ data) for _, data in signal.blocks(seconds)])
            starts = range(0, courses.shape[1] - length + 1, length)
            epochs += [courses[:, first : first + length] for first in starts]
    if not epochs:
        raise TooLittleRestError("has no clean stretch of 3.28 s", "Leave this recording out")
    return np.array(epochs)


def _is_tsss_due(recording: CleanedRecording, remarks: Remarks) -> bool:
    sensors = recording.sensors
    done = operators.suppression(sensors.info)
    due = sensors.vendor == "Neuromag" and done == "none"
    if due and recording.source.calibration is None:
        remarks.warn("tSSS ran without the site's calibration and cross-talk files.")
    if done == "sss":
        remarks.warn(
            "The recording has had SSS without its temporal part, which cannot be added afterwards."
        )
    return due


def _suppressed(recording: CleanedRecording, due: bool) -> tuple[Signal, np.ndarray, np.ndarray]:
    """Cleaned, decimated sensors with tSSS if `due`; the linear part of that; and its range."""
    loaded = recording.loaded
    cleaned = recording.cleaning
    calibration = recording.source.calibration
    source = loaded.in_band(BAND_HZ)
    n = len(loaded.sensors.names)
    step = decimation(source.rate)
    operator = first = cleaned.operator
    subspace = cleaned.subspace
    if due:
        # tSSS needs the sensors as recorded, so the components are regressed out of those.
        covariance = source.covariance(np.flatnonzero(cleaned.seconds.clean))[:n, :n]
        across = covariance @ cleaned.removed.T
        first = np.eye(n) - across @ np.linalg.solve(cleaned.removed @ across, cleaned.removed)
        sss, rank = operators.signal_space_separation(loaded.sensors.info, cleaned.bad, calibration)
        operator = sss @ first
        subspace = np.linalg.svd(sss)[0][:, :rank]
    signal = Signal(source.n_seconds, len(operator), source.rate // step)
    for run in spans(loaded.filtered.usable):
        whole = np.arange(run.start, run.stop)
        for seconds in np.array_split(whole, 1 + len(whole) // 60):
            data = source.padded(first) @ np.ascontiguousarray(source.read(seconds)[:, :, ::step])
            if due:
                data = _tsss(recording, data)
            signal.write(seconds[0], data)
    return signal, operator, subspace


def _tsss(recording: CleanedRecording, data: np.ndarray) -> np.ndarray:
    """Apply tSSS to consecutive seconds (n_seconds, n_sensors, rate)."""
    n_seconds, n_sensors, rate = data.shape
    setup = (recording.loaded.sensors.info, recording.cleaning.bad, recording.source.calibration)
    temporal = {"st_duration": min(TSSS_SECONDS, n_seconds), "st_correlation": TSSS_CORRELATION}
    joined, _ = operators.maxwell_filter(join(data), rate, *setup, **temporal)
    return joined.reshape(n_sensors, n_seconds, rate).transpose(1, 0, 2)
