"""Markers by outcome, each with its ROC curve, as in Owen et al. and Ramaraju et al."""

from collections.abc import Mapping
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from megabnapp.report.parts.cohort_charts import OUTCOMES, dots
from megabnapp.report.parts.page import GREY, number, p_value, panels
from megabnapp.report.parts.paper import DOUBLE, SINGLE, PaperFigure
from megabnapp.report.parts.patient_charts import jitter


def by_outcome(
    markers: pd.DataFrame,
    outcome: pd.DataFrame,
    words: Mapping[str, str],
    directions: Mapping[str, int],
    about: str,
    thresholds: Mapping[str, float] = {},
) -> PaperFigure:
    """Plot the markers that have `words`, from a row for each patient and the `outcome` table.

    A direction is 1 if the marker is larger in the seizure-free. `about` begins the caption.
    """
    judged = outcome.drop_duplicates("marker").set_index("marker")
    if is_single := len(words) == 1:
        figure, axes = panels(
            SINGLE, 2.25, 2, left=0.66, right=0.15, top=0.4, bottom=0.62, wspace=0.75
        )
    else:
        figure, axes = panels(DOUBLE, 4.5, len(words), 2, left=0.7, top=0.4, wspace=0.5, hspace=0.3)
    for name, above, curve in zip(words, axes, axes[len(words) :], strict=False):
        _draw_values(above, markers, name, is_single)
        above.set_ylabel(fill(words[name], 22))
        if np.isfinite(thresholds.get(name, np.nan)):
            above.axhline(thresholds[name], color=GREY, ls="--", lw=1)
        row = judged.reindex([name]).iloc[0]
        _draw_roc(curve, markers, name, directions[name])
        title = above.set_title(_figures(row))
        title.set_x(1.2 if is_single else 0.5)
    counts = [(markers["seizure_free"] == level).sum() for level in OUTCOMES]
    caption = (
        f"{about} Each dot is a patient: {counts[0]} became seizure-free and {counts[1]} did not. "
        "Boxes have the median and the quartiles, with Tukey's whiskers"
        f"{', and dashed lines are the thresholds' if thresholds else ''}. Each marker has its ROC "
        "curve for seizure freedom, the area under it (AUC) with its 95% interval, and the p of a "
        "one-sided Mann–Whitney test."
    )
    return PaperFigure(figure, caption, markers[["participant_id", "seizure_free", *words]])


def _figures(row: pd.Series) -> str:
    if pd.isna(row["auc"]):
        return "No AUC without\nboth outcomes"
    interval = f" ({number(row['ci_low'])}–{number(row['ci_high'])})".replace(" (n/a–n/a)", "")
    p = p_value(row["p"])
    return f"AUC {number(row['auc'], 3)}{interval}\np {p if '<' in p else f'= {p}'}"


def _draw_values(plot: Axes, markers: pd.DataFrame, name: str, is_narrow: bool) -> None:
    levels = markers["seizure_free"].fillna(-1)
    groups = {1: ("yes", OUTCOMES[1][1]), 0: ("no", OUTCOMES[0][1]), -1: ("?", GREY)}
    labels: list[str] = []
    for level, (label, colour) in groups.items():
        values = markers[name][levels == level].dropna()
        if len(values):
            box = plot.boxplot(values, positions=[len(labels)], widths=0.65, showfliers=False)
            box["medians"][0].set_color("black")
            dots(plot, len(labels) + jitter(len(values)), values, ms=4, color=colour, alpha=0.8)
        if len(values) or level >= 0:
            labels.append(("\n" if is_narrow else " ").join([label, f"({len(values)})"]))
    plot.set_xticks(range(len(labels)), labels)
    plot.set(xlim=(-0.6, len(labels) - 0.4), xlabel="Seizure-free")


def _draw_roc(plot: Axes, markers: pd.DataFrame, name: str, direction: int) -> None:
    known = markers.dropna(subset=[name, "seizure_free"])
    scores, free = direction * known[name].to_numpy(float), known["seizure_free"].to_numpy() == 1
    plot.plot([0, 1], [0, 1], color=GREY, lw=0.8, ls=":")
    if free.any() and not free.all():
        cuts = np.r_[np.inf, np.unique(scores)[::-1]]
        rates = [(scores[part] >= cuts[:, None]).mean(axis=1) for part in (~free, free)]
        plot.plot(*rates, color="black", lw=1.2, clip_on=False)
    plot.set(xlabel="1 − specificity", ylabel="Sensitivity", aspect="equal")
    plot.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
