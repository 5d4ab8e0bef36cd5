"""Figures for a journal: at its columns' widths, each with a caption and the table behind it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path

from megabnapp.report.parts import brain_map
from megabnapp.report.parts.brain_map import HEIGHT, WIDTH, Scale

SINGLE, DOUBLE = 85 / 25.4, 175 / 25.4  # one column and two, in inches
RESECTED = "#0a3d91"
STYLE: Any = {"font.size": 8, "axes.titlesize": 8, "pdf.fonttype": 42, "axes.edgecolor": "black"}


@dataclass(frozen=True)
class PaperFigure:
    figure: Figure
    caption: str
    table: pd.DataFrame


def draw_brain(
    plot: Axes, shapes: list[str], colours: Sequence[str], outlined: Sequence[int]
) -> None:
    """Six views of an atlas's `shapes`, which are SVG paths. The left is on the left."""
    paths = list(map(_path, shapes))
    plot.add_collection(PathCollection([_path(brain_map.silhouette())], fc="#e4e6ea", lw=0))
    plot.add_collection(PathCollection(paths, facecolors=colours, ec="#4a4a4a59", lw=0.2))
    plot.imshow(brain_map.shadows(), extent=(0, WIDTH, HEIGHT, 0), zorder=2, interpolation="none")
    for colour, width in (("white", 1.8), (RESECTED, 1)):
        taken = [paths[shape] for shape in outlined]
        plot.add_collection(PathCollection(taken, fc="none", ec=colour, lw=width, zorder=3))
    for x, side in ((15, "L"), (WIDTH - 15, "R")):
        plot.text(x, 45, side, weight="bold", ha="center")
    plot.set_axis_off()


def draw_scale(
    plot: Axes, scale: Scale, label: str, box: tuple[float, float, float, float]
) -> None:
    """A colour bar, in a `box` that counts in parts of the plot."""
    colours = ScalarMappable(Normalize(scale.low, scale.high), scale.name)
    way = "horizontal" if box[2] > box[3] else "vertical"
    bar = plot.figure.colorbar(colours, plot.inset_axes(box), orientation=way, label=label)
    bar.ax.locator_params(nbins=3)


def _path(svg: str) -> Path:
    """From the closed rings of relative steps that `brain_map.outlines` writes."""
    steps = (np.array(re.findall(r"-?[\d.]+", ring), float) for ring in svg.split("z")[:-1])
    rings = [np.cumsum(one.reshape(-1, 2), axis=0) for one in steps]
    return Path.make_compound_path(*(Path([*one, one[0]], closed=True) for one in rings))
