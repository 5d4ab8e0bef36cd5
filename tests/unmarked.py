"""What is planted, without a mark, for the searches to find. It is simulated."""

import numpy as np
from marked import patch_at
from support import SFREQ

LEFT, RIGHT = [-60, -15, -15], [60, -15, -15]
TIMES = np.linspace(3, 56, 20) + np.random.default_rng(0).uniform(-0.4, 0.4, 20)


def seizure(field, start, n_times, seconds=30, hz=(7, 4.5)):
    since = (np.arange(n_times) / SFREQ - start).clip(0, seconds)
    phase = 2 * np.pi * (hz[0] + (hz[1] - hz[0]) * since / seconds / 2) * since
    return np.outer(field, np.minimum(since / 3, seconds - since).clip(max=1) * np.sin(phase))


def negative(scalp, place):
    field = patch_at(scalp, place)[0]
    return -field / field[np.abs(field).argmax()]
