"""Fiducials and head shape, from the header, ``coordsystem.json`` and head-shape files."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from megabnapp.anatomy.geometry import fit_rigid, transform
from megabnapp.coregistration import point_frames as frames
from megabnapp.coregistration.fitting import MIN_HEAD_POINTS, Digitization, check_head_size
from megabnapp.coregistration.point_frames import Header
from megabnapp.errors import DataError, about
from megabnapp.io.bids.index import entities
from megabnapp.io.folders import visible
from megabnapp.io.meg import ctf
from megabnapp.io.point_files import COILS, LANDMARKS, read_points, sidecar_points, trio
from megabnapp.io.side_files import SideFiles
from megabnapp.io.text import merged_json
from megabnapp.remarks import Remarks
from megabnapp.signals.operators import OPM, sss_rank, vendor

ELECTRODE_RADIUS_MM = (40, 160)  # from the origin; unplaced electrodes are written as zeros
UNREAD_SHAPE = "A further head shape could not be read, and is not used."


def read_digitization(files: SideFiles, info: mne.Info, remarks: Remarks) -> Digitization:
    """Gather what was measured on the head, in the head frame of the recording's header."""
    dig = _header_points(info)
    header, origin = _header_frame(dig)
    _check_localised(files, info, header)
    if header.anchors is not None:
        check_head_size(header.anchors)
    head = Digitization(header.anchors, dig[FIFF.FIFFV_POINT_EXTRA], origin, header.anchors)

    paths = files.sidecars("coordsystem.json")
    beside = _SidePoints(files, merged_json(paths), header, remarks)
    with about(paths[-1] if paths else None):
        landmarks = beside.landmarks()
    if landmarks is not None:
        head = replace(head, fiducials_mm=landmarks, origin="coordsystem.json")
    if head.fiducials_mm is not None:
        head = beside.with_shape_files(head)
    return _with_electrodes(head, dig[FIFF.FIFFV_POINT_EEG], remarks)


def _header_points(info: mne.Info) -> dict[int, np.ndarray]:
    """The points (n, 3) of each kind in mm. Of a fiducial digitised twice, the first counts."""
    found = defaultdict(list)
    fiducials = set()
    for point in sorted(info["dig"] or [], key=lambda point: point["ident"]):
        if point["coord_frame"] != FIFF.FIFFV_COORD_HEAD or not np.isfinite(point["r"]).all():
            continue
        if point["kind"] == FIFF.FIFFV_POINT_CARDINAL:
            if point["ident"] in fiducials or point["ident"] > FIFF.FIFFV_POINT_RPA:
                continue
            fiducials.add(point["ident"])
        found[point["kind"]].append(1000 * np.array(point["r"], float))
    return defaultdict(lambda: np.empty((0, 3)), {k: np.array(v) for k, v in found.items()})


def _header_frame(dig: dict[int, np.ndarray]) -> tuple[Header, str]:
    """The points that define the head frame, and what they are."""
    coils = dig[FIFF.FIFFV_POINT_HPI]
    if len(dig[FIFF.FIFFV_POINT_CARDINAL]) == 3:
        return Header(dig[FIFF.FIFFV_POINT_CARDINAL], coils), "header"
    if len(coils) == 3 and np.abs(coils[:, 2]).max() < 2:
        return Header(coils[coils[:, 0].argsort()], coils), "head coils"
    return Header(None, coils), "none"


def _check_localised(files: SideFiles, info: mne.Info, header: Header) -> None:
    position = info["dev_head_t"]
    worn = vendor(info) in ("other", OPM)  # sensors worn on the head are given in its frame
    if files.ctf_folder and not ctf.was_localised(files.ctf_folder):
        why = "its .hc file holds no measured coil positions, or only the standard ones"
    elif position is None:
        why = "the header has no head position"
    elif not worn and frames.is_default_position(
        position["trans"], header, maxfiltered=bool(sss_rank(info))
    ):
        why = "the header holds the system's default head position"
    else:
        return
    raise DataError(
        f"the head was never localised: {why}",
        "Export the recording again with its head-coil fit, or leave it out",
    )


def role(path: Path) -> str:
    """What a head-shape file holds, such as ``HSP`` or ``ELP``: by its name, or by its ending."""
    return (entities(path).get("acq") or path.suffix[1:]).upper()


