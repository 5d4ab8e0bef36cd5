"""MEG sensors that the header does not place, and those of a kind that is untested."""

from dataclasses import replace

import numpy as np

from megabnapp.errors import listing
from megabnapp.preprocessing.cleaning.thresholds import MEG
from megabnapp.recording import Recording
from megabnapp.remarks import Remarks
from megabnapp.signals.operators import OPM, sensor_picks, vendor

UNPLACED = "has no place"


def with_placed_sensors(recording: Recording, remarks: Remarks) -> Recording:
    """Leave out a few sensors without a place, as worn ones often are. Its header is changed."""
    raw = recording.raw
    if vendor(raw.info) == OPM:
        remarks.warn(
            "The sensors are OPMs, on which megabnapp is untested. Its cleaning and its limit for "
            "standing out were set for SQUIDs, and SQUID norms do not apply.",
            3,
        )
    picks = sensor_picks(raw.info)
    places = np.array([raw.info["chs"][pick]["loc"] for pick in picks])
    lost = picks[~np.isfinite(places).all(axis=1) | ~places.any(axis=1)]
    if not 0 < len(lost) <= MEG.most_bad_share * len(picks):
        return recording
    channels = list(recording.channels)
    if unmarked := [channels[pick].name for pick in lost if not channels[pick].bad]:
        remarks.warn(f"Left out, as the header gives them no place: {listing(unmarked)}.", 0.1)
    for pick in lost:
        channels[pick] = replace(channels[pick], kind="misc", bad=channels[pick].bad or UNPLACED)
    raw.set_channel_types({channels[pick].name: "misc" for pick in lost}, on_unit_change="ignore")
    return replace(recording, channels=channels)
