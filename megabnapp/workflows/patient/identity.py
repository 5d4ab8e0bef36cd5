"""Check that all files are of one patient. Names, numbers and dates are kept only as digests."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Self

from megabnapp.errors import UsageError, listing
from megabnapp.io.ages import age_at, is_made_up
from megabnapp.marks.event_labels import without_accents
from megabnapp.workflows.patient import dates
from megabnapp.workflows.patient.headers import Stated
from megabnapp.workflows.patient.record import Record

YEARS_APART = 5  # at most, between one patient's recordings
NOBODY = r"x*|no|name|noname|anon\w*|unknown|unbekannt|none|na|patient|subject|mrs?|ms|dr|(fe)?male"


@dataclass(frozen=True)
class Identity:
    """What one header says, in one spelling. A birth date may have two readings."""

    path: Path
    names: frozenset[str]
    numbers: frozenset[str]
    births: frozenset[date]
    age: int | None
    sex: str | None
    is_free: bool

    @classmethod
    def of(cls, path: Path, stated: Stated, recorded: date | None) -> Self:
        """Without what anonymisers write, such as X, 0 or a birth on the first of January."""
        words = re.findall(r"[^\W\d_]{2,}", _folded(stated.name))
        numbers = map(_number, stated.numbers)
        latest = recorded or date.today()
        born = [
            one.replace(year=one.year - 100) if one.year > max(latest.year, 2000) else one
            for one in dates.readings(stated.born) or ()
        ]
        return cls(
            path,
            frozenset(one for one in words if not re.fullmatch(NOBODY, one)),
            frozenset(one for one in numbers if not re.fullmatch(NOBODY, one)),
            frozenset(one for one in born if (one.month, one.day) != (1, 1)),
            age_at(max((one for one in born if not is_made_up(one)), default=None), recorded),
            next((one for one in "FM" if stated.sex.upper().startswith(one)), None),
            stated.is_free,
        )


def check_one_patient(
    found: list[Identity], record: Record, age: int | None, sex: str | None, *, overrule: bool
) -> None:
    """Refuse a file that seems to be of another patient, and add the others' digests to the record.

    `age` and `sex` are those that the dataset has. Only what both sides have is compared.
    """
    seals, ages, sexes = record.seals, {age}, {sex}
    for one in found:
        name = set(map(record.seal, one.names))
        numbers = set(map(record.seal, one.numbers))
        births = {record.seal(f"{day:%y%m%d}") for day in one.births}  # some have no century
        names = list(map(set, seals.names))
        is_named = (
            name <= own or own <= name or (one.is_free and len(name & own) > 1) for own in names
        )
        years_apart = (
            abs(one.age - own) for own in ages if own is not None and one.age is not None
        )
        differs = {
            "name": name and names and not any(is_named),
            "number": numbers and seals.numbers and numbers.isdisjoint(seals.numbers),
            "birth date": births and seals.births and births.isdisjoint(seals.births),
            "sex": one.sex and any(sexes) and one.sex not in sexes,
            "age": min(years_apart, default=0) > YEARS_APART,
        }
        if (what := [key for key, value in differs.items() if value]) and not overrule:
            raise UsageError(
                f"seems to be of another patient than the other files, by its {listing(what)}",
                "Give each patient their own --output or --label; if it is the same patient, pass "
                "--same-patient",
                one.path,
            )
        if name and not any(name <= own for own in names):  # the fullest spellings are kept
            seals.names = [sorted(own) for own in (*names, name) if not own < name]
        seals.numbers = sorted({*seals.numbers, *numbers})
        seals.births = sorted({*seals.births, *births})
        ages.add(one.age)
        sexes.add(one.sex)


def has_name(record: Record, text: str) -> bool:
    """Whether a word of the text is one of the patient's names, as far as a header gave those."""
    words = set(map(record.seal, re.findall(r"[^\W\d_]{3,}", _folded(text))))
    return any(words.intersection(name) for name in record.seals.names)


def _folded(text: str) -> str:
    """So that Müller, MULLER and Mueller are one name."""
    return re.sub("(?<=[aou])e", "", without_accents(text))


def _number(text: str) -> str:
    """A hospital's number by its digits alone, and a short code with its letters."""
    digits = re.sub(r"\D", "", text).lstrip("0")
    return digits if len(digits) >= 4 else re.sub(r"[\W_]", "", text).casefold().lstrip("0")
