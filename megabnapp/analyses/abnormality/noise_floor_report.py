"""What a person's report shows of the noise floor, and the findings that it could explain."""

from dataclasses import dataclass

import pandas as pd

from megabnapp.anatomy.region_names import spoken
from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.written import CohortResults, PersonResults
from megabnapp.records import NoiseFloorRecord
from megabnapp.report.parts.brain_map import Scale
from megabnapp.report.parts.page import Map, Page
from megabnapp.signals.bands import BANDS

SCALE = Scale("Purples", 0, 0.4, "share")
EXPLAINS = 0.6  # a finding's |z| falls below the limit, and below this much of what it was


@dataclass(frozen=True)
class FloorView:
    """The mean `noise` and `shares` by band. It `is_bound` if only a plateau could be measured."""

    map: Map | None
    noise: pd.Series
    shares: pd.Series
    is_bound: bool


def floor_view(page: Page, results: PersonResults, key: Key) -> FloorView | None:
    """Draw the share of each region's power that is noise."""
    floor = _first_epoch(results, key, "_noisefloor.tsv")
    if floor is None or results.recording is None:
        return None
    shares = _first_epoch(results, key, "_bandpower.tsv")
    assert shares is not None
    drawn = page.map("noise-floor", key.name, "Sensor noise", floor.sum(axis=1), SCALE)
    origin = results.recording.facts(key, NoiseFloorRecord).noise_floor_from
    return FloorView(drawn, floor.mean(), shares.mean(), origin == "plateau")


def floor_warnings(
    results: PersonResults, cohort: CohortResults, key: Key, scores: pd.DataFrame
) -> list[str]:
    """Warn of abnormal regions that would not be so with the controls' noise floor.

    Shared norms do not give that floor, so then any excess of gamma that is less than the
    person's own floor is in doubt.
    """
    floor = _first_epoch(results, key, "_noisefloor.tsv")
    shares = _first_epoch(results, key, "_bandpower.tsv")
    norms = cohort.table(key, "means")
    if floor is None or shares is None or norms is None:
        return []
    sd = norms.pivot(index="region", columns="band", values="sd")
    z = scores[[f"z_{band}" for band in BANDS]].set_axis(list(BANDS), axis=1)
    limit = cohort.scoring(key).limit or 0
    usual = cohort.table(key, "noisefloor")
    if cohort.options(key).get("transform"):  # a small change of a log is one over the share
        sd = sd * shares
    if usual is None:
        doubted = (scores["band"] == "gamma") & (z["gamma"] > 0)
        doubted &= (z - floor / sd)["gamma"] < limit
    else:
        change = _at_floor(shares, floor, usual.set_index("region")) - shares
        after = (z + change / sd).abs().max(axis=1, skipna=False).reindex(scores.index)
        doubted = after < (EXPLAINS * scores["abnormality"]).clip(upper=limit)
    regions = scores["abnormality"][doubted & (scores["abnormality"] > limit)]
    if regions.empty:
        return []
    named = "; ".join(map(spoken, regions.nlargest(3).index)) + ("; …" if len(regions) > 3 else "")
    return [
        f"Sensor noise could explain {len(regions)} of the abnormal regions ({named}). It changes "
        "gamma, and with it every share. It is larger when the head is far from the sensors, and "
        "above the eyes after their activity is removed."
    ]


def _at_floor(shares: pd.DataFrame, floor: pd.DataFrame, usual: pd.DataFrame) -> pd.DataFrame:
    """The shares that the same brain would have over the `usual` floor."""
    brain = shares - floor
    return brain.mul((1 - usual.sum(axis=1)) / brain.sum(axis=1), axis=0) + usual


def _first_epoch(results: PersonResults, key: Key, ending: str) -> pd.DataFrame | None:
    table = results.table(key, ending)
    return table[table["epoch"] == 1].set_index("region")[list(BANDS)] if len(table) else None
