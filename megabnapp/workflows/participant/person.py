"""One person's share of a run. Nothing heavy is imported, so a rerun is quick."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from megabnapp.anatomy.atlas_names import AAL, AtlasSpec
from megabnapp.io.bids import layout
from megabnapp.io.bids.index import Query
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.settings import Override, Settings
from megabnapp.step_options import SurgeryImages


@dataclass(frozen=True)
class Person:
    """`files` are all their MEG files, `chosen` those selected, and `t1w` selects their images."""

    settings: Settings
    label: str
    atlases: list[AtlasSpec] = field(default_factory=list)
    files: list[RecordingFile] = field(default_factory=list)
    chosen: list[RecordingFile] = field(default_factory=list)
    t1w: Query = field(default_factory=dict)

    @property
    def id(self) -> str:
        """The label with ``sub-``."""
        return f"sub-{self.label}"

    def override(self, stem: str) -> Override:
        """What the config decides for one of their recordings."""
        return self.settings.override(self.label, stem)

    @property
    def cortical_atlases(self) -> list[AtlasSpec]:
        """The atlases that divide the cortex."""
        return [spec for spec in self.atlases if spec.name != AAL]

    @cached_property
    def images(self) -> list[Path]:
        """The selected T1w images."""
        return layout.t1_images(self.settings.bids_dir, self.label, self.t1w)

    @cached_property
    def later_images(self) -> list[Path]:
        """The T1w images of ``--postop-session``."""
        session = self.settings.postop_session
        wanted = self.t1w | {"ses": (session,)}
        return layout.t1_images(self.settings.bids_dir, self.label, wanted) if session else []

    @cached_property
    def surgery_images(self) -> SurgeryImages:
        """What a mask may have been drawn on."""
        settings = self.settings
        return SurgeryImages(
            layout.t1_images(settings.bids_dir, self.label, {}),
            self.later_images,
            settings.postop_session,
            settings.postop_registration == "affine",
            settings.random_seed,
        )
