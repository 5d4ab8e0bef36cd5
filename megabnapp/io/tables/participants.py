"""Who is a control, who became seizure-free, and what else is known of each person."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp.errors import DataError, listing, suggestion
from megabnapp.io.tables import cells
from megabnapp.io.tables.cells import NO_OUTCOME, NOT_GIVEN, YEARS_PER, plain_code
from megabnapp.io.tables.identifiers import ID_COLUMNS, near_matches, participant_ids
from megabnapp.io.tables.reader import Parse, Table, column_name, read_table, yes_or_no
from megabnapp.io.text import read_json, to_number
from megabnapp.remarks import Remarks

GROUP_COLUMNS = ("group", "diagnosis", "participant_group", "cohort")
PLACES = "site|cent(re|er)|hospital|clinic|scanner|system|vendor|device"
FOLLOW_UP = r"_?(?:at_)?(?:(?:year|yr|y|month|m)s?_?\d+|\d+_?(?:year|yr|y|month|mo|m)s?)"
YEARS = {
    "age": (
        "age",
        "age_years",
        "age_at_surgery",
        "age_at_scan",
        "binned_age_at_scan",
        "age_months",
    ),
    "onset": (
        "age_onset",
        "onset_age",
        "age_at_onset",
        "age_of_onset",
        "onset",
        "binned_onset_age",
    ),
    "duration": ("duration", "epilepsy_duration", "duration_years"),
}
SEXES = dict.fromkeys(("f", "female", "woman"), "female")
SEXES |= dict.fromkeys(("m", "male", "man"), "male")
SIDE_COLUMNS = ("hemisphere", "side", "resection_side", "op_side", "surgery_side")


@dataclass
class Participants:
    """The participants table, read column by column as each is needed.

    Every series is indexed by ``participant_id``. The `remarks` tell how columns were read, and
    which cells were approximated or left out.
    """

    table: Table
    ids: pd.Series
    remarks: Remarks

    def groups(self, column: str | None, controls: Sequence[str] = ()) -> pd.Series | None:
        """``control``, ``patient``, ``excluded`` or missing; None if there is no such column."""
        column = self._named(column, "--group-column") or self.table.first_of(GROUP_COLUMNS)
        if column is None:
            self._need_no_column(controls, "--controls", "--group-column")
            return None
        parse = self._or_level(column, cells.read_group)
        if controls:
            parse = self._by_choice(column, controls, "--controls", "control", "patient")
        remedy = "Name the controls' values with --controls, or another column with --group-column"
        groups = self.table.parsed(column, parse, remedy)
        groups[self.table.text(column).str.fullmatch(cells.EXCLUDED, case=False)] = "excluded"
        self._note_meanings(column, groups.fillna("missing"))
        return self._by_id(groups)

    def outcomes(self, column: str | None, seizure_free: Sequence[str] = ()) -> pd.Series:
        """1 for seizure-free, 0 for not, NaN for unknown or not operated."""
        column = self._named(column, "--outcome-column") or self._outcome_column()
        if column is None:
            self._need_no_column(seizure_free, "--seizure-free", "--outcome-column")
            return pd.Series(np.nan, self.ids.to_numpy())
        parse = self._or_level(column, partial(cells.read_outcome, column))
        if seizure_free:
            parse = self._by_choice(column, seizure_free, "--seizure-free", 1.0, 0.0)
        remedy = (
            "Name the seizure-free values with --seizure-free, or another column with "
            "--outcome-column"
        )
        words = {1.0: "seizure-free", 0.0: "not seizure-free"}
        outcomes = self.table.parsed(column, parse, remedy).astype(float)
        self._note_meanings(column, outcomes.map(words).fillna("no outcome"))
        return self._by_id(outcomes)

    def _outcome_column(self) -> str | None:
        kinds = ("seizure_?free(dom)?", ".*ilae.*", ".*engel.*", "(surgical_|surgery_)?outcome")
        filled = [
            name
            for name in dict.fromkeys(self.table.cells)
            if (self.table.cells[[name]] != "").any(axis=None)
            # The ILAE classifies histology and seizures too.
            and not re.search(r"(^|_)(type|hs|fcd|histo\w*|date)(_|$)", name)
        ]
        plain = [[name for name in filled if re.fullmatch(kind, name)] for kind in kinds]
        forms = [f"({kind})({FOLLOW_UP})?" for kind in kinds]
        matches = [[name for name in filled if re.fullmatch(form, name)] for form in forms]
        # A plain name of any kind comes before a follow-up's name of the first kind.
        best = next(filter(None, plain + matches), [])
        if not best:
            return None
        chosen = best[0] if len(best) == 1 else _first_year(best)
        if chosen is None:
            fault = f"has several outcome columns: {listing(best)}"
            raise DataError(fault, "Choose with --outcome-column", self.table.path)
        if others := sorted({name for names in matches for name in names} - {chosen}):
            self.remarks.warn(
                f"Outcome is taken from {chosen}, not from {listing(others)}; --outcome-column "
                "chooses another."
            )
        return chosen

    def _by_choice(
        self, column: str, chosen: Sequence[str], option: str, yes: object, no: object
    ) -> Parse:
        """Read the values that an option names as `yes`, and all others that are given as `no`."""
        present = sorted(set(self.table.text(column)) - {""})
        wanted = {plain_code(value) for value in chosen}
        absent = [value for value in chosen if plain_code(value) not in map(plain_code, present)]
        if len(absent) == len(chosen):
            raise DataError(
                f"column {column} never holds {listing(absent)}, which {option} names",
                f"Choose from: {listing(present)}",
                self.table.path,
            )
        if absent:
            self.remarks.warn(f"Column {column} never holds {listing(absent)}, named by {option}.")
        missing = NOT_GIVEN if option == "--controls" else f"{NOT_GIVEN}|{NO_OUTCOME}"

        def parse(cell: str) -> object:
            if plain_code(cell) in wanted:
                return yes
            return None if re.fullmatch(missing, plain_code(cell)) else no

        return parse

    def _or_level(self, column: str, parse: Parse) -> Parse:
        """Read a cell by its own text, or else by the meaning that the sidecar gives it."""

        def read(cell: str) -> object:
            try:
                return parse(cell)
            except (ValueError, KeyError):
                return parse(self._levels(column)[plain_code(cell)])

        return read

    def _described(self, column: str) -> dict[str, object]:
        """The column's entry in the table's JSON sidecar."""
        sidecar = self.table.path.with_suffix(".json")
        entries = read_json(sidecar) if sidecar.exists() else {}
        entry = {column_name(name): entry for name, entry in entries.items()}.get(column)
        return entry if isinstance(entry, dict) else {}

    def _levels(self, column: str) -> dict[str, str]:
        """Each code's meaning, in lower case. BIDS allows text, or an object with a Description."""
        levels = self._described(column).get("Levels")
        meanings = {}
        for code, level in levels.items() if isinstance(levels, dict) else ():
            text = level.get("Description") if isinstance(level, dict) else level
            meanings[plain_code(code)] = str(text).lower().strip(" .")
        return meanings

    def _need_no_column(self, values: Sequence[str], option: str, naming: str) -> None:
        if values:
            raise DataError(
                f"has no column for {option} to apply to",
                f"Name one of {listing(self.table.cells)} with {naming}",
                self.table.path,
            )

    def covariate(self, name: str) -> pd.Series:
        """Numbers for a quantity, and lower-case text for a category such as sex or site."""
        ages = self.table.first_of(YEARS["age"]) if name == "age" else None
        column = ages or self._named(name, "--covariates")
        assert column is not None
        if any(column in names for names in YEARS.values()):
            return self._years(column)
        if column in ("sex", "gender"):
            return self._sex(column)
        text = self.table.text(column)
        numeric = text[text != ""].map(to_number).notna()
        if numeric.mean() > 0.5 and not re.search(PLACES, column):
            self.remarks.note(f"Column {column} is read as a quantity; for categories, use words.")
            return self._by_id(self.table.numbers(column))
        return self._by_id(text.mask(text == "").str.lower())

    def clinical(self) -> pd.DataFrame:
        """Those of age, onset, duration, female, left and fbtcs that the table gives, as numbers.

        They only describe the cohort, so a column that cannot be read is named and left out.
        """
        columns = {name: self._optional(names, self._years) for name, names in YEARS.items()}
        columns["female"] = self._optional(("sex", "gender"), self._female)
        columns["left"] = self._optional(SIDE_COLUMNS, self._sides).map({"left": 1, "right": 0})
        columns["fbtcs"] = self._optional(("fbtcs",), self._parser(yes_or_no, "Write yes or no"))
        found = pd.DataFrame(columns, dtype=float).dropna(axis=1, how="all")
        if "duration" not in found and {"age", "onset"} <= set(found):
            found["duration"] = found["age"] - found["onset"]
            self.remarks.note("Duration of epilepsy is age less age at onset.")
        return found.dropna(axis=1, how="all")

    def ages(self) -> pd.Series:
        """Years, wherever a cell can be read. `clinical` warns of the cells that cannot."""
        found = pd.Series(np.nan, self.ids.to_numpy())
        if column := self.table.first_of(YEARS["age"]):
            unit = self._time_unit(column)
            for person, cell in self._by_id(self.table.text(column)).items():
                with suppress(ValueError):
                    found.loc[str(person)] = cells.read_years(unit, cell.lower())
        return found

    def clinical_places(self) -> pd.DataFrame:
        """The ``side`` and ``lobe`` that the clinicians give, where the table has them."""
        read_lobes = self._parser(cells.read_lobes, "Name the lobe, or write n/a")
        sides = self._optional(("side", *SIDE_COLUMNS), self._sides)
        lobes = self._optional(("lobe", "resection_lobe"), read_lobes)
        return pd.DataFrame({"side": sides, "lobe": lobes}, dtype=object)

    def temporal(self) -> pd.Series:
        """1 for a temporal operation and 0 for another, if a column says which."""
        read = self._parser(cells.is_temporal, "Write temporal or extratemporal, or name the lobe")
        columns = ("temporal", "lobe", "resection_lobe", "resection_site")
        return self._optional(columns, read).astype(float)

    def _optional(self, columns: Sequence[str], read: Callable[[str], pd.Series]) -> pd.Series:
        """The first of these columns; all NaN if there is none, or if it cannot be read."""
        if column := self.table.first_of(columns):
            try:
                return read(column)
            except DataError as error:
                self.remarks.warn(f"Left out of the clinical variables: {error}")
        return pd.Series(np.nan, self.ids.to_numpy())

    def _parser(self, parse: Parse, remedy: str) -> Callable[[str], pd.Series]:
        return lambda column: self._by_id(self.table.parsed(column, parse, remedy))

    def _sides(self, column: str) -> pd.Series:
        return self._parser(cells.read_side, "Write left, right or bilateral")(column)

    def _named(self, name: str | None, option: str) -> str | None:
        if name is not None and column_name(name) not in self.table:
            raise DataError(
                f"has no column {name}, which {option} names",
                suggestion(column_name(name), self.table.cells),
                self.table.path,
            )
        return name and column_name(name)

    def _by_id(self, values: pd.Series) -> pd.Series:
        return values.set_axis(self.ids.to_numpy())

    def _note_meanings(self, column: str, meanings: pd.Series) -> None:
        """Note which of a column's values were read with which meaning."""
        text = self.table.text(column)
        by_meaning = text[text != ""].groupby(meanings)
        read = "; ".join(f"{_counted(own)} as {meaning}" for meaning, own in by_meaning)
        self.remarks.note(f"Column {column} is read with {read or 'no values'}.")

    def _years(self, column: str) -> pd.Series:
        unit = self._time_unit(column)
        remedy = f"Write {unit}s as a number, or n/a"
        values = self.table.parsed(column, partial(cells.read_years, unit), remedy).astype(float)
        if unit != "year":
            self.remarks.note(f"Column {column} is in {unit}s, and is turned into years.")
        text = self.table.text(column)
        rough = text.str.contains(r"(?<![eE])[-–+><]|to|over|than|under", case=False)
        ranges = [f"'{text[n]}' as {values[n]:g} ({self.ids[n]})" for n in text.index[rough]]
        if ranges:
            self.remarks.warn(f"Column {column} has ranges, which are read: {listing(ranges)}.")
        return self._by_id(values)

    def _time_unit(self, column: str) -> str:
        """By the sidecar's ``Units``, or else by the column's name."""
        stated = str(self._described(column).get("Units") or "n/a").lower().strip("() ")
        if stated == "n/a":
            return "month" if "month" in column else "year"
        for unit in YEARS_PER:
            if re.search(rf"{unit}|^{unit[0]}(rs?|o|ks?)?$", stated):
                return unit
        self.remarks.warn(f"Column {column} has the unit '{stated}', and is read as years.")
        return "year"

    def _sex(self, column: str) -> pd.Series:
        levels = self._levels(column)

        def parse(cell: str) -> str | None:
            word = cell if cell in SEXES else levels.get(plain_code(cell), "")
            if word in SEXES:
                return SEXES[word]
            if re.fullmatch(r"\d", plain_code(cell)):
                return f"code {plain_code(cell)}"
            return {"o": "other", "other": "other", "u": None, "unknown": None}[cell]

        remedy = "Write F, M or other"
        values = self.table.parsed(column, parse, remedy)
        if len({value.startswith("code") for value in values.dropna()}) > 1:
            raise DataError(f"column {column} mixes words and codes", remedy, self.table.path)
        return self._by_id(values)

    def _female(self, column: str) -> pd.Series:
        sex = self._sex(column)
        if any(value.startswith("code") for value in sex.dropna()):
            raise DataError(
                f"column {column} has codes whose meaning is not given",
                "Write F and M, or give Levels in the table's JSON sidecar",
                self.table.path,
            )
        return sex.map({"female": 1.0, "male": 0.0})


