"""Find bad MEG sensors by what the other sensors cannot explain.

Any field from the brain, however strong or focal, is smooth across the array. A fault is not.
So size alone never makes a sensor bad. With P the inverse covariance, the variance of sensor i that
the others cannot predict is 1 / P_ii.
"""

import numpy as np
from scipy import ndimage

from megabnapp.errors import DataError, listing
from megabnapp.preprocessing.cleaning.thresholds import MegThresholds, Thresholds
from megabnapp.preprocessing.sensors import BadChannels
from megabnapp.signals.filtering import FilteredSignals
from megabnapp.signals.signal import Signal, spread

LOST = 0.02  # a dimension's variance, over the median dimension's
RINGING_S = 2
UNPLUGGED = "unplugged or duplicate"


def find_bad_sensors(
    filtered: FilteredSignals,
    types: np.ndarray,
    known: dict[int, str],
    limits: MegThresholds,
    *,
    search: bool = True,
) -> BadChannels:
    """Add flat and corrupt sensors, and with `search` noisy and jumping ones, to those `known`."""
    signal = filtered.signals[0]
    usable = filtered.usable
    bad = dict(known)
    faults = dict(filtered.faults)
    for reason, fault in faults.items():
        mark_bad(bad, fault[usable].mean(axis=0) > limits.faulty_share, reason)

    covariance = signal.covariance(_calm(signal, usable, _good(bad, len(types))))
    amplitude = np.sqrt(np.diag(covariance)[: len(types)])
    mark_bad(bad, amplitude <= limits.flat_below * median_by_type(amplitude, types), "flat")
    if search:
        covariance = _with_lost_dimensions(covariance, _good(bad, len(types)))
    while search and len(bad) <= limits.most_bad_share * len(types):
        good = _good(bad, len(types))
        part = covariance[np.ix_(good, good)]
        precision = np.linalg.inv(part + 1e-5 * np.diag(np.diag(part)))
        residual = np.diag(precision) ** -0.5
        # After SSS nothing is left unexplained, so a floor keeps rounding from counting as noise.
        floor = 0.05 * median_by_type(amplitude[good], types[good])
        excess = residual / np.maximum(median_by_type(residual, types[good]), floor)
        if excess.max() < limits.noisy:
            glitches = np.zeros_like(faults["jumps"])
            glitches[np.ix_(usable, good)] = _glitches(signal, usable, precision, good, limits)
            faults["jumps"] = faults["jumps"] | glitches
            break
        bad[int(good[excess.argmax()])] = "noisy"

    trouble = np.any(list(faults.values()), axis=0)
    mark_bad(bad, trouble[usable].mean(axis=0) > limits.faulty_share, "noisy")
    trouble[:, list(bad)] = False
    jumps = ndimage.binary_dilation(
        trouble.sum(axis=1) >= limits.jump_sensors, iterations=RINGING_S
    )
    for reason, fault in faults.items():
        mark_bad(bad, fault[~jumps].any(axis=0), reason)
    return BadChannels(dict(sorted(bad.items())), jumps & usable)


def check_enough_channels(bad: dict[str, str], n_sensors: int, limits: Thresholds) -> int:
    """How many more sensors may be bad; with too many, a refusal. Unplugged inputs do not count."""
    unplugged = sum(reason == UNPLUGGED for reason in bad.values())
    if unplugged < n_sensors / 2:
        bad = {name: reason for name, reason in bad.items() if reason != UNPLUGGED}
        n_sensors -= unplugged
    if (room := int(limits.most_bad_share * n_sensors) - len(bad)) < 0:
        raise DataError(
            f"{len(bad)} of {n_sensors} sensors are bad, and at most "
            f"{limits.most_bad_share:.0%} may be: "
            f"{listing(f'{name} ({reason})' for name, reason in bad.items())}",
            "Inspect the recording; bad_channels in the config replaces the automatic list",
        )
    return room


def mark_bad(bad: dict[int, str], mask: np.ndarray, reason: str) -> None:
    """Add the sensors of `mask` to the bad ones, unless they are among them."""
    for index in np.flatnonzero(mask):
        bad.setdefault(int(index), reason)


def _good(bad: dict[int, str], n_sensors: int) -> np.ndarray:
    return np.setdiff1d(np.arange(n_sensors), list(bad))


def median_by_type(values: np.ndarray, types: np.ndarray) -> np.ndarray:
    """For each sensor, the median over the sensors of its type."""
    medians = {kind: np.median(values[types == kind]) for kind in set(types)}
    return np.array([medians[kind] for kind in types])


def _calm(signal: Signal, usable: np.ndarray, good: np.ndarray) -> np.ndarray:
    """A sample of seconds, without the 20% in which any sensor most exceeds its median power."""
    sample = spread(usable, 120)
    (power,) = signal.measured(sample, lambda data: [(data[:, good] ** 2).mean(axis=2)])
    peak = (power / np.maximum(np.median(power, axis=0), 1e-12)).max(axis=1, initial=0)
    return sample[peak <= np.quantile(peak, 0.8)]


def _with_lost_dimensions(covariance: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Put noise into the few dimensions that ICA or SSP has emptied.

    Along those, most sensors predict each other exactly, and the rest would seem noisy beside them.
    """
    variances, axes = np.linalg.eigh(covariance[np.ix_(good, good)])
    usual = np.median(variances) if len(good) else 0
    lost = axes[:, variances < LOST * usual]
    filled = covariance.copy()
    filled[np.ix_(good, good)] += max(usual, 0) * lost @ lost.T
    return filled


def _glitches(
    signal: Signal,
    usable: np.ndarray,
    precision: np.ndarray,
    good: np.ndarray,
    limits: MegThresholds,
) -> np.ndarray:
    """(n_usable, n_good): where a sensor has a large transient that the others do not see."""
    unexplained = np.zeros((len(good), signal.n_channels), np.float32)
    unexplained[:, good] = precision / np.diag(precision)[:, None]

    def powers(data: np.ndarray) -> list[np.ndarray]:
        data = np.ascontiguousarray(data[:, :, :: max(1, signal.rate // 200)])
        return [(one**2).mean(axis=2) for one in (unexplained @ data, data[:, good])]

    residual, total = signal.measured(np.flatnonzero(usable), powers)
    usual = np.median(total, axis=0)
    # A fault in one sensor also spoils the prediction of its neighbours, but does not enlarge them.
    glitch = (residual > limits.glitch**2 * np.median(residual, axis=0)) & (total > 2 * usual)
    return glitch & (residual > 0.5 * (total - usual)) & (residual < 4 * total)
