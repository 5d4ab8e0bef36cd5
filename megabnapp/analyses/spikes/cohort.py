"""The group step: each person's commonest spikes, against each resection."""

from megabnapp.analyses.event_cohort import summarise_events
from megabnapp.analyses.findings import Finding
from megabnapp.analyses.spikes.findings import of_recording, together
from megabnapp.cohort.model import Cohort, GroupResult
from megabnapp.derivatives.manifest import Key, Manifest


def summarise(cohort: Cohort, key: Key, stem: str) -> GroupResult:
    """Give the tables ``people``, ``markers`` and ``outcome``."""
    return summarise_events(cohort, key, stem, _pool)


def _pool(recordings: list[Manifest]) -> tuple[Finding, dict[str, int]]:
    found = together([one for recording in recordings for one in of_recording(recording)])
    return found[0], {"n": found[0].weight, "n_places": sum(one.stands_out for one in found)}
