"""Whether a peak stands out without controls, and what casts doubt on it."""

from dataclasses import dataclass

import numpy as np

from megabnapp.findings.finding import Doubt
from megabnapp.preprocessing.cleaned import CleanedRecording

LONGEST = 180  # windows; no longer recording was measured, so the limit falls no further
MUCH_MUSCLE = 0.25  # of the seconds
OUTSIDE = Doubt("outside", "A source in the eyes, mouth, neck or scalp explains its field better.")
CHEWING = Doubt("muscle", "Muscle is often active, and chewing makes slow waves too.")
EYES = Doubt("eyes", "The eyes' fields were not removed here, as they were to set the limit.")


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
LIMITS = {"eeg": Limit(0.64, 0), "meg": Limit(0.65, 1.1)}


def doubt_of(recording: CleanedRecording, side: str, band: str, advantage: float) -> Doubt | None:
    """What else could have made a peak. `advantage` is that of a source outside the brain."""
    doubts = [OUTSIDE] if advantage > 1 else []
    if recording.sensors.are_electrodes:
        if recording.seconds.clean.sum() < (1 - MUCH_MUSCLE) * recording.seconds.slow.sum():
            doubts.append(CHEWING)
        if "eye" not in [one.removed for one in recording.cleaning.quality.components]:
            doubts.append(EYES)
    doubts += [
        Doubt("interference", f"Possible interference in {band} is left in ({one.cause}).")
        for one in recording.cleaning.quality.interference
        if not (one.removed or one.electrode or {one.side, side} == {"left", "right"})
        and one.band == band
    ]
    return Doubt.joined(doubts)
