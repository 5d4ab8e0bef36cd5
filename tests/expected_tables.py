"""Compare results with the tables in `expected/`, and renew those.

The group level mixes results, and norms, of one `method_revision`. So values may only move together
with that number, and `revisions.json` records the one at which each table was made.
"""

import json
import os
from pathlib import Path

import pandas as pd
from support import read

from megabnapp.derivatives.store import write_json

EXPECTED = Path(__file__).parent / "expected"
WORDING = ["evidence", "doubt"]  # sentences, which may be reworded
# The largest difference allowed, which covers another processor's BLAS kernels.
TOLERANCE = 0.0005
TOLERANCES = {
    # Places are written to 0.1 mm.
    **dict.fromkeys(["mni_x", "mni_y", "mni_z", "radius_mm"], 0.25),
    # These are written to two or three digits, of which the last may round the other way.
    **dict.fromkeys(["asymmetry", "outside_advantage"], 0.011),
    "fit": 0.0011,
    "rise": 1.1,
    # One vertex more or less in an extent, or one other edge in an epoch's spanning tree.
    "extent_inside": 0.02,
    "betweenness": 0.02,
    # Scores against a few controls magnify the differences of what is scored.
    **dict.fromkeys(["z", "peak"], 0.01),
}
MARKER_TOLERANCE = 0.003  # one swap of two regions' ranks moves d_rs by about 0.002


def moved(path, expected=EXPECTED):
    """The committed table's columns that differ in the result. It may have further ones."""
    now, then = read(path), read(expected / path.name)
    default = MARKER_TOLERANCE if path.name.endswith("_markers.tsv") else TOLERANCE
    return [
        column
        for column in then
        if column not in now
        or not _agree(now[column], then[column], TOLERANCES.get(column, default))
    ]


def _agree(now, then, tolerance):
    try:
        pd.testing.assert_series_equal(
            now, then, check_dtype=False, check_exact=False, rtol=0, atol=tolerance
        )
    except AssertionError:
        return False
    return True


def revision_of(path):
    """None for a table that no analysis measures from a recording."""
    if path.parent.name not in ("meg", "eeg"):
        return None
    return json.loads(path.with_suffix(".json").read_text())["Settings"]["method_revision"]


def check(path, expected=EXPECTED):
    """Fail unless the result is the committed one. With RENEW_EXPECTED, renew that first."""
    record = expected / "revisions.json"
    revisions, revision = json.loads(record.read_text()), revision_of(path)
    made_at = revisions.get(path.name)
    changed = moved(path, expected) if (expected / path.name).exists() else ["all"]
    if changed and made_at is not None:
        assert revision > made_at, (
            f"{path.name} has moved in {changed}, so reruns would keep outdated results. If that "
            f'is meant, raise "{path.parent.name}" to {made_at + 1} in the `revisions` of the '
            "analysis that writes it, and run `make expected`."
        )
    if os.environ.get("RENEW_EXPECTED"):
        if changed:
            table = read(path).drop(columns=WORDING, errors="ignore").round(4)
            table.to_csv(expected / path.name, sep="\t", index=False, na_rep="n/a")
        if revision != made_at:
            write_json(record, dict(sorted((revisions | {path.name: revision}).items())))
        return
    assert not changed, f"{path.name} has moved in {changed}. `make expected` renews it."
    assert revision == made_at, f"{path.name} has another revision. `make expected` records it."
