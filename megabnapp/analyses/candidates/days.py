"""All of a person's recordings by the clock, with their seizures, spike rates and sleep."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MultipleLocator

from megabnapp.marks.clock import DAY_S, Piece
from megabnapp.records import POSSIBLE_SEIZURE, Quality
from megabnapp.report.parts.page import BLUE, GREY, panels
from megabnapp.report.parts.quality_charts import REASONS
from megabnapp.signals.signal import HOUR

BIN_S = 600
HEIGHT = 0.84  # of a row
DRAWN = ("sleep", "possible sleep", POSSIBLE_SEIZURE, "seizure")
RECORDED = "#e4e6ea"


@dataclass(frozen=True)
class Days:
    """A recording's name and record, its spikes' times, and the spans of its possible seizures."""

    name: str
    quality: Quality
    marked: np.ndarray
    unreviewed: np.ndarray
    possible: list[tuple[float, float]]

    def lanes(self) -> Iterator[tuple[str, Piece]]:
        """Its pieces, each with its row's name. One of over 12 hours is cut at each midnight."""
        recording = self.quality.recording
        pieces = recording.clock
        if not pieces or any(one.clock_s is None for one in pieces):
            pieces = [Piece(0, recording.seconds, None)]
        ends_s = (pieces[-1].clock_s or 0) + pieces[-1].stop - pieces[-1].start
        is_long = ends_s - (pieces[0].clock_s or 0) > DAY_S / 2 and ends_s > DAY_S
        for start, stop, clock_s in pieces:
            name = self.name + (" (no clock)" if clock_s is None else "")
            if not is_long:
                yield name, Piece(start, stop, clock_s)
                continue
            day, at = divmod(clock_s or 0, DAY_S)
            while start < stop:
                end = min(stop, start + DAY_S - at)
                yield f"{name}, day {day + 1:.0f}", Piece(start, end, at)
                start, day, at = end, day + 1, 0

    def rates(self, piece: Piece) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The edges of bins within a piece, and in each the marked and all spikes an hour."""
        count = max(round((piece.stop - piece.start) / BIN_S), 1)
        edges = np.linspace(piece.start, piece.stop, count + 1)
        marked, others = (np.histogram(own, edges)[0] for own in (self.marked, self.unreviewed))
        return edges, marked * HOUR / np.diff(edges), (marked + others) * HOUR / np.diff(edges)


def days_chart(recordings: list[Days]) -> Figure:
    """A row for each recording and day. Dates are not known, so the rows are in order of name."""
    lanes = [(one, name, piece) for one in recordings for name, piece in one.lanes()]
    rows = list(dict.fromkeys(name for _, name, _ in lanes))
    figure, (plot,) = panels(9, 1.2 + 0.32 * len(rows), left=2.6, top=0.45)
    rates = [one.rates(piece) for one, _, piece in lanes]
    highest = max(every.max() for _, _, every in rates)
    for (one, name, piece), (edges, marked, every) in zip(lanes, rates, strict=True):
        low = rows.index(name) + HEIGHT / 2
        _draw_states(plot, one, piece, low)
        for rate, colour in ((every, GREY), (marked, BLUE)) if highest else ():
            tops, hours = low - 0.7 * HEIGHT * rate / highest, _hours(piece, edges)
            plot.stairs(tops, hours, baseline=low, fill=True, color=colour, zorder=2.5)
    plot.set_yticks(range(len(rows)), rows)
    plot.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Time of day; without a clock, from the start")
    _label_by_the_clock(plot)
    keys = {"recorded": RECORDED} | {reason: REASONS[reason] for reason in DRAWN}
    if highest:
        keys |= {f"spikes, up to {highest:,.0f} an hour": BLUE, "unreviewed spikes": GREY}
    handles = [Patch(color=colour, label=label) for label, colour in keys.items()]
    figure.legend(handles=handles, loc="upper right", ncols=4)
    return figure


def _hours(piece: Piece, seconds: Any) -> Any:
    return (seconds - piece.start + (piece.clock_s or 0)) / HOUR


def _draw_states(plot: Axes, recording: Days, piece: Piece, low: float) -> None:
    """An outline keeps a seizure, or a short recording, visible in a day."""
    drawn = [(RECORDED, 1.5, [(piece.start, piece.stop)])]
    for reason in DRAWN:
        stretches = recording.quality.cleaning.bad_stretches
        own: Sequence[tuple[float, float]] = recording.possible
        if reason != POSSIBLE_SEIZURE:
            own = [(one.start, one.stop) for one in stretches if one.reason == reason]
        cut = [(max(start, piece.start), min(stop, piece.stop)) for start, stop in own]
        drawn.append((REASONS[reason], 1.5 if reason.endswith("seizure") else 0, cut))
    for order, (colour, width, spans) in enumerate(drawn):
        bars = [
            (_hours(piece, start), (stop - start) / HOUR) for start, stop in spans if start < stop
        ]
        plot.broken_barh(bars, (low - HEIGHT, HEIGHT), color=colour, lw=width, zorder=order)


def _label_by_the_clock(plot: Axes) -> None:
    minutes = 60 * np.ptp(plot.get_xlim())
    step = next((one for one in (1, 2, 5, 10, 30, 60, 120) if minutes < 9 * one), 180)
    plot.xaxis.set_major_locator(MultipleLocator(step / 60))
    plot.xaxis.set_major_formatter(
        lambda at, _: "{:02d}:{:02d}".format(*divmod(round(60 * at) % 1440, 60))
    )
