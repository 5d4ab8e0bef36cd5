"""Norms as they may leave the centre: no control's data can be worked out from them."""

from collections import Counter
from dataclasses import replace

import numpy as np
from msgspec import structs

from megabnapp.settings import YOUNGEST
from megabnapp.stats.norms import MIN_CONTROLS, Lineage, Norms

ADULT = 18


def for_sharing(norms: Norms) -> Norms:
    """The norms without anything that discloses a control.

    Subtracting two regions' matrices X'X reveals the covariates of a control who is in only one.
    So every region gets the matrix of all the controls, scaled to its own n. The ends of a
    covariate's range are two controls' own values, so they are widened.
    """
    norms = replace(norms, lineage=_with_round_ages(_without_rare_sites(norms.lineage)))
    if norms.exposure is None or not norms.design.names:
        return norms
    counts, index = np.unique(norms.n, return_inverse=True)
    whole = norms.exposure.inverse_gram
    grams = whole / whole[0, 0] / np.maximum(counts, 1)[:, None, None]
    hidden = np.where(norms.exposure.cells, np.nan, 1)
    ranges = {name: widened(*ends) for name, ends in norms.design.ranges.items()}
    return replace(
        norms,
        mean=norms.mean * hidden,
        sd=norms.sd * hidden,
        slopes=norms.slopes * hidden,
        bends=norms.bends * hidden if norms.design.curve else norms.bends,
        inverse_grams=grams,
        gram_index=index.reshape(norms.mean.shape),
        design=replace(norms.design, ranges=ranges),
        exposure=None,
    )


def _without_rare_sites(lineage: Lineage) -> Lineage:
    """A site's name would single out its few controls."""
    counts = lineage.circumstances or {}
    if "site" not in counts:
        return lineage
    sites: Counter[str] = Counter()
    for site, n in counts["site"].items():
        sites[site if n >= MIN_CONTROLS else "other"] += n
    return structs.replace(lineage, circumstances=counts | {"site": dict(sites)})


def _with_round_ages(lineage: Lineage) -> Lineage:
    """Round the range outward to five years, but never so that adults' norms cover a child."""
    if not lineage.ages:
        return lineage
    low, high = lineage.ages
    passed = [age for age in (YOUNGEST, ADULT) if low >= age]
    ages = [max([5 * (low // 5), *passed]), 5 * np.ceil(high / 5)]
    return structs.replace(lineage, ages=list(map(float, ages)))


def widened(low: float, high: float) -> list[float]:
    """A range that holds this one, between round numbers."""
    step = 10 ** np.floor(np.log10(high - low) + 0.3)
    return [float(step * (np.ceil(low / step) - 1)), float(step * (high // step + 1))]
