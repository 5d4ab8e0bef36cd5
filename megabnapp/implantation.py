"""Place intracranial contacts on a person's anatomy, and give each its region."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from megabnapp.anatomy import template
from megabnapp.anatomy.atlas import Atlas
from megabnapp.anatomy.boundaries import depth_inside
from megabnapp.anatomy.geometry import Volume, transform
from megabnapp.anatomy.head import Anatomy
from megabnapp.anatomy.images import LPS_TO_RAS
from megabnapp.anatomy.parcellation import ParcellatedAnatomy
from megabnapp.anatomy.ribbon import DEPTHS
from megabnapp.errors import DataError, listing
from megabnapp.io.tables.contacts import MM, Frame
from megabnapp.resection.fractions import STRUCTURES

REACH_MM = 5.0  # from grey matter, beyond which a contact has no region
SKULL_MM, SCALP_MM = 3.0, 25.0  # beyond the inner skull: its own error, and the skin at most
LEAST_APART_MM = 1.2  # clinical contacts are 2 to 10 mm apart
MIDLINE_MM = 5.0
HEAD_CM = 12  # no coordinate of a head in centimetres is larger
UNLESS_STATED = " (if that is right, add a column hemisphere)"
MNI152_TO_305 = np.linalg.inv(template.MNI305_TO_152)


def place_contacts(
    contacts: pd.DataFrame, frame: Frame, anatomy: Anatomy, own: Callable[[], Anatomy]
) -> np.ndarray:
    """The contacts (n, 3) in the anatomy's surface RAS. What cannot be an implantation is refused.

    `own` gives the person's own anatomy, which is asked for only if their coordinates need it.
    """
    given = contacts[["x", "y", "z"]].to_numpy(float)
    to_surface = _to_surface(frame, anatomy, own)
    points = transform(to_surface, MM[frame.unit] * given)
    if not (fault := _fault(contacts, points, anatomy, MM[frame.unit] * given)):
        return points
    others = {f"in {unit}": (to_surface, size) for unit, size in MM.items() if unit != frame.unit}
    size = MM[frame.unit]
    others["in LPS, as DICOM and 3D Slicer's files have them"] = to_surface @ LPS_TO_RAS, size
    if anatomy.is_own:
        others["in MNI space"] = anatomy.mni305_to_surface @ MNI152_TO_305, size
        others["as the T1's voxel indices"] = anatomy.scanner_to_surface @ anatomy.grid.affine, size
    if anatomy.is_own and anatomy.has_freesurfer_frame:
        others["in FreeSurfer's surface RAS"] = np.eye(4), size
    fitting = [
        name
        for name, (affine, size) in others.items()
        if not _fault(contacts, transform(affine, size * given), anatomy, size * given)
    ]
    raise DataError(
        f"as {frame.system} in {frame.unit}, {fault}"
        + f". They would fit {', or '.join(fitting)}" * bool(fitting),
        "Give them in the T1's scanner RAS, in mm. Head the columns l, p and s for LPS; BIDS's "
        "coordsystem.json states any other frame or unit",
    )


def _to_surface(frame: Frame, anatomy: Anatomy, own: Callable[[], Anatomy]) -> np.ndarray:
    system = frame.system.lower()
    if system in ("mni305", "fsaverage"):
        return anatomy.mni305_to_surface
    if re.match("mni152|icbm452|ixi549", system):
        return anatomy.mni305_to_surface @ MNI152_TO_305
    if system == "fsnative" and anatomy.is_own and anatomy.has_freesurfer_frame:
        return np.eye(4)
    # These say where the origin is only by the image that they name.
    by_image = system in ("acpc", "other", "t1w", "individual")
    if system != "scanras" and not (by_image and frame.images):
        remedy = (
            "Name the T1w that they are in as IntendedFor" if by_image else "Give ScanRAS or MNI"
        )
        raise DataError(f"is in the frame {frame.system}, which cannot be placed on the T1", remedy)
    head = own()
    return (
        anatomy.mni305_to_surface @ np.linalg.inv(head.mni305_to_surface) @ head.scanner_to_surface
    )


def _fault(
    contacts: pd.DataFrame, points: np.ndarray, anatomy: Anatomy, given_mm: np.ndarray
) -> str | None:
    """Why contacts at these `points` cannot be in this head."""
    names, depths = contacts["name"].to_numpy(), depth_inside(anatomy.inner_skull, points)
    if (far := depths < -SCALP_MM).any():
        return (
            f"{far.sum()} of {len(points)} contacts lie outside the head: {listing(names[far], 4)}"
        )
    if len(points) < 2:
        return None
    apart, nearest = (one[:, 1] for one in KDTree(points).query(points, 2))
    if np.median(apart) < LEAST_APART_MM:
        return f"the contacts lie only {np.median(apart):.2g} mm apart, which no electrode's do"
    if np.abs(given_mm).max() < HEAD_CM:
        return f"all the contacts lie within {HEAD_CM} mm of the origin, as if in a larger unit"
    # A shaft may have its last contacts in the bone, but then it runs across the skull.
    beyond = depths < -SKULL_MM
    along = beyond & (np.abs(depths - depths[nearest]) < apart / 2)
    if beyond.mean() > 0.25 or along.sum() >= max(3, 0.02 * len(points)):
        some = listing(names[beyond], 4)
        return f"{beyond.sum()} of {len(points)} contacts lie in or beyond the skull: {some}"
    right_mm = transform(np.linalg.inv(anatomy.mni305_to_surface), points)[:, 0]
    stated = contacts["hemisphere"].map({"L": -1, "R": 1}).to_numpy(float)
    if (stated * right_mm < -MIDLINE_MM).sum() > (stated * right_mm > MIDLINE_MM).sum():
        return "the contacts lie on the other side than the column hemisphere says"
    named = _named_sides(contacts["name"]) * right_mm
    if np.isnan(stated).all() and (named < 0).sum() > max(3 * (named > 0).sum(), len(named) / 3):
        return "the contacts lie on the other side than their names suggest" + UNLESS_STATED
    return None


def _named_sides(names: pd.Series) -> np.ndarray:
    """-1 for names such as LH3 and, as in France and Italy, B'3; 1 for RH3; and else 0."""
    is_left = names.str.match(r"(?i:left)|L[ _-]?[A-Z]|[A-Za-z]+\d*['\u2019]")
    return np.where(is_left, -1, names.str.match(r"(?i:right)|R[ _-]?[A-Z]").astype(int))


