"""The seizures' findings: each seizure's place, and their sides over all recordings."""

from dataclasses import replace
from functools import partial

from megabnapp.analyses.event_maps import extent_of
from megabnapp.analyses.findings import (
    ALL,
    Finding,
    Place,
    counted,
    pooled,
    text_or_none,
    vote,
)
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.paths import stem_of
from megabnapp.reports.written import PersonResults

KEY = Key("seizures")


def person_findings(results: PersonResults) -> list[Finding]:
    """Those of the pooled recordings together, and then each seizure's."""
    own = [one for recording in results.recordings for one in of_recording(recording)]
    return together([one for one in own if one.source in results.pooled]) + own


def of_recording(recording: Manifest) -> list[Finding]:
    """A finding for each marked seizure. Its `row` counts from 1."""
    path = recording.file(KEY, "_seizures.tsv")
    found = []
    for number, row in enumerate(read_result(path).to_dict("records") if path else [], 1):
        place = Place.of(row)
        one = Finding(KEY.kind, stem_of(recording), place, False, row["doubt"], source=recording)
        if row["stands_out"] and place.vertex is not None:
            one = replace(
                one,
                stands_out=True,
                evidence=f"A rhythm of {row['frequency']:.1f} Hz at {row['start']:.0f} s.",
                doubt=text_or_none(row["doubt"]),
                extent=partial(extent_of, recording, KEY.kind, map_name(number), place.vertex),
            )
        found.append(replace(one, row=number))
    return found


def together(own: list[Finding]) -> list[Finding]:
    """A finding for each side, at its most central seizure. The midline counts only alone."""
    sided = [one for one in own if one.stands_out and one.place.side != "midline"]
    groups = vote(sided or own, lambda one, other: one.place.side == other.place.side)
    found = []
    for group in groups:
        evidence = f"{len(group)} of {len(own)} seizures." if len(own) > 1 else "One seizure only."
        doubt = group[0].doubt
        if len(groups) > 1:
            doubt = "The seizures disagree on the side."
        elif 2 * len(group) < len(own):
            doubt = doubt or "Most seizures give no side."
        elif len(sided) > 1:
            lobes = sorted({str(one.place.lobe) for one in group})
            evidence += " They agree on the side" + (
                " and lobe." if len(lobes) == 1 else f", but not on the lobe ({', '.join(lobes)})."
            )
        found.append(replace(pooled(group, evidence), doubt=doubt))
    none = f"No clear rhythm with a side, in {counted(len(own), 'seizure')}."
    return found or [replace(one, recording=ALL, evidence=none) for one in own[:1]]


def map_name(number: int) -> str:
    """The name of a seizure's map."""
    return f"seizure {number}"
