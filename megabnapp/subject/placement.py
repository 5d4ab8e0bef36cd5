"""Coregister by the best route that a recording's files allow."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from megabnapp.anatomy import coregistration as coreg
from megabnapp.anatomy.coregistration import Coregistration, Digitization
from megabnapp.anatomy.geometry import Mesh, fit_rigid, head_frame, transform
from megabnapp.dataset import names, template
from megabnapp.dataset.digitization import read_digitization
from megabnapp.dataset.frames.images import aligned_image
from megabnapp.dataset.freesurfer import Anatomy, FreeSurfer
from megabnapp.dataset.point_files import voxel_landmarks
from megabnapp.errors import DataError, MegabnappError, about, reading
from megabnapp.remarks import Remarks
from megabnapp.sensors.operators import sensor_picks
from megabnapp.subject.plan import Inputs

ROUGH_SCALP_MM = 4.0
ROUGH_LANDMARKS_MM = 6.0


@dataclass(frozen=True)
class Placement:
    """The head in the helmet: the fit, its figures for ``qc.json``, and points to draw."""

    fit: Coregistration
    quality: dict[str, Any]
    drawing: dict[str, np.ndarray]

    def to_head(self, points_mm: np.ndarray) -> np.ndarray:
        """From the unscaled anatomy's surface RAS to the head frame, in metres."""
        return transform(np.linalg.inv(self.fit.head_to_mri_mm), points_mm * self.fit.scale) / 1000

    def surface(self, mesh: Mesh) -> Mesh:
        return Mesh(self.to_head(mesh.vertices), mesh.faces)

    def trans(self) -> mne.Transform:
        matrix = self.fit.head_to_mri_mm.copy()
        matrix[:3, 3] /= 1000
        return mne.Transform("head", "mri", matrix)


def place_head(inputs: Inputs, info: mne.Info, anatomy: Anatomy, remarks: Remarks) -> Placement:
    head = read_digitization(inputs.original, info, remarks)
    if not head.of_electrodes:
        return _place(inputs, head, info, anatomy, remarks)
    try:
        return _place(inputs, head, info, anatomy, remarks)
    except DataError as error:  # they may be a standard montage, which no one digitised
        remarks.warn(f"The electrodes are not used as a head shape after all: {error.fault}.")
        return _place(inputs, replace(head, points_mm=np.empty((0, 3))), info, anatomy, remarks)


