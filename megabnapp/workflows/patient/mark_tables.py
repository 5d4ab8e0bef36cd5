"""Read a hospital's table of marks, whose times are seconds or the clock's."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path, PureWindowsPath

from megabnapp.errors import DataError, listing
from megabnapp.io.tables.reader import Table, read_table
from megabnapp.io.text import NUMBER, to_number, with_points
from megabnapp.marks.clock import DAY_S
from megabnapp.marks.event_labels import read_label
from megabnapp.workflows.patient import dates
from megabnapp.workflows.patient.headers import Stated

# Headings as `column_name` gives them, the likeliest first
TIMES = (
    "onset", "onset_time", "time_of_onset", "eeg_onset", "seizure_onset", "start_time", "time",
    "clock_time", "time_of_day", "clock", "date_time", "datetime", "timestamp", "start", "begin",
    "elapsed", "elapsed_time", "seconds", "uhrzeit", "zeit", "startzeit", "beginn", "heure",
    "heure_de_début", "début", "ora", "hora", "tijd",
)  # fmt: skip
LABELS = (
    "trial_type", "label", "event", "event_type", "mark", "marker", "type", "annotation", "title",
    "ereignis", "art", "événement", "evenement", "evento", "description", "text", "comment",
    "comments", "note", "notes", "kommentar", "bemerkung", "commentaire",
)  # fmt: skip
TIME_UNITS = ("", "_s", "_sec", "_seconds", "_ms", "_min", "_hh_mm_ss", "_mm_ss", "_24h")
OF_THE_CLOCK = r"clock.*|time_of_day.*|uhrzeit.*|heure.*|h?ora|.*_24h"
ELAPSED = r"elapsed.*|seconds|.*(?<!_hh)_mm_ss|.*_(s|sec|seconds|ms|min)"
DATES = ("date", "start_date", "datum", "data", "fecha")
FILES = ("file", "file_name", "filename", "recording", "eeg_file", "datei", "fichier")
ENDS = r"(\w+_)?(end|stop|offset|finish|ende|fin)(_time)?(_s|_sec|_hh_mm_ss)?"
DURATION = r"(?:\w+_)?(?:duration|dur|length|dauer|dur[ée]e|durata)(?:_(?:in_)?(\w+))?"
NAME, PATIENT_NUMBER = r"patient(_name)?", r"(patient|hospital)_(id|no|number)|mrn"
PATIENTS = f"{NAME}|{PATIENT_NUMBER}|participant_id|subject"
SECONDS_IN = {"ms": 0.001, "s": 1, "sec": 1, "secs": 1, "seconds": 1, "min": 60, "minutes": 60}
LONGEST_S = 8 * DAY_S
LASTING = r"(\d+:)?\d+:\d\d(\.\d+)?"
CLOCK = (
    r"(?i)(?:(?P<date>.*?)(?:[ ,]+|(?<=\d)T))?(?P<h>\d\d?)"
    r"(?:(?P<mark>[:.])(?P<m>\d\d)(?P=mark)(?P<s>\d\d(?:[.,]\d+)?)|[:h](?P<alone>\d\d))"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr|h)?"
)
TIME_REMEDY = "Write seconds from the start, or the clock's time with its hour, as in 23:59:30"
# What takes a row's mark back: in any further cell, and in a column that asks whether it holds
WITHDRAWN = r"(?i)non.?epilep|not (an? )?(seiz|epilep|real|ictal)|psychogen|pnes|false|art[ei]fa|\?"
CONFIRMED = r"confirmed|verified|accepted|valid|epileptic|bestätigt|confirmée?"
NO = r"(?i)n|no|nein|non|false|0"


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


@dataclass(frozen=True)
class MarkTable:
    """Its rows, and who it says that the `patient` is."""

    rows: list[Row]
    patient: Stated


def read_marks(path: Path) -> MarkTable:
    """A row that has a time or a label must have both."""
    table = read_table(path, [name + unit for name in TIMES for unit in TIME_UNITS])
    time = table.key_heading
    table = Table(path, table.cells.rename(columns={"onset": time}))
    timing = [time, *_columns(table, ENDS), *_columns(table, DURATION)]
    table = table.ungrouped(timing)
    others = (*timing, *DATES, *FILES, *_columns(table, PATIENTS))
    labels_in = RowLabels(table, list(table.cells.columns.difference(others, sort=False)))
    rows = []
    for line, cell in table.text(time).items():
        if labels := labels_in(line):
            rows.append(_row(table, time, line, labels))
        elif re.search(r"^\W*\d|\d:\d", cell):
            raise table.refusal(line, time, "has no label beside it", "Give each row its own")
    if not rows:
        raise DataError("has no marks", "Give a table with a time and a label in each row", path)
    if all(not one.is_clock and 0 < one.time_s < 1 for one in rows):
        fault = "has only times below 1, as a spreadsheet keeps times of day"
        raise DataError(fault, TIME_REMEDY, path)
    return MarkTable(rows, _patient(table))


def _columns(table: Table, form: str) -> list[str]:
    return [name for name in table.cells if re.fullmatch(form, name)]


def _patient(table: Table) -> Stated:
    """A single word under ``patient`` is more likely a code than a name."""
    names: list[str] = []
    numbers: list[str] = []
    for column in _columns(table, PATIENTS):
        values = set(table.text(column).str.casefold()) - {""}
        if len(values) > 1:
            fault = f"has several patients in its column {column}"
            raise DataError(fault, "Keep one's rows", table.path)
        if re.fullmatch(NAME, column):
            names += [one for one in values if len(re.findall(r"[^\W\d]{2,}", one)) > 1]
        elif re.fullmatch(PATIENT_NUMBER, column):
            numbers += values
    return Stated(" ".join(names), tuple(numbers))


def _row(table: Table, time: str, line: int, labels: tuple[str, ...]) -> Row:
    def cell(column: str | None) -> str:
        return table.text(column)[line] if column else ""

    time_s, is_clock, written_day = _time(table, line, time, time)
    column = time if written_day else table.first_of(DATES)
    written_day = written_day or cell(column)
    days = dates.readings(written_day) if written_day else None
    if column and written_day and not days:
        raise table.refusal(line, column, "has no whole date", "Write it as 2024-03-31")
    duration = _duration(table, line)
    column = table.first_of(_columns(table, ENDS))
    if column and cell(column) and not duration:
        end_s, is_end_clock, _ = _time(table, line, column, time)
        duration = (end_s - time_s) % DAY_S if is_clock else end_s - time_s
        if is_end_clock != is_clock or not 0 <= duration < (DAY_S / 2 if is_clock else LONGEST_S):
            raise table.refusal(line, column, "is not a time after the mark's start")
    file = PureWindowsPath(cell(table.first_of(FILES))).name
    return Row(line, time_s, is_clock, days, duration, labels, file)


def _time(table: Table, line: int, column: str, heading: str) -> tuple[float, bool, str]:
    """The seconds; whether they are the clock's; and any date before them, as it is written.

    The `heading` of the times may say which of the two they are.
    """
    text = table.text(column)[line]
    plain = with_points(text)
    is_elapsed, is_clock = (re.fullmatch(form, heading) for form in (ELAPSED, OF_THE_CLOCK))
    if is_elapsed and re.fullmatch(LASTING, plain):
        return _lasting_s(plain), False, ""
    if is_clock:
        text = re.sub(r"^(\d\d?)\.?(\d\d)(?=$| ?[Uu]hr)", r"\1:\2", text)
    elif number := re.fullmatch(rf"({NUMBER}) ?s?", plain):
        if not is_elapsed and _may_be_the_clocks(table, column):
            remedy = "Head the column time (s), or write a colon"
            raise table.refusal(line, column, "may be seconds or the clock's time", remedy)
        seconds = float(number[1]) * SECONDS_IN.get(heading.rpartition("_")[2], 1)
        if abs(seconds) < LONGEST_S:
            return seconds, False, ""
    if found := re.fullmatch(CLOCK, text):
        hours, minutes = int(found["h"]), int(found["m"] or found["alone"])
        seconds = to_number(found["s"] or "0")
        if hours < (13 if found["half"] else 25) and minutes < 60 and seconds < 60:
            hours = hours % 12 + 12 * (found["half"].lower() == "p") if found["half"] else hours
            return 3600 * hours + 60 * minutes + seconds, True, found["date"] or ""
    raise table.refusal(line, column, "is no time", TIME_REMEDY)


def _may_be_the_clocks(table: Table, column: str) -> bool:
    """Whether all its numbers are such as 14.30 or 0930. Without dates, an onset is BIDS's."""
    has_dates = bool(table.first_of(DATES))
    form = r"0\d{3,5}|[012]?\d\.[0-5]\d|" + (r"[012]\d[0-5]\d|" if has_dates else "")
    return (has_dates or column != "onset") and bool(table.text(column).str.fullmatch(form).all())


