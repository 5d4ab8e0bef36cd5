"""The one reader of every table that users supply."""

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp import lazy
from megabnapp.errors import DataError, listing, reading
from megabnapp.io.text import check_size, read_text, to_number

MAX_TABLE_MB = 500
MAX_COLUMNS = 2000
HEADER_WITHIN = 30  # lines
MISSING = frozenset({"", "n/a", "na", "n.a.", "nan", "#n/a", "null", "-", "–", "—", "?"})
TOTALS = ("total", "totals", "grand_total")  # how a spreadsheet's last row may start
CORRECT = "Correct that cell"

Parse = Callable[[str], object]
Rows = list[tuple[int, list[str]]]  # each line's number and cells


@dataclass(frozen=True)
class Table:
    """Trimmed text cells, empty where missing, indexed by line number, under normalised names."""

    path: Path
    cells: pd.DataFrame
    key_heading: str = ""  # the name that the key's column has in the file
    title: str = ""  # the lines above the header

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def first_of(self, names: Iterable[str]) -> str | None:
        """The first of `names` that is a column."""
        return next((name for name in names if name in self), None)

    def text(self, column: str) -> pd.Series:
        """A column's cells, refusing a name that two different columns have."""
        cells = self.cells[column]
        if isinstance(cells, pd.DataFrame):
            fault = f"has {cells.shape[1]} columns named {column}, and they differ"
            raise DataError(fault, "Keep one", self.path)
        return cells

    def refusal(self, line: int, column: str, fault: str, remedy: str = CORRECT) -> DataError:
        """The refusal of one cell, which quotes it."""
        cell = self.text(column)[line][:60]
        return DataError(f"line {line}, column {column}: '{cell}' {fault}", remedy, self.path)

    def refuse_any(self, wrong: pd.Series, column: str, fault: str, remedy: str = CORRECT) -> None:
        """Refuse the first of the cells that are `wrong`, if there is one."""
        if wrong.any():
            raise self.refusal(wrong.idxmax(), column, fault, remedy)

    def numbers(self, column: str) -> pd.Series:
        """The column as floats, with NaN where missing. A comma is a decimal comma."""
        text = self.text(column)
        values = text.map(to_number).astype(float)
        wrong = (text != "") & ~np.isfinite(values)
        self.refuse_any(wrong, column, "is not a number", "Write a plain number, or n/a")
        return values

    def ungrouped(self, columns: Iterable[str]) -> "Table":
        """Without thousands separators in these columns. An ambiguous ``1,234`` is refused."""
        texts = {name: self.text(name) for name in columns if name in self}
        every = pd.concat([pd.Series(dtype=str), *texts.values()])
        for mark, point in ((",", "."), (".", ","), (" ", ".,"), ("'", ".,")):
            grouped = rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+"
            is_grouped = every.str.fullmatch(rf"{grouped}(?:[{point}]\d+)?")
            if not is_grouped.any():
                continue
            if mark in " '" or every.str.fullmatch(rf"{grouped}[{point}]\d+").any():
                for name, text in texts.items():
                    own = text.str.fullmatch(rf"{grouped}(?:[{point}]\d+)?")
                    texts[name] = text.mask(own, text.str.replace(mark, ""))
                continue
            is_decimal = every.str.fullmatch(rf"\d*[{mark}]\d+") & ~is_grouped
            otherwise = rf"\d*[{point}]\d+" + (r"|[1-9]\d{0,2}" if mark == "," else "")
            if not is_decimal.any() and every.str.fullmatch(otherwise).any():
                fault = "may have a mark for thousands or for decimals"
                remedy = "Write it without one for thousands"
                for name, text in texts.items():
                    self.refuse_any(text.str.fullmatch(grouped), name, fault, remedy)
        return Table(self.path, self.cells.assign(**texts))

    def parsed(self, column: str, parse: Parse, remedy: str) -> pd.Series:
        """Apply `parse` to each filled cell, in lower case; ValueError refuses the cell."""
        text = self.text(column)
        meanings = {}
        for line, cell in text[text != ""].drop_duplicates().items():
            try:
                meanings[cell] = parse(cell.lower())
            except (ValueError, KeyError):
                fault = f"is not understood (values seen: {listing(sorted(set(text) - {''}))})"
                raise self.refusal(line, column, fault, remedy) from None
        return text.map(meanings)

    def unique_by(self, keys: pd.DataFrame) -> "Table":
        """Without rows that repeat another; two different rows with one key are refused."""
        cells = self.cells[~self.cells.duplicated()]
        keys = keys.loc[cells.index]
        repeated = keys[keys.duplicated(keep=False)]
        if len(repeated):
            lines = repeated.index[(repeated == repeated.iloc[0]).all(axis=1)]
            key = " ".join(map(str, repeated.iloc[0]))
            fault = f"lines {listing(lines)} are all for {key}, and they differ"
            raise DataError(fault, "Keep one", self.path)
        return replace(self, cells=cells)


def column_name(heading: str) -> str:
    """Lower case, with underscores between words: ``Participant ID`` is ``participant_id``."""
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_")


