"""The interface behind which MEG and EEG differ."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import mne
import numpy as np

from megabnapp.anatomy.geometry import Mesh
from megabnapp.anatomy.head import Anatomy
from megabnapp.coregistration.placement import Placement
from megabnapp.forward.candidates import CandidateSources
from megabnapp.forward.spheres import HeadModel
from megabnapp.preprocessing.cleaning.thresholds import Thresholds
from megabnapp.recording import Recording
from megabnapp.records import Method, MontageQuality
from megabnapp.remarks import Remarks
from megabnapp.signals.filtering import FilteredSignals, Reader
from megabnapp.signals.preview import SubtractedInterference


@dataclass(frozen=True)
class BadChannels:
    """Why each bad sensor is bad, by index, and the seconds spoilt by jumps in many sensors.

    The `loose` ones are bad in these spans only.
    """

    bad: dict[int, str]
    jumps: np.ndarray
    loose: dict[int, list[range]] = field(default_factory=dict)


class Sensors(ABC):
    """The sensors of one recording.

    Attributes
    ----------
    info
        The header, in the state that the data are analysed in.
    picks
        The sensors' indices among its channels.
    units
        Each sensor's unit of measure, which makes their types comparable.
    electrodes_mni_mm
        For EEG, once it is coregistered, the electrodes' positions on the template's head.
    modality, thresholds
        ``meg`` or ``eeg``, and the limits by which that kind is cleaned.
    least_rank
        The fewest dimensions that a map can be made from.
    vendor, suppression, compensation_grade
        As ``qc.json`` records them.
    applies_sss
        Whether the `suppressor` is SSS, as it is for MaxShield.
    subtracted
        The noise of reference sensors that `reader` subtracts.
    """

    info: mne.Info
    picks: np.ndarray
    units: np.ndarray
    electrodes_mni_mm: np.ndarray | None = None
    modality: str
    thresholds: Thresholds
    least_rank: int
    vendor: str
    suppression: str
    compensation_grade: int
    applies_sss = False
    subtracted: tuple[SubtractedInterference, ...] = ()

    @property
    def are_electrodes(self) -> bool:
        """Whether the sensors are scalp EEG."""
        return self.modality == "eeg"

    @cached_property
    def names(self) -> list[str]:
        """The sensors' names, in the order of the data's rows."""
        return [self.info["ch_names"][pick] for pick in self.picks]

    @cached_property
    def sites(self) -> list[str]:
        """The same as the reports have them: an electrode by its standard place, so T3 as T7."""
        return list(map(str, self.montage.sites.values() if self.montage else self.names))

    @cached_property
    def types(self) -> np.ndarray:
        """Each sensor's type, as MNE names it."""
        return np.array(self.info.get_channel_types(self.picks))

    @abstractmethod
    def coregister(self, anatomy: Anatomy, remarks: Remarks) -> Placement:
        """Fit the head to the anatomy, or refuse. This must precede any head model."""

    @abstractmethod
    def reader(self, recording: Recording) -> Reader:
        """A reader of the sensors in their units, followed by the ECG and the EOG channels."""

    @abstractmethod
    def screen(
        self, filtered: FilteredSignals, known: dict[int, str], remarks: Remarks, *, search: bool
    ) -> BadChannels:
        """Add flat and corrupt sensors, and with `search` all other bad ones, to those `known`."""

    @abstractmethod
    def suppressor(self, bad: list[str]) -> tuple[np.ndarray, int]:
        """The matrix (k, n_sensors) that leaves out bad sensors and interference, and its rank."""

    @abstractmethod
    def head_model(self, kind: str, inner_skull: Mesh) -> HeadModel:
        """The fields of dipoles in a skull that is in the head frame, in SI units."""

    @abstractmethod
    def candidates(self, inner_skull: Mesh, eyes: np.ndarray) -> CandidateSources:
        """The fields of sources in the brain and of artefact sources, in the sensors' units."""

    @property
    def montage(self) -> MontageQuality | None:
        """The set of electrodes; None for MEG."""
        return None

    @property
    def ten_twenty(self) -> dict[str, int]:
        """The row of the electrode that stands for each 10-20 place that has one; none for MEG."""
        return {}

    @property
    def method(self) -> Method:
        """Properties of these sensors that must match for people to be compared."""
        return {}
