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
from megabnapp.reports.written import PersonResults

KEY = Key("seizures")


def person_findings(results: PersonResults) -> list[Finding]:
    """Those of the pooled recordings together, and then each seizure's."""
    own = [one for recording in results.recordings for one in of_recording(recording)]
    return together([one for one in own if one.source in results.pooled]) + own


def of_recording(recording: Manifest) -> list[Finding]:
    """A finding for each marked seizure. Its `row` counts from 1."""
    path = recording.file(KEY, "_seizures.tsv")
    table = read_result(path) if path else pd.DataFrame()
    found = []
    for index, row in enumerate(table.to_dict("records")):
        place, extent = written_place(recording, KEY, table, index)
        one = Finding(KEY.kind, stem_of(recording), place, False, row["doubt"], source=recording)
        if row["stands_out"]:
            evidence = f"A rhythm of {row['frequency']:.1f} Hz at {row['start']:.0f} s."
            one = replace(one, stands_out=True, evidence=evidence, doubt=text_or_none(row["doubt"]))
        found.append(replace(one, row=index + 1, extent=extent))
    return found


def together(own: list[Finding]) -> list[Finding]:
    """A finding for each side, at its most central seizure. Both sides count only alone."""
    sided = [one for one in own if one.stands_out and one.place.side in ("left", "right")]
    groups = vote(sided or own, on_one_side)
    found = []
    for group in groups:
        evidence = f"{len(group)} of {len(own)} seizures." if len(own) > 1 else "One seizure only."
        doubt = group[0].doubt
        if len(groups) > 1:
            doubt = "The seizures disagree on the side."
        elif 2 * len(group) < len(own):
            doubt = doubt or "Most seizures give no side."
        found.append(replace(pooled(group, evidence), doubt=doubt))
    none = f"No clear rhythm with a side, in {counted(len(own), 'seizure')}."
    return found or [replace(one, recording=ALL, evidence=none) for one in own[:1]]
