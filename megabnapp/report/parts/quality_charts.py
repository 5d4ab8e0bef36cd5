"""Figures of a recording's quality, and of a mask on the MRI."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from msgspec import structs
from scipy import ndimage
from scipy.spatial import ConvexHull

from megabnapp.anatomy.boundaries import without_face
from megabnapp.records import (
    POSSIBLE_SEIZURE,
    CleaningTraces,
    Epoch,
    HeadTraces,
    Movement,
    Stretch,
)
from megabnapp.report.parts.page import BLUE, GREEN, GREY, ORANGE, number, panels
from megabnapp.report.parts.plot import Plot, Text, round_values
from megabnapp.signals.signal import HOUR, spans

# The page's axes, and the labels of its left and right edges
PLANES = (((1, 2), "back", "front"), ((0, 2), "L", "R"), ((0, 1), "L", "R"))
REASONS = {
    "annotated": GREY,
    "clock": "#56b4e9",
    "dead": "black",
    "jump": "#cc79a7",
    "muscle": ORANGE,
    "movement": "#e69f00",
    "coil switch": GREEN,
    "head position": "#f0e442",
    "seizure": "#a50f15",
    "before a seizure": "#fc9272",
    "recovery": "#f4b6b0",
    POSSIBLE_SEIZURE: "#fb6a4a",
    "possible recovery": "#fde0d9",
    "sleep": "#54278f",
    "possible sleep": "#b4a7d6",
    "muscle, fast bands only": "#f6d5b8",
    "other state": "#d9d9d9",
}


def head_position(head: HeadTraces, cleaning: CleaningTraces) -> Figure:
    """Draw the head in the helmet, from three sides."""
    figure, axes = panels(9, 3.2, 3, left=0.1, right=0.1, bottom=0.35, top=0.05, wspace=0.05)
    points = {name: np.reshape(values, (-1, 3)) for name, values in structs.asdict(head).items()}
    for name in ("scalp", "points"):  # format 1 kept the face
        points[name] = without_face(points[name], points["skull"])
    bad = np.array(cleaning.bad, bool)
    lowest = points["skull"][:, 2].min() - 30
    surfaces = {"scalp": (points["scalp"], "#efe0d3"), "inner skull": (points["skull"], "#cfd4db")}
    size = 2 if len(bad) > 100 else 5
    markers = {
        "sensors": (points["sensors"][~bad], "s", size, (BLUE, 0.55)),
        "bad sensors": (points["sensors"][bad], "x", 6, ORANGE),
        "head shape": (points["points"], ".", 2.5, "black"),
        "fiducials": (points["fiducials"], "^", 6, GREEN),
    }
    for plot, (plane, left, right) in zip(axes, PLANES, strict=True):
        for label, (surface, fill) in surfaces.items():
            flat = surface[surface[:, 2] > lowest][:, plane]
            if len(flat) > 3:
                plot.fill(*flat[ConvexHull(flat).vertices].T, color=fill, label=label)
        for label, (shown, marker, ms, colour) in markers.items():
            if len(shown):
                style = {"ms": ms, "color": colour, "mew": 0 if marker == "s" else 1}
                is_many = len(shown) > 10
                plot.plot(*shown[:, plane].T, marker, label=label, rasterized=is_many, **style)
        _frame(plot, left, right, "black")
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="lower center", ncols=6, markerscale=1.6)
    return figure


def spectra(cleaning: CleaningTraces) -> Plot:
    """Plot the sensors' mean spectrum before and after cleaning."""
    freqs = np.array(cleaning.freqs)
    before, after = 10 * np.log10(np.maximum([cleaning.before, cleaning.after], 1e-12))
    limits = np.percentile(before, 12) - 8, before.max() + 2
    plot = Plot((1, 100), limits, 130, {"before cleaning": GREY, "after cleaning": BLUE})
    shown = (freqs >= 1) & (freqs <= 100)
    plot.line(freqs[shown], before[shown], GREY)
    plot.line(freqs[shown], after[shown], BLUE)
    plot.x_axis("Frequency (Hz)")
    plot.y_axis("Power (dB)", {one: number(one, 0) for one in round_values(limits, 6)})
    return plot


