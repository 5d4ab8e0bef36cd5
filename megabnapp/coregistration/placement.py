"""Coregister by the best route that a recording's files allow."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import mne
import numpy as np

from megabnapp.anatomy import template
from megabnapp.anatomy.boundaries import without_face
from megabnapp.anatomy.geometry import Mesh, fit_rigid, head_frame, transform
from megabnapp.anatomy.head import Anatomy
from megabnapp.anatomy.image_frames import aligned_image
from megabnapp.coregistration import fitting as coreg
from megabnapp.coregistration.fitting import Coregistration, Digitization
from megabnapp.errors import DataError, MegabnappError, about
from megabnapp.recording import HeadMarks, SuppliedTransform
from megabnapp.records import FitQuality, HeadTraces, rounded
from megabnapp.remarks import Remarks

ROUGH_SCALP_MM = 4.0
ROUGH_LANDMARKS_MM = 6.0


@dataclass(frozen=True)
class Placement:
    """A coregistration, with its measures for ``qc.json`` and the points that the report draws."""

    fit: Coregistration
    quality: FitQuality
    traces: HeadTraces

    def to_head(self, points_mm: np.ndarray) -> np.ndarray:
        """From the unscaled anatomy's surface RAS to the head frame, in metres."""
        return transform(np.linalg.inv(self.fit.head_to_mri_mm), points_mm * self.fit.scale) / 1000

    def to_anatomy(self, points_m: np.ndarray) -> np.ndarray:
        """From the head frame to the unscaled anatomy's surface RAS, in mm."""
        return transform(self.fit.head_to_mri_mm, 1000 * points_m) / self.fit.scale

    def surface(self, mesh: Mesh) -> Mesh:
        """Carry a mesh from the anatomy's surface RAS to the head frame, in metres."""
        return Mesh(self.to_head(mesh.vertices), mesh.faces)

    def trans(self) -> mne.Transform:
        """The fit as MNE stores it: from the head to the MRI, in metres."""
        matrix = self.fit.head_to_mri_mm.copy()
        matrix[:3, 3] /= 1000
        return mne.Transform("head", "mri", matrix)


def checked_fit(
    marks: HeadMarks, anatomy: Anatomy, remarks: Remarks
) -> tuple[Coregistration, Digitization]:
    """Coregister, refusing a fit that is not plausible. Also return the points used."""
    head = marks.digitization
    try:
        fit = _fit(marks, anatomy, remarks)
        if head.is_shaped and (scalp := _scalp(anatomy, remarks)):
            distances = coreg.scalp_distances(fit, head.points_mm, scalp)
            fit = replace(fit, scalp_distance_mm=float(np.median(distances)))
        coreg.check_fit(fit, anatomy.fiducials_mm, anatomy.inner_skull)
    except DataError as error:
        if not head.of_electrodes:
            raise
        # They may be a standard montage, which no one digitised.
        remarks.warn(f"The electrodes are not used as a head shape after all: {error.fault}.")
        bare = replace(head, points_mm=np.empty((0, 3)), of_electrodes=False)
        return checked_fit(replace(marks, digitization=bare), anatomy, remarks)
    return fit, head


def _scalp(anatomy: Anatomy, remarks: Remarks) -> Mesh | None:
    try:
        return anatomy.scalp
    except MegabnappError as error:  # a fit that needs it has failed by now
        remarks.warn(f"The fit cannot be checked against the scalp: {error}")
        return None


