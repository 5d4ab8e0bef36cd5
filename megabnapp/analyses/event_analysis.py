"""What the analyses of marked events are, beyond any `Analysis`."""

from __future__ import annotations

from abc import abstractmethod
from functools import partial
from typing import TYPE_CHECKING

from megabnapp.analyses.analysis import WholeCortexAnalysis
from megabnapp.records import Method
from megabnapp.settings import Settings
from megabnapp.step_options import Requirement

if TYPE_CHECKING:
    from megabnapp.analyses.measurement import Measurement
    from megabnapp.anatomy.atlas import Atlas, VolumeAtlas
    from megabnapp.preprocessing.cleaned import CleanedRecording
    from megabnapp.recording import Recording


class EventAnalysis(WholeCortexAnalysis):
    """It runs wherever a recording has its marks. Their absence is told if it was asked for."""

    by_default = True
    dispensable = True

    @abstractmethod
    def has_marks(self, settings: Settings, recording: Recording) -> bool:
        """Whether a recording has any mark for it."""

    def need(self, settings: Settings) -> Requirement:
        band_hz = (1.0, min(45, settings.top_hz))
        return Requirement(band_hz, 0, has_marks=partial(self.has_marks, settings))

    def method(self, settings: Settings) -> Method:
        unused = ("noise", "only_events")
        return {name: one for name, one in settings.source_method().items() if name not in unused}

    def measure(
        self, recording: CleanedRecording, atlas: Atlas | VolumeAtlas, settings: Settings
    ) -> Measurement:
        from megabnapp.analyses.measurement import Measurement

        if (
            settings.analyses
            or self.options(settings)
            or self.has_marks(settings, recording.source)
        ):
            return super().measure(recording, atlas, settings)
        return Measurement()
