"""The files that belong to one recording. Nothing heavy is imported, so a rerun is quick."""

from dataclasses import dataclass, field
from pathlib import Path

from megabnapp.io.bids import layout
from megabnapp.io.bids.empty_rooms import find_empty_room
from megabnapp.io.bids.layout import RecordingFile
from megabnapp.io.bids.meg_derivatives import SuppliedDerivatives, find_supplied, supplied_room
from megabnapp.settings import Settings


@dataclass(frozen=True)
class RecordingInputs:
    """Everything that is read for one recording. `marked_images` are T1w images with landmarks."""

    original: RecordingFile
    supplied: SuppliedDerivatives = field(default_factory=SuppliedDerivatives)
    calibration: tuple[Path, Path] | None = None
    room: RecordingFile | None = None
    room_found: str | None = None
    marked_images: tuple[Path, ...] = ()

    @property
    def recording(self) -> RecordingFile:
        """The file whose samples are read: a derivative, or else the original."""
        return self.supplied.recording or self.original

    @property
    def head_positions(self) -> list[Path]:
        """Files of the head's track, the one to use last."""
        paths = []
        for one in dict.fromkeys([self.original, self.recording]):
            paths += one.side_files.beside("headpos.txt") + one.side_files.beside("headpos.pos")
        return paths

    def files(self) -> list[Path]:
        """Every file that reading, coregistration and cleaning may touch."""
        files = [*self.original.inputs(), *self.supplied.inputs(), *(self.calibration or ())]
        files += self.room.inputs() if self.room else []
        for image in self.marked_images:
            files += [image, *layout.t1_sidecars(image, self.original.root)]
        return files


def find_inputs(
    settings: Settings, recording: RecordingFile, others: list[RecordingFile], images: list[Path]
) -> RecordingInputs:
    """Find what goes with a recording, among the person's `others` and their T1w `images`."""
    room = found = None
    if settings.noise == "emptyroom":
        room, found = find_empty_room(recording, others)
    supplied = find_supplied(settings.meg_derivatives, recording, others)
    if room and supplied.recording:
        own = find_supplied(settings.meg_derivatives, room, [room]).recording
        room = supplied_room(supplied.recording) or own or room
    marked = []
    if settings.anatomy != "template":
        marked = layout.landmark_images(recording, images, settings.postop_session)
    calibration = layout.find_calibration(recording)
    return RecordingInputs(recording, supplied, calibration, room, found, tuple(marked))
