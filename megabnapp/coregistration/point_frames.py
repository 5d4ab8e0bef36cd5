"""Work out the unit and the coordinate frame of digitised points.

Points are (n, 3) in mm. A *trio* is LPA, nasion and RPA.
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.spatial import KDTree

from megabnapp.anatomy import template
from megabnapp.anatomy.geometry import fit_rigid, head_frame, transform, unit
from megabnapp.errors import DataError
from megabnapp.remarks import Remarks

MM = {"m": 1000.0, "cm": 10.0, "mm": 1.0}
ALS_SYSTEMS = ("CTF", "4DBti", "KitYokogawa", "EEGLAB")
RAS_SYSTEMS = ("ElektaNeuromag", "NeuromagElektaMEGIN", "ChietiItab", "CapTrak")
USUAL_FIDUCIALS_MM = np.array([[-75.0, 0, 0], [0, 95, 0], [75, 0, 0]])
MAX_MISMATCH_MM = 40.0  # between anatomical landmarks and the coils that stand in for them
MAX_COIL_MISFIT_MM = 10.0


@dataclass(frozen=True)
class Header:
    """What the recording's header has in its head frame: the trio that defines it, and coils."""

    anchors: np.ndarray | None
    coils: np.ndarray


def millimetres(points: np.ndarray, stated: object, what: str, remarks: Remarks) -> float:
    """Millimetres per unit. The three units differ tenfold, so only one fits a head's size."""
    radius = np.median(np.linalg.norm(points - points.mean(0), axis=1))
    claimed = MM.get(str(stated))
    if claimed and (len(points) < 3 or 25 < radius * claimed < 200):
        return claimed
    low, high = (45, 140) if claimed else (25, 200)  # stricter, to overrule a stated unit
    for name, mm in MM.items():
        if len(points) < 3 or low < radius * mm < high:
            if claimed:
                remarks.note(f"{what} are called {stated}, but only {name} gives a head's size.")
            return mm
    raise DataError(
        f"{what} lie {radius:.3g} {stated or 'units'} from their centre, which is not the size of "
        "a head in m, cm or mm",
        "Correct the points",
    )


def axes_to_head(als: bool, anchors: np.ndarray | None) -> np.ndarray:
    """The affine to MNE's head frame from CTF's (x to the nose, y left), else the identity."""
    affine = np.eye(4)
    if als:
        lpa, nasion, rpa = USUAL_FIDUCIALS_MM if anchors is None else anchors
        x = unit(nasion - (lpa + rpa) / 2)
        z = unit(np.cross(x, lpa - rpa))
        affine[:3] = np.column_stack([x, np.cross(z, x), z, (lpa + rpa) / 2])
    return affine


def coils_to_head(coils: np.ndarray, header: Header, *, named: bool) -> list[np.ndarray]:
    """Every rigid map, best first, that lays `coils` on the header's. `named` ones are a trio."""
    fits = []
    for target in [header.anchors] if named else [header.anchors, header.coils]:
        if target is None or not 3 <= len(target) == len(coils) <= 6:
            continue
        for order in [range(3)] if named else permutations(range(len(coils))):
            source = coils[list(order)]
            affine = fit_rigid(source, target)
            misfit = np.abs(transform(affine, source) - target).max()
            # Three coils with left and right swapped fit as well, upside down.
            if misfit < MAX_COIL_MISFIT_MM and (named or affine[2, 2] > 0):
                fits.append((misfit, affine))
    return [affine for _, affine in sorted(fits, key=lambda fit: fit[0])]


