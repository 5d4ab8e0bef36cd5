"""A recording as preprocessing takes it, whether it came from a dataset or from an mne Raw."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from megabnapp.anatomy.geometry import icosphere
from megabnapp.channel_names import ChannelLabel
from megabnapp.coregistration.fitting import Digitization
from megabnapp.marks.clock import Clock
from megabnapp.marks.decisions import Candidate
from megabnapp.marks.events import Event
from megabnapp.remarks import Remarks

VOLTS = {"v": 1.0, "mv": 1e-3, "nv": 1e-9}
VOLTS |= dict.fromkeys(("uv", "µv", "μv", "microv", "microvolt"), 1e-6)


# From picks, start and stop to the samples (n_picks, stop - start) in SI units
SampleReader = Callable[[np.ndarray, int, int], np.ndarray]


@dataclass(frozen=True)
class SuppliedTransform:
    """From the head frame to surface RAS, in mm."""

    name: str
    matrix: np.ndarray
    for_template: bool


@dataclass(frozen=True)
class HeadMarks:
    """The inputs of coregistration. `landmarks` has the voxels of LPA, nasion and RPA by T1w."""

    digitization: Digitization
    transform: SuppliedTransform | None = None
    landmarks: dict[Path, np.ndarray | None] = field(default_factory=dict)


BRAIN_M = 0.06 * icosphere(1).vertices + [0, 0.01, 0.045]  # a ball that stands for the cortex


@dataclass(frozen=True)
class HeadTrack:
    """From the device to the head frame in metres: `positions` (n, 4, 4), in these `seconds` (n,).

    The list starts with one for the middle of each second. Any further fits follow.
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
class Channel:
    """What the header, ``channels.tsv`` and the sidecar together say of a stored channel.

    Attributes
    ----------
    kind
        Its type in MNE's words, such as ``eeg``, ``ecg`` or ``misc``.
    label
        Its electrode site, and its reference electrode if it names one.
    unit, listed_unit
        By the header, and by ``channels.tsv``.
    to_volts
        The factor from MNE's values to volts; None if the header's unit is unknown.
    rate, highpass, lowpass
        In hertz, as it was stored. `listed_highpass` is that of ``channels.tsv`` alone.
    bad
        Who has marked it as bad, if anyone has.
    """

    name: str
    index: int
    kind: str
    label: ChannelLabel
    unit: str
    to_volts: float | None
    rate: float
    highpass: float
    lowpass: float
    listed_unit: str = "n/a"
    listed_highpass: float | None = None
    bad: str | None = None


@dataclass(frozen=True)
class Electrode:
    """A place on the scalp. Its voltage is the sum of some channels, by index, with `signs`.

    One that `is_reference` has no channel, or one of zeros. Electrodes of one `piece` have the same
    reference; a bipolar montage may fall into several.
    """

    name: str
    site: str
    standard: str | None
    signs: tuple[tuple[int, int], ...] = ()
    piece: int = 0
    is_reference: bool = False


@dataclass(frozen=True)
class ElectrodePlaces:
    """The electrodes (n, 3) in mm: in the frame of `head` if that is known, and else in MNI305."""

    points_mm: np.ndarray
    origin: str
    head: Digitization | None = None


@dataclass(frozen=True)
class Cap:
    """The scalp electrodes and their places.

    `to_volts` has the factor of each channel that they are made of, and `unused` says why each of
    the others is left out. Both go by the channel's index.
    """

    electrodes: list[Electrode]
    places: ElectrodePlaces
    to_volts: dict[int, float]
    unused: dict[int, str]

    @property
    def pieces(self) -> np.ndarray:
        """Each electrode's piece of the montage."""
        return np.array([one.piece for one in self.electrodes])

    def weights(self, n_channels: int) -> np.ndarray:
        """The matrix (n_electrodes, n_channels) from the channels to the electrodes' volts."""
        matrix = np.zeros((len(self.electrodes), n_channels))
        for row, electrode in zip(matrix, self.electrodes, strict=True):
            for index, sign in electrode.signs:
                row[index] = sign * self.to_volts[index]
        return matrix


@dataclass(frozen=True)
class Recording:
    """A Raw with its bad channels, gaps, events and sensor positions.

    Attributes
    ----------
    raw, read
        The header, and the samples, which need not be in memory.
    channels
        What is known of each channel.
    bad_sites
        Why a user has marked these electrodes of a bipolar montage as bad.
    reviewed, chosen_bad
        Whether someone has looked for noisy channels already, and whether the user lists them.
    gaps
        For each reason, the seconds (n_seconds,) to leave out.
    events
        A list for each file or column, as a start is paired with an end from the same list.
    decisions
        A reader's, on candidates. Those that are accepted are among the `events` too.
    clock
        Its pieces between pauses, with their times of day.
    head, cap
        What was digitised on the head, if anything; and for EEG the electrodes.
    track
        For MEG, gives the head's track from the frequencies of the coils that were found.
    cleaned
        Whether heart and eyes were removed elsewhere.
    calibration
        A Neuromag site's fine-calibration and cross-talk files.
    room, path
        The empty room. Only that has a `path`, for error messages.
    """

    raw: mne.io.BaseRaw
    read: SampleReader
    channels: list[Channel]
    line_freq: int
    line_freq_from: str
    reviewed: bool
    chosen_bad: bool
    gaps: dict[str, np.ndarray]
    bad_sites: dict[str, str] = field(default_factory=dict)
    events: list[list[Event]] = field(default_factory=list)
    decisions: list[Candidate] = field(default_factory=list)
    clock: Clock = field(default_factory=list)
    head: HeadMarks | None = None
    cap: Cap | None = None
    track: Callable[[list[float], Remarks], HeadTrack | None] | None = None
    cleaned: bool = False
    calibration: tuple[Path, Path] | None = None
    room: "Recording | None" = None
    path: Path | None = None

    @cached_property
    def bad(self) -> dict[str, str]:
        """Why each channel or electrode that is marked bad is so, by its name."""
        electrodes = self.cap.electrodes if self.cap else []
        sites = {
            one.name: self.bad_sites[one.site] for one in electrodes if one.site in self.bad_sites
        }
        return {one.name: one.bad for one in self.channels if one.bad} | sites

    @property
    def ecg(self) -> list[int]:
        """The indices of the working channels of ECG."""
        return [one.index for one in self.channels if one.kind == "ecg" and not one.bad]

    @property
    def eog(self) -> list[int]:
        """The indices of the working channels of EOG."""
        return [one.index for one in self.channels if one.kind == "eog" and not one.bad]

    @property
    def seconds(self) -> float:
        """Its length."""
        return self.raw.n_times / self.raw.info["sfreq"]

    def fingerprint(self) -> str:
        """A short digest that tells it from other recordings, whatever its channels' units."""
        middle = self.raw.n_times // 2
        samples = self.read(np.arange(len(self.channels)), middle, middle + 200)
        rises = samples[:, 1:] > samples[:, :-1]
        return hashlib.sha256(np.packbits(rises).tobytes() + b"%d" % middle).hexdigest()[:10]

    @property
    def marked(self) -> np.ndarray:
        """Whether each second is left out for any reason."""
        return np.any(list(self.gaps.values()), axis=0)

    @property
    def broken(self) -> np.ndarray:
        """Whether each second is annotated as bad or has a break. Sleep and seizures are not."""
        return self.gaps["annotated"] | self.gaps["clock"]

    @property
    def marks(self) -> list[Event]:
        """The events in order of time, each once."""
        every = {event for track in self.events for event in track}
        return sorted(every, key=lambda event: (event.onset, event.label))
