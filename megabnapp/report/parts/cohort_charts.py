"""Figures of a cohort's statistics."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from megabnapp.report.parts.page import BLUE, GREY, ORANGE, panels
from megabnapp.report.parts.patient_charts import jitter
from megabnapp.stats.markers import DIRECTIONS

OUTCOMES = {1: ("seizure-free", BLUE), 0: ("not seizure-free", ORANGE)}
WORDS = {
    "ma_r": "Mean abnormality of the resection",
    "d_rs": "Chance that spared exceeds resected",
    "ac_r": "Resected abnormality, % of all",
    "ac_r_spared": "Resected abnormality, % of spared",
    "n_resected": "Baseline: regions resected",
    "mean_abnormality": "Baseline: whole cortex",
    "electrode_coverage": "Chance that implanted exceeds other",
    "n_failed": "Markers failed",
    "n_failed_published": "Failed at published thresholds",
}


def bootstrap(table: pd.DataFrame) -> Figure:
    """Plot each variable's AUC with its interval."""
    figure, (plot,) = panels(9, 0.8 + 0.26 * len(table), left=2.6, top=0.1)
    colours = [BLUE if name in DIRECTIONS else GREY for name in table["variable"]]
    plot.axvline(0.5, color=GREY, ls=":")
    plot.hlines(range(len(table)), table["ci_low"], table["ci_high"], colors=colours, lw=2)
    plot.scatter(table["auc"], range(len(table)), color=colours, zorder=3, clip_on=False)
    plot.set_yticks(
        range(len(table)), [WORDS.get(one, one.replace("_", " ")) for one in table["variable"]]
    )
    plot.set(
        xlim=(0, 1),
        ylim=(len(table) - 0.4, -0.6),
        xlabel="AUC over 1000 resamples: mean and 95% range",
    )
    return figure


def robustness(table: pd.DataFrame) -> Figure:
    """Plot the AUCs against the share that counts as resected."""
    figure, (plot,) = panels(9, 2.5, top=0.1)
    markers = table.groupby("marker", sort=False)
    for (name, part), style in zip(markers, ("o-", "s--", "^-."), strict=True):
        plot.plot(
            100 * part["resected_above"], part["auc"], style, ms=3, label=WORDS[name], clip_on=False
        )
    plot.axhline(0.5, color=GREY, ls=":")
    plot.set(
        xlabel="A region counts as resected above (% of its volume)",
        ylabel="AUC",
        ylim=(min(0.4, table["auc"].min()), 1),
    )
    plot.legend(ncols=2, loc="lower right")
    return figure


def calibration(scores: pd.DataFrame, people: pd.DataFrame, limit: float) -> Figure:
    """How abnormal regions get in each group, and each person's whole-cortex shift."""
    figure, (tails, shifts) = panels(9, 2.9, 2, wspace=0.22)
    columns = [name for name in people if name.startswith("shift_")]
    grid = np.linspace(0, 10, 101)
    is_control = people["group"] == "control"
    groups = (("controls", is_control, GREY, -0.2), ("patients", ~is_control, ORANGE, 0.2))
    for label, chosen, colour, offset in groups:
        own = scores["participant_id"].isin(people["participant_id"][chosen])
        values = np.sort(scores.loc[own, "abnormality"].dropna())
        if len(values):
            above = 100 * (1 - np.searchsorted(values, grid) / len(values))
            tails.plot(grid, above, color=colour, label=label)
            places = np.arange(len(columns)) + offset + jitter(chosen.sum())[:, None] / 2
            medians = people.loc[chosen, columns].to_numpy()
            dots(shifts, places.ravel(), medians.ravel(), ms=3, color=colour, alpha=0.7)
    tails.axvline(limit, color="black", ls=":", lw=1)
    tails.set(
        xlabel="Abnormality (largest |z|)",
        ylabel="Regions above (%)",
        title=f"Regions above each value; the limit is {limit:.2f}",
    )
    tails.legend()
    shifts.axhline(0, color=GREY, lw=0.8)
    shifts.set_xticks(range(len(columns)), [name.removeprefix("shift_") for name in columns])
    shifts.set(ylabel="Median z", title="Shift of the whole cortex, per person")
    return figure


def dots(plot: Any, x: ArrayLike, y: ArrayLike, **style: Any) -> Line2D:
    """Plot points. Many are drawn as an image, which keeps the SVG small."""
    return plot.plot(x, y, "o", mew=0, rasterized=np.size(x) > 300, **style)[0]