def place_landmarks(
    landmarks: np.ndarray, system: str, by_coils: list[np.ndarray], header: Header, remarks: Remarks
) -> np.ndarray | None:
    """Carry a sidecar's landmarks to the header's frame; None if they are in no frame of the head.

    `by_coils` are the transforms that fit the sidecar's head coils to the header's.
    """
    expected = USUAL_FIDUCIALS_MM if header.anchors is None else header.anchors
    for affine in by_coils:
        if mismatch(transform(affine, landmarks), expected) <= MAX_MISMATCH_MM:
            return transform(affine, landmarks)
    claimed = system in ALS_SYSTEMS + RAS_SYSTEMS
    if not claimed and not (system == "Other" and defines_its_frame(landmarks)):
        remarks.note(
            f"The landmarks of coordsystem.json are not used: their frame, {system}, is not the "
            "head's."
        )
        return None
    als = abs(landmarks[1, 0]) > abs(landmarks[1, 1])
    placed = transform(axes_to_head(als, header.anchors), landmarks)
    check_near(placed, expected, "the anatomical landmarks")
    if claimed and als != (system in ALS_SYSTEMS):
        remarks.note(
            f"The landmarks are said to be in the frame {system}, but are read with the nasion "
            f"on the {'x' if als else 'y'} axis, where it lies."
        )
    return placed


def place_shape(
    points: np.ndarray, system: str, by_coils: list[np.ndarray], header: Header, remarks: Remarks
) -> np.ndarray:
    """Carry a head shape that names no landmark to the header's frame.

    Its axes give the map roughly, and one of `by_coils` that is near it gives it exactly.
    """
    if system not in ALS_SYSTEMS + RAS_SYSTEMS:
        raise DataError(
            "its axes are not known", "Set DigitizedHeadPointsCoordinateSystem in coordsystem.json"
        )

    def read_as(als: bool) -> np.ndarray:
        rough = axes_to_head(als, header.anchors)
        probes = transform(np.linalg.inv(rough), USUAL_FIDUCIALS_MM)
        for affine in by_coils:
            if mismatch(transform(affine, probes), USUAL_FIDUCIALS_MM) <= MAX_MISMATCH_MM:
                return transform(affine, points)
        return transform(rough, points)

    als = system in ALS_SYSTEMS
    stated = read_as(als)
    turned = read_as(not als)
    if len(points) >= 3 and _off_a_head(turned, header) < 0.65 * _off_a_head(stated, header):
        remarks.note(
            f"In the stated frame, {system}, the head shape would lie across the head. It is read "
            f"with the nose on the {'y' if als else 'x'} axis."
        )
        return turned
    return stated


def _off_a_head(points: np.ndarray, header: Header) -> float:
    """The points' mean distance from the template's scalp, sized to the header's fiducials."""
    to_head = head_frame(template.fiducials_mm())
    standard = np.ptp(transform(to_head, template.fiducials_mm())[:, :2], axis=0)
    own = standard if header.anchors is None else np.ptp(header.anchors[:, :2], axis=0)
    scale = np.r_[own / standard, (own / standard).mean()]
    scalp = template.surface("head").subdivided().moved(to_head).vertices * scale
    return float(KDTree(scalp).query(points)[0].mean())


def defines_its_frame(landmarks: np.ndarray) -> bool:
    """Whether a trio lies level with the origin, with the nasion on an axis, as in head frames."""
    return bool(np.abs(landmarks[:, 2]).max() < 2 and np.abs(landmarks[1, :2]).min() < 2)


def mismatch(points: np.ndarray, expected: np.ndarray) -> float:
    """The largest distance between matched points."""
    return float(np.linalg.norm(points - expected, axis=1).max())


def check_near(points: np.ndarray, expected: np.ndarray, what: str) -> None:
    """Refuse a trio that cannot be on the same head as the expected one."""
    gap = mismatch(points, expected)
    if gap > MAX_MISMATCH_MM:
        raise DataError(
            f"{what} lie up to {gap:.0f} mm from the recording's own (at most "
            f"{MAX_MISMATCH_MM:.0f} is plausible)",
            "Check their axes and units, and that left and right are not swapped",
        )


def is_default_position(device_to_head: np.ndarray, header: Header, *, maxfiltered: bool) -> bool:
    """Whether a header holds what systems write when they have not localised the head.

    That is the identity, unless MaxFilter moved the head there; or CTF's coils, 80 mm out.
    """
    if np.array_equal(device_to_head, np.eye(4)):
        return not maxfiltered
    standard = 80.0 * np.array([[-1, 0, 0], [0, 1, 0], [1, 0, 0]])
    return (
        header.anchors is not None
        and np.allclose(device_to_head[:3, :3], np.eye(3), atol=1e-4)
        and mismatch(header.anchors, standard) < 0.05
    )
