"""Follow the electrodes through a long recording, in which they come loose and are put back."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from megabnapp.progress import progress
from megabnapp.signals.signal import HOUR, Span, spans, spread

STRETCH_SECONDS = 120
SAMPLE_SECONDS = 60
LEAST_STRETCHES = 5  # a shorter recording is judged as a whole
ENOUGH_STRETCHES = 15  # or half of them all, if that is fewer


@dataclass(frozen=True)
class LooseElectrodes:
    """By index: why an electrode is dropped for the whole recording, and when any other is bad."""

    too_costly: dict[int, str]
    at_times: dict[int, list[Span]]


def follow_electrodes(
    usable: np.ndarray,
    n_electrodes: int,
    find_bad: Callable[[np.ndarray], dict[int, str]],
    known: Collection[int],
) -> LooseElectrodes:
    """Screen each stretch of the usable seconds on its own, with `find_bad`.

    A fault spoils the stretches beside it too, as it may have begun or ended in those. The worst
    electrode is dropped while any is bad for half the time, or too few stretches remain.
    """
    seconds = np.flatnonzero(usable)
    if len(seconds) < LEAST_STRETCHES * STRETCH_SECONDS:
        return LooseElectrodes({}, {})
    stretches = np.array_split(seconds, len(seconds) // STRETCH_SECONDS)
    is_bad = np.zeros((len(stretches), n_electrodes), bool)
    reasons: dict[int, str] = {}
    steps = progress(stretches, len(stretches), "Following the electrodes", HOUR // STRETCH_SECONDS)
    for row, own in zip(is_bad, steps, strict=True):
        found = find_bad(own[spread(np.ones(len(own), bool), SAMPLE_SECONDS)])
        row[[index for index in found if index not in known]] = True
        reasons |= found
    spoilt = ndimage.binary_dilation(is_bad, np.ones((3, 1), bool))
    enough = min(ENOUGH_STRETCHES, len(stretches) / 2)
    too_costly = {}
    while is_bad.mean(axis=0).max() > 0.5 or (~spoilt.any(axis=1)).sum() < enough:
        worst = int(is_bad.sum(axis=0).argmax())
        too_costly[worst] = reasons[worst]
        is_bad[:, worst] = spoilt[:, worst] = False
    edges = [0, *(int(own[0]) for own in stretches[1:]), len(usable)]
    at_times = {
        int(index): [Span(edges[run.start], edges[run.stop]) for run in spans(spoilt[:, index])]
        for index in np.flatnonzero(spoilt.any(axis=0))
    }
    return LooseElectrodes(too_costly, at_times)
