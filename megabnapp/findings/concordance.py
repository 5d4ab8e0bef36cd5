"""How often each method agrees with the side and the lobe that the clinicians give."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from megabnapp.findings.finding import Place
from megabnapp.inverse.search_grid import grid
from megabnapp.inverse.zones import nearest_lobes

FIGURES = ("rate", "low", "high", "chance")
COLUMNS = (
    "method", "n", "n_found", "n_side", "n_lobe", "n_with_side", "n_with_lobe",
    *(f"{what}_{figure}" for what in ("side", "lobe") for figure in FIGURES), "mean_lobes",
)  # fmt: skip


def concordance_table(first: pd.DataFrame) -> pd.DataFrame:
    """Count agreement, from each patient's first finding and their ``true_side`` and ``true_lobe``.

    A side is judged where the true one is left or right. A lobe must be on that side too, and
    among those left open. So chance, too, is given as many lobes as each finding has.
    """
    every_side = np.array(list(map(grid().side, range(len(grid().vertices)))))
    ranked = nearest_lobes()
    rows = []
    for method, own in first.groupby("method", sort=False):
        found = own[own["stands_out"] == 1]
        row: dict[str, object] = {"method": method, "n": len(own), "n_found": len(found)}
        for what, judged in (
            ("side", found[found["true_side"].isin(["left", "right"])].assign(true_lobe=None)),
            ("lobe", found.dropna(subset="true_lobe")),
        ):
            truths = list(zip(judged["true_side"], judged["true_lobe"], strict=True))
            named = [own.split(",") if isinstance(own, str) else [] for own in judged["lobes"]]
            places = list(zip(judged["side"], named, truths, strict=True))
            right = sum(bool(_agrees(side, lobes, *truth)) for side, lobes, truth in places)
            row |= {f"n_{what}": right, f"n_with_{what}": len(truths)}
            if truths:
                ends = stats.binomtest(right, len(truths)).proportion_ci(method="wilson")
                chance = np.mean(
                    [
                        _agrees(every_side, ranked[:, : len(lobes)], *truth).mean()
                        for _, lobes, truth in places
                    ]
                )
                figures = zip(FIGURES, (right / len(truths), *ends, chance), strict=True)
                row |= {f"{what}_{name}": value for name, value in figures}
        row["mean_lobes"] = pd.Series(map(len, named), dtype=float).mean()
        rows.append(row)
    return pd.DataFrame(rows).reindex(columns=COLUMNS)


def agreement(place: Place, true_side: Any, true_lobe: Any) -> tuple[bool | None, bool | None]:
    """Whether the side and the lobe agree, as the table counts them; None for one not judged."""
    side = bool(_agrees(place.side or "", [], true_side, None))
    lobe = bool(_agrees(place.side or "", place.open_lobes, true_side, true_lobe))
    return side if true_side in ("left", "right") else None, lobe if pd.notna(true_lobe) else None


def _agrees(
    sides: np.ndarray | str, lobes: np.ndarray | list[str], true_side: object, true_lobe: object
) -> np.ndarray:
    is_on_side = np.asarray(sides, object) == true_side if true_side in ("left", "right") else True
    is_in_lobe = (
        np.isin(lobes, true_lobe.split("+")).any(axis=-1) if isinstance(true_lobe, str) else True
    )
    return np.asarray(is_on_side & is_in_lobe)
