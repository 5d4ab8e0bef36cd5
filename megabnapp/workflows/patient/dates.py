"""Dates as people write them, of which some can be read in two ways."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import partial

from dateutil import parser

NO_DATES = (datetime(1800, 1, 1), datetime(1801, 2, 2))


def readings(text: str) -> tuple[date, date] | None:
    """The date with its day first, and with its month first; None if the text is no whole date."""
    if re.fullmatch(r"[2-5]\d{4}", text):  # a spreadsheet's count of days
        day = date(1899, 12, 30) + timedelta(int(text))
        return day, day
    is_year_first = bool(re.search(r"\b\d{4}(\D\d\d?\D\d|\d{4}\b)", text))
    parse = partial(parser.parse, text, dayfirst=not is_year_first, ignoretz=True)
    with suppress(ValueError, OverflowError):
        day_first, again = (parse(default=one).date() for one in NO_DATES)
        if day_first == again and again.year > 1850:  # or else it is partly the default's
            return day_first, parse(default=NO_DATES[0], dayfirst=False).date()
    return None
