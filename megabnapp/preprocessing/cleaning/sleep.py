"""Signs of sleep in a recording that does not mark it. This is not sleep staging."""

import numpy as np
from scipy import fft, ndimage

from megabnapp.preprocessing.cleaning.thresholds import Thresholds
from megabnapp.signals.signal import Signal, spread

SLOW_HZ, ALPHA_HZ, FAST_HZ = (1, 8), (8, 12), (17, 31)
SPINDLE_HZ, BELOW_SPINDLE_HZ = (12, 16), (7, 11)
N_PATTERNS = 16
STATE_SECONDS = 21  # of the running median
MOST_AWAKE = 0.2  # the share of the seconds that the others are compared with
LEAST_SECONDS = 15


def sleep_signs(
    signal: Signal, seconds: np.ndarray, operator: np.ndarray, limits: Thresholds
) -> tuple[np.ndarray, bool]:
    """Which of these `seconds` (a mask) look asleep beside the others, and if there are spindles.

    In sleep the whole brain slows: slow power rises, and alpha and faster activity give way. A
    focus slows one or two spatial patterns, so the median pattern decides. A muscle that relaxes
    raises no slow power, and a movement raises fast power too.
    """
    asleep = np.zeros(len(seconds), bool)
    if seconds.sum() < 2 * STATE_SECONDS:
        return asleep, False
    taper = np.sqrt(np.hanning(signal.rate)).astype(np.float32)
    patterns = _slow_patterns(signal.read(spread(seconds, 40)) * taper, operator)

    def powers(data: np.ndarray) -> list[np.ndarray]:
        """Three bands (n_seconds, n_patterns) for slowing, and three (n_seconds,) for spindles."""
        power = np.abs(fft.rfft(patterns @ data * taper)[..., : FAST_HZ[1]]) ** 2 + 1e-20
        sums = [power[..., slice(*hz)].sum(axis=2) for hz in (SLOW_HZ, ALPHA_HZ, FAST_HZ)]
        around = (SPINDLE_HZ, BELOW_SPINDLE_HZ, FAST_HZ)
        return sums + [power[..., slice(*hz)].mean(axis=(1, 2)) for hz in around]

    blocks = [powers(data) for _, data in signal.blocks(np.flatnonzero(seconds))]
    *bands, sigma, below, above = map(np.concatenate, zip(*blocks, strict=True))
    slow, alpha, fast = np.apply_along_axis(ndimage.median_filter, 1, np.log(bands), STATE_SECONDS)
    slowness = np.median(slow - np.logaddexp(alpha, fast), axis=1)
    awake = slowness <= np.quantile(slowness, MOST_AWAKE)
    asleep[seconds] = (
        (slowness - np.median(slowness[awake]) > np.log(limits.sleep_slowing))
        & ((slow - np.median(slow[awake], axis=0)).mean(axis=1) > np.log(1.1))
        & (np.median(fast - np.median(fast[awake], axis=0), axis=1) < np.log(1.1))
    )
    # Spindles are bursts at 12 to 15 Hz that exceed their usual level, alpha and muscle.
    bursts = (sigma > 3 * np.median(sigma)) & (sigma > 2 * below) & (sigma > 8 * above)
    has_spindles = bool(bursts.sum() >= limits.spindles * max(len(sigma) / 60, 1))
    return asleep & (asleep.sum() >= LEAST_SECONDS), has_spindles


def _slow_patterns(tapered: np.ndarray, operator: np.ndarray) -> np.ndarray:
    """The filters (n_patterns, n_channels) of the patterns that have most slow activity."""
    slow = fft.rfft(tapered)[..., slice(*SLOW_HZ)]
    parts = operator @ np.hstack([*slow.real, *slow.imag]).astype(float)
    covariance = parts @ parts.T
    count = min(N_PATTERNS, len(operator) - 1)
    return (np.linalg.eigh(covariance)[1][:, -count:].T @ operator).astype(np.float32)
