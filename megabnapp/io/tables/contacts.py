"""Read the places of intracranial contacts, and the frame that they are said to be in."""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from megabnapp.errors import DataError, listing, require
from megabnapp.io.bids.implant_files import STANDARD
from megabnapp.io.tables.reader import Table, read_table
from megabnapp.io.text import read_json
from megabnapp.remarks import Remarks

NAMES = ("name", "contact", "label", "electrode", "channel")
AXES = ("{}", "{}_mm")  # as headings, of which the second may be written "x (mm)"
TO_RAS = {"ras": (1, 1, 1), "lps": (-1, -1, 1)}
MM = {"mm": 1, "cm": 10, "m": 1000}
SIDES = {"l": "L", "left": "L", "lh": "L", "r": "R", "right": "R", "rh": "R"}


@dataclass(frozen=True)
class Frame:
    """A coordinate `system` by its name in BIDS, its `unit`, and the `images` that it is of."""

    system: str = "ScanRAS"
    unit: str = "mm"
    images: tuple[str, ...] = ()

    @property
    def is_standard(self) -> bool:
        """Whether it is a template's."""
        return bool(re.fullmatch(STANDARD, self.system))


def read_frame(path: Path) -> Frame:
    """From a ``coordsystem.json``."""
    require(
        path, "Say there, as iEEGCoordinateSystem and iEEGCoordinateUnits, where the contacts are"
    )
    stated = read_json(path)
    system, unit = (str(stated.get(f"iEEGCoordinate{what}", "n/a")) for what in ("System", "Units"))
    if unit.lower() not in MM:
        raise DataError(f"gives the contacts' unit as {unit}", "Write mm, cm or m", path)
    intended = stated.get("IntendedFor") or []
    names = [intended] if isinstance(intended, str) else intended
    return Frame(system, unit.lower(), tuple(Path(str(one)).name for one in names))


def read_contacts(path: Path, remarks: Remarks) -> pd.DataFrame:
    """The ``name``, ``x``, ``y``, ``z`` and any ``hemisphere`` of each contact that has a place."""
    table = read_table(path, NAMES)
    table.refuse_any(table.text("name") == "", "name", "is no name", "Name each contact")
    names = table.text("name")
    if (shaft := table.first_of(["electrode", "shaft"])) and names.str.isdigit().all():
        names = table.text(shaft) + names
    table = table.unique_by(names.to_frame())
    headings, signs = _axes(table)
    contacts = names[table.cells.index].to_frame("name")
    for axis, heading, sign in zip("xyz", headings, signs, strict=True):
        contacts[axis] = sign * _axis(table, heading)
    side = table.first_of(["hemisphere", "hemi", "side"])
    contacts["hemisphere"] = table.text(side).str.lower().map(SIDES) if side else None
    known = contacts[list("xyz")].notna()
    for axis in "xyz":
        is_lacking = known.any(axis=1) & ~known[axis]
        table.refuse_any(
            is_lacking, "name", f"has no {axis}", "Give all three coordinates, or none"
        )
    if len(unplaced := contacts["name"][~known["x"]]):
        remarks.warn(
            f"{len(unplaced)} contacts have no place, and are left out: {listing(unplaced)}."
        )
    return contacts[known["x"]].reset_index(drop=True)


def _axes(table: Table) -> tuple[str, tuple[int, ...]]:
    """The coordinates' headings, and the signs that make them RAS. 3D Slicer saves LPS."""
    for letters, signs in TO_RAS.items():
        if all(table.first_of(form.format(one) for form in AXES) for one in letters):
            return letters, signs
    if stated := re.search(r"CoordinateSystem = (?:(RAS|0)|LPS|1)\b", table.title):
        return "xyz", TO_RAS["ras" if stated[1] else "lps"]
    if re.search(
        r"(?i)(?<![a-z])lps(?![a-z])|CoordinateSystem", f"{table.path.name} {table.title}"
    ):
        remedy = "Head its coordinates l, p and s if they are in LPS, or r, a and s if in RAS"
        raise DataError("may not be in RAS, by its name or its title", remedy, table.path)
    return "xyz", TO_RAS["ras"]


def _axis(table: Table, axis: str) -> pd.Series:
    if (column := table.first_of(form.format(axis) for form in AXES)) is None:
        fault = f"has no column {axis}, among {listing(table.cells.columns)}"
        raise DataError(fault, "Give the columns name, x, y and z, in RAS", table.path)
    return table.numbers(column)
