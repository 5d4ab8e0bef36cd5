"""The results that the two levels have written, read once for the reports."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp.derivatives import paths
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import resected_fractions
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.records import CohortRecord, GroupProvenance, Options, RegionsRecord, Scoring

SHARED = Key("cohort")


class CohortResults:
    """The group level's files."""

    def __init__(self, out: Path) -> None:
        self.out = out
        self.manifest = Manifest(paths.group_manifest(out))
        self.record = self.manifest.record(CohortRecord)
        self._tables: dict[tuple[Key, str], pd.DataFrame | None] = {}
        self._rows: dict[tuple[Key, str], dict] = {}

    @cached_property
    def participants(self) -> pd.DataFrame:
        """Who is included, by ``participant_id``."""
        table = self.table(SHARED, "participants")
        return pd.DataFrame() if table is None else table.set_index("participant_id")

    def scoring(self, key: Key) -> Scoring:
        """How a result was scored against norms."""
        return self.manifest.facts(key, Scoring)

    def options(self, key: Key) -> Options:
        """The settings that a result was made with."""
        return self.manifest.facts(key, GroupProvenance).settings

    def mains(self, key: Key) -> list[int]:
        """The mains frequencies that are left out of a result."""
        return self.manifest.facts(key, GroupProvenance).mains or []

    def regions(self, key: Key) -> list[str]:
        """A result's regions, in order."""
        return self.manifest.facts(key, RegionsRecord).regions

    def labels(self, key: Key) -> np.ndarray | None:
        """Each fsaverage5 vertex's index into the regions, for an atlas that is not bundled."""
        text = self.manifest.facts(key, RegionsRecord).template_labels
        return np.array(text.split(), int) if text else None

    def table(self, key: Key, name: str) -> pd.DataFrame | None:
        """The result's table whose name ends so, if the cohort could give it."""
        if (key, name) not in self._tables:
            path = self.manifest.file(key, f"{name}.tsv" if key == SHARED else f"_{name}.tsv")
            self._tables[key, name] = read_result(path) if path else None
        return self._tables[key, name]

    def own(self, key: Key, name: str, person: str) -> pd.DataFrame:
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
        return self.record.made.get(person) in (None, paths.stamp(self.out, person))


@dataclass(frozen=True)
class PersonResults:
    """One person's: of the recording that stands for them, and the cohort's if it covers them."""

    person: str
    recording: Manifest | None
    anatomy: Manifest
    cohort: CohortResults | None
    _tables: dict[Path, pd.DataFrame] = field(default_factory=dict)

    @property
    def role(self) -> str | None:
        """``control``, ``patient`` or ``unknown``, once the group level has run."""
        return self.cohort.participants.loc[self.person, "group"] if self.cohort else None

    def main_key(self, analysis: str) -> Key | None:
        """The recording's result of an analysis, in the default atlas if there is one."""
        return next(iter(self.recording.results(analysis)), None) if self.recording else None

    def table(self, key: Key, ending: str) -> pd.DataFrame:
        """A table of one of the recording's results."""
        path = self.recording.file(key, ending) if self.recording else None
        if path is None:
            return pd.DataFrame()
        if path not in self._tables:
            self._tables[path] = read_result(path)
        return self._tables[path].copy(deep=False)

    def in_cohort(self, key: Key, name: str) -> pd.DataFrame:
        """The person's rows of one of the group's tables; empty if there are none."""
        return self.cohort.own(key, name, self.person) if self.cohort else pd.DataFrame()

    def touched(self, atlas: str, regions: list[str]) -> np.ndarray:
        """Whether the performed resection takes any of each region."""
        table = resected_fractions(self.anatomy, PERFORMED, atlas)
        if table is None:
            return np.zeros(len(regions), bool)
        return table["resected_fraction"].reindex(regions).to_numpy() > 0
