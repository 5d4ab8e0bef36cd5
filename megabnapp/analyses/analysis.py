"""What an analysis is. The rest of the code asks it, and never compares its name.

An analysis is declared in its package's ``__init__.py``, which every command imports. So that
stays light, and its methods import the modules that do the work.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from megabnapp import lazy
from megabnapp.anatomy.atlas_names import AtlasSpec, cortical_atlases
from megabnapp.derivatives.columns import Meanings
from megabnapp.derivatives.manifest import Key
from megabnapp.errors import DataError, TooLittleRestError
from megabnapp.records import REVISION, Method, Proposals
from megabnapp.settings import Settings
from megabnapp.step_options import Requirement

if TYPE_CHECKING:
    from megabnapp.analyses.measurement import Measurement
    from megabnapp.anatomy.atlas import Atlas
    from megabnapp.anatomy.parcellation import ParcellatedAnatomy
    from megabnapp.cohort.model import Cohort, GroupResult
    from megabnapp.derivatives.written import CohortResults, PersonResults
    from megabnapp.findings.finding import Finding
    from megabnapp.findings.table import Findings
    from megabnapp.preprocessing.cleaned import CleanedRecording
    from megabnapp.report.parts.page import Page, Section


@dataclass(frozen=True)
class Given:
    """What an analysis measures from.

    `fed` has the results of those that it is `fed_by`. Their `findings` are empty if they found no
    marks, or if it takes the group level to make them, as for a `RegionalAnalysis`.
    """

    recording: CleanedRecording
    brain: ParcellatedAnatomy
    atlas_name: str
    settings: Settings
    fed: Mapping[str, Measurement]

    @property
    def atlas(self) -> Atlas:
        """The person's atlas of the cortex."""
        return self.brain.atlas(self.atlas_name)


class Report(Protocol):
    """The functions of an analysis's module ``report``."""

    def person_section(
        self, page: Page, results: PersonResults, found: list[Finding]
    ) -> Section | None:
        """Its part of a person's report, if they have its results. `found` are its findings."""

    def cohort_section(
        self, page: Page, results: CohortResults, analysis: Analysis, found: Mapping[str, Finding]
    ) -> Section:
        """Its part of the cohort's report. `found` has each person's main finding."""

    def methods_text(self, results: CohortResults, analysis: Analysis) -> str:
        """Its paragraph of the methods, from the settings that really ran."""


