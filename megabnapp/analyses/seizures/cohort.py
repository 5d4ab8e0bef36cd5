"""The group step: whether a person's seizures agree, and their place against each resection."""

from megabnapp.analyses.event_cohort import summarise_events
from megabnapp.analyses.findings import Finding
from megabnapp.analyses.seizures.findings import of_recording, together
from megabnapp.cohort.model import Cohort, GroupResult
from megabnapp.derivatives.manifest import Key, Manifest


def summarise(cohort: Cohort, key: Key, stem: str) -> GroupResult:
    """Give the tables ``people``, ``markers`` and ``outcome``."""
    return summarise_events(cohort, key, stem, _pool)


def _pool(recordings: list[Manifest]) -> tuple[Finding, dict[str, int | None]]:
    own = [one for recording in recordings for one in of_recording(recording)]
    sides = [one.place.side for one in own if one.stands_out]
    left, right = sides.count("left"), sides.count("right")
    agree = int(not (left and right)) if left + right > 1 else None
    return together(own)[0], {"n": len(own), "n_left": left, "n_right": right, "agree": agree}
