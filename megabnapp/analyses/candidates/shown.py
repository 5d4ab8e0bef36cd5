"""What the review is drawn from: each candidate's figures, field and traces."""

import numpy as np
from msgspec import Struct

from megabnapp.signals.transients import RATE


class Strip(Struct, frozen=True):
    """Channels from the second `start` on, as signed bytes. A byte b means b * |b| * `step`."""

    start: float
    step: float
    samples: bytes

    @classmethod
    def of(cls, start: float, courses: np.ndarray) -> "Strip":
        """From courses (n_channels, n_times). Small values keep more digits than large ones."""
        step = max(float(np.quantile(np.abs(courses), 0.9995)), 1e-6) / 120**2
        codes = np.sign(courses) * np.sqrt(np.abs(courses) / step).clip(max=127)
        return cls(round(start, 2), float(f"{step:.4g}"), np.rint(codes).astype("i1").tobytes())


class Shown(Struct, frozen=True, rename="camel"):
    """One seizure or cluster of spikes.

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
    names, unit, usual
        The strips' channels, their unit, and the usual amplitude of the largest.
    strips
        A seizure's one; or a cluster's average, and then its examples. Many candidates get none.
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
    names: list[str] = []
    unit: str = ""
    usual: float = 1
    strips: list[Strip] = []


class CandidateTraces(Struct, frozen=True, rename="camel"):
    """A recording's candidates, and the times of its own marked spikes.

    `sensors` are the searched channels, each with its name and its place as seen from above.
    """

    shown: list[Shown]
    sensors: list[tuple[str, list[float]]]
    marked_spikes: list[float]
    fingerprint: str
    rate: int = RATE
