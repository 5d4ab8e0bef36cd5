"""Virtual electrodes at AAL's centroids, and their metrics."""

import numpy as np
import pandas as pd

from megabnapp.anatomy.atlas import VolumeAtlas
from megabnapp.anatomy.geometry import Mesh, transform
from megabnapp.dataset.freesurfer import Anatomy
from megabnapp.errors import DataError
from megabnapp.features import localization
from megabnapp.features.bands import METRICS
from megabnapp.sensors import operators
from megabnapp.sensors.operators import Calibration
from megabnapp.sensors.signal import Signal, join, spans
from megabnapp.sources import spheres
from megabnapp.sources.beamformer import scalar_beamformer
from megabnapp.subject.cleaning import decimation, padded
from megabnapp.subject.prepared import Prepared, Result

TSSS_SECONDS = 10
TSSS_CORRELATION = 0.9


def localize(
    prepared: Prepared, anatomy: Anatomy, atlas: VolumeAtlas, calibration: Calibration | None
) -> Result:
    """The metrics of Nissen et al. at AAL's centroids, from the last of the filtered signals."""
    result, coils = Result({}, {}), prepared.geometry.coils
    signal, operator, subspace = _suppressed(prepared, calibration, result)
    # The face and neck would drag the sphere down, so only the scalp around the brain counts.
    scalp = anatomy.scalp
    above = scalp.vertices[scalp.faces, 2].min(axis=1) > np.percentile(
        anatomy.inner_skull.vertices[:, 2], 15
    )
    centres = spheres.single_sphere(
        coils, prepared.placement.surface(Mesh(scalp.vertices, scalp.faces[above]))
    )
    centroids = atlas.centroids_mm()
    places = prepared.placement.to_head(transform(anatomy.mni305_to_surface, centroids))
    gain = (
        spheres.free_sphere_field(coils, centres, places)
        / operators.nominal_noise(prepared.loaded.info)[:, None]
    )

    clean = prepared.cleaned.clean
    covariance = subspace.T @ signal.covariance(np.flatnonzero(clean)) @ subspace
    weights = (scalar_beamformer(subspace.T @ operator @ gain, covariance) @ subspace.T).astype(
        np.float32
    )
    length = round(localization.EPOCH_SECONDS * signal.rate)
    epochs: list[np.ndarray] = []
    for run in spans(clean):
        needed = int(np.ceil((localization.N_EPOCHS - len(epochs)) * length / signal.rate))
        seconds = np.arange(run.start, min(run.stop, run.start + needed))
        if len(seconds) * signal.rate >= length:
            courses = np.hstack([join(weights @ data) for _, data in signal.blocks(seconds)])
            epochs += [
                courses[:, first : first + length]
                for first in range(0, courses.shape[1] - length + 1, length)
            ]
    if not epochs:
        raise DataError("has no clean stretch of 3.28 s", "Leave this recording out")
    if len(epochs) < localization.N_EPOCHS:
        result.warnings.append(
            f"Of the {localization.N_EPOCHS} epochs of 3.28 s that localization asks for, "
            f"{len(epochs)} fit."
        )
    metrics, pli = localization.epoch_metrics(np.array(epochs), signal.rate)
    for name, values, columns in (
        ("localization", metrics, METRICS["localization"]),
        ("stat-pli_relmat", pli, atlas.regions),
    ):
        result.tables[name] = pd.DataFrame(
            values, pd.Index(atlas.regions, name="region"), list(columns)
        ).reset_index()
    result.facts |= {
        "EpochCount": len(epochs),
        "CentroidsMNI305": " ".join(f"{x:.0f}" for x in centroids.ravel()),
    }
    return result


def _suppressed(
    prepared: Prepared, calibration: Calibration | None, result: Result
) -> tuple[Signal, np.ndarray, np.ndarray]:
    """Cleaned, decimated sensors with tSSS where due; the linear part of that; and its range."""
    loaded, cleaned = prepared.loaded, prepared.cleaned
    source, n = loaded.filtered.signals[-1], len(loaded.sensors)
    step, done = decimation(source.rate), operators.suppression(loaded.info)
    due = operators.vendor(loaded.info) == "Neuromag" and done == "none"
    operator, first, subspace = cleaned.operator, cleaned.operator, cleaned.subspace
    if due:
        # tSSS needs the sensors as recorded, so the components are regressed out of those.
        covariance = source.covariance(np.flatnonzero(cleaned.clean))[:n, :n]
        across = covariance @ cleaned.removed.T
        first = np.eye(n) - across @ np.linalg.solve(cleaned.removed @ across, cleaned.removed)
        sss, rank = operators.signal_space_separation(loaded.info, cleaned.bad, calibration)
        operator, subspace = sss @ first, np.linalg.svd(sss)[0][:, :rank]
        if calibration is None:
            result.warnings.append("tSSS ran without the site's calibration and cross-talk files.")
    elif done == "sss":
        result.warnings.append(
            "The recording has had SSS without its temporal part, which cannot be added afterwards."
        )
    result.facts["Suppression"] = "tsss" if due else done
    signal = Signal(source.n_seconds, len(operator), source.rate // step)
    for run in spans(loaded.filtered.usable):
        for seconds in np.array_split(
            np.arange(run.start, run.stop), 1 + (run.stop - run.start) // 60
        ):
            data = padded(first, source) @ np.ascontiguousarray(source.read(seconds)[:, :, ::step])
            if due:
                temporal = {
                    "st_duration": min(TSSS_SECONDS, len(seconds)),
                    "st_correlation": TSSS_CORRELATION,
                }
                joined = operators.maxwell_filter(
                    join(data), signal.rate, loaded.info, cleaned.bad, calibration, **temporal
                )[0]
                data = joined.reshape(n, len(seconds), -1).transpose(1, 0, 2)
            signal.write(seconds[0], data)
    return signal, operator, subspace
