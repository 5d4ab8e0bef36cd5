"""Read a ward's table of marks, whose times are seconds or the clock's."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from megabnapp.clock import DAY_S
from megabnapp.errors import DataError, listing
from megabnapp.event_labels import read_label
from megabnapp.io.tables.reader import NUMBER, Table, read_table
from megabnapp.patient import dates

# Headings as `column_name` gives them, the likeliest first
TIMES = (
    "onset", "onset_time", "start_time", "time", "clock_time", "time_of_day", "clock", "date_time",
    "datetime", "timestamp", "start", "begin", "seconds", "uhrzeit", "zeit", "beginn", "heure",
    "début", "ora", "hora", "tijd",
)  # fmt: skip
TIME_UNITS = ("", "_s", "_sec", "_seconds", "_hh_mm_ss", "_24h")
LABELS = (
    "trial_type", "label", "event", "event_type", "mark", "marker", "type", "annotation", "title",
    "ereignis", "événement", "evenement", "evento", "description", "text", "comment", "comments",
    "note", "notes", "kommentar", "bemerkung", "commentaire",
)  # fmt: skip
DATES = ("date", "start_date", "datum", "data", "fecha")
FILES = ("file", "file_name", "filename", "recording", "eeg_file", "datei", "fichier")
ENDS = ("end", "end_time", "stop", "stop_time", "offset", "ende", "fin")
DURATION = r"(?:duration|dur|length|dauer|dur[ée]e|durata)(?:_(?:in_)?(\w+))?"
PATIENTS = r"patient.*|participant_id|subject|mrn"
SECONDS_IN = {"ms": 0.001, "s": 1, "sec": 1, "secs": 1, "seconds": 1, "min": 60, "minutes": 60}
CLOCK = (
    r"(?i)(?:(?P<date>.*?)(?:[ ,]+|(?<=\d)T))?(?P<h>\d\d?)"
    r"(?:(?P<mark>[:.])(?P<m>\d\d)(?P=mark)(?P<s>\d\d(?:[.,]\d+)?)|[:h](?P<alone>\d\d))"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr|h)?"
)
TIME_REMEDY = "Write seconds from the start, or the clock's time with its hour, as in 23:59:30"


@dataclass(frozen=True)
class Row:
    """`time_s` counts from the start of a file; or if it `is_clock`, from midnight.

    `days` are its date's two readings, with the day first and with the month first.
    """

    line: int
    time_s: float
    is_clock: bool
    days: tuple[date, date] | None
    duration: float
    labels: tuple[str, ...]
    file: str


def read_marks(path: Path) -> list[Row]:
    """Every row that has a label. One whose time cannot be read is refused."""
    table = read_table(path, [name + unit for name in TIMES for unit in TIME_UNITS])
    for name in (name for name in table.cells if re.fullmatch(PATIENTS, name)):
        if len(set(table.text(name).str.casefold()) - {""}) > 1:
            raise DataError(f"has several patients in its column {name}", "Keep one's rows", path)
    table = table.ungrouped(
        ["onset", *ENDS, *(one for one in table.cells if re.fullmatch(DURATION, one))]
    )
    columns = _label_columns(table)
    rows = [
        _row(table, line, labels)
        for line in table.cells.index
        if (labels := _labels([table.text(name)[line] for name in columns]))
    ]
    if not rows:
        raise DataError("has no marks", "Give a table with a time and a label in each row", path)
    if all(not one.is_clock and 0 < one.time_s < 1 for one in rows):
        raise DataError(
            "has only times below 1, as a spreadsheet keeps times of day", TIME_REMEDY, path
        )
    return rows


def _label_columns(table: Table) -> list[str]:
    others = [
        name
        for name in table.cells
        if name not in ("onset", *DATES, *FILES, *ENDS)
        and not re.fullmatch(f"{DURATION}|{PATIENTS}", name)
    ]
    if columns := [name for name in LABELS if name in table] or (
        others if len(others) == 1 else []
    ):
        return columns
    raise DataError(
        f"has no column of labels (columns seen: {listing(table.cells)})",
        "Name it label",
        table.path,
    )


def _labels(cells: list[str]) -> tuple[str, ...]:
    """The first cell's. If that is free text, what further cells mention must not go unheard."""
    texts = [" ".join(cell.split()) for cell in cells if cell]
    if len(texts) > 1 and not read_label(texts[0]).is_plain:
        return texts[0], ": ".join(texts)
    return tuple(texts[:1])


def _row(table: Table, line: int, labels: tuple[str, ...]) -> Row:
    def cell(names: tuple[str, ...]) -> str:
        return table.text(name)[line] if (name := table.first_of(names)) else ""

    time_s, is_clock, written_day = _time(table, line, "onset")
    column = "onset" if written_day else table.first_of(DATES)
    written_day = written_day or (cell(DATES) if is_clock else "")
    days = dates.readings(written_day) if written_day else None
    if column and written_day and not days:
        raise table.refusal(line, column, "has no whole date", "Write it as 2024-03-31")
    duration = _duration(table, line)
    if not duration and cell(ENDS):
        column = str(table.first_of(ENDS))
        end_s, is_end_clock, _ = _time(table, line, column)
        duration = (end_s - time_s) % DAY_S if is_clock else end_s - time_s
        if is_end_clock != is_clock or not 0 <= duration < DAY_S * (0.5 if is_clock else 7):
            raise table.refusal(line, column, "is not a time after the mark's start")
    return Row(line, time_s, is_clock, days, duration, labels, re.split(r"[\\/]", cell(FILES))[-1])


def _time(table: Table, line: int, column: str) -> tuple[float, bool, str]:
    """The seconds; whether they are the clock's; and any date before them, as it is written."""
    text = table.text(column)[line]
    if number := re.fullmatch(rf"({NUMBER}) ?s?", text.replace(",", ".").replace("−", "-")):
        return float(number[1]), False, ""
    if found := re.fullmatch(CLOCK, text):
        hours, minutes = int(found["h"]), int(found["m"] or found["alone"])
        seconds = float((found["s"] or "0").replace(",", "."))
        if hours < (13 if found["half"] else 25) and minutes < 60 and seconds < 60:
            hours = hours % 12 + 12 * (found["half"].lower() == "p") if found["half"] else hours
            return 3600 * hours + 60 * minutes + seconds, True, found["date"] or ""
    raise table.refusal(line, column, "is no time", TIME_REMEDY)


def _duration(table: Table, line: int) -> float:
    """In the unit of the cell, or else of the heading, or as minutes and seconds."""
    heading = next(filter(None, (re.fullmatch(DURATION, name) for name in table.cells)), None)
    text = table.text(heading[0])[line].lower().replace(",", ".") if heading else ""
    if not (heading and text):
        return 0.0
    if found := re.fullmatch(r"(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)", text):
        return 3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3])
    found = re.fullmatch(rf"(?!-)({NUMBER}) ?([a-z]*)", text)
    if found and (unit := found[2] or heading[1] or "s") in SECONDS_IN:
        return float(found[1]) * SECONDS_IN[unit]
    raise table.refusal(line, heading[0], "is no duration", "Write it in seconds")
