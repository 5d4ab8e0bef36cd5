"""Find each row's label in a table of marks. A seizure counts in whichever column it is."""

import re

from megabnapp.errors import DataError, listing
from megabnapp.io.tables.reader import Table
from megabnapp.marks.event_labels import read_label

# Headings as `column_name` gives them, the likeliest first
LABELS = (
    "trial_type", "label", "event", "event_type", "mark", "marker", "type", "annotation", "title",
    "ereignis", "art", "événement", "evenement", "evento", "description", "text", "comment",
    "comments", "note", "notes", "kommentar", "bemerkung", "commentaire",
)  # fmt: skip
# What takes a row's mark back: in any further cell, and in a column that asks whether it holds
WITHDRAWN = r"(?i)non.?epilep|not (an? )?(seiz|epilep|real|ictal)|psychogen|pnes|false|art[ei]fa|\?"
CONFIRMED = r"confirmed|verified|accepted|valid|epileptic|bestätigt|confirmée?"
NO = r"(?i)n|no|nein|non|false|0"


class RowLabels:
    """The `main` column is the one with most seizures and spikes, and else the likeliest."""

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
        doubts = [
            cell for cell in cells.values() if re.search(WITHDRAWN, cell) and cell not in found
        ]
        doubts += [
            "not confirmed"
            for name in cells
            if re.fullmatch(CONFIRMED, name) and re.fullmatch(NO, cells[name])
        ]
        return tuple(
            f"{one}? {doubts[0]}" if doubts and _is_event(one) else one for one in found if one
        )


def _is_event(text: str) -> bool:
    meaning = read_label(text)
    return bool({meaning.name if meaning.is_known else "", meaning.mention} & {"seizure", "spike"})
