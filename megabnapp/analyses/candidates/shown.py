"""What the review is drawn from: each candidate's figures, field and traces."""

from msgspec import Struct

from megabnapp.records import Excerpt


class Shown(Excerpt, frozen=True, rename="camel"):
    """One seizure or cluster of spikes. Where there are very many, some have no strips.

    Attributes
    ----------
    number, text
        Its rank within its kind, and how a config names it.
    onset, duration, count, per_hour, hz
        Of a seizure, or of a cluster's first spike, as far as they apply.
    place, doubt
        Where a cluster may come from, and what it may be instead.
    field
        At the searched channels, with 1 as the largest.
    """

    kind: str
    number: int
    text: str
    status: str
    score: float | None
    onset: float
    duration: float = 0
    count: int = 1
    per_hour: float | None = None
    hz: float | None = None
    electrodes: str | None = None
    place: str | None = None
    doubt: str | None = None
    field: list[float] = []


class CandidateTraces(Struct, frozen=True, rename="camel"):
    """A recording's candidates, and the times of its own marked spikes.

    `sensors` are the searched channels, each with its name and its place as seen from above.
    """

    shown: list[Shown]
    sensors: list[tuple[str, list[float]]]
    marked_spikes: list[float]
    fingerprint: str
