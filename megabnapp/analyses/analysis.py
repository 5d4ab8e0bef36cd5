"""What an analysis is. The rest of the code asks it, and never compares its name."""

from __future__ import annotations

from abc import ABC, abstractmethod
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar

from megabnapp.anatomy.atlas_names import AAL, DEFAULT_ATLAS, AtlasSpec, cortical_atlases
from megabnapp.derivatives.columns import Meanings
from megabnapp.derivatives.manifest import Key
from megabnapp.errors import DataError
from megabnapp.records import REVISION, Method
from megabnapp.settings import Settings
from megabnapp.step_options import Requirement

if TYPE_CHECKING:
    from megabnapp.analyses.findings import Finding
    from megabnapp.analyses.measurement import Measurement
    from megabnapp.anatomy.atlas import Atlas, VolumeAtlas
    from megabnapp.cohort.model import Cohort, GroupResult
    from megabnapp.derivatives.written import CohortResults, PersonResults
    from megabnapp.preprocessing.cleaned import CleanedRecording
    from megabnapp.report.parts.page import Page, Section


class Analysis(ABC):
    """One analysis, from a cleaned recording to its part of the reports.

    Its package has the modules ``measure``, ``cohort``, ``findings``, ``person_report`` and
    ``cohort_report``. They are imported on first use, so declaring it costs nothing.

    Attributes
    ----------
    title
        What the reports call it.
    by_default
        Whether the participant level runs it without ``--analyses``.
    dispensable
        Whether it is only a warning if it fails where it was not asked for by name.
    needs_norms
        Whether its group step can give nothing without controls or ``--norms``.
    takes_table
        Whether ``--table`` can stand in for its participant level.
    outputs
        The last word of each of its participant-level files' names.
    columns
        What those of its tables' columns mean that are not in the common list.
    references
        The full reference for each citation in its methods text.
    revisions
        By modality, a number that is raised when the same settings come to give other values.
        Results of another revision are redone, and never mixed with these. It starts at 1.
    """

    name: str
    title: str
    by_default = False
    dispensable = False
    needs_norms = False
    takes_table = False
    outputs: tuple[str, ...]
    columns: Meanings
    references: dict[str, str]
    revisions: ClassVar[dict[str, int]] = {}

    def atlases(self, settings: Settings) -> list[AtlasSpec]:
        """The atlases that it gives a result in, one each."""
        return cortical_atlases(settings.atlas)

    def key(self, atlas: str) -> Key:
        """The name of its result in this atlas."""
        return Key(self.name, atlas)

    def stem(self, key: Key) -> str:
        """How the names of a result's group-level files begin."""
        return f"atlas-{key.name}_desc-{self.name}"

    def cohort_keys(self, settings: Settings, present: list[str]) -> list[Key]:
        """The results that the group level wants, given the atlases that it has results in."""
        named = [text.partition("=")[0] for text in settings.atlas if not text.startswith(AAL)]
        if named:
            return [self.key(spec.name) for spec in cortical_atlases(tuple(named))]
        usual = DEFAULT_ATLAS in present or not present
        return [self.key(atlas) for atlas in ([DEFAULT_ATLAS] if usual else present)]

    @abstractmethod
    def need(self, settings: Settings) -> Requirement:
        """Its pass band, and the least length of a recording."""

    def method(self, settings: Settings) -> Method:
        """The settings that shape its values, and so must be the same for everyone."""
        return {}

    def revised_method(self, settings: Settings) -> Method:
        """`method` with the revision, as results record it."""
        return self.method(settings) | {REVISION: self.revisions.get(settings.datatype, 1)}

    def options(self, settings: Settings) -> object:
        """The record of all the settings that its `measure` is given."""
        return None

    def measure(
        self, recording: CleanedRecording, atlas: Atlas | VolumeAtlas, settings: Settings
    ) -> Measurement:
        """The participant step."""
        from megabnapp.analyses.measurement import Measurement
        from megabnapp.signals.filtering import check_bandwidth

        try:
            check_bandwidth(recording.sensors.info, self.need(settings).measured_hz)
            return self._part("measure").measure(recording, atlas, self.options(settings))
        except DataError as error:
            if settings.analyses or not self.dispensable:
                raise
            nothing = Measurement()
            nothing.remarks.warn(f"The analysis {self.name} is left out: {error}")
            return nothing

    def summarise(self, cohort: Cohort, key: Key) -> GroupResult:
        """The group step."""
        return self._part("cohort").summarise(cohort, key, self.stem(key))

    def findings(self, results: PersonResults) -> list[Finding]:
        """A person's places: first those of their recordings together, and then each one's."""
        return self._part("findings").person_findings(results)

    def warnings(self, results: PersonResults) -> list[str]:
        """What its group results give a person's reader to beware of."""
        return []

    def person_section(
        self, page: Page, results: PersonResults, found: list[Finding]
    ) -> Section | None:
        """Its part of a person's report, if they have its results. `found` are its findings."""
        return self._part("person_report").person_section(page, results, found)

    def cohort_section(self, page: Page, results: CohortResults) -> Section:
        """Its part of the cohort's report."""
        return self._part("cohort_report").cohort_section(page, results, self.name)

    def methods_text(self, results: CohortResults) -> str:
        """Its paragraph of the methods, from the settings that really ran."""
        return self._part("cohort_report").methods_text(results, self.name)

    def _part(self, name: str) -> ModuleType:
        return import_module(f"{type(self).__module__}.{name}")


class WholeCortexAnalysis(Analysis):
    """One that gives places and not regions, so that it has one result whatever the atlases."""

    def atlases(self, settings: Settings) -> list[AtlasSpec]:
        """The first atlas names the places' regions."""
        return cortical_atlases(settings.atlas)[:1]

    def key(self, atlas: str) -> Key:
        return Key(self.name)

    def stem(self, key: Key) -> str:
        return f"desc-{self.name}"

    def cohort_keys(self, settings: Settings, present: list[str]) -> list[Key]:
        return [Key(self.name)]