def timeline(seconds: int, left_out: list[Stretch], epochs: dict[str, list[Epoch]]) -> Plot:
    """Where the epochs and the bad stretches lie in a recording of so many `seconds`."""
    unit, label = (HOUR, "Time (hours)") if seconds > 2 * HOUR else (1, "Time (s)")
    rows = ["left out", "clean", *epochs]
    colours = {one.reason: REASONS.get(one.reason, "#8c6d31") for one in left_out}
    plot = Plot((0, seconds / unit), (-0.5, len(rows) - 0.5), 20 * len(rows), colours)
    # An outline keeps a seizure or an epoch visible in a recording of days.
    for reason in sorted(colours, key=lambda one: one.endswith("seizure")):
        pieces = [(one.start, one.stop) for one in left_out if one.reason == reason]
        outline = colours[reason] if reason.endswith("seizure") else "none"
        plot.bars(0, np.divide(pieces, unit), colours[reason], outline)
    clean = np.ones(seconds, bool)
    for one in left_out:
        clean[one.start : one.stop] = False
    plot.bars(1, np.divide([(run.start, run.stop) for run in spans(clean)], unit), "#b9e2d0")
    for row, own in enumerate(epochs.values(), 2):
        for count, epoch in enumerate(own, 1):
            pieces = epoch.pieces or [(epoch.start, epoch.stop)]
            start, stop = max(pieces, key=lambda piece: piece[1] - piece[0])
            is_wide = stop - start > seconds / 60
            plot.bars(row, np.divide(pieces, unit), BLUE, "white" if is_wide else BLUE)
            if is_wide:
                x, y = float(plot.x((start + stop) / 2 / unit)), float(plot.y(row))
                plot.texts.append(Text(x, y, str(count), colour="white"))
    plot.x_axis(label)
    plot.y_axis("", dict(enumerate(rows)))
    return plot


def head_track(distances_mm: list[float], movement: Movement) -> Figure:
    """Plot the head's distance from its assumed position, against the limit."""
    figure, (plot,) = panels(9, 1.9, top=0.1)
    plot.stairs(distances_mm, color=BLUE, baseline=None)
    plot.axhline(movement.limit_mm, color=ORANGE, ls=":")
    plot.set(xlabel="Time (s)", ylabel="Distance (mm)", xlim=(0, len(distances_mm)))
    plot.set_ylim(0, 1.1 * max(*distances_mm, movement.limit_mm))
    return figure


def mask_on_mri(planes: dict[str, np.ndarray], width: float = 1.3) -> Figure:
    """Draw a mask's outline on three planes of each image."""
    images = [name for name in ("before", "after") if name in planes]
    shown = planes["brain"] if "brain" in planes else _around(planes["mask"])
    gaps = dict.fromkeys(("left", "right", "top", "wspace", "hspace"), 0.01)
    figure, axes = panels(9, 3 * len(images), 3, len(images), bottom=0.13, **gaps)
    for plot, (name, axis) in zip(axes, product(images, range(3)), strict=True):
        image = planes[name][axis] * shown[axis]
        plot.imshow(image, "gray", origin="lower", vmin=0, vmax=255, interpolation="none")
        if planes["mask"][axis].max() > 127:
            plot.contour(planes["mask"][axis], [127], colors="#56b4e9", linewidths=width)
        plot.text(0.03, 0.94, f"{name} surgery", color="white", transform=plot.transAxes)
        _frame(plot, *PLANES[axis][1:], "white")
    return figure


def _around(mask: np.ndarray) -> np.ndarray:
    """What may be shown of format 1's planes, which hold the face and do not mark the brain."""
    return ndimage.maximum_filter(mask > 127, (1, 25, 25))


def _frame(plot: Any, left: str, right: str, colour: str) -> None:
    plot.set_aspect("equal")
    plot.set_axis_off()
    style = {"color": colour, "weight": "bold", "transform": plot.transAxes}
    plot.text(0.02, 0.02, left, ha="left", **style)
    plot.text(0.98, 0.02, right, ha="right", **style)
