"""Fit the fiducials and the head shape to the anatomy, and check the fit."""

from dataclasses import dataclass, field

import numpy as np
from nibabel.affines import from_matvec
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from megabnapp.anatomy.boundaries import depth_inside
from megabnapp.anatomy.geometry import Mesh, fit_rigid, head_frame, transform, unit
from megabnapp.errors import DataError

MIN_HEAD_POINTS = 20
MAX_LANDMARK_ERROR_MM = 12.0
MAX_SCALP_DISTANCE_MM = 7.0
MAX_BRAIN_SHIFT_MM = 50.0
TEMPLATE_SCALES = (0.65, 1.3)
REMEDY = "Check the fiducials and head shape, or supply a transform through --meg-derivatives"


@dataclass(frozen=True)
class Digitization:
    """What was measured on the head, in MNE's head frame: LPA, nasion, RPA and scalp points.

    `origin` is where the fiducials are from, and `anchors_mm` are the header's own.
    """

    fiducials_mm: np.ndarray | None
    points_mm: np.ndarray
    origin: str
    anchors_mm: np.ndarray | None = None
    of_electrodes: bool = False

    @property
    def is_shaped(self) -> bool:
        """Whether there are points enough to fit the scalp to."""
        return len(self.points_mm) >= MIN_HEAD_POINTS


@dataclass(frozen=True)
class Coregistration:
    """The rigid map from head frame to surface RAS, after the anatomy is stretched by `scale`.

    `scalp_distance_mm` is the median over the head shape, once that has been measured.
    """

    head_to_mri_mm: np.ndarray
    route: str
    fiducial_error_mm: float | None
    scale: np.ndarray = field(default_factory=lambda: np.ones(3))
    scalp_distance_mm: float | None = None


def check_head_size(fiducials_mm: np.ndarray) -> None:
    """Refuse fiducials that no head has, as happens with wrong units."""
    lpa, nasion, rpa = fiducials_mm
    width = np.linalg.norm(rpa - lpa)
    reach = np.linalg.norm(nasion - (lpa + rpa) / 2)
    if not (85 < width < 200 and 50 < reach < 135):
        raise DataError(
            f"the fiducials put the ears {width:.0f} mm apart and the nasion {reach:.0f} mm in "
            "front of them, where heads measure 85 to 200 mm and 50 to 135 mm",
            "Correct the landmarks or their units",
        )


def from_landmarks(head_mm: np.ndarray, mri_mm: np.ndarray) -> Coregistration:
    """Match the fiducials on the head to the same three points marked on the MRI."""
    affine = fit_rigid(head_mm, mri_mm)
    error = _rms(transform(affine, head_mm) - mri_mm)
    if error > MAX_LANDMARK_ERROR_MM:
        raise DataError(
            f"the landmarks miss the recording's fiducials by {error:.0f} mm "
            f"(at most {MAX_LANDMARK_ERROR_MM:.0f} is plausible)",
            "Correct AnatomicalLandmarkCoordinates, which count voxels of the T1w from zero",
        )
    return Coregistration(affine, "T1w landmarks", error)


def from_estimate(
    head: Digitization, estimated_mm: np.ndarray, scalp: Mesh | None, *, rescale: bool
) -> Coregistration:
    """Start from estimated MRI fiducials, and refine on the head shape if `scalp` is given.

    With `rescale` the anatomy is a template, and is stretched to this head.
    """
    assert head.fiducials_mm is not None
    scale = np.ones(3)
    if rescale:
        scale *= _rms(head.fiducials_mm - head.fiducials_mm.mean(0))
        scale /= _rms(estimated_mm - estimated_mm.mean(0))
    affine = fit_rigid(head.fiducials_mm, estimated_mm * scale)
    route = "estimated fiducials"
    if scalp is not None:
        affine, scale = _fit_to_scalp(head, estimated_mm, scalp, affine, scale, rescale)
        route += " refined on the head shape"
    if scale.min() < TEMPLATE_SCALES[0] or scale.max() > TEMPLATE_SCALES[1]:
        raise DataError(
            f"the template would have to be scaled by {np.round(scale, 2).tolist()} to fit this "
            "head",
            REMEDY,
        )
    return Coregistration(affine, route, fiducial_error(affine, head, estimated_mm * scale), scale)


def fiducial_error(
    head_to_mri_mm: np.ndarray, head: Digitization, mri_mm: np.ndarray
) -> float | None:
    """The RMS distance in mm between the head's fiducials and the MRI's, if it has any."""
    if head.fiducials_mm is None:
        return None
    return _rms(transform(head_to_mri_mm, head.fiducials_mm) - mri_mm)


def scalp_distances(fit: Coregistration, points_mm: np.ndarray, scalp: Mesh) -> np.ndarray:
    """Distance in mm from each head-shape point to the scalp."""
    surface = _Surface(Mesh(scalp.vertices * fit.scale, scalp.faces))
    points = transform(fit.head_to_mri_mm, points_mm)
    near, normals = surface.nearest(points)
    along = np.abs(((points - near) * normals).sum(axis=1))
    # Off the edge of an open surface, the tangent plane is near though the surface is not.
    return np.maximum(along, np.linalg.norm(points - near, axis=1) - surface.spacing_mm)


