"""What a cell of the participants table means, as clinicians write it.

Cells are in lower case. One that is not understood raises ValueError.
"""

import re

import numpy as np

from megabnapp.io.tables.reader import yes_or_no
from megabnapp.io.text import to_number, with_points

CONTROL = r"(healthy|normal)([ _-]?(control|volunteer))?s?|controls?|ctrl|ctl|hc|hv"
EXCLUDED = r"excluded?"
PATIENT = r"patients?|pat|pt|cases?|pwe|m?tle|etle|(\w+[ _-])*epilep(sy|tic)([ _-]patients?)?"
NO_OUTCOME = r"nr|no[ _-]?(resection|surgery)|not[ _-]operated|none|unknown|pending|-1"
NOT_GIVEN = (
    r"unknown|missing|not[ _-]?(known|available|recorded|applicable)|n[./]?[dk]\.?"
    r"|-(1|9+)|999+"
)
YEARS_PER = {"year": 1.0, "month": 1 / 12, "week": 7 / 365.25, "day": 1 / 365.25}
ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4, "v": 5, "vi": 6}
SIDES = {"left": "l|lh|left", "right": "r|rh|right", "bilateral": "b|both|bilat(eral)?"}
LOBES = {
    "frontal": "front|^(f|fle)$",
    "temporal": "tempor|hippocamp|^(t|m?tle?)$",
    "parietal": "pariet|^(p|ple)$",
    "occipital": "occip|^(o|ole)$",
    "insular": "insul",
    "cingulate": "cingul",
}
UNCLEAR = "unknown|unclear|none|generali[sz]ed|multifocal"


def read_side(cell: str) -> str | None:
    """``left``, ``right`` or ``bilateral``; None if the cell says that it is not known."""
    if re.fullmatch(UNCLEAR, cell):
        return None
    for side, pattern in SIDES.items():
        if re.fullmatch(pattern, cell):
            return side
    raise ValueError(cell)


def read_lobes(cell: str) -> str | None:
    """Each lobe that the cell names, joined by ``+``; None if it says that none is known."""
    if re.fullmatch(UNCLEAR, cell):
        return None
    if re.fullmatch(r"(extra|non)[- ]?temporal( lobe)?|etle?", cell):
        return "+".join(lobe for lobe in LOBES if lobe != "temporal")
    if lobes := [lobe for lobe, pattern in LOBES.items() if re.search(pattern, cell)]:
        return "+".join(lobes)
    raise ValueError(cell)


def plain_code(value: str) -> str:
    """A value as a spreadsheet cannot change it: in any letter case, and 1.0 as 1."""
    text = " ".join(value.lower().split())
    number = to_number(text)
    return text if np.isnan(number) else f"{number:g}"


def read_group(cell: str) -> str:
    """``control``, ``patient`` or ``excluded``."""
    if re.fullmatch(EXCLUDED, cell):
        return "excluded"
    if re.fullmatch(CONTROL, cell):
        return "control"
    is_denied = re.search(r"(^|[ _-])(no|non|not|without|control|healthy)[ _-]", cell)
    if re.fullmatch(PATIENT, cell) and not is_denied:
        return "patient"
    raise ValueError(cell)


def read_outcome(column: str, cell: str) -> float:
    """1 for seizure-free, 0 for not, NaN for no outcome. The column's name may give the scale."""
    if re.fullmatch(NO_OUTCOME, plain_code(cell)):
        return np.nan
    graded = re.fullmatch(
        r"(ilae|engel)?[ _-]*(?:class)?[ _-]*(\d|[iv]+)(?:\.0+)? ?([a-d])?", with_points(cell)
    )
    scales = {*re.findall("ilae|engel", column), *([graded[1]] if graded and graded[1] else [])}
    if graded and len(scales) == 1:
        grade = ROMAN[graded[2]] if graded[2] in ROMAN else int(graded[2])
        if not 1 <= grade <= (6 if "ilae" in scales else 4):
            raise ValueError(cell)
        return float(grade == 1)
    if re.fullmatch(r"sf|seizure[ _-]?free|s|success|good", cell):
        return 1.0
    if re.fullmatch(r"nsf|(not|non)[ _-]?seizure[ _-]?free|f|fail(ure|ed)?|poor|bad", cell):
        return 0.0
    if re.match(r"(seizure_?free(dom)?|sf)(_|$)", column):
        return yes_or_no(cell)
    raise ValueError(cell)


def read_years(unit: str, cell: str) -> float:
    """A time in years: a number, the middle of a range, or the bound of one such as ``89+``."""
    number = r"(\d+(?:\.\d*)?(?:e[+-]?\d+)?)"
    found = re.fullmatch(
        rf"(?:[<>]=?|over|under|(?:more|less) than)? ?{number}(?: ?(?:[-–]|to) ?{number})? ?\+? ?"
        r"(y|yrs?|years?)?",
        with_points(cell),
    )
    if not found:
        raise ValueError(cell)
    years_per_unit = 1 if found[3] else YEARS_PER[unit]
    bounds = years_per_unit * np.array([found[1], found[2] or found[1]], float)
    if bounds.max() > 125:
        raise ValueError(cell)
    return float(bounds.mean())


def is_temporal(cell: str) -> float:
    """1 for a temporal operation, and 0 for another."""
    if re.fullmatch(r"((left|right|mesial|lateral|anterior) )*temporal( lobe)?|m?tle?|t", cell):
        return 1.0
    if re.search(r"extra|front|pariet|occip|insul|cingul|^(etle?|[fpo])$", cell):
        return 0.0
    return yes_or_no(cell)