def read_participants(path: Path, known: Iterable[str] = ()) -> Participants:
    """Read the table, matching its labels to `known` ones that differ in case or zeros."""
    table = read_table(path, ID_COLUMNS)
    ids = participant_ids(table)
    remarks = Remarks()
    if matched := near_matches(set(ids), set(known)):
        pairs = (f"{listed} as {label}" for listed, label in matched.items())
        remarks.note(f"Identifiers are matched: {listing(pairs)}.")
    ids = ids.replace(matched)
    table = table.unique_by(ids.to_frame())
    return Participants(table, ids[table.cells.index], remarks)


def _counted(texts: Iterable[str]) -> str:
    return listing((f"{cell} ({count})" for cell, count in sorted(Counter(texts).items())), 100)


def _first_year(columns: list[str]) -> str | None:
    """Of columns that differ only in the time of follow-up, that of one year, as in the papers."""
    if len({re.sub(r"\d+", "", name) for name in columns}) > 1:
        return None
    first = []
    for name in columns:
        one_year = 12 if re.search(r"month|\d_?mo?$|m_?\d", name) else 1
        if re.search(FOLLOW_UP, name) and list(map(int, re.findall(r"\d+", name))) == [one_year]:
            first.append(name)
    return first[0] if len(first) == 1 else None
