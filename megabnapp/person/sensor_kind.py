"""All that differs between kinds of sensor. The rest of the code asks this, and never the kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import mne
import numpy as np

from megabnapp.anatomy.geometry import Mesh
from megabnapp.dataset.resolved import Resolved
from megabnapp.sensors.filtering import Reader
from megabnapp.sensors.glimpse import Subtracted
from megabnapp.sources.candidates import Candidates

# From positions (n, 3) in the head frame in metres, and moments (n, 3), to readings (n_sensors, n)
HeadModel = Callable[[np.ndarray, np.ndarray], np.ndarray]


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
    visible_directions
        In how many directions a dipole makes a field that these sensors see.
    vendor, suppression, compensation_grade
        As results record them.
    subtracted
        What `reader` takes out.
    """

    info: mne.Info
    picks: np.ndarray
    units: np.ndarray
    visible_directions: int
    vendor: str
    suppression: str
    compensation_grade: int
    subtracted: tuple[Subtracted, ...] = ()

    @cached_property
    def names(self) -> list[str]:
        """The sensors' names, in the order of the data's rows."""
        return [self.info["ch_names"][pick] for pick in self.picks]

    @cached_property
    def types(self) -> np.ndarray:
        """Each sensor's type, as MNE names it."""
        return np.array(self.info.get_channel_types(self.picks))

    @abstractmethod
    def moved(self, device_to_head: np.ndarray) -> "Sensors":
        """The same sensors, with the head at another position."""

    @abstractmethod
    def positions_mm(self) -> np.ndarray:
        """The sensors' places (n_sensors, 3) in the head frame."""

    @abstractmethod
    def distance_from_skull_mm(self, positions_mm: np.ndarray, inner_skull: Mesh) -> float:
        """The sensors' median distance from the skull, refusing a head that cannot be there."""

    @abstractmethod
    def reader(self, resolved: Resolved) -> Reader:
        """A reader of the sensors in their units, followed by the ECG and the EOG channels."""

    @abstractmethod
    def suppressor(self, bad: list[str]) -> tuple[np.ndarray, int]:
        """The matrix (k, n_sensors) that leaves out bad sensors and interference, and its rank."""

    @abstractmethod
    def head_model(self, kind: str, inner_skull: Mesh) -> HeadModel:
        """The fields of dipoles in a skull that is in the head frame, in SI units."""

    @abstractmethod
    def candidates(self, inner_skull: Mesh, eyes: np.ndarray) -> Candidates:
        """The fields of the brain and of all that can pass for it, in the sensors' units."""

    @abstractmethod
    def of_room(self, room: Resolved) -> "Sensors":
        """The sensors of an empty room, in the same state as these."""

    @abstractmethod
    def room_operator(self, room: "Sensors", bad: list[str]) -> np.ndarray:
        """The matrix that does to the room's data what was done to these before they were read."""