def check_fit(fit: Coregistration, estimated_mm: np.ndarray, inner_skull: Mesh) -> None:
    """Refuse a fit that leaves the head shape off the scalp, or the head turned or displaced."""
    if (fit.scalp_distance_mm or 0) > MAX_SCALP_DISTANCE_MM:
        raise DataError(
            f"after coregistration by {fit.route} the head shape lies a median "
            f"{fit.scalp_distance_mm:.1f} mm from the scalp (at most {MAX_SCALP_DISTANCE_MM:.0f} "
            "is plausible)",
            REMEDY,
        )
    brain = inner_skull.vertices * fit.scale
    expected = transform(head_frame(estimated_mm * fit.scale), brain)
    shift = _rms(transform(np.linalg.inv(fit.head_to_mri_mm), brain) - expected)
    if shift > MAX_BRAIN_SHIFT_MM:
        raise DataError(
            f"coregistration by {fit.route} puts the brain {shift:.0f} mm from where the ears and "
            f"nose suggest (at most {MAX_BRAIN_SHIFT_MM:.0f} is plausible); left and right may be "
            "swapped",
            REMEDY,
        )


def check_in_helmet(sensors_mm: np.ndarray, inner_skull: Mesh) -> float:
    """The sensors' median distance from the skull; a head outside the helmet is refused."""
    distances = -depth_inside(inner_skull, sensors_mm)
    median = float(np.median(distances))
    crown = inner_skull.vertices[inner_skull.vertices[:, 2].argmax()]
    above = float(np.linalg.norm(sensors_mm - crown, axis=1).min())
    if distances.min() < 0:
        fault = f"{(distances < 0).sum()} sensors lie inside the skull"
    elif median > 85 or above > 100:
        fault = (
            f"the head is outside the helmet: sensors are a median {median:.0f} mm from the skull "
            f"and the nearest is {above:.0f} mm from the crown (at most 85 and 100 are plausible)"
        )
    else:
        return median
    raise DataError(fault, "Check the head position in the recording's header, and the landmarks")


class _Surface:
    """Nearest points and normals on a mesh, which is split until its vertices lie close."""

    def __init__(self, mesh: Mesh) -> None:
        values = Mesh(np.hstack([mesh.vertices, unit(mesh.vertex_vectors())]), mesh.faces)
        self.spacing_mm = float(np.sqrt(mesh.vertex_areas().mean()))
        while self.spacing_mm > 2.5:
            values = values.subdivided()
            self.spacing_mm /= 2
        self.vertices = values.vertices[:, :3]
        self.normals = unit(values.vertices[:, 3:])
        self.tree = KDTree(self.vertices)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index = self.tree.query(points)[1]
        return self.vertices[index], self.normals[index]


def _fit_to_scalp(
    head: Digitization,
    estimated_mm: np.ndarray,
    scalp: Mesh,
    affine: np.ndarray,
    scale: np.ndarray,
    rescale: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Robust point-to-plane ICP, with the fiducials as a prior against rotation on a round head."""
    assert head.fiducials_mm is not None
    surface = _Surface(scalp)
    # A dense scan's errors are not independent, so it counts as no more than 150 points.
    point_weight = min(1.0, 150 / len(head.points_mm)) / (3.0 if rescale else 1.5) ** 2
    fiducial_weight = np.repeat([1 / 10**2, 1 / 5**2, 1 / 10**2], 3)  # ears vary more than nasions
    n_free = 9 if rescale else 6
    for width_mm in np.r_[np.geomspace(20, 3, 20), np.full(30, 3.0)]:
        points = transform(affine, head.points_mm)
        near, normals = surface.nearest(points / scale)
        near = near * scale
        normals = unit(normals / scale)
        robust = 1 / (1 + (np.linalg.norm(points - near, axis=1) / width_mm) ** 2)
        # Each fiducial pulls along x, y and z, as three points on planes would.
        points = np.vstack([points, np.repeat(transform(affine, head.fiducials_mm), 3, axis=0)])
        near = np.vstack([near, np.repeat(estimated_mm * scale, 3, axis=0)])
        normals = np.vstack([normals, np.tile(np.eye(3), (3, 1))])
        weights = np.r_[point_weight * robust, fiducial_weight]

        jacobian = np.hstack([np.cross(points, normals), normals, -near * normals])[:, :n_free]
        normal_matrix = jacobian.T @ (weights[:, None] * jacobian)
        gradient = jacobian.T @ (weights * ((points - near) * normals).sum(axis=1))
        if rescale:  # heads differ from the template's proportions by about 4%
            shape = (np.eye(3) - 1 / 3) / 0.04**2
            normal_matrix[6:, 6:] += shape
            gradient[6:] += shape @ np.log(scale)
        step = -np.linalg.solve(normal_matrix, gradient)
        affine = from_matvec(Rotation.from_rotvec(step[:3]).as_matrix(), step[3:6]) @ affine
        if rescale:
            scale = scale * np.exp(np.clip(step[6:], -0.1, 0.1))
    return affine, scale


def _rms(vectors: np.ndarray) -> float:
    return float(np.sqrt((vectors**2).sum(axis=1).mean()))
