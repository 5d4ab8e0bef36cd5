"""Write what was measured into the manual, and print it."""

import re
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parents[1] / "docs"


def publish(name: str, table: pd.DataFrame, digits: int = 2) -> None:
    """Replace the table under the line ``<!-- name -->``. The index is shown if it has a name."""

    def cell(value: object) -> str:
        return (
            "" if pd.isna(value) else f"{value:.{digits}f}" if isinstance(value, float) else value
        )

    table = table.reset_index(drop=not any(table.index.names))
    rows = [table.columns, *table.astype(object).map(cell).to_numpy()]
    lines = [f"| {' | '.join(map(str, row))} |\n" for row in rows]
    lines.insert(1, "|---" * table.shape[1] + "|\n")
    replace(rf"(<!-- {re.escape(name)} -->\n\n)(?:\|.*\n)*", "".join(lines))


def claim(title: str, result: str) -> None:
    """Replace the last cell of the row that begins with a link of this title."""
    replace(rf"(\| \[{re.escape(title)}\].*\| ).*\|\n", f"{result} |\n")


def replace(pattern: str, text: str) -> None:
    """Replace the one match in the manual, but for its first group."""
    print(text, flush=True)
    (page,) = (path for path in DOCS.glob("*.md") if re.search(pattern, path.read_text()))
    page.write_text(re.sub(pattern, lambda found: found[1] + text, page.read_text()))


def count(values: pd.Series) -> str:
    """How many are true, as in ``3 of 20``. Missing values are no trials."""
    known = values.dropna().astype(bool)
    return f"{known.sum()} of {len(known)}" if len(known) else ""


def percent(values: pd.Series, digits: int = 0) -> str:
    """The mean, as in ``15%``."""
    return f"{values.astype(float).mean():.{digits}%}" if values.notna().any() else ""


def permille(values: pd.Series) -> str:
    """The mean, as in ``4.6%``."""
    return percent(values, 1)


def summary(table: pd.DataFrame, by: dict[str, str], columns: dict[str, tuple]) -> pd.DataFrame:
    """A row for each group. `by` gives its columns' titles, and `columns` are as for ``agg``."""
    return table.groupby(list(by), sort=False).agg(**columns).rename_axis(list(by.values()))
