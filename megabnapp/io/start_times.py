"""When a recording began by the clock on the wall, and how long each of its pauses lasted."""

import re
from datetime import datetime, time, timedelta
from itertools import pairwise

import mne
import msgspec
import numpy as np

from megabnapp.errors import DataError
from megabnapp.io.ages import is_made_up
from megabnapp.io.eeg.pauses import PAUSE
from megabnapp.io.side_files import SideFiles
from megabnapp.marks.clock import Clock, Piece
from megabnapp.recording import Recording

CLOCK = "ClockPieces"  # in the sidecar of a recording whose header has lost its time
BREAK = rf"{PAUSE}|(bad|edge).(boundary|pause)"


def start_of(raw: mne.io.BaseRaw, files: SideFiles) -> datetime | None:
    """The first sample's local time. MEG other than CTF's stores UTC, and mostly no time zone."""
    stated, zone = raw.info["meas_date"], raw.info["utc_offset"]
    if not stated or (is_made_up(stated.date()) and not (stated.hour or stated.minute)):
        return None
    if zone:
        stated = stated.astimezone(datetime.strptime(zone, "%z").tzinfo)
    elif "meg" in raw and not files.ctf_folder:
        return None
    return stated.replace(tzinfo=None) + timedelta(seconds=raw.first_time)


def read_clock(recording: Recording, files: SideFiles) -> Clock:
    """The time of day is not known after a pause of which the file does not give the length."""
    raw = recording.raw
    if CLOCK in files.description and raw.info["meas_date"] is None:
        try:
            return msgspec.convert(files.description[CLOCK], Clock)
        except msgspec.ValidationError as error:
            raise DataError(f"its sidecar's {CLOCK} is damaged ({error})", "Remove it") from None
    lost_s = {one.onset: np.nan for one in recording.marks if re.fullmatch(BREAK, one.label)}
    lost_s |= dict.fromkeys(np.flatnonzero(recording.gaps["clock"]).tolist(), np.nan)
    for onset, extras in zip(raw.annotations.onset, raw.annotations.extras, strict=True):
        if "lost_s" in extras:
            lost_s[onset - raw.first_time] = extras["lost_s"]
    lead_s = np.nan  # the time of day less the time in the recording
    if first := start_of(raw, files):
        lead_s = (first - datetime.combine(first, time.min)).total_seconds()
    edges = [0.0, *sorted(at for at in lost_s if 0.01 < at < recording.seconds), recording.seconds]
    clock = []
    for start, stop in pairwise(map(float, edges)):
        lead_s += lost_s[start] if start else 0
        clock.append(Piece(start, stop, None if np.isnan(lead_s) else float(lead_s + start)))
    return clock
