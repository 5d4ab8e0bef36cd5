"""Put the electrodes on the scalp of a head model."""

from functools import cache, lru_cache

import numpy as np
from scipy.spatial.distance import cdist

from megabnapp.anatomy.geometry import Mesh, head_frame, transform
from megabnapp.anatomy.head import Anatomy, Template
from megabnapp.coregistration.fitting import Coregistration, Digitization
from megabnapp.coregistration.placement import Placement, checked_fit, described
from megabnapp.errors import DataError
from megabnapp.forward.shells import Shells
from megabnapp.recording import ElectrodePlaces, HeadMarks
from megabnapp.remarks import Remarks

MOST_MM = 15.0  # by which the median electrode is moved to reach the scalp
TO_METRES = np.diag([1e-3, 1e-3, 1e-3, 1])


def shells_of(anatomy: Anatomy, skull_conductivity: float) -> Shells:
    """The head model in the anatomy's unscaled surface RAS. Recordings share it."""
    if not anatomy.is_own:
        return _template_shells(skull_conductivity)
    return _shells(anatomy, skull_conductivity)


def fit_electrodes(
    places: ElectrodePlaces,
    marks: HeadMarks | None,
    shells: Shells,
    anatomy: Anatomy,
    remarks: Remarks,
) -> tuple[Placement, np.ndarray]:
    """Coregister, and give the electrodes (n, 3) on the shells' scalp, in their frame."""
    if marks:
        fit, head = checked_fit(marks, anatomy, remarks)
        points_mm = transform(fit.head_to_mri_mm, places.points_mm) / fit.scale
    else:
        fit = Coregistration(np.linalg.inv(head_frame(anatomy.fiducials_mm)), places.origin, None)
        head = Digitization(None, np.empty((0, 3)), "the anatomy")
        points_mm = transform(anatomy.mni305_to_surface, places.points_mm)
    on_scalp = shells.on_scalp(points_mm / 1000) @ shells.surfaces[0].vertices
    moved_mm = np.median(np.linalg.norm(1000 * on_scalp - points_mm, axis=1))
    if moved_mm > MOST_MM:
        raise DataError(
            f"by {fit.route} the electrodes lie a median {moved_mm:.0f} mm from the scalp (at most "
            f"{MOST_MM:.0f} is plausible)",
            "Check their places and the fiducials, or the anatomy's talairach.xfm",
        )
    sensors_mm = 1000 * on_scalp * fit.scale
    return described(fit, head, sensors_mm, _from_skull_mm, anatomy, remarks), on_scalp


def _from_skull_mm(sensors_mm: np.ndarray, inner_skull: Mesh) -> float:
    return float(np.median(cdist(sensors_mm, inner_skull.vertices).min(axis=1)))


@lru_cache(1)
def _shells(anatomy: Anatomy, skull_conductivity: float) -> Shells:
    skull, scalp = (mesh.moved(TO_METRES) for mesh in (anatomy.inner_skull, anatomy.scalp))
    return Shells(skull, scalp, skull_conductivity)


@cache
def _template_shells(skull_conductivity: float) -> Shells:
    return _shells(Template(), skull_conductivity)
