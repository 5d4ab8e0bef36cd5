"""Fiducials and head shape, from the header, ``coordsystem.json`` and head-shape files."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from megabnapp.anatomy.coregistration import MIN_HEAD_POINTS, Digitization, check_head_size
from megabnapp.anatomy.geometry import fit_rigid, transform, unit
from megabnapp.dataset import names
from megabnapp.dataset.layout import Recording
from megabnapp.dataset.tables import NUMBER
from megabnapp.dataset.text import read_text
from megabnapp.errors import DataError, about

LANDMARKS = ("lpa", "nas", "rpa")
COILS = ("hpil", "hpin", "hpir")
ALIASES = {
    "nasion": "nas",
    "na": "nas",
    "nz": "nas",
    "left": "lpa",
    "right": "rpa",
    "le": "lpa",
    "re": "rpa",
}
MM = {"m": 1000.0, "cm": 10.0, "mm": 1.0}
ALS_SYSTEMS = ("CTF", "4DBti", "KitYokogawa", "EEGLAB")
HEAD_SYSTEMS = (
    *ALS_SYSTEMS,
    "ElektaNeuromag",
    "NeuromagElektaMEGIN",
    "ChietiItab",
    "CapTrak",
    "Other",
)
MAX_MISMATCH_MM = 40.0

Points = dict[str, np.ndarray]


def read_digitization(recording: Recording, info: mne.Info) -> Digitization:
    """Everything in the head frame of the recording's header."""
    anchors, points, origin = _from_header(info)
    if anchors is not None:
        check_head_size(anchors)
    fiducials, sidecars = anchors, recording.sidecars("coordsystem.json")
    described = names.metadata(sidecars)
    with about(sidecars[-1] if sidecars else None):
        landmarks = _three(named_points(described, "AnatomicalLandmark"), LANDMARKS)
        system = described.get("AnatomicalLandmarkCoordinateSystem", "Other")
        if landmarks is not None and system in HEAD_SYSTEMS:
            check_head_size(landmarks)
            # Some writers name CTF's axes and use Neuromag's, so the nasion tells which they are.
            als = abs(landmarks[1, 0]) > abs(landmarks[1, 1])
            fiducials = transform(_to_head(described, als, anchors), landmarks)
            origin = "coordsystem.json"
            if anchors is not None:
                _check_near(fiducials, anchors, "the anatomical landmarks")

    shapes = [
        p
        for p in recording.beside("headshape.*")
        if names.entities(p).get("acq", "").upper() != "ELP"
    ]
    stated = recording.path.parent / Path(str(described.get("DigitizedHeadPoints"))).name
    shapes = [stated] if stated.is_file() else shapes
    if len(points) >= MIN_HEAD_POINTS or not shapes or fiducials is None:
        return Digitization(fiducials, points, origin)
    with about(shapes[0]):
        points, labelled = read_points(
            shapes[0], described.get("DigitizedHeadPointsCoordinateUnits")
        )
        coils, marks = _three(labelled, COILS), _three(labelled, LANDMARKS)
        if coils is not None and anchors is not None:
            affine = fit_rigid(coils, anchors)
            _check_near(transform(affine, coils), anchors, "the head coils")
            if marks is not None and landmarks is None:
                fiducials, origin = transform(affine, marks), shapes[0].name
        elif marks is not None:
            affine = fit_rigid(marks, fiducials)
            _check_near(transform(affine, marks), fiducials, "the fiducials")
        else:
            system = described.get("DigitizedHeadPointsCoordinateSystem") or described.get(
                "MEGCoordinateSystem"
            )
            if system not in HEAD_SYSTEMS or system == "Other":
                raise DataError(
                    "its axes are not known",
                    "Set DigitizedHeadPointsCoordinateSystem in coordsystem.json",
                )
            affine = _to_head(described, system in ALS_SYSTEMS, anchors)
    return Digitization(fiducials, transform(affine, points), origin)


def named_points(described: dict[str, Any], kind: str, mm: float | None = None) -> Points:
    """A sidecar's ``<kind>Coordinates`` by plain name, times `mm` or else its own unit in mm."""
    given = described.get(f"{kind}Coordinates")
    if not isinstance(given, dict):
        return {}
    try:
        points = {_plain(name): np.array(xyz, float).reshape(3) for name, xyz in given.items()}
        finite = all(np.isfinite(point).all() for point in points.values())
    except (TypeError, ValueError):
        finite = False
    if not finite:
        raise DataError(f"{kind}Coordinates are not three numbers each", "Correct them")
    if points and mm is None:
        mm = _unit(np.array(list(points.values())), described.get(f"{kind}CoordinateUnits"))
    return {name: point * mm for name, point in points.items()}


