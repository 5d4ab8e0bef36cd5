"""The kinds of analysis. A new one subclasses one of these, and overrides what is its own."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from megabnapp import lazy
from megabnapp.analyses.analysis import Analysis, Report
from megabnapp.anatomy.atlas_names import AAL, DEFAULT_ATLAS, AtlasSpec, cortical_atlases
from megabnapp.derivatives.manifest import Key
from megabnapp.records import Method
from megabnapp.settings import Settings
from megabnapp.step_options import Requirement

if TYPE_CHECKING:
    from megabnapp.cohort.model import Cohort, GroupResult
    from megabnapp.derivatives.written import PersonResults
    from megabnapp.findings.finding import Finding
    from megabnapp.findings.table import Findings
    from megabnapp.preprocessing.cleaned import CleanedRecording
    from megabnapp.recording import Recording


class RegionalAnalysis(Analysis):
    """It gives a value for each region. Its finding is the region most unlike the controls'."""

    def key(self, atlas: str) -> Key:
        return Key(self.name, atlas)

    def stem(self, key: Key) -> str:
        """How the names of a result's group-level files begin."""
        return f"atlas-{key.name}_desc-{self.name}"

    def cohort_keys(self, settings: Settings, present: list[str]) -> list[Key]:
        named = [text.partition("=")[0] for text in settings.atlas if not text.startswith(AAL)]
        if named:
            return [self.key(spec.name) for spec in cortical_atlases(tuple(named))]
        usual = DEFAULT_ATLAS in present or not present
        return [self.key(atlas) for atlas in ([DEFAULT_ATLAS] if usual else present)]

    def findings(self, results: PersonResults, earlier: Findings) -> list[Finding]:
        return lazy.regional_finding(results, self.name)


class PlaceAnalysis(Analysis):
    """It names places, as the `findings` of its `Measurement`. It needs only `need` and `compute`.

    Those are pooled, measured against the resection, and shown in both reports. The group level
    writes its tables ``people``, ``markers`` and ``outcome``.

    Attributes
    ----------
    directions
        Its markers, each with 1 if it is larger in seizure-free patients, and else -1.
    """

    directions: Mapping[str, int] = {"distance_mm": -1}

    def atlases(self, settings: Settings) -> list[AtlasSpec]:
        """The first atlas names the places' regions."""
        return cortical_atlases(settings.atlas)[:1]

    def key(self, atlas: str = "") -> Key:
        return Key(self.name)

    def cohort_keys(self, settings: Settings, present: list[str]) -> list[Key]:
        return [self.key()]

    def summarise(self, cohort: Cohort, key: Key) -> GroupResult:
        return lazy.collect_pooled(cohort, key)

    def findings(self, results: PersonResults, earlier: Findings) -> list[Finding]:
        every = (lazy.of_recording(results, one, self.key()) for one in results.recordings)
        return [finding for own in every for finding in own]

    def pool(self, own: list[Finding], is_eeg: bool) -> list[Finding]:
        return lazy.by_recordings(own, is_eeg)

    def people_columns(self, results: PersonResults, found: list[Finding]) -> dict[str, Any]:
        """Its own columns of a person's row in the cohort's table ``people``."""
        return {"score": found[0].score}

    def markers(self, results: PersonResults, main: Finding) -> dict[str, dict[str, Any]]:
        """By the name of each of a patient's resections, the markers of their `main` finding."""
        return lazy.distance_markers(results, main)

    def report(self) -> Report:
        from megabnapp.analyses import places_report

        return places_report


class EventAnalysis(PlaceAnalysis):
    """It runs wherever a recording has its marks. Their absence is told if it was asked for."""

    by_default = True
    dispensable = True
    needs_marks = True
    needs_rest = False
    proposed: str  # what one candidate for it is called

    @abstractmethod
    def has_marks(self, settings: Settings, recording: Recording) -> bool:
        """Whether a recording has any mark for it."""

    def need(self, settings: Settings) -> Requirement:
        band_hz = (1.0, min(45, settings.top_hz))
        return Requirement(band_hz, 0, has_marks=partial(self.has_marks, settings))

    def method(self, settings: Settings) -> Method:
        unused = ("noise", "only_events")
        return {name: one for name, one in settings.source_method().items() if name not in unused}

    def applies(self, recording: CleanedRecording, settings: Settings) -> bool:
        is_asked_for = bool(settings.analyses or self.options(settings))
        return is_asked_for or self.has_marks(settings, recording.source)
