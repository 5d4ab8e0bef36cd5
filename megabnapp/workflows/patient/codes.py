"""Only labels that are recognised enter the dataset. The rest get a code, in flags too."""

import re
import shlex

from megabnapp.errors import listing
from megabnapp.io.events import SETTLING
from megabnapp.io.gaps import BAD_STRETCH
from megabnapp.marks.event_labels import read_label, shown_label
from megabnapp.marks.events import is_named
from megabnapp.remarks import Remarks
from megabnapp.settings import flag
from megabnapp.workflows.patient.record import Record
from megabnapp.workflows.patient.request import Request

CODE = r"(?i)\bnote (\d+)"
OF_LABELS = ("exclude_events", "only_events", "spike_events", "seizure_events", "ignore_events")

Coded = dict[str, tuple[str, ...]]  # the labels of each flag, as the dataset has them


def label_code(record: Record, label: str) -> str:
    """What ``events.tsv`` gets for a label. It is read as the label itself would be."""
    meaning = read_label(label)
    if meaning.is_plain and not re.search(CODE, label):
        return shown_label(label)
    number = record.notes.setdefault(meaning.name, max(record.notes.values(), default=0) + 1)
    if meaning.mention:
        end = " end" if meaning.edge == "end" else ""
        code = f"mentions {meaning.mention}{end} (note {number})"
    elif re.fullmatch(BAD_STRETCH, label):
        code = f"BAD note {number}"
    else:
        code = f"note {number} {meaning.edge}".strip()
    return record.labels.setdefault(label, code)


def coded_flags(request: Request, record: Record, present: set[str]) -> Coded:
    """Each flag's labels as the dataset has them. Those `present` there may be a user's own."""
    names = {read_label(one).name for one in present}
    coded = {}
    for name in filter(request.given.get, OF_LABELS):
        found = []
        for label in request.given[name]:
            meaning = read_label(label)
            is_users_own = meaning.name in names and not meaning.is_known
            if is_users_own:
                found.append(label)
            if meaning.name in record.notes or not is_users_own:
                found.append(label_code(record, label))
        coded[name] = tuple(dict.fromkeys(found))
    return coded


def warn_of_labels(
    request: Request, record: Record, present: set[str], coded: Coded, remarks: Remarks
) -> None:
    """Warn of labels that are named but not there, and of unclear ones that are not named."""
    names = {one for label in present for one in (read_label(label).name, read_label(label).kind)}
    for name in coded:
        for label in request.given[name]:
            spellings = (label, record.labels.get(label, label))
            if names.isdisjoint(read_label(one).name for one in spellings):
                remarks.warn(f"{flag(name)} names '{label}', which no recording has.")
    settled = tuple(code for own in coded.values() for code in own)
    for label, code in record.labels.items():
        kind = read_label(code).mention
        if kind and code in present and not is_named(code, settled):
            quoted, settling = shlex.quote(label), SETTLING.get(kind, "--exclude-events")
            remarks.warn(
                f"The mark '{code}' is neither localised nor mapped as rest. To settle it, run "
                f"again with {settling} {quoted} or with --ignore-events {quoted}."
            )


def note_unknown(record: Record, present: set[str], coded: Coded, remarks: Remarks) -> None:
    """List the labels that are not known, as one may be a misspelt seizure."""
    named = tuple(code for own in coded.values() for code in own)
    labels = [
        f"{shlex.quote(label)} ({code})"
        for label, code in record.labels.items()
        if code in present and code.startswith("note") and not read_label(code).is_among(named)
    ]
    if labels:
        remarks.note(
            f"These labels are not known, so their marks count as rest: {listing(labels, 30)}. "
            "--seizure-events and --spike-events name any that mark those."
        )
