"""Find seconds spoilt by muscle or movement, without mistaking slow waves or spikes for either."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from megabnapp.cleaning.thresholds import Thresholds
from megabnapp.sensors.signal import Signal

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

    Quiet and usual levels are those of the seconds that are `awake`: beside sleep, all of wake
    would be muscle.
    """
    muscle_hz = (min(MUSCLE_HZ[0], max(top_hz - 15, 22)), MUSCLE_HZ[1])
    spike_hz = (SPIKE_HZ[0], min(SPIKE_HZ[1], muscle_hz[0] - 2))
    fast, middle, total = np.ones((3, signal.n_seconds, len(operator)))
    # A flat-topped taper keeps slow waves out of the fast band, yet sees the ends of the second.
    ramp = np.minimum(np.arange(signal.rate) + 0.5, np.arange(signal.rate)[::-1] + 0.5)
    taper = (np.sin(np.pi / 2 * np.minimum(ramp / (0.1 * signal.rate), 1)) ** 2).astype(np.float32)
    operator = operator.astype(np.float32)

    for second in np.flatnonzero(usable):
        spectrum = fft.rfft(signal.read(np.array([second]))[0] * taper, workers=1)[
            :, : MUSCLE_HZ[1]
        ]
        squares = (operator @ np.ascontiguousarray(spectrum).view(np.float32)) ** 2
        power = squares[:, ::2] + squares[:, 1::2]
        fast[second] = power[:, slice(*muscle_hz)].sum(axis=1)
        middle[second] = power[:, slice(*spike_hz)].sum(axis=1)
        total[second] = power.sum(axis=1)

    def relative(power: np.ndarray, quantile: float, least: float = 1e-30) -> np.ndarray:
        return power / np.maximum(np.quantile(power[awake], quantile, axis=0), least)

    quietest = max((limits.quietest_uv * signal.rate) ** 2 / 2, 1e-30)
    fast = relative(fast, 0.25, quietest)
    # A spike has some fast power too, but far more in the middle band. Muscle has not.
    rise = np.where(fast > relative(middle, 0.25), fast, 1)
    tension = np.quantile(rise, 0.95, axis=1)
    tension /= np.quantile(tension[awake], 0.25)
    movement = np.median(relative(total, 0.5), axis=1) > limits.movement
    movement = usable & ndimage.binary_dilation(movement & usable)
    muscle = usable & (tension > limits.muscle)
    few = muscle & (np.median(rise, axis=1) < limits.widespread_muscle)
    return ArtefactSeconds(muscle & ~few, few, movement, tension)
