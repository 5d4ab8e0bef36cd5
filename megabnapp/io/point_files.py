"""Read named and unnamed points from sidecars and from digitisers' text files."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from megabnapp.coregistration.point_frames import millimetres
from megabnapp.errors import DataError, about
from megabnapp.io.text import NUMBER, read_text
from megabnapp.remarks import Remarks

LANDMARKS = ("lpa", "nas", "rpa")
COILS = ("hpil", "hpin", "hpir")
ISOTRAK_ORDER = ("nas", "lpa", "rpa")  # of the rows that begin with %F
ALIASES = {
    **dict.fromkeys(("nasion", "na", "nz"), "nas"),
    **dict.fromkeys(("left", "le", "leftear"), "lpa"),
    **dict.fromkeys(("right", "re", "rightear"), "rpa"),
}

Points = dict[str, np.ndarray]


@dataclass(frozen=True)
class PointFile:
    """A digitiser's unnamed points (n, 3), and the mean of each named one, in mm."""

    points: np.ndarray
    named: Points


def read_points(path: Path, units: object, remarks: Remarks, like: Path | None = None) -> PointFile:
    """Read a digitiser's text file.

    `like` is a file in the same units, for a scan of too little of the head to show them.
    """
    rows = _rows(path)
    with about(like or path):
        every = np.vstack(list((_rows(like) if like else rows).values()))
        mm = millimetres(every, units, f"The points of {path.name}", remarks)
    points = mm * np.array(rows.pop("", [])).reshape(-1, 3)
    return PointFile(points, {name: mm * np.mean(same, axis=0) for name, same in rows.items()})


def sidecar_points(
    described: Mapping[str, object], kind: str, session: str | None, remarks: Remarks
) -> Points:
    """A sidecar's ``<kind>Coordinates`` by plain name, in mm."""
    points = _coordinates(described, kind, session)
    if not points:
        return {}
    stated = described.get(f"{kind}CoordinateUnits")
    mm = millimetres(np.array(list(points.values())), stated, f"{kind}Coordinates", remarks)
    return {name: point * mm for name, point in points.items()}


def voxel_landmarks(described: Mapping[str, object], session: str | None) -> np.ndarray | None:
    """LPA, nasion and RPA of an image's sidecar, as voxel indices."""
    return trio(_coordinates(described, "AnatomicalLandmark", session), LANDMARKS)


def trio(points: Points, wanted: tuple[str, ...]) -> np.ndarray | None:
    """The three wanted points, if all are there."""
    return np.array([points[name] for name in wanted]) if set(wanted) <= points.keys() else None


def _coordinates(described: Mapping[str, object], kind: str, session: str | None) -> Points:
    given = described.get(f"{kind}Coordinates")
    if not isinstance(given, dict):
        return {}
    try:
        points = {name: np.asarray_chkfinite(xyz, float).reshape(3) for name, xyz in given.items()}
    except (TypeError, ValueError):
        raise DataError(f"{kind}Coordinates are not three numbers each", "Correct them") from None
    return _of_session(points, session)


def _of_session(points: Points, session: str | None) -> Points:
    """Points named for this session, as ``LPA_ses-01`` or ``NAS-session1``, come before others.

    A recording outside any session takes those of the only session that is named.
    """
    sessions: dict[str | None, Points] = defaultdict(dict)
    for name, point in points.items():
        found = re.fullmatch(r"(?i)(.+?)[\W_]*(ses.+)", name)
        label = _session_key(found[2]) if found else None
        sessions[label][_plain(found[1] if found else name)] = point
    if session is None and len(sessions) == 1:
        return next(iter(sessions.values()))
    return sessions[None] | (sessions[_session_key(session)] if session else {})


def _session_key(label: str) -> str:
    return re.sub(r"^(ses(sion)?)*0*", "", _plain(label))


def _rows(path: Path) -> dict[str, list[list[float]]]:
    rows = defaultdict(list)
    fiducials = iter(ISOTRAK_ORDER)
    for line in read_text(path, "a list of head points").splitlines():
        words = line.replace(",", " ").split() if line.count(".") >= 3 else line.split()
        if len(words) < 3 or not all(re.fullmatch(NUMBER, word) for word in words[-3:]):
            continue
        name = _plain("".join(word for word in words[:-3] if not word.isdigit()))
        if words[0] == "%F":
            name = next(fiducials, "")
        elif line[0] in "%#/":
            continue
        rows[name if name in LANDMARKS + COILS else ""].append([float(x) for x in words[-3:]])
    if not rows:
        raise DataError("holds no rows of x, y and z", "Export the head shape again as text", path)
    return rows


def _plain(name: str) -> str:
    word = re.sub(r"[\W_]", "", name).lower()
    return ALIASES.get(word, word)
