"""The seizures' findings: each seizure's place, and their sides over all recordings."""

from dataclasses import replace

import pandas as pd

from megabnapp.analyses.findings import (
    ALL,
    Finding,
    counted,
    on_one_side,
    pooled,
    text_or_none,
    vote,
    written_place,
)
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.paths import stem_of
from megabnapp.derivatives.written import PersonResults

KEY = Key("seizures")


def person_findings(results: PersonResults) -> list[Finding]:
    """Those of the pooled recordings together, and then each seizure's."""
    own = [one for recording in results.recordings for one in of_recording(recording)]
    return together([one for one in own if one.source in results.pooled]) + own


def of_recording(recording: Manifest) -> list[Finding]:
    """A finding for each marked seizure, from `row` 1. One without a rhythm has no weight."""
    path = recording.file(KEY, "_seizures.tsv")
    table = read_result(path) if path else pd.DataFrame()
    found = []
    for index, row in enumerate(table.to_dict("records")):
        place, extent = written_place(recording, KEY, table, index)
        one = Finding(KEY.kind, stem_of(recording), place, False, row["doubt"], source=recording)
        if row["stands_out"]:
            evidence = f"A rhythm of {row['frequency']:.1f} Hz at {row['start']:.0f} s."
            one = replace(one, stands_out=True, evidence=evidence, doubt=text_or_none(row["doubt"]))
        found.append(replace(one, row=index + 1, extent=extent, weight=int(row["frequency"] > 0)))
    return found


def together(own: list[Finding]) -> list[Finding]:
    """A finding for each side, at its most central seizure, if half the rhythms have a side.

    Failing that, half of them may be on both sides.
    """
    sided = [one for one in own if one.stands_out and one.place.side in ("left", "right")]
    unsided = [one for one in own if one.stands_out and one not in sided]
    half = sum(one.weight for one in own) / 2
    groups = vote(next((some for some in (sided, unsided) if len(some) >= half), []), on_one_side)
    found = []
    for group in groups:
        evidence = f"{len(group)} of {len(own)} seizures." if len(own) > 1 else "One seizure only."
        doubt = "The seizures disagree on the side." if len(groups) > 1 else group[0].doubt
        found.append(replace(pooled(group, evidence), doubt=doubt))
    none = f"A rhythm with a side in {len(sided)} of {counted(len(own), 'seizure')}"
    none += ", which is too few." if sided else "."
    return found or [
        replace(one, recording=ALL, stands_out=False, evidence=none) for one in own[:1]
    ]
