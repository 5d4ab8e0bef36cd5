"""The group level's files, read once for all reports."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from megabnapp.dataset.atlas_names import DEFAULT_ATLAS
from megabnapp.derivatives import paths
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Manifest


class GroupResults:
    def __init__(self, out: Path) -> None:
        self.out, self.manifest = out, Manifest(paths.group_manifest(out))
        self._tables: dict[tuple[str, str], pd.DataFrame | None] = {}
        self._rows: dict[tuple[str, str], dict[Any, Any]] = {}

    @cached_property
    def participants(self) -> pd.DataFrame:
        table = self.table("cohort", "participants")
        return pd.DataFrame() if table is None else table.set_index("participant_id")

    def keys(self, analysis: str) -> list[str]:
        """The analysis's ``analysis/atlas`` results, with the default atlas first."""
        return sorted(
            (key for key in self.manifest.results if key.startswith(f"{analysis}/")),
            key=lambda key: not key.endswith(DEFAULT_ATLAS),
        )

    def facts(self, key: str) -> dict[str, Any]:
        return self.manifest.results[key]

    def labels(self, key: str) -> np.ndarray | None:
        text = self.facts(key).get("TemplateLabels")
        return np.array(text.split(), int) if text else None

    def table(self, key: str, name: str) -> pd.DataFrame | None:
        if (key, name) not in self._tables:
            path = self.manifest.file(key, f"{name}.tsv" if key == "cohort" else f"_{name}.tsv")
            self._tables[key, name] = read_result(path) if path else None
        return self._tables[key, name]

    def own(self, key: str, name: str, person: str) -> pd.DataFrame:
        """One person's rows, found without a search of the whole table."""
        table = self.table(key, name)
        if table is None:
            return pd.DataFrame()
        if (key, name) not in self._rows:
            self._rows[key, name] = table.groupby("participant_id").indices
        return table.iloc[self._rows[key, name].get(person, [])]

    def covers(self, person: str) -> bool:
        """Whether the group results were made from the person's present results."""
        if person not in self.participants.index or not self.participants.loc[person, "included"]:
            return False
        return self.manifest.record["Made"].get(person) in (None, paths.stamp(self.out, person))
