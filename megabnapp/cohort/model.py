"""What the group level works on, whichever way it came in."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from msgspec import Struct

from megabnapp.anatomy.atlas_names import BUNDLED
from megabnapp.anatomy.lobes import lobe_of
from megabnapp.derivatives import paths
from megabnapp.derivatives.columns import Meanings
from megabnapp.derivatives.failures import as_failure, without_folders
from megabnapp.derivatives.manifest import Key, Manifest
from megabnapp.io.bids.resection_files import PERFORMED
from megabnapp.io.tables.participants import Participants
from megabnapp.records import Failure, Method, Quality, RegionsRecord
from megabnapp.remarks import Remarks
from megabnapp.settings import Settings
from megabnapp.stats.norms import Norms, Values

GROUP_PAGE, EVERY_PAGE = "group", "every page"


@dataclass(frozen=True)
class Resection:
    """Per region of the sample: the share removed, and if known the distance in mm."""

    name: str
    origin: str
    fractions: np.ndarray
    distances_mm: np.ndarray | None = None
    hippocampus: float = np.nan


@dataclass
class Sample:
    """Everyone's values of one analysis in one atlas. The dictionaries are by participant."""

    key: Key
    values: Values
    scored: bool = False  # whether they came as z-scores
    resections: dict[str, list[Resection]] = field(default_factory=dict)
    sizes: dict[str, pd.DataFrame] = field(default_factory=dict)
    implanted: dict[str, np.ndarray] = field(default_factory=dict)
    labels: np.ndarray | None = None  # each fsaverage5 vertex's index into the regions

    @property
    def atlas(self) -> str:
        """The atlas's name."""
        return self.key.name

    def performed(self, person: str) -> Resection | None:
        """The person's performed resection, if there is one."""
        own = self.resections.get(person, [])
        return next((one for one in own if one.name == PERFORMED), None)

    def is_temporal(self, person: str, resection: Resection) -> float:
        """1 if most of the resected cortex is temporal, 0 if not, and NaN if that is not known."""
        sizes = self.sizes[person]["volume_mm3"].to_numpy() if person in self.sizes else 1
        taken = np.nan_to_num(resection.fractions * sizes)
        known = taken[self._lobes != ""].sum()
        return float(taken[self._lobes == "temporal"].sum() > known / 2) if known else np.nan

    @cached_property
    def _lobes(self) -> np.ndarray:
        return np.array([lobe_of(region) or "" for region in self.values.regions])

    def resection_table(self) -> pd.DataFrame:
        """Every region that a resection touches, or of which it is not known whether it does."""
        included, regions = set(self.values.people), self.values.regions
        rows = [
            (person, cut.name, regions[index], cut.fractions[index], cut.origin)
            for person, cuts in self.resections.items()
            for cut in cuts
            for index in np.flatnonzero(cut.fractions != 0)
            if person in included
        ]
        columns = ["participant_id", "resection", "region", "resected_fraction", "origin"]
        return pd.DataFrame(rows, columns=columns)


