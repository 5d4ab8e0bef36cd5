"""The figures of Owen et al. (2023) that only this analysis has, for the user's own people."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from megabnapp.analyses.abnormality.verdicts import Card, ScoredPerson
from megabnapp.report.parts.brain_map import ABNORMALITY
from megabnapp.report.parts.cohort_charts import OUTCOMES
from megabnapp.report.parts.page import GREY, Map, number, panels
from megabnapp.report.parts.paper import (
    DOUBLE,
    RESECTED,
    SINGLE,
    PaperFigure,
    draw_brain,
    draw_scale,
)
from megabnapp.report.parts.patient_charts import jitter
from megabnapp.stats.resected import RESECTED_ABOVE, SPARED_BELOW

# For each marker, its circle's centre, its label's, and what its failure means
CIRCLES = {
    "ma_r": ((-0.52, 0.3), (-0.95, 1.55), "Abnormality\nis not resected"),
    "d_rs": ((0.52, 0.3), (0.95, 1.55), "The most abnormal\nis spared"),
    "ac_r_spared": ((0, -0.6), (0, -1.78), "Too little of the abnormality is resected"),
}


def mechanisms(overlap: pd.DataFrame, thresholds_from: str) -> PaperFigure:
    """A Venn diagram of the patients who fail each marker."""
    figure, (plot,) = panels(SINGLE, 3.7, left=0.05, right=0.05, top=0.05, bottom=0.15)
    for centre, place, words in CIRCLES.values():
        plot.add_patch(Circle(centre, 1, fc="#8a909922", ec="black", lw=0.7))
        plot.text(*place, words, ha="center", va="center")
    for row in overlap.to_dict("records"):
        centres = [CIRCLES[name][0] for name in row["failed"].split(" + ") if name in CIRCLES]
        outward = (1.65, 2.25, 0)[len(centres) - 1]
        x, y = outward * np.mean(centres, axis=0) if centres else (1.45, -1.3)
        for column, level, side in (("n_free", 1, "right"), ("n_not_free", 0, "left")):
            style = {"color": OUTCOMES[level][1], "weight": "bold", "va": "center", "ha": side}
            plot.text(x + 0.05 - 0.1 * level, y, str(row[column]), style)
    plot.text(1.45, -1.1, "Pass all", ha="center", va="center")
    for level, (label, colour) in OUTCOMES.items():
        style = {"color": colour, "weight": "bold", "ha": ("left", "right")[level]}
        plot.text(0.05 - 0.2 * level, -2.15, label, style)
    plot.set(xlim=(-1.85, 1.85), ylim=(-2.2, 1.85), aspect="equal")
    plot.set_axis_off()
    whose = "fitted to this cohort" if thresholds_from == "fitted" else "of Owen et al. (2023)"
    caption = (
        "Overlap of the three mechanisms of surgical failure. A circle holds the patients who fail "
        "its marker (MA_R, D_RS and AC_R, clockwise from the upper left), at the thresholds "
        f"{whose}. In each part, the {overlap['n_free'].sum()} seizure-free patients are counted "
        f"on the left in blue, and the {overlap['n_not_free'].sum()} others on the right in orange."
    )
    return PaperFigure(figure, caption, overlap)


def patient_figure(
    own: ScoredPerson, cards: list[Card], drawn: Map | None, shapes: list[str]
) -> PaperFigure:
    """A patient's map with the resection, above the three markers."""
    values, taken = own.scores["abnormality"], own.scores["resected_fraction"]
    resected, spared = (
        values[taken > RESECTED_ABOVE].dropna(),
        values[taken < SPARED_BELOW].dropna(),
    )
    above = 2.85 if drawn else 0
    figure, axes = panels(
        DOUBLE, 2.4 + above, 3, left=0.6, right=0.35, top=0.5 + above, bottom=0.4, wspace=0.5
    )
    if drawn:
        brain = figure.add_axes((0.06, 0.47, 0.76, 0.52))
        draw_brain(brain, shapes, drawn.colours, drawn.outlined)
        draw_scale(brain, ABNORMALITY, "Abnormality (largest |z|)", (1.05, 0.15, 0.025, 0.7))
    _draw_groups(axes[0], {"resected": resected}, "mean")
    _draw_groups(axes[1], {"resected": resected, "spared": spared}, "median")
    axes[2].bar(["resected", "spared"], [resected.sum(), spared.sum()], color=[RESECTED, GREY])
    axes[2].set_ylabel("Summed abnormality")
    axes[0].axhline(cards[0].threshold, color=GREY, ls="--", lw=1)
    for plot, card in zip(axes, cards, strict=True):
        verdict = f"{number(card.value)}, {card.verdict}{' by a shift' * card.by_shift}"
        plot.set_title(f"{card.title}\n{verdict}\n(needs {card.side} {number(card.threshold)})")
    caption = (
        "A patient's abnormality, and the three markers of Owen et al. (2023). "
        + "Above is each region's largest |z| over the bands, with the resection outlined in blue. "
        * bool(drawn)
        + "Where several regions share a shape, it shows the highest, and any resection. "
        * (0 < len(shapes) < len(values))
        + f"The markers are MA_R, D_RS and AC_R, from {len(resected)} resected and {len(spared)} "
        "spared regions. Each dot is a region; the bar is their mean on the left, and their median "
        "in the middle."
    )
    return PaperFigure(
        figure, caption, own.scores[["abnormality", "resected_fraction"]].reset_index()
    )


def _draw_groups(plot: Axes, groups: dict[str, pd.Series], middle: str) -> None:
    for place, (values, colour) in enumerate(zip(groups.values(), (RESECTED, GREY), strict=False)):
        plot.plot(place + jitter(len(values)), values, "o", ms=3.5, color=colour, alpha=0.75, mew=0)
        plot.plot([place - 0.35, place + 0.35], [values.agg(middle)] * 2, color="black")
    plot.set_xticks(range(len(groups)), list(groups))
    plot.set(xlim=(-0.7, len(groups) - 0.3), ylim=(0, None), ylabel="Abnormality (largest |z|)")