class Analysis(ABC):
    """One analysis, from a cleaned recording to its findings. Subclass one of those in `kinds`.

    Attributes
    ----------
    name, title
        One lower-case word for ``--analyses`` and the files; and what the reports call it, which
        must read well after "by the".
    outputs
        The last word of each of its tables' names. Without any, its findings are written as a
        table of its own name.
    columns
        What those of its tables' columns mean that ``derivatives/columns.py`` lacks.
    references
        The full reference for each citation in its methods text.
    revisions
        By modality, a number that starts at 1 and is raised when the same settings come to give
        other values. Results of two revisions are never mixed.
    rank
        Its place on the first screen, as a surgical team weighs the methods. 1 comes first.
    fed_by
        The analyses whose results it is given. They are run and reported too, with their warnings.
    by_default
        Whether the participant level runs it without ``--analyses``.
    dispensable
        Whether it is only a warning if it fails where it was not asked for by name. So it is for
        any analysis of rest, in a recording with seizures that the user had not marked.
    needs_norms, needs_marks, needs_rest
        Whether it gives nothing without controls or ``--norms``, without marked events, or without
        waking rest.
    takes_table
        Whether ``--table`` can stand in for its participant level.
    """

    name: str
    title: str
    outputs: tuple[str, ...] = ()
    columns: Meanings = {}
    references: Mapping[str, str] = {}
    revisions: Mapping[str, int] = {}
    rank = 99
    fed_by: Sequence[Analysis] = ()
    by_default = False
    dispensable = False
    needs_norms = False
    needs_marks = False
    needs_rest = True
    takes_table = False

    # The participant level

    @abstractmethod
    def need(self, settings: Settings) -> Requirement:
        """Its pass band, and the least length of a recording."""

    @abstractmethod
    def compute(self, given: Given) -> Measurement:
        """Its tables, maps and findings in one recording."""

    def method(self, settings: Settings) -> Method:
        """The settings that shape its values, and so must be the same for everyone."""
        return settings.source_method()

    def options(self, settings: Settings) -> object:
        """Any other settings that `compute` uses. If they change, its results are redone."""
        return None

    def atlases(self, settings: Settings) -> list[AtlasSpec]:
        """The atlases that it gives a result in, one each."""
        return cortical_atlases(settings.atlas)

    @abstractmethod
    def key(self, atlas: str) -> Key:
        """The name of its result in this atlas."""

    def revised_method(self, settings: Settings) -> Method:
        """`method` with the revision and the methods of its feeders, as results record it."""
        fed = {f"fed_by_{one.name}": str(one.revised_method(settings)) for one in self.fed_by}
        return self.method(settings) | fed | {REVISION: self.revisions.get(settings.datatype, 1)}

    def all_settings(self, settings: Settings) -> list[object]:
        """Every setting that its result rests on, with those of the analyses that feed it."""
        feeding = [feeder.all_settings(settings) for feeder in self.fed_by]
        return [self.revised_method(settings), self.options(settings), *feeding]

    def applies(self, recording: CleanedRecording, settings: Settings) -> bool:
        """Whether it has anything to measure or to say in this recording."""
        return True

    def measure(
        self,
        recording: CleanedRecording,
        brain: ParcellatedAnatomy,
        atlas: str,
        settings: Settings,
        done: dict[Key, Measurement],
    ) -> Measurement:
        """Run it in the atlas of this name, after its feeders. What is `done` is not run again."""
        names = [spec.name for spec in self.atlases(settings)]
        atlas = atlas if atlas in names else names[0]  # a feeder may have other atlases
        if (key := self.key(atlas)) in done or not self.applies(recording, settings):
            return done.get(key) or lazy.Measurement()
        try:
            lazy.check_bandwidth(recording.sensors.info, self.need(settings).measured_hz)
            fed = {
                one.name: one.measure(recording, brain, atlas, settings, done)
                for one in self.fed_by
            }
            measured = self.compute(Given(recording, brain, atlas, settings, fed))
        except DataError as error:
            is_excused = isinstance(error, TooLittleRestError) and recording.lost_rest_to_seizures
            if settings.analyses or not (self.dispensable or is_excused):
                raise
            measured = lazy.Measurement()
            beside = f"too little rest is left beside a seizure or a candidate: {error.fault}."
            why = beside if is_excused else error
            measured.remarks.warn(f"The analysis {self.name} is left out: {why}")
        if measured.findings and not measured.tables:
            measured.tables[self.name] = lazy.plain_table(measured.findings)
        done[key] = measured
        return measured

    # The group level

    @abstractmethod
    def cohort_keys(self, settings: Settings, present: list[str]) -> list[Key]:
        """The results that the group level wants, given the atlases that it has results in."""

    @abstractmethod
    def summarise(self, cohort: Cohort, key: Key) -> GroupResult:
        """Its group step."""

    # Findings and reports

    @abstractmethod
    def findings(self, results: PersonResults, earlier: Findings) -> list[Finding]:
        """Its rows for a person's recordings. `earlier` has those of the analyses before it."""

    def pool(self, own: list[Finding], is_eeg: bool) -> list[Finding]:
        """The person's findings from their recordings' `own`, by a rule of ``findings.pooling``."""
        return []

    def proposals(self, results: PersonResults) -> dict[str, Proposals]:
        """What it has proposed for review, by the name of the analysis that would localise it."""
        return {}

    def warnings(self, results: PersonResults) -> list[str]:
        """What its group results give a person's reader to beware of."""
        return []

    @abstractmethod
    def report(self) -> Report:
        """The module that makes its parts of the reports."""
