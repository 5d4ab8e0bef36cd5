"""How often each method agrees with the side and the lobe that the clinicians give."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from megabnapp import analyses
from megabnapp.analyses.findings import ALL
from megabnapp.derivatives import files, paths, store
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.written import CohortResults
from megabnapp.inverse.search_grid import grid
from megabnapp.inverse.zones import nearest_lobes
from megabnapp.records import GroupProvenance
from megabnapp.report.pages.finding_files import write_findings
from megabnapp.workflows import runtime

FIGURES = ("rate", "low", "high", "chance")
COLUMNS = (
    "method", "n", "n_found", "n_side", "n_lobe", "n_with_side", "n_with_lobe",
    *(f"{what}_{figure}" for what in ("side", "lobe") for figure in FIGURES), "mean_lobes",
)  # fmt: skip


def write_summaries(out: Path, processes: int, *, again: bool) -> None:
    """Write everyone's findings, and ``concordance.tsv``. Without `again`, only what is missing."""
    cohort = CohortResults(out)
    people = [
        person
        for person in cohort.participants.index
        if person not in cohort.record.kept and (again or not paths.findings(out, person).exists())
    ]
    count = min(processes, -(-len(people) // 10))
    jobs = [partial(_write_some, out, people[first::count]) for first in range(count)]
    if jobs:
        runtime.run_jobs(jobs, count, "Findings")
    path = out / "group" / "concordance.tsv"
    if again or not path.exists():
        described = GroupProvenance({}, cohort.record.simulated, ["sub-*/sub-*_findings.tsv"])
        files.write_table(path, concordance_table(_first_findings(cohort)), [described], 4)


def _write_some(out: Path, people: list[str]) -> None:
    cohort = CohortResults(out)
    for person in people:
        write_findings(out, person, cohort)


def _first_findings(cohort: CohortResults) -> pd.DataFrame:
    """A row for each method in each patient whose side or lobe is given."""
    people = cohort.participants.reindex(columns=["group", "side", "lobe"])
    people = people[people["group"] != "control"].dropna(subset=["side", "lobe"], how="all")
    rows = []
    for person, given in people.iterrows():
        if not cohort.covers(str(person)):
            continue
        path = paths.findings(cohort.out, str(person))
        table = read_result(path)
        table = table[~table["method"].isin(store.read_record(files.sidecar_of(path))["NotTested"])]
        first = table.sort_values("recording", key=lambda own: own != ALL, kind="stable")
        own = first.drop_duplicates("method")
        own = own[["method", "stands_out", "side"]].assign(lobes=own.get("lobes", own["lobe"]))
        rows += own.assign(true_side=given["side"], true_lobe=given["lobe"]).to_dict("records")
    return pd.DataFrame(
        rows, columns=["method", "stands_out", "side", "lobes", "true_side", "true_lobe"]
    )


def concordance_table(first: pd.DataFrame) -> pd.DataFrame:
    """Count agreement, from each patient's first finding and their ``true_side`` and ``true_lobe``.

    A side is judged where the true one is left or right. A lobe must be on that side too, and
    among those left open. So chance, too, is given as many lobes as each finding has.
    """
    every_side = np.array(list(map(grid().side, range(len(grid().vertices)))))
    ranked = nearest_lobes()
    rows = []
    for method in (analysis.name for analysis in analyses.every()):
        own = first[first["method"] == method]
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
        rows += [row] * bool(len(own))
    return pd.DataFrame(rows).reindex(columns=COLUMNS)


def _agrees(
    sides: np.ndarray | str, lobes: np.ndarray | list[str], true_side: object, true_lobe: object
) -> np.ndarray:
    is_on_side = np.asarray(sides, object) == true_side if true_side in ("left", "right") else True
    is_in_lobe = (
        np.isin(lobes, true_lobe.split("+")).any(axis=-1) if isinstance(true_lobe, str) else True
    )
    return np.asarray(is_on_side & is_in_lobe)
