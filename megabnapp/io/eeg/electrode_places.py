"""Where the electrodes were: as measured, checked against their names, or the standard places."""

from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from nibabel.affines import from_matvec
from scipy.spatial.distance import cdist

from megabnapp.anatomy import template
from megabnapp.anatomy.geometry import head_frame, transform
from megabnapp.channel_names import ChannelLabel, shared_prefix, standard_places, unprefixed
from megabnapp.coregistration.fitting import Digitization, check_head_size
from megabnapp.errors import DataError, about, listing
from megabnapp.io.bids.index import entities
from megabnapp.io.eeg.nets import Net
from megabnapp.io.point_files import LANDMARKS, sidecar_points, trio
from megabnapp.io.side_files import SideFiles
from megabnapp.io.tables.reader import read_table
from megabnapp.io.text import merged_json
from megabnapp.recording import Electrode, ElectrodePlaces
from megabnapp.remarks import Remarks

MIN_NAMED = 8
STANDARD_MM = 1.0  # places this near the standard ones were not measured
NAMED_MM = (20, 45)  # the most that the median electrode, and any one, lies from its name's place
FIDUCIALS_MM = 35  # the most that a fiducial lies from where the electrodes' names put it
LOPSIDED = 1.5  # the most asymmetry from left to right, over that from front to back
HEAD_RADIUS_MM = (50, 130)
TO_RAS = {"captrak": np.eye(3), "elektaneuromag": np.eye(3), "neuromagelektamegin": np.eye(3)}
TO_RAS |= dict.fromkeys(
    ("eeglab", "eeglab-hj", "ctf", "4dbti", "kityokogawa"),
    np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]]),
)
REMEDY = "Correct the places, or remove them so that the standard ones are used"


@dataclass(frozen=True)
class StatedPlaces:
    """Places by site, and LPA, nasion and RPA, in one frame of any unit and axes.

    `net` is the stock net that they are of, if any.
    """

    origin: str
    places: dict[str, np.ndarray]
    fiducials: np.ndarray | None = None
    system: str = ""
    shape: np.ndarray | None = None
    path: Path | None = None
    net: Net | None = None

    def of_net(self, net: Net, sites: list[str], remarks: Remarks) -> "StatedPlaces":
        """These places, rotated to fit the net if need be; or the net's own, if too few are given.

        Places that do not have the net's shape are left as they are.
        """
        places = {net.site(site): at for site, at in self.places.items()}
        shared = [site for site in net.places if site in places and site in map(net.site, sites)]
        if len(shared) < MIN_NAMED:
            if len(self.places.keys() & sites) >= MIN_NAMED:
                return self
            text = f"No places are given for the electrodes, so those of {net.name} are used."
            if net.is_stated:
                remarks.note(text)
            else:
                text += " Only the channels' names say that it is this net."
                remarks.warn(text, 0.2, lasting=True)
            stock = {} if net.has_standard_names else net.places
            return StatedPlaces(f"the places of {net.name}", stock, system="captrak", net=net)
        own, theirs = (np.array([one[site] for site in shared]) for one in (places, net.places))
        to_stock = _similarity(own, theirs)
        misses_mm = 1000 * np.linalg.norm(transform(to_stock, own) - theirs, axis=1)
        if np.median(misses_mm) > NAMED_MM[0]:
            return self
        given = replace(self, places=places, net=net)
        turn = to_stock[:3, :3] / abs(np.linalg.det(to_stock)) ** (1 / 3)
        stated = TO_RAS.get(self.system) if self.fiducials is None else head_frame(self.fiducials)
        if stated is not None and np.diag(turn @ stated[:3, :3].T).min() > np.cos(np.radians(30)):
            return given
        remarks.warn(
            f"By the net's own shape, the electrodes' places are not in the stated axes. They "
            f"are turned to fit {net.name}.",
            lasting=True,
        )
        turned = {site: transform(to_stock, at) for site, at in places.items()}
        return replace(given, places=turned, fiducials=None, system="captrak", shape=None)


