"""Choose the cleanest stretches of a recording."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from megabnapp.errors import DataError
from megabnapp.sensors.signal import Span, spans

MIN_CLEAN_SHARE = 0.7
TENSION_STEP = 0.05  # smaller differences are chance, and would let rounding choose the epoch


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
) -> list[Span]:
    """Up to `count` epochs at least `spacing` seconds apart, the cleanest first.

    An epoch has no gap. It may hold brief artefacts, whose windows are then left out. Epochs are
    ranked by those windows and then by muscle tension, never by amplitude, which would steer away
    from slow waves and spikes. Of equally clean ones the earliest is taken.
    """
    if len(usable) < length:
        raise too_short(len(usable), length)
    cost = _costs(usable, clean, tension, length)
    if not np.isfinite(cost).any():
        raise _too_little(usable, clean, tension, length)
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
    return [Span(start, start + length) for start in starts]


def has_epoch(usable: np.ndarray, clean: np.ndarray, length: int) -> bool:
    """Whether `choose_epochs` would find one."""
    return bool(np.isfinite(_costs(usable, clean, np.ones(len(clean)), length)).any())


def fixed_epochs(
    usable: np.ndarray, clean: np.ndarray, starts: tuple[int, ...], length: int
) -> list[Span]:
    """The epochs that a user asked for, refusing any that has a gap or runs past the end."""
    for start in starts:
        if start + length > len(usable) or not usable[start : start + length].all():
            raise DataError(
                f"the epoch from {start} to {start + length} s runs across a gap or past the "
                f"recording's {len(usable)} s",
                "Change epoch_starts in the config",
            )
        if not clean_windows(clean[start : start + length]).any():
            raise DataError(
                f"the epoch from {start} s is all artefact", "Change epoch_starts in the config"
            )
    if (np.diff(sorted(starts)) < length).any():
        raise DataError(
            f"the epochs at {list(starts)} s overlap", "Change epoch_starts in the config"
        )
    return [Span(start, start + length) for start in starts]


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
            count = count + 1
            free = int(start) + reach
    return count


def _too_little(
    usable: np.ndarray, clean: np.ndarray, tension: np.ndarray, length: int
) -> DataError:
    unbroken = max((span.stop - span.start for span in spans(usable)), default=0)
    fits = (
        n
        for n in range(min(length, unbroken), 1, -1)
        if np.isfinite(_costs(usable, clean, tension, n)).any()
    )
    longest = next(fits, 0)
    return DataError(
        f"an epoch needs {length} s, but the longest clean stretch is {longest} s (of "
        f"{len(usable)} s recorded, {(~usable).sum()} s are gaps and {(usable & ~clean).sum()} s "
        "are artefacts)",
        "Lower --epoch-length for the whole cohort, or leave this recording out",
    )