def described(
    fit: Coregistration,
    head: Digitization,
    positions: np.ndarray,
    from_skull_mm: Callable[[np.ndarray, Mesh], float],
    anatomy: Anatomy,
    remarks: Remarks,
) -> Placement:
    """A fit with its measures. `positions` are the sensors', on the scaled anatomy in mm."""
    skin = _scalp(anatomy, remarks)
    to_mri = fit.head_to_mri_mm
    skull = Mesh(anatomy.inner_skull.vertices * fit.scale, anatomy.inner_skull.faces)
    quality = FitQuality(
        route=fit.route,
        fiducials_from=head.origin,
        fiducial_error_mm=fit.fiducial_error_mm,
        head_points=len(head.points_mm),
        scalp_distance_mm=fit.scalp_distance_mm,
        sensor_distance_mm=from_skull_mm(positions, skull),
        template_scale=None if anatomy.is_own else fit.scale.tolist(),
    )
    _warn_if_rough(quality, remarks)
    fiducials = np.empty((0, 3)) if head.fiducials_mm is None else head.fiducials_mm
    points = without_face(transform(to_mri, head.points_mm), skull.vertices)
    scalp = without_face(skin.vertices * fit.scale if skin else np.empty((0, 3)), skull.vertices)
    traces = HeadTraces(
        sensors=rounded(positions),
        skull=rounded(skull.vertices[:642]),
        points=rounded(points[:: 1 + len(points) // 400]),
        fiducials=rounded(transform(to_mri, fiducials)),
        scalp=rounded(scalp[:: 1 + len(scalp) // 2600]),
    )
    return Placement(fit, quality, traces)


def _warn_if_rough(fit: FitQuality, remarks: Remarks) -> None:
    if (fit.scalp_distance_mm or 0) > ROUGH_SCALP_MM:
        remarks.warn(f"The head shape lies a median {fit.scalp_distance_mm:.1f} mm from the scalp.")
    if fit.route == "T1w landmarks" and (fit.fiducial_error_mm or 0) > ROUGH_LANDMARKS_MM:
        remarks.warn(f"The landmarks miss the fiducials by {fit.fiducial_error_mm:.1f} mm.")
    if fit.route == "estimated fiducials":
        remarks.warn(
            "Coregistration rests on estimated fiducials alone, with neither landmarks nor head "
            "shape; it can be 25 mm off."
        )


def _fit(marks: HeadMarks, anatomy: Anatomy, remarks: Remarks) -> Coregistration:
    """By a supplied transform, else by landmarks on a T1w, else by estimated fiducials."""
    head = marks.digitization
    if marks.transform and _is_for(marks.transform, head, anatomy, remarks):
        matrix = marks.transform.matrix
        error = coreg.fiducial_error(matrix, head, anatomy.fiducials_mm)
        return Coregistration(matrix, "supplied transform", error)
    if head.fiducials_mm is None:
        raise DataError(
            "neither the header nor coordsystem.json gives the fiducials",
            "Add AnatomicalLandmarkCoordinates, or supply a transform through --meg-derivatives",
        )
    for path, voxels in marks.landmarks.items() if anatomy.is_own else ():
        why = "they lack one of NAS, LPA and RPA"
        if voxels is not None:
            with about(path):
                if image := aligned_image(path, anatomy.grid, anatomy.centre_mm, remarks):
                    marked = transform(anatomy.scanner_to_surface @ image.affine, voxels)
                    return coreg.from_landmarks(head.fiducials_mm, marked)
            why = "FreeSurfer was run on another image"
        remarks.warn(f"The landmarks of {path.name} are not used: {why}.")
    scalp = anatomy.scalp if head.is_shaped else None
    return coreg.from_estimate(head, anatomy.fiducials_mm, scalp, rescale=not anatomy.is_own)


def _is_for(
    supplied: SuppliedTransform, head: Digitization, anatomy: Anatomy, remarks: Remarks
) -> bool:
    """Whether a supplied transform leads to this anatomy. If not, it warns."""
    if not anatomy.has_freesurfer_frame:
        why = "it leads to FreeSurfer's frame, which a T1 alone does not have"
    elif supplied.for_template == anatomy.is_own:
        why = "the template takes a transform named space-fsaverage, and only it does"
    elif anatomy.is_own and _leads_to_template(supplied.matrix, head):
        why = (
            "it is the one that mne-bids-pipeline makes for the template, not for this person's MRI"
        )
    else:
        return True
    remarks.warn(f"{supplied.name} is not used: {why}.")
    return False


def _leads_to_template(matrix: np.ndarray, head: Digitization) -> bool:
    """Whether this is fsaverage's own transform, or MNE's fit of the fiducials to fsaverage's."""
    standard = template.fiducials_mm()
    made = [np.linalg.inv(head_frame(standard))]
    if head.anchors_mm is not None:
        weights = [1, 10, 1]
        made.append(fit_rigid(*(np.repeat(one, weights, 0) for one in (head.anchors_mm, standard))))
    probes = 80 * np.eye(3)
    return any(np.abs(transform(matrix - other, probes)).max() < 0.5 for other in made)
