"""KIT and Ricoh recordings, whose head position comes from markers and digitised coils."""

from pathlib import Path

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from megabnapp.anatomy.geometry import fit_rigid, head_frame, transform
from megabnapp.coregistration import point_frames as frames
from megabnapp.errors import DataError, MissingInputError, listing, reading
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.meg.digitization import role
from megabnapp.io.point_files import LANDMARKS, read_points, sidecar_points, trio
from megabnapp.io.side_files import SideFiles
from megabnapp.io.text import merged_json
from megabnapp.remarks import Remarks

N_COILS = 5
MAX_TURN_DEGREES = 50  # of a head in the helmet; axes that are mistaken turn it by 90
ROUGH_MARKERS_MM = 5.0
NASION_FIRST = [1, 0, 2]  # KIT's order from ours, and back


def open_kit(recording: RecordingFile, remarks: Remarks) -> mne.io.BaseRaw:
    """Open the recording with the head position from its side files, or else from inside it."""
    bare = mne.io.read_raw_kit(recording.path, allow_unknown_format=True)
    if recording.is_noise:
        return bare
    files = recording.side_files
    marker_files = files.beside("markers.sqd") + files.beside("markers.mrk")
    shapes = {role(path): path for path in files.beside("headshape.*")}
    probes = None
    if marker_files:
        markers = _read_markers(marker_files, remarks)
        if "ELP" in shapes:
            probes = _probe_file(shapes["ELP"], remarks)
        else:
            probes = _sidecar_probes(files, markers, remarks)
    if probes is None and bare.info["dig"]:
        remarks.note("The head position is the one stored inside the recording.")
        return bare
    if probes is None:
        raise MissingInputError(
            "the head position is unknown without a _markers file and eight digitised points",
            "Add the markers, and the fiducials and coils as _acq-ELP_headshape.pos or in "
            "coordsystem.json",
        )
    misfit = frames.mismatch(transform(fit_rigid(markers, probes[3:]), markers), probes[3:])
    if misfit > ROUGH_MARKERS_MM:
        remarks.warn(
            f"The markers miss the digitised coils by up to {misfit:.0f} mm.", lasting=True
        )
    shape = probes[:3]
    if "ELP" in shapes and "HSP" in shapes:  # both are in the digitiser's frame
        shape = read_points(shapes["HSP"], None, remarks, shapes["ELP"]).points
    points_m = {"mrk": markers / 1000, "elp": probes / 1000, "hsp": shape / 1000}
    return mne.io.read_raw_kit(recording.path, **points_m, allow_unknown_format=True)


def _read_markers(paths: list[Path], remarks: Remarks) -> np.ndarray:
    """The coils in the device's frame (x to the nose, y left) in mm, averaged over the files."""
    if len(paths) > 2:
        raise DataError(
            f"has more markers than one before and one after: {listing(p.name for p in paths)}",
            "Name each with its recording's task and run",
        )
    measured = []
    for path in paths:
        with reading(path, "KIT markers"):
            measured.append(1000 * mne.io.kit.read_mrk(path))
    moved = frames.mismatch(measured[0], measured[-1])
    if moved > ROUGH_MARKERS_MM:
        remarks.warn(
            f"The markers moved by up to {moved:.0f} mm; their mean position is used.", lasting=True
        )
    return np.mean(measured, axis=0)


def _probe_file(path: Path, remarks: Remarks) -> np.ndarray:
    """Nasion, LPA, RPA and the coils."""
    file = read_points(path, None, remarks)
    marks = trio(file.named, LANDMARKS)
    probes = file.points if marks is None else np.vstack([marks[NASION_FIRST], file.points])
    if len(probes) != 3 + N_COILS:
        raise DataError(
            f"holds {len(probes)} points", "Supply three fiducials and five coils in it", path
        )
    return probes


def _sidecar_probes(files: SideFiles, markers: np.ndarray, remarks: Remarks) -> np.ndarray | None:
    """Nasion, LPA, RPA and the coils, from a sidecar that may hold them in different frames."""
    described = merged_json(files.sidecars("coordsystem.json"))
    anatomical = sidecar_points(described, "AnatomicalLandmark", files.session, remarks)
    points = anatomical | sidecar_points(described, "HeadCoil", files.session, remarks)
    marks = trio(points, LANDMARKS)
    names = [name for name in points if name not in LANDMARKS]
    is_numbered = all(name[-1:].isdigit() for name in names)
    coils = np.array([points[name] for name in (sorted(names) if is_numbered else names)])
    if marks is None or len(coils) != N_COILS:
        return None
    if frames.mismatch(coils, markers) < 1 and frames.defines_its_frame(marks):
        return None  # the coils are the markers again, and say nothing of the head
    to_head = head_frame(marks)
    own = transform(to_head, marks)
    readings = {
        "the landmarks' frame": transform(to_head, coils),
        "the head's frame, x to the right": coils,
        "the head's frame, x to the nose": transform(frames.axes_to_head(True, own), coils),
    }
    for frame, placed in readings.items():
        if _is_seated(markers, placed):
            if placed is not readings["the landmarks' frame"]:
                remarks.note(f"The sidecar's coils fit the markers only if they are in {frame}.")
            return np.vstack([own[NASION_FIRST], placed])
    raise DataError(
        "in no frame do the coils of coordsystem.json seat the head upright under the markers",
        "Give the coils in the markers' order and in the landmarks' frame",
    )


def _is_seated(markers: np.ndarray, coils_in_head: np.ndarray) -> bool:
    """Whether coils so placed are on a head, and leave it near upright in the helmet."""
    device = transform(frames.axes_to_head(True, None), markers)
    turn = Rotation.from_matrix(fit_rigid(device, coils_in_head)[:3, :3]).magnitude()
    radii = np.linalg.norm(coils_in_head - [0, 10, 35], axis=1)
    return bool(np.degrees(turn) < MAX_TURN_DEGREES and ((radii > 50) & (radii < 135)).all())
