"""What the group level works on, whichever way it came in."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from megabnapp.dataset.locations import PERFORMED
from megabnapp.dataset.participants import Participants
from megabnapp.settings import Settings
from megabnapp.stats.norms import Values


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

    analysis: str
    atlas: str
    values: Values
    sources: list[str]
    method: dict[str, Any] | None = None  # None for values from other software
    scored: bool = False
    mains: list[int] = field(default_factory=list)
    circumstances: pd.DataFrame = field(default_factory=pd.DataFrame)
    resections: dict[str, list[Resection]] = field(default_factory=dict)
    sizes: dict[str, pd.DataFrame] = field(default_factory=dict)
    implanted: dict[str, np.ndarray] = field(default_factory=dict)
    spectra: dict[str, pd.DataFrame] = field(default_factory=dict)
    mean_connectivity: np.ndarray | None = None
    labels: np.ndarray | None = None  # each fsaverage5 vertex's index into the regions

    @property
    def key(self) -> str:
        return f"{self.analysis}/{self.atlas}"

    def performed(self, person: str) -> Resection | None:
        return next(
            (
                resection
                for resection in self.resections.get(person, [])
                if resection.name == PERFORMED
            ),
            None,
        )

    def resection_table(self) -> pd.DataFrame:
        """Every region that a resection touches, or of which it is not known whether it does."""
        included = set(self.values.people)
        rows = [
            (
                person,
                resection.name,
                self.values.regions[index],
                resection.fractions[index],
                resection.origin,
            )
            for person, resections in self.resections.items()
            for resection in resections
            for index in np.flatnonzero(resection.fractions != 0)
            if person in included
        ]
        return pd.DataFrame(
            rows, columns=["participant_id", "resection", "region", "resected_fraction", "origin"]
        )


@dataclass
class Cohort:
    """Who is who. `groups` is ``control``, ``patient`` or ``unknown`` for each one included."""

    settings: Settings
    participants: Participants | None
    groups: pd.Series
    outcomes: pd.Series
    left_out: dict[str, str]
    simulated: bool
    warnings: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)  # warnings that bear on every patient's map

    @cached_property
    def clinical(self) -> pd.DataFrame:
        known = self.participants.clinical() if self.participants else pd.DataFrame()
        return known.reindex(self.groups.index[self.groups == "patient"])

    def is_in(self, group: str, people: np.ndarray) -> np.ndarray:
        return (self.groups.reindex(people) == group).to_numpy()

    def outcome_of(self, person: str) -> float:
        return (
            float(self.outcomes.get(person, np.nan)) if self.groups[person] == "patient" else np.nan
        )


@dataclass
class Findings:
    """Tables by the end of their file names, and facts for the manifest."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