def voxel_landmarks(described: dict[str, Any], session: str | None) -> np.ndarray | None:
    """LPA, nasion and RPA of an image's sidecar, as voxel indices.

    Those marked for the recording's session, which mne-bids writes as ``LPA_ses-01``, come first.
    """
    points, suffix = named_points(described, "AnatomicalLandmark", 1.0), _plain(f"ses{session}")
    own = {
        _plain(name.removesuffix(suffix)): point
        for name, point in points.items()
        if name.endswith(suffix)
    }
    return _three(own or points, LANDMARKS)


def read_points(
    path: Path, units: str | None, like: Path | None = None
) -> tuple[np.ndarray, Points]:
    """The unnamed points of a digitiser's text file, and the mean of each named one, in mm.

    `like` is a file in the same units, for a scan of too little of the head to show them.
    """
    rows = _rows(path)
    with about(like or path):
        mm = _unit(np.vstack(list((_rows(like) if like else rows).values())), units)
    points = mm * np.array(rows.pop("", [])).reshape(-1, 3)
    return points, {name: mm * np.mean(repeats, axis=0) for name, repeats in rows.items()}


def _rows(path: Path) -> dict[str, list[list[float]]]:
    rows = defaultdict(list)
    for line in read_text(path, "a list of head points").splitlines():
        words = line.split()
        if (
            len(words) >= 3
            and all(re.fullmatch(NUMBER, word) for word in words[-3:])
            and line[0] not in "%#/"
        ):
            name = _plain("".join(word for word in words[:-3] if not word.isdigit()))
            rows[name if name in LANDMARKS + COILS else ""].append(
                [float(word) for word in words[-3:]]
            )
    if not rows:
        raise DataError("holds no rows of x, y and z", "Export the head shape again as text", path)
    return rows


def _from_header(info: mne.Info) -> tuple[np.ndarray | None, np.ndarray, str]:
    """The three points that define the head frame, the head shape, and what the three are."""
    found = defaultdict(list)
    for point in sorted(info["dig"] or [], key=lambda point: point["ident"]):
        if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD and np.isfinite(point["r"]).all():
            found[point["kind"]].append(1000 * np.array(point["r"], float))
    shape = np.array(found[FIFF.FIFFV_POINT_EXTRA]).reshape(-1, 3)
    if len(found[FIFF.FIFFV_POINT_CARDINAL]) == 3:
        return np.array(found[FIFF.FIFFV_POINT_CARDINAL]), shape, "header"
    coils = np.array(found[FIFF.FIFFV_POINT_HPI]).reshape(-1, 3)
    if len(coils) == 3 and np.abs(coils[:, 2]).max() < 2:
        return coils[coils[:, 0].argsort()], shape, "head coils"
    return None, shape, "none"


def _to_head(described: dict[str, Any], als: bool, anchors: np.ndarray | None) -> np.ndarray:
    """From the sidecar's frame to the header's: by the head coils, or else by the axes."""
    named = named_points(described, "HeadCoil")
    coils = _three(named, LANDMARKS)
    if coils is None and len(named) == 3:
        coils = np.array(list(named.values()))
        coils = coils[(-coils[:, 1] if als else coils[:, 0]).argsort()]
    if coils is not None and anchors is not None and (abs(coils[1, 0]) > abs(coils[1, 1])) == als:
        affine = fit_rigid(coils, anchors)
        if np.abs(transform(affine, coils) - anchors).max() < 10:
            return affine
    affine = np.eye(4)
    if als:  # origin between the ears, x through the nasion, z up
        lpa, nasion, rpa = (
            anchors if anchors is not None else np.array([[-1, 0, 0], [0, 1, 0], [1, 0, 0]])
        )
        x = unit(nasion - (lpa + rpa) / 2)
        z = unit(np.cross(x, lpa - rpa))
        affine[:3] = np.column_stack([x, np.cross(z, x), z, (lpa + rpa) / 2])
    return affine


def _check_near(points: np.ndarray, expected: np.ndarray, what: str) -> None:
    gap = np.linalg.norm(points - expected, axis=1).max()
    if gap > MAX_MISMATCH_MM:
        raise DataError(
            f"{what} lie up to {gap:.0f} mm from the recording's own (at most "
            f"{MAX_MISMATCH_MM:.0f} is plausible)",
            "Check their axes and units, and that left and right are not swapped",
        )


def _unit(points: np.ndarray, stated: object) -> float:
    """Millimetres per unit. The three units differ tenfold, so a head's size bears out only one."""
    radius = np.median(np.linalg.norm(points - points.mean(0), axis=1))
    for name in [str(stated)] if str(stated) in MM else MM:
        if len(points) < 3 or 25 < radius * MM[name] < 200:
            return MM[name]
    raise DataError(
        f"the points lie {radius:.3g} {stated or 'units'} from their centre, which is not the "
        "size of a head",
        "Correct the units in coordsystem.json",
    )


def _plain(name: str) -> str:
    word = re.sub(r"[\W_]", "", name).lower()
    return ALIASES.get(word, word)


def _three(points: Points, wanted: tuple[str, ...]) -> np.ndarray | None:
    return np.array([points[name] for name in wanted]) if set(wanted) <= points.keys() else None
