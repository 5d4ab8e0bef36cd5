"""A value for each region, drawn as the reports draw their maps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib import colormaps, pyplot
from matplotlib.figure import Figure

from megabnapp.anatomy.atlas_files import read_atlas
from megabnapp.anatomy.atlas_names import AAL, BUNDLED, cortical_atlases
from megabnapp.anatomy.head import Template
from megabnapp.api.keywords import naming_keywords
from megabnapp.errors import DataError, UsageError, listing, suggestion
from megabnapp.report.parts import brain_map
from megabnapp.report.parts.paper import DOUBLE, draw_brain, draw_scale
from megabnapp.settings import DEFAULT_ATLAS
from megabnapp.stats.guards import numbers_of, require_type


@naming_keywords()
def plot_regions(
    values: pd.Series,
    atlas: str = DEFAULT_ATLAS,
    *,
    cmap: str | None = None,
    vlim: tuple[float, float] | None = None,
) -> Figure:
    """Draw six views of the template's cortex. The left is on the left, also from below.

    Parameters
    ----------
    values : Series
        Indexed by region. A region that is absent or NaN is grey. Its name labels the colour bar.
    atlas : str
        One of the four Lausanne atlases, or ``NAME=path/{hemi}.annot`` on fsaverage.
    cmap : str, optional
        Matplotlib's name. Without it, ``RdBu_r`` if any value is negative, and else ``viridis``.
    vlim : pair of float, optional
        The ends of the scale. Without it, the values' range, around zero if any is negative.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require_type(values, pd.Series, "values")
    require_type(atlas, str, "atlas")
    (spec,) = cortical_atlases((atlas,))
    if spec.annotation or atlas.startswith(AAL):
        raise UsageError(f"the template has no atlas {atlas}", suggestion(atlas, BUNDLED))
    own = read_atlas(spec, Template())
    numbers = _by_region(values, own.regions, spec.name)
    scale = _scale(numbers, cmap, vlim)
    figure, plot = pyplot.subplots(figsize=(DOUBLE, 0.66 * DOUBLE))
    figure.subplots_adjust(0.01, 0.18, 0.99, 0.99)
    shapes = brain_map.outlines(own.template_labels(), len(numbers))
    draw_brain(plot, shapes, scale.colours(numbers), [])
    label = "" if values.name is None else str(values.name).replace("$", r"\$")
    draw_scale(plot, scale, label, (0.3, -0.06, 0.4, 0.04))
    return figure


def _by_region(values: pd.Series, regions: Sequence[str], atlas: str) -> np.ndarray:
    if values.index.has_duplicates:
        raise DataError("values has a region twice in its index", "Give one person and epoch")
    if unknown := [name for name in values.index if name not in regions]:
        raise DataError(
            f"{atlas} has no regions named {listing(unknown, 3)}",
            "Index the values by region, and name their atlas",
        )
    numbers = numbers_of(values.reindex(regions), "values")
    if not np.isfinite(numbers).any():
        raise DataError("values holds no number", "Choose a column that was measured")
    return numbers


def _scale(
    numbers: np.ndarray, cmap: str | None, vlim: tuple[float, float] | None
) -> brain_map.Scale:
    if cmap is not None and cmap not in colormaps:
        raise UsageError(f"Matplotlib has no colour map {cmap}", suggestion(str(cmap), colormaps))
    scale = brain_map.spanning(numbers, "")
    if scale.low < 0:
        top = max(-scale.low, scale.high)
        scale = replace(brain_map.Z, low=-top, high=top)
    if vlim is not None:
        ends = numbers_of(vlim, "vlim")
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise UsageError(f"vlim is {vlim}", "Give the lower end and then the higher")
        scale = replace(scale, low=ends[0], high=ends[1])
    return replace(scale, name=cmap or scale.name)