def given_places(files: SideFiles, info: mne.Info, remarks: Remarks) -> StatedPlaces:
    """Read ``electrodes.tsv``, or else the header."""
    tables = files.sidecars("electrodes.tsv")  # those in CapTrak have fiducials, and are preferred
    for path in sorted(tables, key=lambda one: entities(one).get("space") == "CapTrak")[-1:]:
        table = read_table(path, ["name"])
        if not all(axis in table for axis in "xyz"):
            raise DataError("lacks one of the columns x, y and z", REMEDY, path)
        points = np.column_stack([table.numbers(axis) for axis in "xyz"])
        if places := _known(list(table.text("name")), points):
            described = _coordsystem(path, files)
            system = str(described.get("EEGCoordinateSystem", "")).lower()
            marks = _landmarks(described, system, files, places, remarks)
            return StatedPlaces(path.name, places, _measured(marks), system, path=path)
    picks = mne.pick_types(info, eeg=True, exclude=[])
    points = np.reshape([info["chs"][pick]["loc"][:3] for pick in picks], (-1, 3))
    places = _known([info["ch_names"][pick] for pick in picks], points)
    digitised = sorted(info["dig"] or [], key=lambda point: point["ident"])
    cardinal, extra = (
        np.reshape([point["r"] for point in digitised if point["kind"] == kind], (-1, 3))
        for kind in (FIFF.FIFFV_POINT_CARDINAL, FIFF.FIFFV_POINT_EXTRA)
    )
    marks = cardinal if len(cardinal) == 3 and not files.has_made_up_fiducials else None
    return StatedPlaces("the header", places, _measured(marks), "captrak", extra)


def _coordsystem(table: Path, files: SideFiles) -> dict[str, object]:
    """The content of the ``coordsystem.json`` files that apply to an ``electrodes.tsv``."""
    own = entities(table)
    return merged_json(
        path
        for path in files.sidecars("coordsystem.json")
        if entities(path).get("space") == own.get("space")
        and entities(path).get("acq") in (None, own.get("acq"))
    )


def _measured(fiducials: np.ndarray | None) -> np.ndarray | None:
    """None for the fiducials that MNE makes up, which lie on one circle around the origin."""
    if fiducials is None:
        return None
    radii = np.linalg.norm(transform(head_frame(fiducials), fiducials), axis=1)
    return None if np.ptp(radii) < 1e-4 * radii.mean() else fiducials


def place_electrodes(
    electrodes: list[Electrode], given: StatedPlaces, remarks: Remarks
) -> ElectrodePlaces:
    """Decide each electrode's place. Names decide units and axes wherever there are enough."""
    names = np.array([one.name for one in electrodes])
    nowhere = np.full(3, np.nan)
    standard = np.array([standard_places().get(one.standard or "", nowhere) for one in electrodes])
    points = np.array([given.places.get(one.site, nowhere) for one in electrodes])
    measured = np.isfinite(points[:, 0])
    both = measured & np.isfinite(standard[:, 0])
    if not measured.any() or (both.sum() < MIN_NAMED and np.isfinite(standard).all()):
        return ElectrodePlaces(standard, "standard places")
    with about(given.path):
        if both.sum() < MIN_NAMED:
            return _by_frame(points, names, given)
        to_standard = _similarity(points[both], standard[both])
        misses = np.linalg.norm(transform(to_standard, points) - standard, axis=1)
        _check_named(misses[both], names[both])
    if np.median(misses[both]) < STANDARD_MM and both.all():
        return ElectrodePlaces(standard, "standard places")
    mirrored = np.linalg.det(to_standard) < 0
    if mirrored:
        remarks.warn(
            "The electrodes' places are mirrored, and are turned to fit the names.", lasting=True
        )
    points[~measured] = transform(np.linalg.inv(to_standard), standard[~measured])
    if given.fiducials is not None and not mirrored:
        off = transform(to_standard, given.fiducials) - template.fiducials_mm()
        off_mm = np.linalg.norm(off, axis=1).mean()
        if off_mm <= FIDUCIALS_MM:
            return _on_head(points, given.fiducials, given)
        remarks.warn(
            f"The fiducials lie {off_mm:.0f} mm from where the electrodes' names put them, and are "
            "not used.",
            lasting=True,
        )
    origin = f"{given.origin}, fitted to the standard places"
    return ElectrodePlaces(transform(to_standard, points), origin)


def _known(labels: list[str], points: np.ndarray) -> dict[str, np.ndarray]:
    """The first place of each site. Unplaced electrodes are written as zeros or as missing."""
    prefix = shared_prefix(labels)
    sites = [ChannelLabel.of(unprefixed(name, prefix)).site for name in labels]
    backwards = zip(sites[::-1], points[::-1], strict=True)
    return {site: at for site, at in backwards if np.isfinite(at).all() and at.any()}


