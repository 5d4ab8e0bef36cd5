"""Search a recording for unmarked seizures, and keep them out of the resting maps."""

from dataclasses import replace

import numpy as np

from megabnapp import threads
from megabnapp.errors import TooLittleRestError, listing
from megabnapp.marks.decisions import REJECTED
from megabnapp.marks.event_labels import RECOVERY_S
from megabnapp.marks.events import BEFORE_S, seconds_touched, seizure_spans
from megabnapp.preprocessing.cleaning.clean import ENOUGH_S
from megabnapp.preprocessing.cleaning.loading import FilteredRecording
from megabnapp.preprocessing.searched import SearchedSignal
from megabnapp.recording import Recording
from megabnapp.records import POSSIBLE_SEIZURE
from megabnapp.remarks import Remarks
from megabnapp.signals import ictal
from megabnapp.signals.ictal import PossibleSeizure
from megabnapp.signals.signal import HOUR

MARGIN_S = ictal.BLOCK * ictal.BLOCKS  # around each hour, for its background
SAME_S = 8  # that a candidate must share with a marked seizure, to be that one


def search_for_seizures(searched: SearchedSignal) -> list[PossibleSeizure]:
    """The candidates of the whole recording, in order of time, sought an hour at a time."""
    n_channels, n_seconds = len(searched.rows), len(searched.holds)
    forward = searched.places_mm[:, 1] - searched.places_mm[:, 1].min()

    def within(hour: int) -> list[PossibleSeizure]:
        first, last = max(hour - MARGIN_S, 0), min(hour + HOUR + MARGIN_S, n_seconds)
        pieces = (searched.read(at, min(at + 121, last)) for at in range(first, last - 1, 120))
        power = np.concatenate([ictal.window_power(one[:, :n_channels]) for one in pieces])
        whole = np.flatnonzero(searched.holds[first : last - 1] & searched.holds[first + 1 : last])
        own = ictal.find_seizures(power[whole], first + whole, forward / forward.max())
        return [one for one in own if one.start < hour + HOUR and one.stop > hour]

    hours = threads.each(within, range(0, n_seconds, HOUR))
    return ictal.merged([one for own in hours for one in own])


def unreviewed(found: list[PossibleSeizure], recording: Recording) -> list[PossibleSeizure]:
    """Those that are no marked seizure, and of which a reader has rejected less than half."""
    n, spans = len(recording.marked), seizure_spans(recording.events)
    marked = seconds_touched(spans, n)
    decided = (
        one for one in recording.decisions if (one.kind, one.status) == ("seizure", REJECTED)
    )
    rejected = seconds_touched([(one.times[0], one.times[1]) for one in decided], n)

    def is_settled(one: PossibleSeizure) -> bool:
        own = slice(one.start, one.stop)
        has_mark = any(one.start <= start < one.stop for start, _ in spans)
        return bool(has_mark or marked[own].sum() >= SAME_S or rejected[own].mean() >= 0.5)

    return [one for one in found if not is_settled(one)]


def without_seizures(
    loaded: FilteredRecording, waiting: list[PossibleSeizure], epoch_s: float, remarks: Remarks
) -> FilteredRecording:
    """Leave out the candidates, and the recovery after each as far as that leaves an epoch."""
    if not waiting:
        return loaded
    usable, n = loaded.filtered.usable, len(loaded.jumps)
    times = listing((f"{one.start}" for one in waiting), 6)
    during = seconds_touched([(one.start - BEFORE_S, one.stop) for one in waiting], n) & usable
    if (usable & ~during).sum() < ENOUGH_S:
        fault = f"the candidates at {times} s leave under {ENOUGH_S} s"
        raise TooLittleRestError(fault, "Review it in the report, and run again")
    recovery = seconds_touched([(one.stop, one.stop + RECOVERY_S["seizure"]) for one in waiting], n)
    recovery &= usable & ~during
    lacking = round(max(epoch_s, ENOUGH_S) - (usable & ~during & ~recovery).sum())
    kept = np.flatnonzero(recovery)[::-1][: max(lacking, 0)]
    recovery[kept] = False
    text = f"What may be a seizure, at {times} s, is left out of the resting maps until a reader "
    if len(kept):
        text += f"rejects it. But {len(kept)} s soon after it are mapped, and may be postictal."
    else:
        text += "rejects it. So are the five minutes after it."
    remarks.warn(text, 3 if len(kept) else 1)
    gaps = loaded.source.gaps | {POSSIBLE_SEIZURE: during, "possible recovery": recovery}
    filtered = replace(loaded.filtered, usable=usable & ~during & ~recovery)
    return replace(loaded, source=replace(loaded.source, gaps=gaps), filtered=filtered)
