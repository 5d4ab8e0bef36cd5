"""The people's identifiers in a table, and their match with the dataset's labels."""

import re
from collections import Counter

import pandas as pd

from megabnapp.io.tables.reader import Table

ID_COLUMNS = (
    "participant_id",
    "participantid",
    "participant",
    "subject_id",
    "subject",
    "patient_id",
    "study_id",
    "id",
)


def participant_ids(table: Table) -> pd.Series:
    """The ``participant_id`` column, each with ``sub-``. They become parts of file names."""
    labels = table.text("participant_id").str.replace(r"(?i)^sub-", "", regex=True)
    labels = labels.str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)  # as a spreadsheet saves them
    wrong = ~labels.str.fullmatch(r"[A-Za-z0-9+][A-Za-z0-9+_-]{0,99}")
    remedy = "Use letters and digits, as in sub-01"
    table.refuse_any(wrong, "participant_id", "is not a participant's label", remedy)
    return "sub-" + labels


def near_matches(listed: set[str], known: set[str]) -> dict[str, str]:
    """The known label for each listed one that differs from just one in case or leading zeros."""
    labels = {_loosely(name): name for name in known - listed}
    n_known, n_listed = (Counter(map(_loosely, names)) for names in (known, listed - known))
    return {
        name: labels[key]
        for name in sorted(listed - known)
        if (key := _loosely(name)) in labels and n_known[key] == n_listed[key] == 1
    }


def _loosely(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", name.removeprefix("sub-").lower()).lstrip("0")