@dataclass
class Cohort:
    """Who is who. `groups` is ``control``, ``patient`` or ``unknown`` for each one included.

    The values come from each person's one of `recordings`, or else are `given` by a table.
    Findings are `pooled` over all their pre-operative recordings.
    """

    settings: Settings
    participants: Participants | None
    groups: pd.Series
    outcomes: pd.Series
    left_out: dict[str, str]
    simulated: bool
    remarks: dict[str, Remarks] = field(default_factory=lambda: defaultdict(Remarks))
    recordings: dict[str, Manifest] = field(default_factory=dict)
    pooled: dict[str, list[Manifest]] = field(default_factory=dict)
    given: Sample | None = None
    failures: list[Failure] = field(default_factory=list)
    _anatomies: dict[str, Manifest] = field(default_factory=dict)

    def quality(self, person: str) -> Quality:
        """The record of the recording that stands for a person."""
        return self.recordings[person].record(Quality)

    def anatomy(self, person: str) -> Manifest:
        """The list of a person's atlases and resections."""
        if person not in self._anatomies:
            path = paths.anatomy_manifest(self.settings.output_dir, person)
            self._anatomies[person] = Manifest(path)
        return self._anatomies[person]

    @cached_property
    def stamps(self) -> dict[str, str]:
        """A digest of each person's results, as they are read."""
        return {person: paths.stamp(self.settings.output_dir, person) for person in self.recordings}

    def fail(self, what: str, error: Exception) -> str:
        """Record a failure that stops nothing else, and return its message."""
        failure = as_failure(what, error)
        message = without_folders(failure.message, self.settings)
        self.failures.append(Failure(what, message, failure.exit_code))
        return message

    def warn(self, text: str, reader: str = GROUP_PAGE, weight: float = 1) -> None:
        """Add a warning to the cohort's report, to `EVERY_PAGE`, or to one person's by their id."""
        self.remarks[reader].warn(text, weight)

    @cached_property
    def clinical(self) -> pd.DataFrame:
        """The patients' clinical variables, as numbers."""
        known = self.participants.clinical() if self.participants else pd.DataFrame()
        return known.reindex(self.groups.index[self.groups == "patient"])

    @cached_property
    def ages(self) -> pd.Series:
        """Everyone's age in years, where the participants table has it."""
        return self.participants.ages() if self.participants else pd.Series(dtype=float)

    @cached_property
    def stated_temporal(self) -> pd.Series:
        """1 where the participants table calls an operation temporal, and 0 where it says not."""
        return (
            self.participants.temporal().dropna() if self.participants else pd.Series(dtype=float)
        )

    def is_in(self, group: str, people: np.ndarray) -> np.ndarray:
        """Whether each of `people` is in this group."""
        return (self.groups.reindex(people) == group).to_numpy()

    def outcome_of(self, person: str) -> float:
        """1 if a patient became seizure-free, 0 if not, and else NaN."""
        is_patient = self.groups[person] == "patient"
        return float(self.outcomes.get(person, np.nan)) if is_patient else np.nan


@dataclass
class GroupResult:
    """What an analysis's group step gives.

    Attributes
    ----------
    stem, tables
        How the files' names begin, and the tables by how they end.
    people, sources
        Who is included, and the files that their values are from.
    method, mains, circumstances
        The settings that everyone shares, or None for values from other software; the mains
        frequencies that are left out; and what else differs between people, such as the system.
    records, listed
        For the tables' sidecars and the manifest; and for the manifest alone.
    norms, unshared
        Those fitted or adapted to the controls, without the `unshared`, whom they would give away.
    controls
        A checksum of the values of each control who is in those norms.
    transform, temporal
        What was done to the values before scoring; and `Sample.is_temporal` of each operation.
    maps
        For each patient, a function that writes their maps within the folder that it is given.
    meanings
        Of those of the tables' columns that are not in the common list.
    """

    key: Key
    stem: str
    people: list[str]
    sources: list[str]
    method: Method | None = None
    mains: list[int] = field(default_factory=list)
    circumstances: pd.DataFrame = field(default_factory=pd.DataFrame)
    regions: RegionsRecord = field(default_factory=RegionsRecord)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    records: list[Struct] = field(default_factory=list)
    listed: list[Struct] = field(default_factory=list)
    norms: Norms | None = None
    unshared: list[str] = field(default_factory=list)
    controls: dict[str, int] = field(default_factory=dict)
    transform: str | None = None
    temporal: dict[str, float] = field(default_factory=dict)
    maps: list[Callable[[Path], None]] = field(default_factory=list)
    meanings: Meanings = field(default_factory=dict)

    @property
    def title(self) -> str:
        """The analysis and its atlas, for a warning."""
        return ", ".join(filter(None, self.key[:2]))

    def describe(self, sample: Sample) -> None:
        """Record a sample's people and regions, and where each operation was."""
        drawn = None
        if sample.labels is not None and sample.atlas not in BUNDLED:
            drawn = " ".join(map(str, sample.labels))
        self.people = list(pd.unique(sample.values.people))
        self.regions = RegionsRecord(list(sample.values.regions), drawn)
        operated = ((person, sample.performed(person)) for person in self.people)
        self.temporal = {who: sample.is_temporal(who, cut) for who, cut in operated if cut}


def with_unreviewed(table: pd.DataFrame, markers: pd.DataFrame) -> pd.DataFrame:
    """Say in the table itself how many of its patients have only a proposed cavity."""
    return table.assign(
        n_unreviewed=markers["participant_id"][markers["origin"] == "unreviewed"].nunique()
    )
