"""The sensors' own noise, estimated from the weakest principal components."""

import numpy as np

FLAT_HZ = (30, 80)
LEAST_SENSORS = 100  # with fewer, the brain fills every pattern
LEAST_RANK = 0.75  # of the sensors; SSS leaves only the patterns that sources do make


def own_noise(halves: list[np.ndarray], types: np.ndarray, rank: int) -> np.ndarray:
    """Each sensor's noise variance, from two independent covariances (n, n) of this `rank`.

    The weakest half of the patterns holds next to nothing else. They are chosen in one covariance
    and measured in the other, as those that are weakest by chance would give too little.
    """
    level = np.ones(len(types))
    total = np.sum(halves, axis=0)
    for kind in set(types):
        own = np.flatnonzero(types == kind)
        level[own] = np.median(np.linalg.eigvalsh(total[np.ix_(own, own)]))
    scaled = [half / np.sqrt(np.outer(level, level)) for half in halves]
    variances = []
    for chosen, measured in (scaled, scaled[::-1]):
        weak = np.linalg.eigh(chosen)[1][:, -rank : -rank // 2]
        power = ((weak @ (weak.T @ measured @ weak)) * weak).sum(axis=1)
        variances.append(power / np.maximum((weak**2).sum(axis=1), 1e-9))
    return level * np.mean(variances, axis=0)
