"""How far a recording pins a finding down. The scan, spikes and seizures share this.

A source may lie anywhere within the head model's error of its place. In EEG there is a second
doubt. A field that is largest at the cap's lower edge may go on rising below it, where no electrode
is, and a fit then lands too high. So the cortex beneath that electrode stays open too, as far as a
dipole there explains the field nearly as well as the best one does. So does the cortex between.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from megabnapp.forward.outside import advantage
from megabnapp.inverse.dipoles import DipoleGrid
from megabnapp.inverse.search_grid import MIDLINE_MM, grid
from megabnapp.inverse.zones import Zone, around, on_side
from megabnapp.preprocessing.cleaned import CleanedRecording

MODEL_ERROR_MM = {"eeg": 15.0, "meg": 10.0}  # which resampling cannot see
LARGE = 0.7  # of the largest amplitude, for an electrode to be named
MOST_NAMED = 3
BENEATH_MM = 50.0  # from the 10-20 system's lowest row to the base of the brain
AS_GOOD = 1.15  # the best dipole's advantage, up to which another's place is open too
RULED_OUT = 2.0  # the best dipole's advantage, from which unseen cortex is no longer open


def model_error_mm(recording: CleanedRecording) -> float:
    """How far the head model alone may move a source: in MEG, twice as far without an MRI."""
    error_mm = MODEL_ERROR_MM[recording.sensors.modality]
    is_meg_on_template = not (recording.sensors.are_electrodes or recording.anatomy.is_own)
    return 2 * error_mm if is_meg_on_template else error_mm


class SensorView:
    """A recording's `good` sensors, with nothing projected out but what `suppressor` does.

    `rank` is what that leaves of the data.
    """

    def __init__(self, recording: CleanedRecording, bad: list[str]) -> None:
        self.recording = recording
        self.good = np.flatnonzero(~np.isin(recording.sensors.names, bad))
        self.suppressor, self.rank = recording.sensors.suppressor(bad)

    def fits(self, fields: np.ndarray) -> np.ndarray:
        """The share of the power of `fields` (n_sensors, m) that a dipole at each source explains.

        The dipole may turn from one field to the next.
        """
        seen = self.suppressor @ fields
        seen = (seen / np.linalg.norm(seen)).astype(np.float32)
        return (np.tensordot(self._bases, seen, 1) ** 2).sum(axis=(1, 2)).astype(float)

    def as_good(self, fields: np.ndarray, side: str | None) -> np.ndarray:
        """The sources of a side that explain `fields` about as well as its best does.

        The less dipolar the fields are, the more such sources there are.
        """
        fits = self.fits(fields) * on_side(side)
        return (advantage(fits.max(), fits) < AS_GOOD) & on_side(side)

    def zone(self, peak: int, near: np.ndarray, side: str | None, fields: np.ndarray) -> Zone:
        """Of a finding at the source `peak`, with the cortex that is `near` it, and its fields."""
        places_mm = self.recording.sensors.electrodes_mni_mm
        zone = Zone.of(peak, [near])
        if places_mm is None:
            return zone
        largest = self.largest(fields, side)
        if (beneath := _beneath(places_mm[largest[0]], places_mm[self.good])) is not None:
            fits, error_mm = self.fits(fields), model_error_mm(self.recording)
            unseen = around(beneath, error_mm, side) & (advantage(fits.max(), fits) < RULED_OUT)
            if unseen.any():
                zone = Zone.of(peak, [near, unseen])
                between = around(np.linspace(grid().mni_mm[peak], beneath, 10), error_mm, side)
                zone = replace(zone, sources=zone.sources | between & zone.in_lobes)
        return replace(zone, electrodes=tuple(self.sites(largest)))

    def largest(self, fields: np.ndarray, side: str | None) -> np.ndarray:
        """The electrodes with most amplitude against their median, of one side and one polarity."""
        places_mm = self.recording.sensors.electrodes_mni_mm
        assert places_mm is not None
        seen = self.suppressor @ fields
        seen = seen - np.median(seen, axis=0)
        amplitude = np.linalg.norm(seen, axis=1)
        away_mm = {"left": 1, "right": -1}.get(side or "", 0) * places_mm[self.good, 0]
        amplitude[away_mm > MIDLINE_MM] = 0
        amplitude[seen @ seen[amplitude.argmax()] < 0] = 0
        return self.worth_naming(amplitude)

    def worth_naming(self, amplitude: np.ndarray) -> np.ndarray:
        """The few electrodes whose `amplitude` (n_good,) is near the largest, with that first."""
        order = np.argsort(-amplitude, kind="stable")[:MOST_NAMED]
        return self.good[order[amplitude[order] >= LARGE * amplitude.max()]]

    def sites(self, electrodes: np.ndarray) -> list[str]:
        """The standard names of these electrodes, where they have any."""
        return [self.recording.sensors.sites[electrode] for electrode in electrodes]

    @cached_property
    def _bases(self) -> np.ndarray:
        sensors = self.recording.sensors
        gain = (self.suppressor / sensors.units).astype(np.float32) @ self.recording.grid_fields
        return DipoleGrid(grid().mni_mm, gain, 3 if sensors.are_electrodes else 2).bases


class SearchedView(SensorView):
    """Those sensors that are searched for seizures and spikes."""

    def __init__(self, recording: CleanedRecording) -> None:
        self.recording, self.good = recording, recording.searched.rows
        self.suppressor, self.rank = recording.searched.view, len(self.good)


def _beneath(electrode_mm: np.ndarray, good_mm: np.ndarray) -> np.ndarray | None:
    """The cortex nearest to the point below an electrode, unless others see that point better."""
    point = electrode_mm - [0, 0, BENEATH_MM]
    is_nearest = np.linalg.norm(good_mm - point, axis=1).min() > BENEATH_MM - 1
    if not is_nearest or point[2] > 0:  # below the vertex lies the brain, and not its base
        return None
    return grid().mni_mm[np.linalg.norm(grid().mni_mm - point, axis=1).argmin()]
