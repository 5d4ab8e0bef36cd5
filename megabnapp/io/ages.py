"""A person's age, as a recording's header has it."""

from datetime import date

import mne

OLDEST = 89  # a greater age can identify
UNKNOWN_YEARS = (1985, 1970, 2000)  # what anonymisers write, with the first of January


def age_in(info: mne.Info) -> int | None:
    """In whole years, if the dates of birth and of the recording are both there and plausible."""
    born = (info["subject_info"] or {}).get("birthday")
    recorded = info["meas_date"] and info["meas_date"].date()
    if not born or not recorded or any(recorded == date(year, 1, 1) for year in UNKNOWN_YEARS):
        return None
    years = recorded.year - born.year - ((recorded.month, recorded.day) < (born.month, born.day))
    return min(years, OLDEST) if born < recorded and years < 110 else None
