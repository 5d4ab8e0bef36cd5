"""Tables by region that users supply: values from other software, and lists of resected regions."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp.errors import DataError, about, listing
from megabnapp.io.tables.identifiers import ID_COLUMNS, participant_ids
from megabnapp.io.tables.reader import Table, read_table, yes_or_no
from megabnapp.remarks import Remarks, warn
from megabnapp.signals.bands import BANDS
from megabnapp.stats import shares
from megabnapp.stats.norms import check_size

N_VERTICES = 20484  # of fsaverage5
REGION_COLUMNS = ("region", "roi", "label", "name")
TABLE_COLUMNS = ("participant_id", "epoch", "region", "resected_fraction", "implanted")
OF_THE_REGION = r"index|id|(roi|region|label)_?(id|index|number)|volume.*|area.*|distance.*"
STATUS_FRACTIONS = {"resected": 1.0, "spared": 0.0, "unknown": 0.05}


@dataclass(frozen=True)
class RegionalTable:
    """Columns ``participant_id``, ``epoch``, ``region``, the five bands, and the optional two."""

    frame: pd.DataFrame
    scored: bool
    bands: tuple[str, ...]
    remarks: Remarks


def region_names(table: Table) -> pd.Series:
    """The ``region`` column, with FreeSurfer's ``ctx-lh-x`` and ``lh.x`` written as ``x-lh``."""
    text = table.text("region")
    table.refuse_any(text == "", "region", "is empty", "Name the region")
    renamed = {
        name: re.sub(r"^(?:ctx[-_])?([lr]h)[-_.](.+)", r"\2-\1", name) for name in text.unique()
    }
    return text.map(renamed)


def read_regional(path: Path, top_hz: int | None = None) -> RegionalTable:
    """Read the table of ``--table``: band shares or z-scores by person and region."""
    table = read_table(path, ID_COLUMNS)
    plain, scored = ([prefix + band for band in BANDS] for prefix in ("", "z_"))
    columns = plain if all(name in table for name in plain[:4]) else scored
    if not all(name in table for name in ["region", *columns[:4]]) or table.cells.empty:
        raise DataError(
            f"has {len(table.cells)} rows, and the columns {listing(table.cells)}",
            f"Give rows with participant_id, region, and either {listing(plain)} or "
            f"{listing(scored)}",
            path,
        )
    epochs = table.numbers("epoch") if "epoch" in table else pd.Series(1, table.cells.index)
    table.refuse_any(~(epochs.ge(1) & epochs.mod(1).eq(0)), "epoch", "is not a whole number from 1")
    frame = pd.DataFrame(
        {
            "participant_id": participant_ids(table),
            "epoch": epochs.astype(int),
            "region": region_names(table),
        }
    )
    with about(path):
        n_epochs = len(frame.drop_duplicates(["participant_id", "epoch"]))
        check_size(n_epochs, frame["region"].nunique())
        table = table.unique_by(frame)
        values = _values(table, columns, top_hz)
    frame = frame.loc[table.cells.index].join(values)
    _add_surgery(frame, table)
    remarks = Remarks()
    if unread := _numeric_columns(table, [*TABLE_COLUMNS, *columns]):
        remarks.warn(
            f"In {path.name}, the numbers in {listing(unread)} are not read. A resection goes in a "
            "column resected_fraction."
        )
    return RegionalTable(frame.reset_index(drop=True), columns is scored, tuple(values), remarks)


def _values(table: Table, columns: list[str], top_hz: int | None) -> pd.DataFrame:
    """The shares or z-scores of each band that has any, under the bands' names."""
    named = zip(BANDS, columns, strict=True)
    values = pd.DataFrame({band: table.numbers(name) for band, name in named if name in table})
    values = values[list(shares.measured_bands(values))]
    if top_hz not in (None, BANDS[values.columns[-1]][1]):
        raise DataError(
            f"has bands up to {values.columns[-1]}, which --max-frequency cannot change",
            "Leave the flag out; for four bands, give gamma as n/a",
        )
    if columns[0] in BANDS:
        shares.check_shares(values, "line")
    return shares.whole_rows(values)


def _numeric_columns(table: Table, read: list[str]) -> list[str]:
    """The columns besides those `read` that hold numbers, or yes and no, and little else."""
    form = r"(?i)[-+]?[\d.,]+(e[-+]?\d+)? ?%?|yes|no|true|false"
    others = table.cells.drop(columns=read, errors="ignore")
    filled = {str(name): cells[cells != ""] for name, cells in others.items()}
    return [name for name, cells in filled.items() if cells.str.fullmatch(form).mean() >= 0.5]


