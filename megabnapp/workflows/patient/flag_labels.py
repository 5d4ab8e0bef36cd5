"""Between the labels that a user names in flags, and their codes in the dataset."""

import shlex

from megabnapp.errors import listing
from megabnapp.io.gaps import SETTLING
from megabnapp.marks.event_labels import read_label
from megabnapp.marks.events import is_named
from megabnapp.settings import flag
from megabnapp.workflows.patient.codes import label_code
from megabnapp.workflows.patient.record import Record
from megabnapp.workflows.patient.request import Request

OF_LABELS = ("exclude_events", "only_events", "spike_events", "seizure_events", "ignore_events")


def coded_flags(request: Request, record: Record, present: set[str]) -> dict[str, tuple[str, ...]]:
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


def advice(
    request: Request, record: Record, present: set[str], coded: dict[str, tuple[str, ...]]
) -> list[str]:
    """Of labels that are named but not there, and of unclear ones that are there but not named."""
    names = {one for label in present for one in (read_label(label).name, read_label(label).kind)}
    lines = [
        f"{flag(name)} names '{label}', which no recording has."
        for name in coded
        for label in request.given[name]
        if not {read_label(label).name, read_label(record.labels.get(label, label)).name} & names
    ]
    settled = tuple(code for own in coded.values() for code in own)
    for label, code in record.labels.items():
        kind = read_label(code).mention
        if kind and code in present and not is_named(code, settled):
            quoted, settling = shlex.quote(label), SETTLING.get(kind, "--exclude-events")
            lines.append(
                f"The mark '{code}' is neither localised nor mapped as rest. To settle it, run "
                f"again with {settling} {quoted} or with --ignore-events {quoted}."
            )
    return lines


def unknown(record: Record, present: set[str], coded: dict[str, tuple[str, ...]]) -> str | None:
    """List the labels that have a code and mean nothing, as one may be a seizure's misspelt."""
    named = tuple(code for own in coded.values() for code in own)
    idle = (
        code for code in present if not (read_label(code).kind or read_label(code).is_among(named))
    )
    codes = {code for code in idle if code.startswith("note")}
    labels = [
        f"{shlex.quote(label)} ({code})" for label, code in record.labels.items() if code in codes
    ]
    if not labels:
        return None
    return (
        f"These labels are not known, so their marks count as rest: {listing(labels, 30)}. "
        "--seizure-events and --spike-events name any that mark those."
    )
