"""Whether a peak stands out without controls, and what casts doubt on it."""

from dataclasses import dataclass

import numpy as np

from megabnapp.preprocessing.cleaned import CleanedRecording
from megabnapp.sources.candidates import EYES_MNI_MM
from megabnapp.sources.search_grid import grid

LONGEST = 180  # windows; no longer recording was measured, so the limit falls no further
CLOSE_CALL = 1.0  # of `outside.advantage`
MUCH_MUSCLE = 0.25  # of the seconds
NEARLY_AS_HIGH = 0.7
MAIN_LOBES = ("frontal", "temporal", "parietal", "occipital")
BY_THE_EYES_MM = 40.0
BY_AN_ELECTRODE_MM = 50.0


@dataclass(frozen=True)
class Limit:
    """The score that stands out with n clean windows: `floor` + `chance` / sqrt(n).

    The first term is for how healthy brains differ, and the second for a short recording's noise.
    EEG has no second term, as its ridge grows where windows are few.
    """

    floor: float
    chance: float

    def at(self, n_windows: int) -> float:
        """The limit for a recording with so many windows."""
        return round(self.floor + self.chance / float(np.sqrt(min(n_windows, LONGEST))), 3)


# docs/validation.md has whom they were set on, and their false alarms in other people.
LIMITS = {"eeg": Limit(0.6, 0), "meg": Limit(0.65, 1.1)}


def doubt_of(
    recording: CleanedRecording, scores: np.ndarray, source: int, band: str, advantage: float
) -> str | None:
    """What else could have made a peak, or moved it.

    `scores` are its band's, and `advantage` is that of a source outside the brain.
    """
    place = grid().mni_mm[source]
    sensors = recording.sensors
    doubts = []
    if advantage > CLOSE_CALL:
        doubts.append("A source in the eyes, mouth, neck or scalp explains its field better.")
    if sensors.electrodes_mni_mm is not None:
        if lobes := rival_lobes(scores, source):
            doubts.append(
                f"Its side is surer than its lobe, as other lobes score nearly as high: "
                f"{', '.join(lobes)}."
            )
        if np.linalg.norm(EYES_MNI_MM - place, axis=1).min() < BY_THE_EYES_MM:
            doubts.append("It lies by the eyes, whose movements may not all have been removed.")
        near = np.linalg.norm(sensors.electrodes_mni_mm - place, axis=1) < BY_AN_ELECTRODE_MM
        if (near & np.isin(sensors.names, recording.cleaning.bad)).any():
            doubts.append("An electrode over it is bad, so its place is less sure.")
        seconds = recording.seconds
        if seconds.clean.sum() < (1 - MUCH_MUSCLE) * seconds.slow.sum():
            doubts.append("Muscle is often active, and chewing makes slow waves too.")
        if "eye" not in [one.removed for one in recording.cleaning.quality.components]:
            doubts.append("The eyes' fields were not removed here, as they were to set the limit.")
    other_side = "left" if place[0] > 0 else "right"
    doubts += [
        f"Possible interference in {band} is left in ({one.cause})."
        for one in recording.cleaning.quality.interference
        if not one.removed and one.band == band and one.side != other_side and not one.electrode
    ]
    return " ".join(dict.fromkeys(doubts)) or None


def rival_lobes(scores: np.ndarray, peak: int) -> list[str]:
    """The other lobes on a peak's side in which its cluster comes near its height."""
    same_side = grid().mni_mm[:, 0] * grid().mni_mm[peak, 0] > 0
    high = grid().cluster(scores, peak) & same_side & (scores > NEARLY_AS_HIGH * scores[peak])
    reached = set(grid().lobes[high]) - {grid().lobes[peak]}
    return [lobe for lobe in MAIN_LOBES if lobe in reached]
