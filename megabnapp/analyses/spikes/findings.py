"""The spikes' findings: each recording's kinds, and their places over all recordings."""

from dataclasses import replace
from functools import partial

from megabnapp.analyses.event_maps import extent_of
from megabnapp.analyses.findings import (
    ALL,
    Finding,
    Place,
    in_recordings,
    pooled,
    text_or_none,
    vote,
)
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.paths import stem_of
from megabnapp.reports.written import PersonResults

KEY = Key("spikes")


def person_findings(results: PersonResults) -> list[Finding]:
    """Those of the pooled recordings together, and then each recording's."""
    own = [one for recording in results.recordings for one in of_recording(recording)]
    return together([one for one in own if one.source in results.pooled]) + own


def of_recording(recording: Manifest) -> list[Finding]:
    """A finding for each kind's peak. Its `row` is the kind's number."""
    path = recording.file(KEY, "_spikes.tsv")
    rows = read_result(path).query("instant == 'peak'").to_dict("records") if path else []
    return [
        Finding(
            KEY.kind,
            stem_of(recording),
            Place.of(row),
            bool(row["stands_out"]),
            f"Dipole fits {row['fit']:.0%}, within {row['radius_mm']:.0f} mm."
            if row["stands_out"]
            else row["doubt"],
            text_or_none(row["doubt"]) if row["stands_out"] else None,
            row["n"],
            recording,
            row["kind"],
            partial(extent_of, recording, KEY.kind, map_name(row["kind"]), row["vertex"]),
        )
        for row in rows
    ]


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


def map_name(kind: int) -> str:
    """The name of the map at a kind's peak."""
    return f"kind {kind}, peak"