def _lasting_s(text: str) -> float:
    return sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))


def _duration(table: Table, line: int) -> float:
    """In the unit of the cell, or else of the heading, or as minutes and seconds."""
    heading = next(filter(None, (re.fullmatch(DURATION, name) for name in table.cells)), None)
    text = with_points(table.text(heading[0])[line]).lower().lstrip("~") if heading else ""
    if not (heading and text):
        return 0.0
    if re.fullmatch(LASTING, text):
        if re.fullmatch(r"(0?[1-9]\d?:\d|0?0:[1-5])\d:00", text):  # as a sheet keeps 1:30 or 0:45
            raise table.refusal(line, heading[0], "may be hours or minutes", "Write it in seconds")
        return _lasting_s(text)
    found = re.fullmatch(rf"(?!-)({NUMBER}) ?([a-z]*)", text)
    unit = SECONDS_IN.get(found[2] or heading[1] or "s") if found else None
    if found and unit and float(found[1]) * unit < LONGEST_S:
        return float(found[1]) * unit
    raise table.refusal(line, heading[0], "is no duration", "Write it in seconds")


class RowLabels:
    """Finds each row's labels. A seizure counts in whichever column it is.

    The `main` column is the one with most seizures and spikes, and else the likeliest.
    """

    def __init__(self, table: Table, columns: list[str]) -> None:
        self._table, self._columns = table, columns

        def fitness(name: str) -> tuple[int, int, int]:
            cells = table.text(name)
            known = [cell for cell in cells if read_label(cell).is_known]
            rank = LABELS.index(name) if name in LABELS else len(LABELS)
            return sum(map(_is_event, known)) + _is_event(name), -rank, len(known)

        self.main = max(columns, key=fitness, default="")
        self._likeliest = next((name for name in LABELS if name in columns), self.main)
        if not columns or (len(columns) > 1 and fitness(self.main) == (0, -len(LABELS), 0)):
            raise DataError(
                f"has no column of labels (columns seen: {listing(table.cells)})",
                "Name it label",
                table.path,
            )

    def __call__(self, line: int) -> tuple[str, ...]:
        """Where cells speak against each other they are joined, which gives an unclear label."""
        cells = {name: " ".join(self._table.text(name)[line].split()) for name in self._columns}
        usual = [cells[self._likeliest]] if read_label(cells[self._likeliest]).is_known else []
        label = cells.pop(self.main)
        if label and _is_event(self.main) and not _is_event(label):  # as under "Seizure type"
            label = f"{self.main.replace('_', ' ')}: {label}"
        events = [cell for cell in cells.values() if _is_event(cell)]
        if events and not _is_event(label):
            is_apart = not label or read_label(label).is_plain
            label = events[0] if is_apart else f"{label}: {events[0]}"
        label = label or next(filter(None, map(cells.get, LABELS)), "")
        found = list(dict.fromkeys([*usual, label]))
        doubts = [one for one in cells.values() if re.search(WITHDRAWN, one) and one not in found]
        if any(re.fullmatch(CONFIRMED, name) and re.fullmatch(NO, cells[name]) for name in cells):
            doubts.append("not confirmed")
        doubt = f"? {doubts[0]}" if doubts else ""
        return tuple(one + doubt if _is_event(one) else one for one in found if one)


def _is_event(text: str) -> bool:
    meaning = read_label(text)
    return bool({meaning.name if meaning.is_known else "", meaning.mention} & {"seizure", "spike"})
