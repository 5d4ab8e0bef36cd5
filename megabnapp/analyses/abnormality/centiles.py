"""The norms' centiles by age, with people on them."""

from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from megabnapp.anatomy.region_names import spoken
from megabnapp.cohort.ages import AGES_PER_SPAN
from megabnapp.report.parts.page import BLUE, ORANGE, panels

CENTILES = ((2.5, 97.5), (25, 75))
TICKS = np.array([0, 1, 2, 3, 5, 10, 20, 40, 70])


def usual_regions(curves: pd.DataFrame) -> dict[str, str]:
    """For each band, the region whose change with age is the median one."""
    cells = curves.dropna().groupby(["band", "region"], sort=False)
    change = (cells["mean"].max() - cells["mean"].min()) / cells["sd"].median()
    return {
        str(band): own.sort_values().index[len(own) // 2][1]
        for band, own in change.groupby("band", sort=False)
    }


def centile_figure(
    curves: pd.DataFrame, regions: dict[str, str], scores: pd.DataFrame, what: str
) -> Figure:
    """A panel for each band, in its one of the `regions`, with the people of `scores`.

    Those have an ``age``, a ``group`` and each z. They are placed by their z, so that any other
    covariate is allowed for.
    """
    figure, axes = panels(9, 2.9, len(regions), wspace=0.42, top=0.6)
    for plot, (band, region) in zip(axes, regions.items(), strict=True):
        curve = curves[(curves["band"] == band) & (curves["region"] == region)]
        people = scores[scores["region"] == region]
        _draw_centiles(plot, curve)
        at, known = np.log1p(people["age"]), np.log1p(curve["age"])
        mean, sd = (np.interp(at, known, curve[name]) for name in ("mean", "sd"))
        is_control = people["group"] == "control"
        style = {"c": np.where(is_control, "black", ORANGE), "s": np.where(is_control, 4, 36)}
        plot.scatter(at, mean + sd * people[f"z_{band}"], linewidths=0, zorder=3, **style)
        is_one_region = len(set(regions.values())) == 1
        place = "" if is_one_region else "\n" + fill(spoken(region), 24, max_lines=2)
        plot.set_title(f"{band}{place}", fontsize=8, parse_math=False)
    axes[0].set_ylabel(what.capitalize())
    return figure


def _draw_centiles(plot: Axes, curve: pd.DataFrame) -> None:
    for first in range(0, len(curve), AGES_PER_SPAN):  # nothing is drawn between two spans
        span = curve.iloc[first : first + AGES_PER_SPAN]
        at = np.log1p(span["age"])
        for pair in CENTILES:
            low, high = (span["mean"] + ndtri(one / 100) * span["sd"] for one in pair)
            plot.fill_between(at, low, high, color=BLUE, alpha=0.2, lw=0)
        plot.plot(at, span["mean"], color=BLUE)
    youngest, oldest = curve["age"].min(), curve["age"].max()
    ticks = TICKS[(youngest <= TICKS) & (oldest >= TICKS)]
    ticks = ticks if len(ticks) > 2 else np.array([youngest, oldest])
    plot.set_xticks(np.log1p(ticks), [f"{one:g}" for one in ticks])
    plot.set_xlabel("Age (years)")
