"""Find seconds spoilt by muscle or movement, without mistaking slow waves or spikes for either."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from megabnapp.preprocessing.cleaning.thresholds import Thresholds
from megabnapp.signals.signal import Signal

MUSCLE_HZ = (65, 100)
SPIKE_HZ = (8, 30)


@dataclass(frozen=True)
class ArtefactSeconds:
    """Per second: the faults, and the level of muscle activity (about 1 at rest).

    `fast_muscle` is in too few electrodes to spoil the slow bands.
    """

    muscle: np.ndarray
    fast_muscle: np.ndarray
    movement: np.ndarray
    tension: np.ndarray


def find_muscle_and_movement(
    signal: Signal,
    usable: np.ndarray,
    awake: np.ndarray,
    operator: np.ndarray,
    top_hz: int,
    limits: Thresholds,
) -> ArtefactSeconds:
    """Screen the usable seconds of ``operator @ signal``, which is intact up to `top_hz`.

    The baseline is taken from the seconds that are `awake`. Against a baseline of sleep, every
    waking second would count as muscle.
    """
    muscle_hz = (min(MUSCLE_HZ[0], max(top_hz - 15, 22)), MUSCLE_HZ[1])
    spike_hz = (SPIKE_HZ[0], min(SPIKE_HZ[1], muscle_hz[0] - 2))
    # A flat-topped taper keeps slow waves out of the fast band, yet sees the ends of the second.
    ramp = np.minimum(np.arange(signal.rate) + 0.5, np.arange(signal.rate)[::-1] + 0.5)
    taper = (np.sin(np.pi / 2 * np.minimum(ramp / (0.1 * signal.rate), 1)) ** 2).astype(np.float32)
    operator = operator.astype(np.float32)

    def powers(data: np.ndarray) -> list[np.ndarray]:
        """(n_seconds, n_sensors) in the fast band, the middle one, and all."""
        spectra = fft.rfft(data * taper)[:, :, : MUSCLE_HZ[1]]
        squares = (operator @ np.ascontiguousarray(spectra).view(np.float32)) ** 2
        bands = (muscle_hz, spike_hz, (0, MUSCLE_HZ[1]))
        return [squares[:, :, 2 * low : 2 * high].sum(axis=2).astype(float) for low, high in bands]

    quietest = max((limits.quietest_uv * signal.rate) ** 2 / 2, 1e-30)
    sample, every = signal.screened(usable, awake, powers)
    levels = [
        np.maximum(np.quantile(sample[0], 0.25, axis=0), quietest),
        np.maximum(np.quantile(sample[1], 0.25, axis=0), 1e-30),
        np.maximum(np.quantile(sample[2], 0.5, axis=0), 1e-30),
    ]
    tension, usual_rise, size = np.ones((3, signal.n_seconds))
    for seconds, measured in every:
        fast, middle, total = (power / level for power, level in zip(measured, levels, strict=True))
        # A spike has some fast power too, but far more in the middle band. Muscle has not.
        rise = np.where(fast > middle, fast, 1)
        tension[seconds], usual_rise[seconds] = np.quantile(rise, [0.95, 0.5], axis=1)
        size[seconds] = np.median(total, axis=1)
    tension /= np.quantile(tension[awake], 0.25)
    movement = usable & ndimage.binary_dilation((size > limits.movement) & usable)
    muscle = usable & (tension > limits.muscle)
    few = muscle & (usual_rise < limits.widespread_muscle)
    return ArtefactSeconds(muscle & ~few, few, movement, tension)
