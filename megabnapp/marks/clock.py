"""From a recording's seconds to the time of day and back, across its pauses. It knows no date."""

from typing import NamedTuple

DAY_S = 86400


class Piece(NamedTuple):
    """Seconds that follow each other without a pause, counted from the first sample.

    `clock_s` is its start, from the midnight before the first sample; None if that is not known.
    """

    start: float
    stop: float
    clock_s: float | None


Clock = list[Piece]


def time_of_day(clock: Clock, onset: float) -> str | None:
    """As ``23:59:12``, if it is known."""
    for start, stop, clock_s in clock:
        if start <= onset < stop and clock_s is not None:
            minutes, seconds = divmod(int(clock_s + onset - start + 1e-3) % DAY_S, 60)
            return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    return None


def when(clock: Clock, onset: float) -> str:
    """As ``23:59:12 (61 s)``, or the seconds alone if the time of day is not known."""
    time = time_of_day(clock, onset)
    return f"{time} ({onset:.0f} s)" if time else f"{onset:.0f} s"


def onsets_at(clock: Clock, time_s: float, day: int | None = None) -> list[float]:
    """The seconds that have this time of day: on any day, or so many after the first sample's."""
    return [
        start + one * DAY_S + time_s - clock_s
        for start, stop, clock_s in clock
        if clock_s is not None
        for one in (range(int((clock_s + stop - start) // DAY_S) + 1) if day is None else [day])
        if 0 <= one * DAY_S + time_s - clock_s < stop - start
    ]
