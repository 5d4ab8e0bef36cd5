"""Norms as they may leave the centre: nothing in them lays one control bare."""

from dataclasses import replace

import numpy as np

from megabnapp.stats.norms import Norms


def for_sharing(norms: Norms) -> Norms:
    """The norms without what the few behind it could be worked out from.

    The matrices of two sets of controls differ by the covariates of those in only one. So every
    region gets that of all the controls, scaled to its own number. The ends of a range are two
    controls' own values, and are widened.
    """
    if norms.exposure is None or norms.slopes is None:
        return norms
    counts, index = np.unique(norms.n, return_inverse=True)
    whole = norms.exposure.inverse_gram
    grams = whole / whole[0, 0] / np.maximum(counts, 1)[:, None, None]
    hidden = np.where(norms.exposure.cells, np.nan, 1)
    ranges = {name: _widened(*ends) for name, ends in norms.design.ranges.items()}
    return replace(
        norms,
        mean=norms.mean * hidden,
        sd=norms.sd * hidden,
        slopes=norms.slopes * hidden,
        inverse_grams=grams,
        gram_index=index.reshape(norms.mean.shape),
        design=replace(norms.design, ranges=ranges),
        exposure=None,
    )


def _widened(low: float, high: float) -> list[float]:
    step = 10 ** np.floor(np.log10(high - low) + 0.3)
    return [float(step * (np.ceil(low / step) - 1)), float(step * (high // step + 1))]