def _place(
    inputs: Inputs, head: Digitization, info: mne.Info, anatomy: Anatomy, remarks: Remarks
) -> Placement:
    shaped = len(head.points_mm) >= coreg.MIN_HEAD_POINTS
    fit = _fit(inputs, head, anatomy, shaped, remarks)
    try:
        scalp = anatomy.scalp
    except MegabnappError as error:  # a fit that needs it has failed by now
        remarks.warn(f"The fit cannot be checked against the scalp: {error}")
        scalp, shaped = Mesh(np.empty((0, 3)), np.empty((0, 3), int)), False
    distances = coreg.scalp_distances(fit, head.points_mm, scalp) if shaped else np.empty(0)
    coreg.check_fit(fit, anatomy.fiducials_mm, anatomy.inner_skull, distances)

    to_mri = fit.head_to_mri_mm
    device = np.array([info["chs"][pick]["loc"][:3] for pick in sensor_picks(info)])
    sensors = transform(to_mri, 1000 * transform(info["dev_head_t"]["trans"], device))
    skull = Mesh(anatomy.inner_skull.vertices * fit.scale, anatomy.inner_skull.faces)
    quality = {
        "route": fit.route,
        "fiducials_from": head.origin,
        "fiducial_error_mm": fit.fiducial_error_mm,
        "head_points": len(head.points_mm),
        "scalp_distance_mm": np.median(distances) if shaped else None,
        "sensor_distance_mm": coreg.check_in_helmet(sensors, skull),
        "template_scale": None if anatomy.folder else fit.scale,
    }
    if shaped and np.median(distances) > ROUGH_SCALP_MM:
        remarks.warn(f"The head shape lies a median {np.median(distances):.1f} mm from the scalp.")
    if fit.route == "T1w landmarks" and (fit.fiducial_error_mm or 0) > ROUGH_LANDMARKS_MM:
        remarks.warn(f"The landmarks miss the fiducials by {fit.fiducial_error_mm:.1f} mm.")
    if fit.route == "estimated fiducials":
        remarks.warn(
            "Coregistration rests on estimated fiducials alone, with neither landmarks nor head "
            "shape; it can be 2 cm off."
        )
    drawing = {
        "sensors": sensors,
        "skull": skull.vertices[:642],
        "points": transform(to_mri, head.points_mm[:: 1 + len(head.points_mm) // 400]),
        "fiducials": np.empty((0, 3))
        if head.fiducials_mm is None
        else transform(to_mri, head.fiducials_mm),
        "scalp": scalp.vertices[:: 1 + len(scalp.vertices) // 2600] * fit.scale,
    }
    return Placement(fit, quality, drawing)


def _fit(
    inputs: Inputs, head: Digitization, anatomy: Anatomy, shaped: bool, remarks: Remarks
) -> Coregistration:
    if inputs.supplied.trans and (fit := _supplied(inputs.supplied.trans, head, anatomy, remarks)):
        return fit
    if head.fiducials_mm is None:
        raise DataError(
            "neither the header nor coordsystem.json gives the fiducials",
            "Add AnatomicalLandmarkCoordinates, or supply a transform through --meg-derivatives",
        )
    if isinstance(anatomy, FreeSurfer):
        for path in inputs.marked_images:
            with about(path):
                voxels = voxel_landmarks(
                    names.metadata(names.inherited(path, inputs.original.root, "T1w.json")),
                    inputs.original.entities.get("ses"),
                )
                if voxels is None:
                    remarks.warn(
                        f"The landmarks of {path.name} are not used: they lack one of NAS, LPA "
                        "and RPA."
                    )
                    continue
                if image := aligned_image(path, anatomy.grid, anatomy.centre_mm, remarks):
                    marked = transform(anatomy.scanner_to_surface @ image.affine, voxels)
                    return coreg.from_landmarks(head.fiducials_mm, marked)
            remarks.warn(
                f"The landmarks of {path.name} are not used: FreeSurfer was run on another image."
            )
    scalp = anatomy.scalp if shaped else None
    return coreg.from_estimate(head, anatomy.fiducials_mm, scalp, rescale=anatomy.folder is None)


def _supplied(
    path: Path, head: Digitization, anatomy: Anatomy, remarks: Remarks
) -> Coregistration | None:
    """The supplied transform, or None if it leads to another anatomy than this one."""
    if (names.entities(path).get("space") == "fsaverage") != (anatomy.folder is None):
        remarks.warn(
            f"{path.name} is not used: the template takes a transform named space-fsaverage, and "
            "only it does."
        )
        return None
    matrix = _read_trans(path)
    if anatomy.folder and _leads_to_template(matrix, head):
        remarks.warn(
            f"{path.name} is not used: it is the one that mne-bids-pipeline makes for the "
            "template, not for this person's MRI."
        )
        return None
    error = coreg.fiducial_error(matrix, head, anatomy.fiducials_mm)
    return Coregistration(matrix, "supplied transform", error)


def _leads_to_template(matrix: np.ndarray, head: Digitization) -> bool:
    """Whether this is fsaverage's own transform, or MNE's fit of the fiducials to fsaverage's."""
    standard = template.fiducials_mm()
    made = [np.linalg.inv(head_frame(standard))]
    if head.anchors_mm is not None:
        weights = [1, 10, 1]
        made.append(fit_rigid(*(np.repeat(one, weights, 0) for one in (head.anchors_mm, standard))))
    probes = 80 * np.eye(3)
    return any(np.abs(transform(matrix - other, probes)).max() < 0.5 for other in made)


def _read_trans(path: Path) -> np.ndarray:
    """From the head frame to surface RAS, in mm."""
    with reading(path, "a transform"):
        trans = mne.read_trans(path, verbose="error")
        matrix = np.array(trans["trans"], float)
        rigid = (
            np.allclose(matrix[:3, :3] @ matrix[:3, :3].T, np.eye(3), atol=1e-3)
            and np.linalg.det(matrix) > 0
        )
        if not rigid or {trans["from"], trans["to"]} != {
            FIFF.FIFFV_COORD_HEAD,
            FIFF.FIFFV_COORD_MRI,
        }:
            raise DataError(
                "is not a rigid transform between head and MRI",
                "Supply MNE's head-to-MRI transform",
            )
    matrix[:3, 3] *= 1000
    return matrix if trans["to"] == FIFF.FIFFV_COORD_MRI else np.linalg.inv(matrix)
