"""Figures of one person's results."""

from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, ScalarFormatter
from scipy.spatial import ConvexHull

from megabnapp.anatomy import template
from megabnapp.anatomy.region_names import spoken
from megabnapp.report.parts.page import BLUE, GREY, ORANGE, panels
from megabnapp.signals.spectra import MAINS_HALF_WIDTH_HZ


def jitter(count: int) -> np.ndarray:
    """Offsets that keep dots apart, the same on every run."""
    return np.random.default_rng(0).uniform(-0.22, 0.22, count)


def resected_and_spared(
    values: np.ndarray, groups: dict[str, np.ndarray], label: str, limit: float | None = None
) -> Figure:
    """Plot the values of two groups of regions, with their medians."""
    figure, (plot,) = panels(9, 1.9, left=1.15, top=0.1)
    for row, (chosen, colour) in enumerate(zip(groups.values(), (GREY, BLUE), strict=True)):
        own = values[chosen & np.isfinite(values)]
        plot.plot(own, row + jitter(len(own)), "o", ms=4.5, color=colour, alpha=0.75, mew=0)
        if len(own):
            plot.plot([np.median(own)] * 2, [row - 0.35, row + 0.35], color="black")
    if limit:
        plot.axvline(limit, color=GREY, ls=":")
    plot.set(xlabel=label, ylim=(-0.6, 1.6))
    plot.set_yticks([0, 1], [f"{name} ({chosen.sum()})" for name, chosen in groups.items()])
    return figure


def top_spectra(own: pd.DataFrame, healthy: pd.DataFrame | None, mains: list[int]) -> Figure:
    """Plot each row of `own` over the controls' range. The columns of both are in Hz."""
    figure, axes = panels(9, 2.75, len(own), wspace=0.22, top=0.45)

    def decibels(row: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        freqs = row.index.to_numpy(float)
        dropped = (np.abs(freqs[:, None] - mains) <= MAINS_HALF_WIDTH_HZ).any(axis=1)
        level = np.where(dropped, np.nan, 10 * np.log10(row.to_numpy(float)))
        return freqs[freqs <= 80], level[freqs <= 80]

    for plot, (region, row) in zip(axes, own.iterrows(), strict=True):
        if healthy is not None and (5, region) in healthy.index:
            rows = healthy.iloc[healthy.index.get_indexer([(at, region) for at in (5, 50, 95)])]
            (freqs, low), (_, middle), (_, high) = (decibels(one) for _, one in rows.iterrows())
            plot.fill_between(freqs, low, high, color="#d5d9de", lw=0, label="controls, 5–95%")
            plot.plot(freqs, middle, color=GREY, lw=1)
        plot.plot(*decibels(row), color=ORANGE, label="this person")
        plot.set(
            xscale="log",
            xlim=(1, 80),
            title=fill(spoken(str(region)), 32),
            xlabel="Frequency (Hz)",
            xticks=[1, 4, 8, 13, 30, 80],
        )
        plot.xaxis.set(major_formatter=ScalarFormatter(), minor_locator=NullLocator())
    axes[0].set_ylabel("Relative power (dB)")
    axes[0].legend(loc="lower left")
    return figure


def stability(by_epoch: pd.DataFrame, label: str) -> Figure:
    """Each later epoch against the first; a row per region and a column per epoch."""
    later = by_epoch.columns[1:4]
    figure, axes = panels(3 * len(later), 2.9, len(later), left=0.8)
    for plot, epoch in zip(axes, later, strict=True):
        plot.axline((0, 0), slope=1, color=GREY, lw=0.8)
        plot.plot(by_epoch.iloc[:, 0], by_epoch[epoch], "o", ms=3.5, alpha=0.7, mew=0)
        plot.set(
            xlabel=f"{label}, epoch 1",
            ylabel=f"Epoch {epoch}",
            title=f"r = {by_epoch.iloc[:, 0].corr(by_epoch[epoch]):.2f}",
        )
    return figure


def matrix(values: np.ndarray, regions: list[str], label: str) -> Figure:
    """Draw a connectivity matrix, the left hemisphere first."""
    figure, (plot,) = panels(4.6, 3.8, left=0.45, right=0.3, bottom=0.35, top=0.1)
    left = np.array([region.endswith(("-lh", "_L")) for region in regions])
    order = np.argsort(~left, kind="stable")
    shown = np.where(np.eye(len(order)), np.nan, values[np.ix_(order, order)])
    top = np.nanpercentile(np.abs(shown), 99)
    colours, bottom = ("RdBu_r", -top) if np.nanmin(shown) < -0.2 else ("viridis", None)
    image = plot.imshow(shown, colours, vmin=bottom, vmax=top, interpolation="none")
    for axis in (plot.xaxis, plot.yaxis):
        axis.set_ticks([left.sum() / 2, (len(left) + left.sum()) / 2], ["left", "right"])
    figure.colorbar(image, label=label)
    return figure


def centroids(
    table: pd.DataFrame, places_mm: np.ndarray, resected: np.ndarray, limit: float | None = None
) -> Figure:
    """Each column at AAL's centroids, seen from above. With `limit` the columns are z-scores."""
    figure, axes = panels(9, 3.1, table.shape[1], left=0.1, right=0.1, bottom=0.15, wspace=0.08)
    for plot, (name, values) in zip(axes, table.items(), strict=True):
        for hemisphere in template.cortex():
            flat = hemisphere.pial_mm[::5, :2]
            plot.fill(*flat[ConvexHull(flat).vertices].T, color="#eceef1")
        order = np.argsort(np.nan_to_num(np.abs(values.to_numpy())))
        scale = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if limit else {"cmap": "viridis"}
        x, y = places_mm[order, :2].T
        dots = plot.scatter(x, y, 48, values.iloc[order], edgecolors="#bbbbbb", lw=0.3, **scale)
        plot.scatter(*places_mm[resected, :2].T, 56, "none", edgecolors="black", linewidths=1.5)
        plot.set(aspect="equal", title=name)
        plot.set_axis_off()
        plot.text(-70, 58, "L", weight="bold")
        plot.text(64, 58, "R", weight="bold")
        figure.colorbar(dots, orientation="horizontal", shrink=0.7, pad=0.02)
    return figure