def yes_or_no(cell: str) -> float:
    """Read a lower-case cell as 1 or 0, raising ValueError if it is neither."""
    meanings = {"yes": 1, "y": 1, "true": 1, "t": 1, "no": 0, "n": 0, "false": 0, "f": 0}
    value = meanings.get(cell, to_number(cell))
    if value not in (0, 1):
        raise ValueError(cell)
    return float(value)


def read_table(path: Path, key: Sequence[str]) -> Table:
    """Read delimited text or a workbook. The header is the first row to hold one of `key`.

    The first of `key` becomes the name of that column.
    """
    with reading(path, "a table"):
        check_size(path, path.stat().st_size, MAX_TABLE_MB)
        title, rows = (_workbook if zipfile.is_zipfile(path) else _delimited)(path, key)
    if not rows:
        raise DataError(
            f"has no column {key[0]} in its first {HEADER_WITHIN} lines",
            "Add a header row that names it, or rename the column",
            path,
        )
    names = [column_name(cell) for cell in rows[0][1]]
    while not names[-1]:
        names.pop()
    if len(names) > MAX_COLUMNS:
        raise DataError(
            f"has {len(names)} columns, and the limit is {MAX_COLUMNS}",
            "Remove those not needed",
            path,
        )
    found = next(name for name in key if name in names)
    names[names.index(found)] = key[0]
    body = {}
    for line, cells in rows[1:]:
        if not "".join(cells).strip() or cells[0].startswith("# ") or cells == rows[0][1]:
            continue
        if "".join(cells[len(names) :]).strip():
            raise DataError(
                f"line {line} has {len(cells)} cells under {len(names)} headings",
                "Quote cells that contain the separator, or save the table with tabs",
                path,
            )
        body[line] = cells[: len(names)] + [""] * (len(names) - len(cells))
    if body and column_name(body[max(body)][0]) in TOTALS:
        del body[max(body)]
    frame = pd.DataFrame(list(body.values()), list(body), range(len(names)), dtype=str)
    kept: dict[int, pd.Series] = {}
    for index, name in enumerate(names):
        cells = frame[index].str.strip(" \t\n\xa0\u200b\u202f\ufeff")
        cells = cells.mask(cells.str.lower().isin(MISSING), "")
        if name and not any(names[i] == name and kept[i].equals(cells) for i in kept):
            kept[index] = cells
    return Table(path, pd.DataFrame(kept).set_axis([names[i] for i in kept], axis=1), found, title)


def read_events_table(path: Path) -> Table | None:
    """An ``events.tsv``, unless the file is empty."""
    if not read_text(path, "a table").strip():
        return None
    return read_table(path, ["onset"]).ungrouped(["onset", "duration"])


def _composed(value: object) -> str:
    """Text in Unicode's NFC form, so that an accented name typed on a Mac equals the others."""
    return "" if value is None else unicodedata.normalize("NFC", str(value)).replace("\xa0", " ")


def _is_header(cells: Iterable[str], key: Sequence[str]) -> bool:
    return any(column_name(cell) in key for cell in cells)


def _delimited(path: Path, key: Sequence[str]) -> tuple[str, Rows]:
    text = _composed(read_text(path, "a table", MAX_TABLE_MB))
    lines = text.split("\n", HEADER_WITHIN)
    for skipped, line in enumerate(lines[:HEADER_WITHIN]):
        splits = {
            mark: next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
            for mark in "\t;,|"
        }
        marks = [mark for mark, cells in splits.items() if _is_header(cells, key)]
        if not marks:
            continue
        mark = max(marks, key=lambda mark: len(splits[mark]))
        title, rest = "\n".join(lines[:skipped]), "\n".join(lines[skipped:])
        reader = csv.reader(io.StringIO(rest), delimiter=mark, skipinitialspace=True, strict=True)
        try:
            rows = [(skipped + reader.line_num, cells) for cells in reader]
            if '"' in rest and any(
                "\n" in cell and cell.count(mark) >= len(rows[0][1]) - 1
                for _, cells in rows
                for cell in cells
            ):
                raise csv.Error("a stray quote joins several rows")
            return title, rows
        except csv.Error:
            if mark != "\t":
                raise
            # Tab-separated files may hold quotes that mean nothing.
            numbered = enumerate(rest.split("\n"), skipped + 1)
            return title, [(n, row.split(mark)) for n, row in numbered]
    return "", []


def _workbook(path: Path, key: Sequence[str]) -> tuple[str, Rows]:
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(item.file_size for item in archive.infolist())
    check_size(path, unpacked, MAX_TABLE_MB, "unpacks to")
    found = {}
    with path.open("rb") as file:
        for sheet in lazy.openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            rows = [[_composed(cell) for cell in row] for row in sheet.values]
            starts = [n for n, row in enumerate(rows[:HEADER_WITHIN]) if _is_header(row, key)]
            if starts:
                title = "\n".join(map(" ".join, rows[: starts[0]]))
                found[sheet.title] = title, list(enumerate(rows, 1))[starts[0] :]
    if len(found) > 1:
        raise DataError(
            f"the sheets {listing(found)} each have a column {key[0]}", "Keep one of them"
        )
    return next(iter(found.values()), ("", []))
