"""Choose the cleanest stretches of a recording."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from megabnapp.errors import DataError, TooLittleRestError

MIN_CLEAN_SHARE = 0.7
# The least share of an epoch's windows that a gathered one needs: for the slow bands, and for all
LEAST_GATHERED = (0.5, 0.25)
SLOW_TOP_HZ = 8  # delta and theta, in which muscle is weak
TENSION_STEP = 0.05  # smaller differences are chance, and would let rounding choose the epoch


@dataclass(frozen=True, eq=False)
class EpochWindows:
    """An epoch's two-second windows, by their first seconds.

    The `slow` ones serve the slow bands. They are those that are `clean` in every band, and any
    that have muscle in a few electrodes.
    """

    span: range
    clean: np.ndarray
    slow: np.ndarray
    is_gathered: bool = False

    @classmethod
    def within(cls, span: range, clean: np.ndarray, slow: np.ndarray) -> "EpochWindows":
        """The windows of an unbroken epoch, given the masks of the recording's seconds."""
        firsts = np.array(span[:-1], int)
        return cls(span, firsts[clean_windows(clean[span])], firsts[clean_windows(slow[span])])

    @property
    def seconds(self) -> np.ndarray:
        """The seconds that the epoch covers."""
        if self.is_gathered:
            return np.union1d(self.slow, self.slow + 1)
        return np.array(self.span)


def clean_windows(clean: np.ndarray) -> np.ndarray:
    """For each two-second window, by its first second, whether it is free of artefact."""
    return clean[:-1] & clean[1:]


def choose_epochs(
    usable: np.ndarray,
    clean: np.ndarray,
    tension: np.ndarray,
    length: int,
    count: int,
    spacing: int = 0,
) -> list[range]:
    """Up to `count` epochs at least `spacing` seconds apart, the cleanest first; perhaps none.

    An epoch has no gap. It may hold brief artefacts, whose windows are then left out. Epochs are
    ranked by those windows and then by muscle tension, never by amplitude, which would steer away
    from slow waves and spikes. Of equally clean ones the earliest is taken.
    """
    cost = _costs(usable, clean, tension, length)
    reach = length + spacing
    starts: list[int] = []
    wanted = min(count, _room(np.isfinite(cost), reach))
    for start in np.argsort(cost, kind="stable"):
        if len(starts) == wanted:
            break
        rest = cost.copy()
        rest[max(start - reach + 1, 0) : start + reach] = np.inf
        # Pass over an epoch that would leave no room for the others.
        if np.isfinite(cost[start]) and _room(np.isfinite(rest), reach) >= wanted - len(starts) - 1:
            starts.append(int(start))
            cost = rest
    return [range(start, start + length) for start in starts]


def gather_epoch(
    usable: np.ndarray, clean: np.ndarray, slow: np.ndarray, tension: np.ndarray, length: int
) -> EpochWindows:
    """As many windows as an epoch has, from anywhere in the recording, the cleanest first.

    The seconds of `slow` are those that are `clean`, and those that serve the slow bands alone.
    """
    whole = clean_windows(clean)
    firsts = np.flatnonzero(clean_windows(slow))
    level = np.maximum(tension[firsts], tension[firsts + 1]).clip(min=1) // (5 * TENSION_STEP)
    chosen = np.sort(firsts[np.lexsort([level, ~whole[firsts]])[: length - 1]])
    counts = (len(chosen), whole[chosen].sum())
    for count, share in zip(counts, LEAST_GATHERED, strict=True):
        if count < share * (length - 1):
            raise TooLittleRestError(
                f"an epoch of {length} s needs {int(np.ceil(share * (length - 1)))} clean windows "
                f"of 2 s, but there are {count} (of {len(usable)} s recorded, {(~usable).sum()} s "
                f"are gaps or marked, and {(usable & ~clean).sum()} s are artefacts)",
                "Lower --epoch-length for the whole cohort, or leave this recording out",
            )
    span = range(int(chosen[0]), int(chosen[-1]) + 2)
    return EpochWindows(span, chosen[whole[chosen]], chosen, is_gathered=True)


def fixed_epochs(
    usable: np.ndarray, clean: np.ndarray, starts: tuple[int, ...], length: int
) -> list[range]:
    """The epochs that a user asked for, refusing any that has a gap or runs past the end."""
    remedy = "Change epoch_starts in the config"
    for start in starts:
        if start + length > len(usable) or not usable[start : start + length].all():
            raise DataError(
                f"the epoch from {start} to {start + length} s runs across a gap or past the "
                f"recording's {len(usable)} s",
                remedy,
            )
        if not clean_windows(clean[start : start + length]).any():
            raise DataError(f"the epoch from {start} s is all artefact", remedy)
    if (np.diff(sorted(starts)) < length).any():
        raise DataError(f"the epochs at {list(starts)} s overlap", remedy)
    return [range(start, start + length) for start in starts]


def too_short(seconds: float, length: float) -> DataError:
    """The refusal of a recording that is shorter than an epoch."""
    return DataError(
        f"is {seconds:.1f} s long, but an epoch needs {length:.3g} s",
        f"Supply a longer recording, or lower --epoch-length to {int(seconds)} or less for the "
        "whole cohort",
    )


def _costs(usable: np.ndarray, clean: np.ndarray, tension: np.ndarray, length: int) -> np.ndarray:
    """Each start's cost; infinite where no epoch may start."""
    if length > len(usable):
        return np.empty(0)
    share = sliding_window_view(clean_windows(clean), length - 1).mean(axis=1)
    allowed = sliding_window_view(usable, length).all(axis=1) & (share >= MIN_CLEAN_SHARE)
    level = sliding_window_view(np.clip(tension, 0, 3), length).mean(axis=1)
    excess = (level - level.min(where=allowed, initial=3)) // TENSION_STEP * TENSION_STEP
    return np.where(allowed, 3 * length * (1 - share) + excess, np.inf)


def _room(allowed: np.ndarray, reach: int) -> int:
    """The most epochs that fit, taking each as early as it can start."""
    count = 0
    free = 0
    for start in np.flatnonzero(allowed):
        if start >= free:
            count += 1
            free = int(start) + reach
    return count
