"""The parts of reports and of methods texts that the analyses of regions share."""

from functools import partial

import numpy as np
import pandas as pd

from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import template_labels
from megabnapp.derivatives.written import CohortResults
from megabnapp.records import Options, Scoring
from megabnapp.report.parts import brain_map
from megabnapp.report.parts.brain_map import Drawing
from megabnapp.report.parts.page import Page, Paper, panels
from megabnapp.report.parts.paper import DOUBLE, SINGLE, PaperFigure, draw_brain, draw_scale

HEAD_MODELS = {
    "spheres": "overlapping spheres (Huang et al., 1999)",
    "sphere": "a single sphere",
    "bem": "a one-shell boundary element model",
    "shells": "the average reference and a three-shell boundary element model (skull {} S/m)",
}
NOISE = {
    "identity": "identity noise per sensor type",
    "emptyroom": "the noise covariance of an empty-room recording",
}


def draw_own_atlas(page: Page, atlas: str, regions: list[str], anatomy: Manifest) -> None:
    """Let the page draw maps in a person's atlas."""
    if atlas not in page.drawings and Key("atlas", atlas) in anatomy:
        page.drawing(atlas, regions, template_labels(anatomy, atlas))


def link_regions(page: Page, names: np.ndarray) -> None:
    """Let a region's name lead to its middle in the viewer. `names` has each vertex's region."""
    for region, vertices in pd.Series(names).groupby(names).indices.items():
        page.add_place(region, vertices)


def normative_maps(page: Page, results: CohortResults, key: Key, what: str) -> Paper | None:
    """Draw the controls' mean of each metric, which is `what`."""
    regions, means = results.regions(key), results.table(key, "means")
    drawing = page.drawing(key.name, regions, results.labels(key))
    if means is None or drawing is None:
        return None
    caption = (
        f"Normative maps: the healthy controls' mean {what} in each region of {key.name}. Each map "
        "has its own scale. The left hemisphere is on the left, also from below."
    )
    draw = partial(_normative_figure, means, regions, drawing, what, caption)
    return page.paper(f"{key.kind}-norms", draw)


def _normative_figure(
    means: pd.DataFrame, regions: list[str], drawing: Drawing, what: str, caption: str
) -> PaperFigure:
    bands = means.groupby("band", sort=False)
    columns = min(bands.ngroups, 2)
    rows = -(-bands.ngroups // columns)
    gaps = {"left": 0.05, "right": 0.05, "top": 0.22, "bottom": 0.55, "wspace": 0.08, "hspace": 0.5}
    figure, axes = panels((SINGLE, DOUBLE)[columns - 1], 2.55 * rows, columns, rows, **gaps)
    for plot in axes:
        plot.set_axis_off()
    for plot, (band, part) in zip(axes, bands, strict=False):
        values = part.set_index("region")["mean"].reindex(regions).to_numpy()
        scale = brain_map.spanning(values, "")
        draw_brain(plot, drawing.paths, scale.colours(drawing.per_shape(values)), [])
        draw_scale(plot, scale, f"Mean {what}", (0.25, -0.08, 0.5, 0.05))
        plot.set_title(str(band).capitalize(), weight="bold")
    return PaperFigure(figure, caption, means[["region", "band", "mean"]])


def share_words(results: CohortResults, key: Key) -> str:
    """What band power was scored as."""
    is_log = bool(results.options(key).get("transform"))
    return "centred log of the share of power" if is_log else "share of power"


def outcomes_by_atlas(results: CohortResults, analysis: str) -> pd.DataFrame:
    """An analysis's outcome tables as one, with a column ``atlas``."""
    tables = {key.name: results.table(key, "outcome") for key in results.manifest.results(analysis)}
    return pd.concat([one.assign(atlas=name) for name, one in tables.items() if one is not None])


def atlases_text(results: CohortResults, analysis: str) -> str:
    """Name the atlases that an analysis has results in."""
    return " and ".join(key.name for key in results.manifest.results(analysis))


def head_model_text(options: Options) -> str:
    """Name the head model that ran."""
    return HEAD_MODELS[str(options["head_model"])].format(options.get("skull_conductivity"))


def top_hz(options: Options, usual: int) -> int:
    """The top of an analysis's range as it ran."""
    return min(usual, int(str(options.get("max_frequency") or usual)))


def sources_text(options: Options) -> str:
    """Describe sLORETA as it ran."""
    return (
        "20,484 sources normal to the white surface were estimated by sLORETA (Pascual-Marqui, "
        f"2002) with {head_model_text(options)}, a signal-to-noise ratio of 3 and "
        f"{NOISE[str(options['noise'])]}."
    )


def origin_text(scoring: Scoring) -> str:
    """Where norms that were not fitted here are from. The text begins with a space."""
    if scoring.norms == "adapted":
        local = f"the {scoring.local} local ones among them"
        return f" from supplied norms, which were shifted and scaled to {local}"
    return " from supplied norms" if scoring.norms == "supplied" else ""


def norms_text(scoring: Scoring) -> str:
    """Describe the scoring against norms, if there was any. The text begins with a space."""
    if scoring.norms in (None, "none"):
        return ""
    count = scoring.controls or "an unknown number of"
    text = f" Values were z-scored against {count} healthy controls"
    text += origin_text(scoring) or ", each control against the others"
    if scoring.covariates:
        covariates = ", ".join(scoring.covariates)
        text += f", by linear regression on {covariates} with predictive variance"
    if scoring.age_curve:
        text += f". Means and spreads were splines in log age, for ages {scoring.age_curve}"
    if scoring.calibrated:
        text += ". Regional and whole-map p-values came from the controls' leave-one-out scores"
    return text + "."