def contact_table(
    brain: ParcellatedAnatomy, atlas: Atlas, names: list[str], points: np.ndarray
) -> pd.DataFrame:
    """Each contact, at `points` in surface RAS, with the region of the nearest grey matter."""
    anatomy, ribbon, labels = brain.anatomy, brain.ribbon, brain.column_labels(atlas)
    columns = np.flatnonzero(labels >= 0)
    white, pial = ribbon.white_mm[columns], ribbon.pial_mm[columns]
    grey = np.vstack([white + depth * (pial - white) for depth in DEPTHS[::2]])
    distances, nearest = KDTree(grey, balanced_tree=False).query(points)
    nearest = columns[nearest % len(columns)]
    scanner = transform(np.linalg.inv(anatomy.scanner_to_surface), points)
    table = pd.DataFrame(scanner.round(2), columns=["x", "y", "z"])
    table.insert(0, "contact", names)
    deep, deep_mm = _deep_structures(anatomy.aseg, scanner)
    is_cortical = distances <= np.minimum(deep_mm, REACH_MM)
    return table.assign(
        region=pd.Series(np.array(atlas.regions)[labels[nearest]]).where(is_cortical),
        structure=deep.where(~is_cortical & (deep_mm <= REACH_MM)),
        cortex_mm=distances.round(1),
        vertex=brain.column_sources[nearest],
    )


def _deep_structures(aseg: Volume | None, points: np.ndarray) -> tuple[pd.Series, np.ndarray]:
    """The nearest hippocampus or amygdala, and how far it is, if FreeSurfer has labelled them."""
    names = {
        code: f"{side} {name}"
        for name, codes in STRUCTURES.items()
        for side, code in zip(("left", "right"), codes, strict=True)
    }
    if aseg is None or not len(voxels := np.argwhere(np.isin(aseg.data, list(names)))):
        return pd.Series([None] * len(points)), np.full(len(points), np.inf)
    distances, nearest = KDTree(transform(aseg.affine, voxels)).query(points)
    return pd.Series(aseg.data[tuple(voxels[nearest].T)].astype(int)).map(names), distances
