"""What the core is told. Nothing heavy is imported, so a rerun is quick."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EpochRule:
    """Up to `count` epochs of `seconds`, with at least `spacing` seconds between them."""

    seconds: int
    count: int
    spacing: int = 0


@dataclass(frozen=True)
class Requirement:
    """What an analysis asks of a recording: frequencies intact, and a least length.

    It gets the signal that cleaning uses, and one filtered to `filter_hz` too if that is given.
    """

    measured_hz: tuple[float, float]
    seconds: float
    filter_hz: tuple[float, float] | None = None
