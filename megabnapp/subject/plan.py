"""What one person's results depend on. Nothing heavy is imported, so a rerun is quick."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

from megabnapp.dataset import layout, names
from megabnapp.dataset.atlas_names import AAL, AtlasSpec, cortical_atlases, find_aal
from megabnapp.dataset.layout import Recording
from megabnapp.dataset.locations import freesurfer_inputs
from megabnapp.dataset.rooms import find_empty_room
from megabnapp.dataset.selection import Selection
from megabnapp.dataset.supplied import Supplied, find_supplied, supplied_room
from megabnapp.derivatives.manifest import fingerprint
from megabnapp.settings import Settings


@dataclass(frozen=True)
class Person:
    """One person's share of a run. `files` are all their MEG files, `chosen` those selected."""

    settings: Settings
    label: str
    selection: Selection
    files: list[Recording]
    chosen: list[Recording]

    @property
    def id(self) -> str:
        return f"sub-{self.label}"

    @property
    def analyses(self) -> tuple[str, ...]:
        return self.settings.analyses or ("abnormality",)

    @cached_property
    def atlases(self) -> list[AtlasSpec]:
        """The cortical atlases, which localization alone does not need."""
        return [] if self.analyses == ("localization",) else cortical_atlases(self.settings.atlas)

    @cached_property
    def aal(self) -> AtlasSpec | None:
        return (
            AtlasSpec(AAL, (find_aal(self.settings.atlas),))
            if "localization" in self.analyses
            else None
        )

    @cached_property
    def images(self) -> list[Path]:
        return layout.t1_images(self.settings.bids_dir, self.label, self.selection.t1w)

    @cached_property
    def later_images(self) -> list[Path]:
        """The T1w images of ``--postop-session``."""
        session = self.settings.postop_session
        wanted = self.selection.t1w | {"ses": (session,)}
        return layout.t1_images(self.settings.bids_dir, self.label, wanted) if session else []


@dataclass(frozen=True)
class Inputs:
    """Everything that is read for one recording."""

    original: Recording
    supplied: Supplied
    calibration: tuple[Path, Path] | None
    room: Recording | None
    room_found: str | None
    marked_images: list[Path]

    @property
    def recording(self) -> Recording:
        return self.supplied.recording or self.original


def find_inputs(person: Person, recording: Recording) -> Inputs:
    settings = person.settings
    room, found = None, None
    if settings.noise == "emptyroom":
        room, found = find_empty_room(recording, person.files)
    supplied = find_supplied(settings.meg_derivatives, recording, person.files)
    if room and supplied.recording:
        own = find_supplied(settings.meg_derivatives, room, [room]).recording
        room = supplied_room(supplied.recording) or own or room
    marked = (
        []
        if settings.template_anatomy
        else layout.landmark_images(recording, person.images, settings.postop_session)
    )
    return Inputs(recording, supplied, layout.find_calibration(recording), room, found, marked)


def recording_fingerprint(person: Person, inputs: Inputs, freesurfer: Path | None) -> str:
    """Of what reading, coregistration and cleaning depend on."""
    settings = person.settings
    files = [*inputs.original.inputs(), *inputs.supplied.inputs(), *(inputs.calibration or ())]
    files += [path for path in freesurfer_inputs(freesurfer) if path.suffix != ".annot"]
    files += inputs.room.inputs() if inputs.room else []
    for image in inputs.marked_images:
        files += [image, *names.inherited(image, settings.bids_dir, "T1w.json")]
    decided = asdict(settings.override(person.label)) | {"freesurfer": None}
    return fingerprint([settings.line_freq, settings.template_anatomy, decided], files)


def atlas_fingerprint(spec: AtlasSpec, freesurfer: Path | None) -> str:
    own = (
        sorted((freesurfer / "label").glob(f"?h.{spec.annotation}.annot"))
        if freesurfer and spec.annotation
        else []
    )
    return fingerprint(spec.name, [*spec.files, *own])


def wanted_results(person: Person, base: str, freesurfer: Path | None) -> dict[str, str]:
    """The fingerprint of each ``analysis/atlas`` that is asked for."""
    settings, wanted = person.settings, {}
    for analysis in person.analyses:
        if person.aal and analysis == "localization":
            wanted[f"{analysis}/{AAL}"] = fingerprint([base, atlas_fingerprint(person.aal, None)])
            continue
        used = [
            settings.method(analysis),
            settings.epochs(analysis),
            settings.epoch_spacing if analysis == "hubs" else 0,
        ]
        for spec in person.atlases:
            wanted[f"{analysis}/{spec.name}"] = fingerprint(
                [base, used, atlas_fingerprint(spec, freesurfer)]
            )
    return wanted
