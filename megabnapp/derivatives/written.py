"""The results that the two levels have written, read once for the reports."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp.derivatives import paths
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import own_vertices_mm, resected_fractions, resected_sources
from megabnapp.inverse.search_grid import grid
from megabnapp.io.bids.names import natural
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.io.bids.selection import is_postop
from megabnapp.records import (
    AnatomyRecord,
    CohortRecord,
    GroupProvenance,
    Options,
    Quality,
    RegionsRecord,
    ResectionRecord,
    Scoring,
)
from megabnapp.stats.resected import TAKEN_FROM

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
    """One person's, and the cohort's if it covers them.

    The first of the `recordings` stands for them, and those from before surgery are `pooled`.
    """

    person: str
    recordings: list[Manifest]
    pooled: list[Manifest]
    anatomy: Manifest
    cohort: CohortResults | None
    _tables: dict[Path, pd.DataFrame] = field(default_factory=dict)

    @classmethod
    def read(cls, person: str, cohort: CohortResults) -> "PersonResults":
        """Whatever has been written. A cohort that was read from a table has no recordings."""
        anatomy = Manifest(paths.anatomy_manifest(cohort.out, person))
        current = cohort if cohort.covers(person) else None
        if current and not current.record.made:
            return cls(person, [], [], anatomy, current)
        modality = current.record.modality if current else None
        own = paths.analysed_recordings(cohort.out, person, modality)
        after = anatomy.record(AnatomyRecord).postop_session
        pooled = [
            one for one in own if not is_postop(one.record(Quality).entities.get("ses"), after)
        ]
        if current and (stems := current.record.pooled.get(person)):
            pooled = [one for one in own if paths.stem_of(one) in stems]
        used = current.participants.loc[person, "recording"] if current else None
        own.sort(key=lambda one: (one not in pooled, natural(one.path.name)))
        if own:
            first = max(
                own,
                key=lambda one: (paths.stem_of(one) == used, one in pooled, paths.fullness(one)),
            )
            own.insert(0, own.pop(own.index(first)))
        return cls(person, own, [one for one in own if one in pooled] or own, anatomy, current)

    @property
    def recording(self) -> Manifest | None:
        """The recording that stands for the person in the papers' analyses."""
        return next(iter(self.recordings), None)

    @property
    def resection(self) -> str | None:
        """The name of the performed resection, or else of the first plan."""
        names = [
            key.name
            for key in self.anatomy.results("resection")
            if self.anatomy.facts(key, ResectionRecord).origin != "none"
        ]
        if self.cohort and not self.recordings:
            key = self.cohort.manifest.results()[0]
            names = list(dict.fromkeys(self.in_cohort(key, "resections").get("resection", [])))
        return PERFORMED if PERFORMED in names else next(iter(names), None)

    def outline(self) -> np.ndarray | None:
        """Whether that resection takes each of fsaverage5's vertices."""
        name = self.resection
        cut = resected_sources(self.anatomy, name, grid().vertices) if name else None
        return None if cut is None else grid().on_surface(1.0 * (cut[0] >= TAKEN_FROM)) >= 0.5

    @cached_property
    def vertices_mm(self) -> np.ndarray | None:
        """Where fsaverage5's vertices lie in their images, if that is known."""
        return own_vertices_mm(self.anatomy)

    def mm_from(self, vertex: int) -> np.ndarray:
        """How far each searched source is from a vertex, in the person's own head if known."""
        own = self.vertices_mm
        if own is None:
            return grid().distances_mm(grid().source_at(vertex)).round(1)
        return np.linalg.norm(own[grid().vertices] - own[vertex], axis=1).round(1)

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
