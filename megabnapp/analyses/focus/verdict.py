"""Whether a peak stands out without controls, and what casts doubt on it."""

from dataclasses import dataclass

import numpy as np

from megabnapp.preprocessing.cleaned import CleanedRecording

LONGEST = 180  # windows; no longer recording was measured, so the limit falls no further
# The limit grows as this power of the number of recordings. Healthy people's highest scores are
# about log-normal, and so a person's chance of a false alarm stays that of one recording.
GROWTH = 0.11
MUCH_MUSCLE = 0.25  # of the seconds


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


def doubt_of(recording: CleanedRecording, side: str, band: str, advantage: float) -> str | None:
    """What else could have made a peak. `advantage` is that of a source outside the brain."""
    doubts = []
    if advantage > 1:
        doubts.append("A source in the eyes, mouth, neck or scalp explains its field better.")
    if recording.sensors.are_electrodes:
        if recording.seconds.clean.sum() < (1 - MUCH_MUSCLE) * recording.seconds.slow.sum():
            doubts.append("Muscle is often active, and chewing makes slow waves too.")
        if "eye" not in [one.removed for one in recording.cleaning.quality.components]:
            doubts.append("The eyes' fields were not removed here, as they were to set the limit.")
    doubts += [
        f"Possible interference in {band} is left in ({one.cause})."
        for one in recording.cleaning.quality.interference
        if not (one.removed or one.electrode or {one.side, side} == {"left", "right"})
        and one.band == band
    ]
    return " ".join(dict.fromkeys(doubts)) or None
