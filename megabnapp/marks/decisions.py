"""A reader's decisions on candidates. They are tied to times, so they outlast any other change."""

import re
from collections.abc import Callable, Iterable
from itertools import combinations
from typing import NamedTuple

from megabnapp.errors import UsageError

CONFIRMED = "found by the app, confirmed by a reader"
UNREVIEWED, ACCEPTED, REJECTED = "unreviewed", "accepted", "rejected"
SECONDS = r"\d{1,7}(?:\.\d+)?"


class Candidate(NamedTuple):
    """A ``seizure`` with its start and end, or a cluster of the kind ``spike`` with each peak.

    The `times` are in seconds from the first sample.
    """

    kind: str
    times: tuple[float, ...]
    status: str = UNREVIEWED

    @property
    def onsets(self) -> tuple[float, ...]:
        """A seizure's start, or each spike's peak."""
        return self.times[:1] if self.kind == "seizure" else self.times

    @property
    def text(self) -> str:
        """As a config has it: ``seizure 61-95``, or ``spikes 12.34 15.2``."""
        numbers = [f"{time:.3f}".rstrip("0").rstrip(".") for time in self.times]
        if self.kind == "seizure":
            return f"seizure {'-'.join(numbers)}"
        return f"spikes {' '.join(numbers)}"

    def contradicts(self, other: "Candidate") -> bool:
        """Whether both cannot hold. A part of a rejected seizure can be accepted."""
        if self.kind != other.kind or ACCEPTED not in (self.status, other.status):
            return False
        if self.kind == "spike":
            return not set(self.times).isdisjoint(other.times)
        if self.status != other.status:
            return self.times == other.times
        return self.times[0] < other.times[1] and other.times[0] < self.times[1]


def read_candidate(text: str, status: str = UNREVIEWED) -> Candidate:
    """The reverse of `Candidate.text`. It raises ValueError for any other text."""
    words = text.strip().lower()
    times = tuple(map(float, re.findall(SECONDS, words)))
    if re.fullmatch(rf"seizure +{SECONDS} *[-–] *{SECONDS}", words) and times[0] < times[1]:
        return Candidate("seizure", times, status)
    if re.fullmatch(rf"spikes?( +{SECONDS})+", words):
        return Candidate("spike", tuple(sorted(set(times))), status)
    raise ValueError(
        f"'{text[:40]}' is neither as 'seizure 61-95' nor as 'spikes 12.34 15.2', in seconds"
    )


class Decisions(NamedTuple):
    """A reader's, on the recording that has this `fingerprint`, if they say which."""

    candidates: tuple[Candidate, ...] = ()
    fingerprint: str | None = None

    @classmethod
    def read(
        cls, accept: Iterable[str], reject: Iterable[str], fingerprint: str | None
    ) -> "Decisions":
        """From a config's texts."""
        accepted = [read_candidate(text, ACCEPTED) for text in accept]
        return cls((*accepted, *(read_candidate(text, REJECTED) for text in reject)), fingerprint)

    def check(self, seconds: float, fingerprint: Callable[[], str]) -> None:
        """Refuse those that are of another recording than this, or that contradict each other."""
        remedy = "Give the decisions that were made on this recording"
        if self.fingerprint and self.fingerprint != fingerprint():
            raise UsageError(
                "is not the recording that the decisions were made on",
                f"{remedy}. If it is that one, filtered anew, delete their line fingerprint",
            )
        for late in (one for one in self.candidates if one.times[-1] > seconds + 1):
            fault = f"is {seconds:.0f} s long, and a decision lies past its end"
            raise UsageError(f"{fault}: '{late.text[:40]}'", remedy)
        for one, other in combinations(self.candidates, 2):
            if one.contradicts(other):
                what = "accepted twice" if one.status == other.status else "accepted and rejected"
                fault = f"some of '{one.text[:40]}' is {what}, as '{other.text[:40]}' has it too"
                raise UsageError(fault, "Keep it in one of the two")