@dataclass(frozen=True)
class _SidePoints:
    """Carries the points of ``coordsystem.json`` and of head-shape files to the header's frame."""

    files: SideFiles
    sidecar: dict[str, Any]
    header: Header
    remarks: Remarks

    def landmarks(self) -> np.ndarray | None:
        """The sidecar's LPA, nasion and RPA, if it has them in a frame of the head."""
        marks = sidecar_points(self.sidecar, "AnatomicalLandmark", self.files.session, self.remarks)
        landmarks = trio(marks, LANDMARKS)
        if landmarks is None:
            return None
        system = str(self.sidecar.get("AnatomicalLandmarkCoordinateSystem", "Other"))
        coil_system = str(self.sidecar.get("HeadCoilCoordinateSystem", system))
        of_the_head = {system, coil_system} <= {*frames.ALS_SYSTEMS, *frames.RAS_SYSTEMS}
        by_coils = self._by_coils() if coil_system == system or of_the_head else []
        placed = frames.place_landmarks(landmarks, system, by_coils, self.header, self.remarks)
        if placed is not None:
            check_head_size(placed)
        return placed

    def with_shape_files(self, head: Digitization) -> Digitization:
        """Add the files' landmarks, and their points unless the header has a shape already."""
        in_header = head.is_shaped
        for path in self._shape_files():
            try:
                with about(path):
                    head, points = self._place_file(head, path)
            except DataError as error:
                if not head.is_shaped:
                    raise
                if not in_header:
                    self.remarks.warn(f"A further head shape is not used: {error}")
                    self.remarks.lasting.append(UNREAD_SHAPE)
                continue
            if not in_header:
                head = replace(head, points_mm=np.vstack([head.points_mm, points]))
        return head

    def _by_coils(self) -> list[np.ndarray]:
        """The transforms from the frame of the sidecar's coils to the header's."""
        coils = sidecar_points(self.sidecar, "HeadCoil", self.files.session, self.remarks)
        named = trio(coils, LANDMARKS)
        if named is not None:
            return frames.coils_to_head(named, self.header, named=True)
        return frames.coils_to_head(np.array(list(coils.values())), self.header, named=False)

    def _shape_files(self) -> list[Path]:
        """The file that the sidecar names and those beside the recording, or those in a ``.ds``."""
        files = self.files
        if files.path is None:
            return []
        stated = files.path.parent / Path(str(self.sidecar.get("DigitizedHeadPoints"))).name
        beside = [
            path
            for path in files.beside("headshape.*")
            if path != stated and role(path) != "ELP" and path.suffix != ".json"
        ]
        beside.sort(key=lambda path: role(path) == "EEG")
        found = [stated, *beside] if stated.is_file() else beside
        return found or (visible(files.path, "*.pos") if files.ctf_folder else [])

    def _place_file(self, head: Digitization, path: Path) -> tuple[Digitization, np.ndarray]:
        """A file's points in the head frame: by its coils, else its landmarks, else its axes."""
        stated, anchors, fiducials = self.sidecar.get, self.header.anchors, head.fiducials_mm
        assert fiducials is not None
        file = read_points(path, stated("DigitizedHeadPointsCoordinateUnits"), self.remarks)
        coils, marks = trio(file.named, COILS), trio(file.named, LANDMARKS)
        if coils is not None and anchors is not None:
            affine = fit_rigid(coils, anchors)
            frames.check_near(transform(affine, coils), anchors, "the head coils")
            # Headers, and sidecars written from them, give the coils' places as the landmarks.
            if marks is not None and frames.mismatch(fiducials, anchors) < 1:
                head = replace(head, fiducials_mm=transform(affine, marks), origin=path.name)
            return head, transform(affine, file.points)
        if marks is not None:
            affine = fit_rigid(marks, fiducials)
            frames.check_near(transform(affine, marks), fiducials, "the fiducials")
            return head, transform(affine, file.points)
        system = str(stated("DigitizedHeadPointsCoordinateSystem") or stated("MEGCoordinateSystem"))
        system = "CTF" if path.parent == self.files.path else system
        by_coils = self._by_coils()
        return head, frames.place_shape(file.points, system, by_coils, self.header, self.remarks)


def _with_electrodes(head: Digitization, electrodes: np.ndarray, remarks: Remarks) -> Digitization:
    """Let the header's electrodes stand in for a head shape that is lacking."""
    radii = np.linalg.norm(electrodes, axis=1)
    low, high = ELECTRODE_RADIUS_MM
    points = np.unique(electrodes[(radii > low) & (radii < high)], axis=0)
    if not len(head.points_mm) < MIN_HEAD_POINTS <= len(head.points_mm) + len(points):
        return head
    remarks.note(f"The {len(points)} digitised electrodes serve as the head shape.")
    return replace(head, points_mm=np.vstack([head.points_mm, points]), of_electrodes=True)