def _landmarks(
    described: dict[str, object],
    system: str,
    files: SideFiles,
    places: dict[str, np.ndarray],
    remarks: Remarks,
) -> np.ndarray | None:
    """The sidecar's fiducials in the electrodes' unit, if they are in their frame."""
    found = (
        trio(sidecar_points(described, kind, files.session, remarks), LANDMARKS)
        for kind in ("AnatomicalLandmark", "Fiducials")
        if str(described.get(f"{kind}CoordinateSystem", system)).lower() == system
    )
    marks = next((one for one in found if one is not None), None)
    points = np.array(list(places.values()))
    size = np.median(np.linalg.norm(points - points.mean(axis=0), axis=1))
    return None if marks is None else marks * 10 ** np.round(np.log10(size / 90))


def _similarity(points: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The shift, scale and turn or reflection, as an affine, that best fit matched points."""
    source, goal = points - points.mean(axis=0), target - target.mean(axis=0)
    u, strengths, vt = np.linalg.svd(goal.T @ source)
    matrix = u @ vt * strengths.sum() / max((source**2).sum(), 1e-30)
    return from_matvec(matrix, target.mean(axis=0) - matrix @ points.mean(axis=0))


def _check_named(misses_mm: np.ndarray, names: np.ndarray) -> None:
    if np.median(misses_mm) > NAMED_MM[0] or misses_mm.max() > NAMED_MM[1]:
        worst = names[np.argsort(-misses_mm)[:3]]
        raise DataError(
            f"in no unit or axes do the places fit the electrodes' names: {listing(worst)} lie up "
            f"to {misses_mm.max():.0f} mm from their standard places",
            REMEDY,
        )


def _by_frame(points: np.ndarray, names: np.ndarray, given: StatedPlaces) -> ElectrodePlaces:
    """Without standard names, the fiducials or the stated frame must say which way is which."""
    if lacking := list(names[np.isnan(points[:, 0])]):
        raise DataError(f"gives no place for {listing(lacking)}", "Add them")
    if given.fiducials is not None:
        return _symmetric(_on_head(points, given.fiducials, given))
    if given.system not in TO_RAS:
        raise DataError(
            "the electrodes have no standard names, and neither fiducials nor a known frame",
            "Give AnatomicalLandmarkCoordinates, or EEGCoordinateSystem as CapTrak or EEGLAB",
        )
    points = points @ TO_RAS[given.system].T
    usual = transform(head_frame(template.fiducials_mm()), template.fiducials_mm())
    return _symmetric(_on_head(points, usual * np.ptp(points[:, 0]) / 168, given))


def _symmetric(places: ElectrodePlaces) -> ElectrodePlaces:
    """Refuse a cap that is clearly more symmetric from front to back than from left to right."""
    points = places.points_mm - places.points_mm.mean(axis=0)
    across, along = (
        np.mean(cdist(points * mirror, points).min(axis=1)) for mirror in ([-1, 1, 1], [1, -1, 1])
    )
    if across > LOPSIDED * along + 1:
        raise DataError(
            "by the fiducials or the stated frame, the cap's midline runs from ear to ear",
            "Correct EEGCoordinateSystem or the fiducials",
        )
    return places


def _on_head(points: np.ndarray, fiducials: np.ndarray, given: StatedPlaces) -> ElectrodePlaces:
    size = np.median(np.linalg.norm(points - points.mean(axis=0), axis=1))
    to_mm = 10 ** np.round(np.log10(90 / size)) if size > 1.5 or size < 0.5 else 90 / size
    to_head = head_frame(to_mm * fiducials) @ np.diag([to_mm, to_mm, to_mm, 1])
    points = transform(to_head, points)
    marks = transform(to_head, fiducials)
    check_head_size(marks)
    x, y, z = points.mean(axis=0)
    if max(abs(x), abs(y) / 2) > 20 or not 10 < z < HEAD_RADIUS_MM[1]:
        raise DataError(
            f"by the fiducials or the stated frame, the electrodes' middle is at {x:.0f}, {y:.0f}, "
            f"{z:.0f} mm, which is not within the top of a head",
            REMEDY,
        )
    shape = np.empty((0, 3)) if given.shape is None else transform(to_head, given.shape)
    head = Digitization(marks, np.vstack([shape, points]), given.origin, marks)
    return ElectrodePlaces(points, given.origin, head)
