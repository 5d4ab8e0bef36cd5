"""A person's age, as a recording's header has it."""

from datetime import date

import mne

OLDEST = 89  # a greater age can identify
UNKNOWN_YEARS = (1985, 1970, 2000)  # what anonymisers write, with the first of January


def is_made_up(day: date) -> bool:
    """Whether it is a date that anonymisers write."""
    return any(day == date(year, 1, 1) for year in UNKNOWN_YEARS)


def age_in(info: mne.Info) -> int | None:
    """In whole years, if the header has the dates of birth and of the recording."""
    born = (info["subject_info"] or {}).get("birthday")
    return age_at(born, info["meas_date"] and info["meas_date"].date())


def age_at(born: date | None, recorded: date | None) -> int | None:
    """In whole years, if both dates are there and plausible."""
    if not born or not recorded or is_made_up(recorded):
        return None
    years = recorded.year - born.year - ((recorded.month, recorded.day) < (born.month, born.day))
    return min(years, OLDEST) if born < recorded and years < 110 else None
