"""Band shares of healthy people of any age, drawn without recordings. No real child shaped them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from megabnapp.signals.bands import BANDS


def shares_by_age(
    ages: pd.Series, regions: Sequence[str], rng: np.random.Generator, course: int = 0
) -> pd.DataFrame:
    """A row per ``participant_id`` and ``region``. `ages` are indexed by participant.

    Slow activity falls steeply in childhood, alpha rises to a peak in youth, and the young and the
    old differ more among themselves. The seed `course` sets how fast, and in which regions most.
    """
    shape, years = np.random.default_rng(course), ages.to_numpy(float)[:, None, None]
    size = (len(regions), len(BANDS))
    childhood = np.exp(-years / shape.uniform(4, 9, len(BANDS)))
    youth = np.exp(-0.5 * (np.log(years / shape.uniform(10, 18)) / 0.5) ** 2)
    old = (years / 70) ** 2
    level = [0.3, 0, 0.3, 0, -0.8] + 0.2 * shape.normal(size=size)
    trend = childhood * [1.6, 1.2, -0.5, -0.7, -0.4] + youth * [0, 0, 0.4, 0, 0]
    trend = (trend + old * [0, 0.2, -0.3, 0.2, 0]) * shape.uniform(0.6, 1.4, size)
    spread = 0.1 * (1 + childhood * shape.uniform(1, 3, size) + 0.4 * old)
    whole_cortex = rng.normal(size=(len(ages), 1, len(BANDS)))
    own = 0.6 * whole_cortex + 0.8 * rng.normal(size=(len(ages), *size))
    power = np.exp(level + trend + spread * own).reshape(-1, len(BANDS))
    index = pd.MultiIndex.from_product([ages.index, regions], names=["participant_id", "region"])
    return pd.DataFrame(power / power.sum(axis=1, keepdims=True), index, list(BANDS)).reset_index()
