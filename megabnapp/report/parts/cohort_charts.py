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
TITLES = {
    "ma_r": "Mean abnormality of the resection",
    "d_rs": "Chance that spared exceeds resected",
    "d_rs_z": "The same, of z-scores",
    "ac_r_spared": "Resected as % of spared",
}


def by_outcome(
    markers: pd.DataFrame,
    names: list[str],
    thresholds: dict[str, float],
    titles: dict[str, str] = TITLES,
) -> Figure:
    """Plot each marker by outcome, with its threshold."""
    figure, axes = panels(3 * len(names), 2.9, len(names))
    for plot, name in zip(axes, names, strict=True):
        groups = {
            label: (markers.loc[markers["seizure_free"] == level, name].dropna(), colour)
            for level, (label, colour) in OUTCOMES.items()
        }
        if len(unknown := markers.loc[markers["seizure_free"].isna(), name].dropna()):
            groups["unknown"] = unknown, GREY
        for place, (values, colour) in enumerate(groups.values()):
            _dots(plot, place + jitter(len(values)), values, ms=5, color=colour, alpha=0.8)
            plot.plot([place - 0.32, place + 0.32], [values.median()] * 2, color="black")
        if np.isfinite(thresholds.get(name, np.nan)):
            plot.axhline(thresholds[name], color=GREY, ls="--", lw=1)
        labels = [f"{label} ({len(values)})" for label, (values, _) in groups.items()]
        labels = [label.replace("not ", "not\n") for label in labels]
        plot.set_xticks(range(len(groups)), labels, size=8)
        plot.set(title=titles[name], ylabel=name, xlim=(-0.6, len(groups) - 0.4))
    return figure


def roc_curves(markers: pd.DataFrame, names: list[str]) -> Figure:
    """Plot each marker's ROC curve."""
    figure, (plot,) = panels(4.3, 3.8, top=0.1)
    plot.plot([0, 1], [0, 1], color=GREY, lw=0.8, ls=":")
    for name, style in zip(names, ("-", "--", "-.", ":"), strict=False):
        known = markers.dropna(subset=[name, "seizure_free"])
        scores = DIRECTIONS.get(name, -1) * known[name].to_numpy()
        free = known["seizure_free"].to_numpy() == 1
        cuts = np.r_[np.inf, np.unique(scores)[::-1]]
        if free.any() and not free.all():
            rates = [(scores[part] >= cuts[:, None]).mean(axis=1) for part in (~free, free)]
            plot.plot(*rates, style, label=name)
    plot.set(xlabel="Others who pass", ylabel="Seizure-free patients who pass", aspect="equal")
    plot.legend(loc="lower right")
    return figure


def overlap(table: pd.DataFrame) -> Figure:
    """Plot how many patients fail each combination of markers."""
    figure, (plot,) = panels(4.7, 3.8, left=1.85, top=0.35)
    for column, level, shift in (("n_free", 1, -0.2), ("n_not_free", 0, 0.2)):
        label, colour = OUTCOMES[level]
        rows = np.arange(len(table)) + shift
        bars = plot.barh(rows, table[column], 0.38, color=colour, label=label)
        plot.bar_label(bars, padding=2, size=8)
    plot.set_yticks(range(len(table)), table["failed"])
    plot.set(xlabel="Patients, by the markers that fail", ylim=(len(table) - 0.4, -0.6))
    plot.locator_params(axis="x", integer=True)
    figure.legend(loc="upper right", ncols=2)
    return figure


def bootstrap(table: pd.DataFrame) -> Figure:
    """Plot each variable's AUC with its interval."""
    figure, (plot,) = panels(9, 0.8 + 0.26 * len(table), left=1.5, top=0.1)
    colours = [BLUE if name in DIRECTIONS else GREY for name in table["variable"]]
    plot.axvline(0.5, color=GREY, ls=":")
    plot.hlines(range(len(table)), table["ci_low"], table["ci_high"], colors=colours, lw=2)
    plot.scatter(table["auc"], range(len(table)), color=colours, zorder=3, clip_on=False)
    plot.set_yticks(range(len(table)), table["variable"])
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
        plot.plot(100 * part["resected_above"], part["auc"], style, ms=3, label=name, clip_on=False)
    plot.axhline(0.5, color=GREY, ls=":")
    plot.set(
        xlabel="A region counts as resected above (% of its volume)",
        ylabel="AUC",
        ylim=(min(0.4, table["auc"].min()), 1),
    )
    plot.legend(ncols=3, loc="lower right")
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
            _dots(shifts, places.ravel(), medians.ravel(), ms=3, color=colour, alpha=0.7)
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


def duration(markers: pd.DataFrame, fits: pd.DataFrame) -> Figure:
    """Plot mean connectivity against the duration of epilepsy, with the fits."""
    figure, (plot,) = panels(4.5, 3, left=0.95, top=0.1)
    for _, fit in fits[fits["model"] == "bisquare"].iterrows():
        part = markers[(markers["epoch"] == fit["epoch"]) & (markers["duration"] > 0)]
        part = part.sort_values("duration")
        years = np.log10(part["duration"])
        dots = _dots(plot, years, part["mean_connectivity"], ms=4, label=f"epoch {fit['epoch']:g}")
        plot.plot(years, fit["intercept"] + fit["slope"] * years, color=dots.get_color())
    plot.set(xlabel="Duration of epilepsy (log10 years)", ylabel="Mean connectivity")
    if plot.lines:
        plot.legend()
    return figure


def top_overlap(table: pd.DataFrame) -> Figure:
    """Plot how often each metric's highest regions are resected."""
    figure, (plot,) = panels(9, 2.6, top=0.35)
    for place, (name, part) in enumerate(table.groupby("metric", sort=False)):
        percent = 100 * part["n_overlap"] / part["n"]
        plot.bar(part["top"] + 0.2 * place - 0.3, percent, 0.19, label=name)
    chance = table.drop_duplicates("top")
    top = chance["top"]
    plot.hlines(100 * chance["chance"], top - 0.45, top + 0.45, color="black", label="chance")
    plot.set(xlabel="Highest regions taken", ylabel="Patients with overlap (%)")
    figure.legend(loc="upper right", ncols=5)
    return figure


def _dots(plot: Any, x: ArrayLike, y: ArrayLike, **style: Any) -> Line2D:
    """Plot points. Many are drawn as an image, which keeps the SVG small."""
    return plot.plot(x, y, "o", mew=0, rasterized=np.size(x) > 300, **style)[0]
