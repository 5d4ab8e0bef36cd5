"""The results that the two levels have written, read once for the reports."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from megabnapp.derivatives import migrate, paths
from megabnapp.derivatives.files import read_result
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.derivatives.regions import (
    implanted,
    own_vertices_mm,
    resected_fractions,
    resected_sources,
)
from megabnapp.inverse.search_grid import grid
from megabnapp.io.bids.names import natural
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.io.bids.selection import is_postop
from megabnapp.records import (
    AnatomyRecord,
    CohortRecord,
    ComparedPeak,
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
        self._columns: dict[tuple[Key, str], dict[str, np.ndarray]] = {}
        self._peaks: dict[Key, dict[str, ComparedPeak]] = {}

    @cached_property
    def participants(self) -> pd.DataFrame:
        """Who is included, by ``participant_id``."""
        table = self.table(SHARED, "participants")
        return pd.DataFrame() if table is None else table.set_index("participant_id")

    @cached_property
    def people(self) -> dict[str, dict[str, Any]]:
        """The same, as each person's row."""
        return self.participants.to_dict("index")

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
            path = path or self.summary_path(key, name)
            is_there = path in self.manifest.files(key) or path.exists()
            table = migrate.group_table(read_result(path), name) if is_there else None
            self._tables[key, name] = table
        return self._tables[key, name]

    def summary_path(self, key: Key, name: str) -> Path:
        """Where a table lies that is made from the findings, after the results that are listed."""
        return self.manifest.path.with_name(f"desc-{key.kind}_{name}.tsv")

    def peak(self, key: Key, person: str) -> ComparedPeak | None:
        """A person's peak in a map of sources, as it was compared with the norms."""
        if key not in self._peaks and key in self.manifest:
            self._peaks[key] = migrate.compared_peaks(self.manifest, key)
        return self._peaks.get(key, {}).get(person)

    def rows(self, key: Key, name: str, person: str) -> np.ndarray:
        """The numbers of one person's rows, found without a search of the whole table."""
        if (key, name) not in self._rows:
            table = self.table(key, name)
            self._rows[key, name] = {} if table is None else table.groupby("participant_id").indices
        return self._rows[key, name].get(person, np.empty(0, int))

    def columns(self, key: Key, name: str) -> dict[str, np.ndarray]:
        """A table's columns as arrays, which are much quicker to take a few rows from."""
        if (key, name) not in self._columns:
            table = self.table(key, name)
            own = {} if table is None else {name: table[name].to_numpy() for name in table}
            self._columns[key, name] = own
        return self._columns[key, name]

    def covers(self, person: str) -> bool:
        """Whether the group results were made from the person's present results."""
        if not self.people.get(person, {}).get("included"):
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
    _cuts: dict[str, tuple[np.ndarray, np.ndarray] | None] = field(default_factory=dict)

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
        used = current.people[person]["recording"] if current else None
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

    @cached_property
    def pooled_stems(self) -> list[str]:
        """The stems of the `pooled` recordings."""
        return list(map(paths.stem_of, self.pooled))

    def named(self, stem: str) -> Manifest:
        """Their recording with this stem."""
        return next(one for one in self.recordings if paths.stem_of(one) == stem)

    @property
    def is_eeg(self) -> bool:
        """Whether there is a recording, and it is of electrodes."""
        return bool(self.recording and self.recording.record(Quality).recording.montage)

    @property
    def has_own_anatomy(self) -> bool:
        """Whether there is a recording, and it was analysed on the person's MRI."""
        return bool(
            self.recording and self.recording.record(Quality).recording.anatomy != "template"
        )

    @cached_property
    def resections(self) -> list[str]:
        """The names of the performed resection, and then of the plans."""
        names = [
            key.name
            for key in self.anatomy.results("resection")
            if self.anatomy.facts(key, ResectionRecord).origin != "none"
        ]
        if self.cohort and not self.recordings:
            key = self.cohort.manifest.results()[0]
            names = list(dict.fromkeys(self.in_cohort(key, "resections").get("resection", [])))
        return sorted(names, key=lambda name: name != PERFORMED)

    @property
    def resection(self) -> str | None:
        """The first of those, which the findings are measured against."""
        return next(iter(self.resections), None)

    def cut(self, name: str | None) -> tuple[np.ndarray, np.ndarray] | None:
        """A resection's share of the cortex at each searched source, and its distance in mm."""
        if name and name not in self._cuts:
            self._cuts[name] = resected_sources(self.anatomy, name)
        return self._cuts[name] if name else None

    def outline(self) -> np.ndarray | None:
        """Whether their `resection` takes each of fsaverage5's vertices."""
        cut = self.cut(self.resection)
        return None if cut is None else grid().on_surface(1.0 * (cut[0] >= TAKEN_FROM)) >= 0.5

    @cached_property
    def sources_mm(self) -> np.ndarray:
        """Where the searched sources lie: in their own head if known, and else in the template."""
        halves = [one for side in "LR" if (one := own_vertices_mm(self.anatomy, side)) is not None]
        return np.vstack(halves)[grid().vertices] if halves else grid().mni_mm

    @cached_property
    def contacts(self) -> pd.DataFrame | None:
        """Their intracranial contacts, with the regions of the main atlas."""
        keys = self.anatomy.results("implantation")
        return implanted(self.anatomy, keys[0].name, "contacts") if keys else None

    @cached_property
    def role(self) -> str | None:
        """``control``, ``patient`` or ``unknown``, once the group level has run."""
        return self.cohort.people[self.person]["group"] if self.cohort else None

    def main_key(self, analysis: str) -> Key | None:
        """The recording's result of an analysis, in the default atlas if there is one."""
        if self.recording is None:
            return None
        return next(filter(self.recording.has_files, self.recording.results(analysis)), None)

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
        if self.cohort is None or (table := self.cohort.table(key, name)) is None:
            return pd.DataFrame()
        return table.iloc[self.cohort.rows(key, name, self.person)]

    def columns(self, key: Key, name: str) -> dict[str, np.ndarray]:
        """The same rows, as an array for each column."""
        if self.cohort is None or not len(rows := self.cohort.rows(key, name, self.person)):
            return {}
        return {column: cells[rows] for column, cells in self.cohort.columns(key, name).items()}

    def touched(self, atlas: str, regions: list[str]) -> np.ndarray:
        """Whether the performed resection takes any of each region."""
        table = resected_fractions(self.anatomy, PERFORMED, atlas)
        if table is None:
            return np.zeros(len(regions), bool)
        return table["resected_fraction"].reindex(regions).to_numpy() > 0
