"""The head position that the lead field assumes, and how far the head moves from it."""

from dataclasses import dataclass

import mne
import numpy as np

from megabnapp.preprocessing.sensors import Sensors
from megabnapp.recording import HeadTrack
from megabnapp.records import Movement
from megabnapp.remarks import Remarks
from megabnapp.signals.operators import sss_rank

NOTABLE_SHARE = 0.02  # of the seconds, beyond the limit


@dataclass(frozen=True)
class HeadMovement:
    """For each second, the head's distance from the assumed position; zero if it is unknown."""

    distances_mm: np.ndarray
    facts: Movement | None

    @property
    def far(self) -> np.ndarray:
        """Whether each second is beyond the limit."""
        return self.distances_mm > (self.facts.limit_mm if self.facts else np.inf)

    def unavoidable(self, what: str) -> str:
        """The warning that far seconds are used for `what`, as there are too few others."""
        assert self.facts is not None
        advice = "Try --head-position mean."
        if self.facts.position == "mean":
            advice = "Even --head-position mean does not serve; a shorter --epoch-length may."
        return (
            f"The head is over {self.facts.limit_mm:g} mm from its assumed position for too long "
            f"to leave {what}, so those seconds are used. A misplaced head can look like disease. "
            f"{advice}"
        )


def follow_head(
    sensors: Sensors, track: HeadTrack | None, position: str, usable: np.ndarray, remarks: Remarks
) -> HeadMovement:
    """Give `sensors` the ``initial`` or ``mean`` head position, and measure movement from it."""
    limit_mm = sensors.thresholds.head_mm
    if track is None:
        if position == "mean" and not sss_rank(sensors.info):
            remarks.warn("--head-position mean needs a track of the head, and there is none.")
        return HeadMovement(np.zeros(len(usable)), None)
    if position == "mean":
        sensors.info = sensors.info.copy()  # the Raw keeps its own
        sensors.info["dev_head_t"] = mne.Transform("meg", "head", track.mean(usable))
    distances = track.distances_mm(sensors.info["dev_head_t"]["trans"])
    counted = distances[usable]
    facts = Movement(
        origin=track.origin,
        position=position,
        limit_mm=limit_mm,
        mean_mm=float(counted.mean()),
        largest_mm=float(counted.max()),
        far_seconds=int((counted > limit_mm).sum()),
    )
    if facts.far_seconds > NOTABLE_SHARE * len(counted) or facts.largest_mm > 2 * limit_mm:
        remarks.warn(
            f"The head moved up to {facts.largest_mm:.1f} mm from its {position} position. It is "
            f"beyond {limit_mm:g} mm for {facts.far_seconds} of {len(counted)} s."
        )
    return HeadMovement(distances, facts)