def _add_surgery(frame: pd.DataFrame, table: Table) -> None:
    """Add what is resected and implanted, which must be the same in every epoch."""
    if "resected_fraction" in table:
        frame["resected_fraction"] = _fractions(table)
    if "implanted" in table:
        frame["implanted"] = table.parsed("implanted", yes_or_no, "Write 1 or 0").astype(float)
    for name in {"resected_fraction", "implanted"} & set(frame):
        by_region = frame.groupby(["participant_id", "region"])[name]
        differs = by_region.transform("nunique") > 1
        table.refuse_any(differs, name, "differs from that of another epoch")
        frame[name] = by_region.transform("first")


def split_structures(fractions: pd.Series) -> tuple[pd.Series, dict[str, float]]:
    """Take hippocampus and amygdala out of fractions by region, unless they have AAL's names."""
    structures = {}
    for name in ("hippocampus", "amygdala"):
        deep = fractions.index.str.fullmatch(rf"(?i)(left-|right-)?{name}(-[lr]h|_[LR])?")
        if deep.any():
            structures[name] = float(fractions[deep].max())
            fractions = fractions[~deep | fractions.index.str.endswith(("_L", "_R"))]
    return fractions, structures


def read_resected(path: Path) -> pd.Series:
    """The resected fraction of each listed region; 1 where the table says no more than its name."""
    table = read_table(path, REGION_COLUMNS)
    regions = region_names(table)
    table = table.unique_by(regions.to_frame())
    numeric = _numeric_columns(table, ["region"])
    read = table.first_of(("resected_fraction", "status", "resected"))
    if read == "resected_fraction":
        fractions = _fractions(table)
    elif read == "status":
        remedy = "Write resected, spared or unknown"
        fractions = table.parsed(read, STATUS_FRACTIONS.__getitem__, remedy)
    elif read == "resected":
        fractions = table.parsed(read, yes_or_no, "Write yes or no")
    else:
        for name in map(str, table.cells):
            may_be_amount = name in numeric and not re.fullmatch(OF_THE_REGION, name)
            if may_be_amount or re.search("frac|perc|resect|remov|spare", name):
                fault = f"has the column {name}, which is not understood"
                raise DataError(fault, "Name it resected_fraction, from 0 to 1", path)
        fractions = pd.Series(1.0, table.cells.index)
    own = ("volume_mm3", "distance_mm") if read == "resected_fraction" else ()  # as we write it
    if ignored := [name for name in numeric if name not in (read, *own)]:
        warn(f"In {path.name}, the numbers in {listing(ignored)} are not read.")
    fractions = fractions.astype(float).set_axis(regions[table.cells.index].to_numpy())
    if unsaid := list(fractions.index[fractions.isna()]):
        fault = f"does not say how much of {listing(unsaid)} is resected"
        raise DataError(fault, "Fill it in", path)
    if not (fractions > 0).any():
        raise DataError("lists no resected region", "List them, or remove the file", path)
    return fractions


def read_vertices(path: Path) -> dict[str, dict[int, float]]:
    """By region, the share of each of fsaverage5's vertices that a plan from the report takes."""
    table = read_table(path, REGION_COLUMNS)
    if "vertices" not in table or not table.text("vertices").str.match(r"v\d+=|none$").any():
        return {}
    remedy = "Leave the cell as the planner wrote it, or empty it"
    listed = table.parsed("vertices", _vertex_shares, remedy).dropna()
    return dict(zip(region_names(table)[listed.index], listed, strict=True))


def _vertex_shares(cell: str) -> dict[int, float]:
    pairs = [word.removeprefix("v").split("=") for word in cell.split() if word != "none"]
    shares = {int(vertex): float(share) for vertex, share in pairs}
    if not all(0 <= vertex < N_VERTICES and 0 <= share <= 1 for vertex, share in shares.items()):
        raise ValueError(cell)
    return shares


def _fractions(table: Table) -> pd.Series:
    values = table.numbers("resected_fraction")
    wrong = (values < 0) | (values > 1 + 1e-6)
    remedy = "Give fractions, not percentages"
    table.refuse_any(wrong, "resected_fraction", "is not from 0 to 1", remedy)
    return np.minimum(values, 1)
