"""Eyes that differ between people: in place, in strength, and in how much the two act as one."""

from collections.abc import Callable

import mne
import numpy as np
from scipy import ndimage

from megabnapp.simulation.activity import noise, peak, pulses
from megabnapp.simulation.artefacts import BLINK_PEAK, BLINK_SHAPE, EYES_M, current_field


def restless_eyes(
    info: mne.Info, n_times: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate blinks, glances and slow roving: the sensors' readings, and a vertical EOG.

    A blink peaks at 0.3 to 4 times the demo's 3 pT. The pair sits some 5 mm off per axis, and each
    eye 2 mm more. In a third of people the eyes act as one, and in the rest up to wholly apart.
    """
    sfreq = info["sfreq"]
    places = EYES_M + rng.normal(0, 0.005, 3) + rng.normal(0, 0.002, (2, 3))
    blink_peak = BLINK_PEAK * np.exp(rng.uniform(np.log(0.3), np.log(4)))
    independence = max(rng.uniform(-0.5, 1), 0)
    interval_s = rng.uniform(2, 8)
    movements: list[tuple[Callable[[], np.ndarray], list[float], float]] = [
        (lambda: pulses(BLINK_SHAPE, n_times, sfreq, interval_s, 0.5, rng), [0, 0.3, 1], 1),
        (lambda: _gaze(n_times, sfreq, rng), [1, 0, 0], rng.uniform(0, 0.3)),
        (lambda: _gaze(n_times, sfreq, rng), [0, -0.3, 1], rng.uniform(0, 0.15)),
        (lambda: noise(peak(0, 1), 1, n_times, sfreq, rng)[0], [1, 0, 0], rng.uniform(0, 0.1)),
    ]
    fields = []
    courses = []
    eog = np.zeros(n_times)
    for draw, direction, size in movements:
        shared = draw()
        for place in places:
            course = size * (np.sqrt(1 - independence) * shared + np.sqrt(independence) * draw())
            moment = direction + rng.normal(0, 0.15, 3)
            fields.append(current_field(info, [place], moment, blink_peak))
            courses.append(course)
        eog += 2e-4 * moment[2] * course
    return np.transpose(fields) @ np.array(courses), eog + rng.normal(0, 5e-6, n_times)


def _gaze(n_times: int, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """The angle of an eye that jumps to a new place every second or two."""
    fixation = np.cumsum(rng.random(n_times) < 1 / (1.5 * sfreq))
    angles = rng.normal(size=fixation[-1] + 1)
    return ndimage.gaussian_filter1d(angles[fixation], 0.012 * sfreq)
