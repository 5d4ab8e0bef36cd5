"""Lines and bars on two axes, as plain SVG.

Matplotlib takes 70 ms for a figure, which is too long for those that every recording has.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

LEFT, RIGHT, BELOW = 72, 632, 36  # points, of a width of 648
LEGEND_ROW = 13
AXES = "#6b7280"


class Mark(NamedTuple):
    path: str
    fill: str = "none"
    stroke: str = "none"


class Text(NamedTuple):
    x: float
    y: float
    words: str
    anchor: str = "middle"
    colour: str = "black"
    angle: int = 0


@dataclass
class Plot:
    """Axes that are so `tall`, beneath a legend. What lies beyond their limits is held to them."""

    x_limits: tuple[float, float]
    y_limits: tuple[float, float]
    tall: int
    legend: dict[str, str]
    marks: list[Mark] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)

    def __post_init__(self) -> None:
        x, y = float(LEFT), 8
        for words, colour in self.legend.items():
            if x + (width := 28 + 5.2 * len(words)) > RIGHT + 16:
                x, y = LEFT, y + LEGEND_ROW
            self.marks.append(Mark(f"M{x:.0f} {y - 3}h14v6h-14z", colour))
            self.texts.append(Text(x + 18, y, words, "start"))
            x += width
        self.top = y + 10
        self.bottom = self.top + self.tall
        self.height = self.bottom + BELOW
        self.marks.append(Mark(f"M{LEFT} {self.top}V{self.bottom}H{RIGHT}", stroke=AXES))

    def x(self, values: ArrayLike) -> np.ndarray:
        """In points."""
        return np.interp(np.asarray(values), self.x_limits, (LEFT, RIGHT))

    def y(self, values: ArrayLike) -> np.ndarray:
        """In points."""
        return np.interp(np.asarray(values), self.y_limits, (self.bottom, self.top))

    def x_axis(self, label: str) -> None:
        """Name it, and mark round values."""
        for value in round_values(self.x_limits, 9):
            x = float(self.x(value))
            self.marks.append(Mark(f"M{x:.1f} {self.bottom}v3", stroke=AXES))
            self.texts.append(Text(x, self.bottom + 11, f"{value:g}"))
        self.texts.append(Text((LEFT + RIGHT) / 2, self.bottom + 25, label))

    def y_axis(self, label: str, ticks: dict[float, str]) -> None:
        """Name it, and mark these values."""
        for value, words in ticks.items():
            y = float(self.y(value))
            self.marks.append(Mark(f"M{LEFT} {y:.1f}h-3", stroke=AXES))
            self.texts.append(Text(LEFT - 6, y, words, "end"))
        self.texts.append(Text(LEFT - 36, self.top + self.tall / 2, label, angle=-90))

    def line(self, xs: ArrayLike, ys: ArrayLike, colour: str) -> None:
        """Join the points."""
        points = (f"{x:.1f} {y:.1f}" for x, y in zip(self.x(xs), self.y(ys), strict=True))
        self.marks.append(Mark("M" + " ".join(points), stroke=colour))

    def bars(self, row: int, spans: ArrayLike, fill: str, outline: str = "none") -> None:
        """A bar for each start and stop. An `outline` shows one that is under a quarter point."""
        top, bottom = self.y([row + 0.35, row - 0.35]).round(1)
        ends = np.unique(np.rint(4 * self.x(np.reshape(spans, (-1, 2)))) / 4, axis=0)
        path = (f"M{start:g} {top:g}H{stop:g}V{bottom:g}H{start:g}z" for start, stop in ends)
        self.marks.append(Mark("".join(path), fill, outline))


def round_values(limits: tuple[float, float], most: int) -> list[float]:
    """Those for the ticks of an axis."""
    values = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(*limits)
    return [float(one) for one in values if limits[0] <= one <= limits[1]]
