"""Between the labels that a user names in flags, and their codes in the dataset."""

import shlex

from megabnapp.errors import listing
from megabnapp.io.events import SETTLING
from megabnapp.marks.event_labels import read_label
from megabnapp.marks.events import is_named
from megabnapp.remarks import Remarks
from megabnapp.settings import flag
from megabnapp.workflows.patient.codes import label_code
from megabnapp.workflows.patient.record import Record
from megabnapp.workflows.patient.request import Request

OF_LABELS = ("exclude_events", "only_events", "spike_events", "seizure_events", "ignore_events")

Coded = dict[str, tuple[str, ...]]  # the labels of each flag, as the dataset has them


def coded_flags(request: Request, record: Record, present: set[str]) -> Coded:
    """Each flag's labels as the dataset has them. Those `present` there may be a user's own."""
    names = {read_label(one).name for one in present}
    coded = {}
    for name in (name for name in OF_LABELS if request.given.get(name)):
        found = []
        for label in request.given[name]:
            is_there = read_label(label).name in names
            is_coded = read_label(label).name in record.notes
            found += [label] if is_there and not read_label(label).is_known else []
            found += [label_code(record, label)] if is_coded or label not in found else []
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
