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
    table = table.unique_by(table.text("name").to_frame())
    contacts = pd.DataFrame(
        {"name": table.text("name")} | {axis: _axis(table, axis) for axis in "xyz"}
    )
    sides = table.text("hemisphere") if "hemisphere" in table else pd.Series(dtype=str)
    contacts["hemisphere"] = sides.str.lower().map(SIDES)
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


def _axis(table: Table, axis: str) -> pd.Series:
    if (column := table.first_of(form.format(axis) for form in AXES)) is None:
        fault = f"has no column {axis}, among {listing(table.cells.columns)}"
        raise DataError(fault, "Give the columns name, x, y and z", table.path)
    return table.numbers(column)
