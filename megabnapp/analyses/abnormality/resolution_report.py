"""What a person's report shows of the resolution that their electrodes have."""

from dataclasses import dataclass

from megabnapp.derivatives.manifest import Key
from megabnapp.derivatives.written import PersonResults
from megabnapp.records import Quality
from megabnapp.report.parts.brain_map import Scale
from megabnapp.report.parts.page import Map, Page

SCALE = Scale("Purples", 20, 80, "mm")


@dataclass(frozen=True)
class Resolution:
    """`rank` independent signals make `n_regions`, whose sources lie `median_mm` from them."""

    map: Map | None
    rank: int
    n_regions: int
    median_mm: float


def blur_of(page: Page, results: PersonResults, key: Key) -> Resolution | None:
    """Draw each region's spread, if the participant level has measured it."""
    table = results.table(key, "_resolution.tsv")
    if table.empty or results.recording is None:
        return None
    drawn = page.map("resolution", key.name, "Spread of each region", table["spread_mm"], SCALE)
    rank = results.recording.record(Quality).cleaning.rank
    return Resolution(drawn, rank, len(table), table["spread_mm"].median())
