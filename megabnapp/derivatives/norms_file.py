"""Norms as a table and a sidecar, which another centre can use as they are."""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
from msgspec import convert

from megabnapp.derivatives import files, store
from megabnapp.errors import DataError, about, listing, reading
from megabnapp.io.tables.reader import Table, read_table
from megabnapp.io.tables.regional import REGION_COLUMNS, region_names
from megabnapp.io.text import read_json
from megabnapp.signals.bands import BANDS
from megabnapp.stats.calibration import EDGES, Calibration
from megabnapp.stats.covariates import Design
from megabnapp.stats.norms import Lineage, Norms, check_size, count_controls
from megabnapp.stats.sharing import for_sharing


def write_norms(path: Path, norms: Norms) -> list[Path]:
    """Write norms as a table and a sidecar, and return both."""
    if norms.exposure and norms.exposure.reason:
        raise DataError(
            f"these norms could give a control away, as {norms.exposure.reason}",
            "Add controls, merge rare values, or leave that covariate out",
        )
    norms = for_sharing(norms)
    facts: dict[str, object] = {"Sources": [f"{count_controls(norms)} controls"]}
    if norms.calibration:
        facts["Calibration"] = {
            name: " ".join(f"{index}:{counts[index]}" for index in np.flatnonzero(counts))
            for name, counts in vars(norms.calibration).items()
            if isinstance(counts, np.ndarray)
        }
    if norms.design.names:
        design = {name: one for name, one in asdict(norms.design).items() if one is not None}
        facts["Covariates"] = design | {"inverse_grams": norms.inverse_grams}
    return files.write_table(path, norms.to_frame(), [facts, norms.lineage], digits=17)


def read_norms(path: Path) -> Norms:
    """Read our norms, or any table of ``region``, ``band``, ``mean`` and ``sd``."""
    table = read_table(path, REGION_COLUMNS)
    spread = table.first_of(("sd", "std", "stdev"))
    if spread is None or "band" not in table or "mean" not in table or table.cells.empty:
        raise DataError(
            f"has the columns {listing(table.cells)}",
            "Give rows of region, band, mean and sd",
            path,
        )
    keys = pd.DataFrame({"region": region_names(table), "band": table.text("band").str.lower()})
    table = table.unique_by(keys)
    keys = keys.loc[table.cells.index]
    regions = tuple(keys["region"].unique())
    found = tuple(keys["band"].unique())
    with about(path):
        check_size(len(found), len(regions))
    metrics = tuple(BANDS) if set(found) == set(BANDS) else found
    table.refuse_any(table.numbers(spread) < 0, spread, "is negative")
    # Put the rows in the norms' order. Where one is missing, line 0 stands for a row of blanks.
    lines = pd.Series(keys.index, pd.MultiIndex.from_frame(keys))
    lines = lines.reindex(pd.MultiIndex.from_product([regions, metrics]), fill_value=0)
    table = Table(path, table.cells.reindex(lines.to_numpy(), fill_value=""))
    mean, sd, n = _grids(table, ["mean", spread, "n"], (len(regions), len(metrics)))
    norms = _with_sidecar(Norms(regions, metrics, mean, sd, n), table)
    return replace(norms, lacking=_lacking(table, norms)) if "lacks" in table else norms


def _grids(table: Table, columns: list[str], shape: tuple[int, ...]) -> np.ndarray:
    """The columns' numbers (n_columns, n_regions, n_metrics); NaN for a column that is absent."""
    absent = np.full(len(table.cells), np.nan)
    numbers = [table.numbers(name) if name in table else absent for name in columns]
    return np.reshape(numbers, (-1, *shape))


def _lacking(table: Table, norms: Norms) -> np.ndarray:
    """The column ``lacks`` lists the levels without a norm, numbered from 1 over all categories."""
    n_levels = sum(map(len, norms.design.levels.values()))
    levels = [str(number + 1) for number in range(n_levels)]
    listed = table.text("lacks")
    if not set(" ".join(listed).split()) <= set(levels):
        raise DataError(
            "the column lacks is damaged", "Supply the norms as they were written", table.path
        )
    lacking = listed.str.get_dummies(" ").reindex(columns=levels, fill_value=0)
    return lacking.to_numpy(bool).reshape(*norms.mean.shape, n_levels)


def _with_sidecar(norms: Norms, table: Table) -> Norms:
    """Add the calibration, the regression and the lineage."""
    path = table.path
    sidecar = files.sidecar_of(path)
    is_ours = sidecar.exists() and "FormatVersion" in read_json(sidecar)
    record = store.read_record(sidecar) if is_ours else {}
    if ("slope_1" in table or "gram" in table) and "Covariates" not in record:
        raise DataError(
            "holds regression norms, which cannot be used without their sidecar",
            f"Put {sidecar.name} beside it",
            path,
        )
    with reading(sidecar if record else path, "the sidecar of norms"):
        if "Calibration" in record:
            counts = {name: _counts(text) for name, text in record["Calibration"].items()}
            calibration = Calibration(counts["regions"], counts["peaks"], counts.get("extents"))
            norms = replace(norms, calibration=calibration)
        if "Covariates" in record:
            described = dict(record["Covariates"])
            grams = np.array(described.pop("inverse_grams"), float)
            design = convert(described, Design)
            names = [f"slope_{number + 1}" for number in range(len(design.centres))]
            slopes = _grids(table, names, norms.mean.shape)
            (gram,) = _grids(table, ["gram"], norms.mean.shape)
            index = np.arange(len(grams))[np.nan_to_num(gram, nan=1).astype(int) - 1]
            norms = replace(
                norms, design=design, slopes=slopes, inverse_grams=grams, gram_index=index
            )
            if design.curve:
                count = design.curve.basis([0]).shape[1]
                bends = [table.numbers(f"bend_{number + 1}") for number in range(count)]
                norms = replace(norms, bends=np.reshape(bends, (-1, *norms.mean.shape)))
    return replace(norms, lineage=store.as_record(record, Lineage, sidecar))


def _counts(text: str) -> np.ndarray:
    counts = np.zeros(len(EDGES), int)
    for pair in text.split():
        index, count = map(int, pair.split(":"))
        counts[index] = count
    return counts
