"""Healthy simulated people against norms with an age curve, and with a straight line."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import delayed
from pages import claim, percent, permille, publish, summary
from planting import ATLAS, table_of

from megabnapp.signals.bands import BANDS
from megabnapp.simulation.ageing import shares_by_age
from megabnapp.stats import norms
from megabnapp.stats.age_curve import spans_of, within
from megabnapp.stats.maps import Maps

EDGES = [3, 6, 10, 20, 30, 40, 50, 60, 70]
N_COHORTS, N_CONTROLS, N_EACH = 40, 150, 50


def people(years: np.ndarray, rng: np.random.Generator, course: int) -> Maps:
    ages = pd.Series(years, [f"sub-{number:03d}" for number in range(len(years))])
    values = norms.Values.of(shares_by_age(ages, ATLAS.regions, rng, course), tuple(BANDS))
    return Maps(values, ages.to_frame("age"))


def cohort(course: int) -> list[dict]:
    """The share of regions that is flagged in further people of each age."""
    rng = np.random.default_rng([61, course])
    years = np.r_[3, 70, rng.uniform(3, 70, N_CONTROLS - 2)]
    spans = spans_of(years)  # as the command does, leave out whoever is outside them
    controls = people(years[within(spans, years)], rng, course)
    others = people(
        rng.uniform(EDGES[:-1], EDGES[1:], (N_EACH, len(EDGES) - 1)).ravel(), rng, course
    )
    shares = {}
    for model in ("curve", "line"):
        fitted = norms.fit(controls.values, controls.covariates, model == "curve").norms
        flagged = others.judged(fitted)["flagged"].reindex(others.people)
        scored = np.where(within(spans, others.covariates["age"]), flagged, np.nan)
        shares[model] = pd.DataFrame(scored.reshape(N_EACH, -1)).mean()
    ages = [f"{low} to {high}" for low, high in pairwise(EDGES)]
    return pd.DataFrame(shares).assign(ages=ages).to_dict("records")


def ages(data: Path) -> None:
    table = table_of(map(delayed(cohort), range(100, 100 + N_COHORTS)))
    table["within"] = table["curve"].dropna().between(0.03, 0.08)
    columns = {
        "`--age-curve`": ("curve", permille),
        "Cohorts within 3 to 8%": ("within", percent),
        "`--covariates age`": ("line", permille),
    }
    publish("ages", summary(table, {"ages": "Years"}, columns))
    means = table.groupby("ages")[["curve", "line"]].mean()
    claim(
        "Age curves flag as chance has it",
        f"{means['curve'].min():.1%} to {means['curve'].max():.1%} of regions at every age; a "
        f"straight line up to {means['line'].max():.0%}",
    )


PARTS = (ages,)
