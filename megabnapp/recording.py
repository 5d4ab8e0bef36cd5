"""A recording as the core takes it, whether it came from a dataset or from an mne Raw."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from megabnapp.anatomy.geometry import icosphere
from megabnapp.coregistration.fitting import Digitization
from megabnapp.events import Event
from megabnapp.remarks import Remarks

SampleReader = Callable[[np.ndarray, int, int], np.ndarray]


@dataclass(frozen=True)
class SuppliedTransform:
    """From the head frame to surface RAS, in mm."""

    name: str
    matrix: np.ndarray
    for_template: bool


@dataclass(frozen=True)
class HeadMarks:
    """All that can place the head. `landmarks` has the voxels of LPA, nasion and RPA by T1w."""

    digitization: Digitization
    transform: SuppliedTransform | None = None
    landmarks: dict[Path, np.ndarray | None] = field(default_factory=dict)


BRAIN_M = 0.06 * icosphere(1).vertices + [0, 0.01, 0.045]  # a ball that stands for the cortex


@dataclass(frozen=True)
class HeadTrack:
    """From the device to the head frame in metres: `positions` (n, 4, 4), in these `seconds` (n,).

    The first are those in the middle of each second, and the others any further fits.
    """

    positions: np.ndarray
    seconds: np.ndarray
    origin: str

    def distances_mm(self, assumed: np.ndarray) -> np.ndarray:
        """The cortex's mean distance from where `assumed` puts it, at its largest each second."""
        shifts = (np.linalg.inv(self.positions) - np.linalg.inv(assumed))[:, :3]
        moved = shifts @ np.column_stack([BRAIN_M, np.ones(len(BRAIN_M))]).T
        largest = np.zeros(self.seconds.max() + 1)
        np.maximum.at(largest, self.seconds, 1000 * np.linalg.norm(moved, axis=1).mean(axis=1))
        return largest

    def mean(self, seconds: np.ndarray) -> np.ndarray:
        """The mean position over the seconds that are True."""
        to_device = np.linalg.inv(self.positions[: len(seconds)][seconds])
        mean = to_device.mean(axis=0)
        mean[:3, :3] = Rotation.from_matrix(to_device[:, :3, :3]).mean().as_matrix()
        return np.linalg.inv(mean)


@dataclass(frozen=True)
class Electrode:
    """A channel's `name` and `index`, which is None for a reference that was not stored."""

    name: str
    index: int | None
    standard: str | None
    is_reference: bool = False


@dataclass(frozen=True)
class ElectrodePlaces:
    """The electrodes (n, 3) in mm: in the frame of `head` if that is known, and else in MNI305."""

    points_mm: np.ndarray
    origin: str
    head: Digitization | None = None


@dataclass(frozen=True)
class Cap:
    """The scalp electrodes, their places, and for each stored one the factor that gives volts."""

    electrodes: list[Electrode]
    places: ElectrodePlaces
    to_volts: np.ndarray


@dataclass(frozen=True)
class Recording:
    """Samples, bad marks, events and places.

    Attributes
    ----------
    raw, read
        The header, and the samples, which need not be in memory.
    bad
        Why each channel that is marked bad is so.
    reviewed, chosen_bad
        Whether someone has looked for noisy channels already, and whether the user lists them.
    ecg, eog
        The indices of the working channels of each kind.
    gaps
        For each reason, the seconds (n_seconds,) to leave out.
    events
        Those of each file or column, as starts and ends pair up within one.
    head, cap
        What was digitised on the head, if anything; and for EEG the electrodes.
    track
        For MEG, gives the head's track from the frequencies of the coils that were found.
    cleaned
        Whether heart and eyes were removed elsewhere.
    calibration
        A Neuromag site's fine-calibration and cross-talk files.
    room, path
        The empty room; and in that, the file to name in a refusal.
    """

    raw: mne.io.BaseRaw
    read: SampleReader
    line_freq: int
    line_freq_from: str
    bad: dict[str, str]
    reviewed: bool
    chosen_bad: bool
    ecg: list[int]
    eog: list[int]
    gaps: dict[str, np.ndarray]
    events: list[list[Event]] = field(default_factory=list)
    head: HeadMarks | None = None
    cap: Cap | None = None
    track: Callable[[list[float], Remarks], HeadTrack | None] | None = None
    cleaned: bool = False
    calibration: tuple[Path, Path] | None = None
    room: "Recording | None" = None
    path: Path | None = None

    @property
    def seconds(self) -> float:
        """Its length."""
        return self.raw.n_times / self.raw.info["sfreq"]

    @property
    def marked(self) -> np.ndarray:
        """Whether each second is left out for any reason."""
        return np.any(list(self.gaps.values()), axis=0)

    @property
    def broken(self) -> np.ndarray:
        """Whether each second is marked as bad or has a break, whatever the brain's state."""
        return self.gaps["annotated"] | self.gaps["clock"]

    @property
    def marks(self) -> list[Event]:
        """The events in order of time, each once."""
        every = {event for track in self.events for event in track}
        return sorted(every, key=lambda event: (event.onset, event.label))
