"""The spikes' findings: each recording's kinds, and their places over all recordings."""

from dataclasses import replace

import pandas as pd

from megabnapp.analyses.findings import (
    ALL,
    Finding,
    in_recordings,
    pooled,
    text_or_none,
    vote,
    written_place,
)
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.paths import stem_of
from megabnapp.derivatives.written import PersonResults

KEY = Key("spikes")


def person_findings(results: PersonResults) -> list[Finding]:
    """Those of the pooled recordings together, and then each recording's."""
    own = [one for recording in results.recordings for one in of_recording(recording)]
    return together([one for one in own if one.source in results.pooled]) + own


def of_recording(recording: Manifest) -> list[Finding]:
    """A finding for each kind's peak. Its `row` is the kind's number."""
    path = recording.file(KEY, "_spikes.tsv")
    table = read_result(path) if path else pd.DataFrame()
    found = []
    for index, row in enumerate(table.to_dict("records")):
        if row["instant"] == "peak":
            place, extent = written_place(recording, KEY, table, index)
            one = Finding(KEY.kind, stem_of(recording), place, False, row["doubt"], None, row["n"])
            if row["stands_out"]:
                evidence = f"Dipole fits {row['fit']:.0%}, within {row['radius_mm']:.0f} mm."
                doubt = text_or_none(row["doubt"])
                one = replace(one, stands_out=True, evidence=evidence, doubt=doubt)
            found.append(replace(one, source=recording, row=row["kind"], extent=extent))
    return found


def together(own: list[Finding]) -> list[Finding]:
    """A finding for each place, by its number of spikes. With none, the commonest kind."""
    total = sum(one.weight for one in own)
    found = []
    for group in vote(own):
        n = sum(one.weight for one in group)
        count = f"{n} of {total}" if n < total else str(n)
        found.append(
            pooled(group, f"{count} spikes. {group[0].evidence}{in_recordings(group, own)}")
        )
    return found or [replace(one, recording=ALL) for one in own[:1]]
