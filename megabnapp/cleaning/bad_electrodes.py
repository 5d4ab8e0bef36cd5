"""Find bad electrodes, and the seconds in which one pops.

The skull spreads any field from the brain over several electrodes. So what is large, and is seen by
one electrode alone, is a fault: a poor contact, sweat, a pulse. Size alone never is.
"""

import numpy as np
from scipy import fft

from megabnapp.cleaning.bad_sensors import MAX_BAD_SHARE, OFTEN, QUIET, UNPLUGGED, mark_bad
from megabnapp.features.robust import robust_covariance
from megabnapp.sensors.base import BadChannels
from megabnapp.sensors.filtering import FilteredSignals
from megabnapp.sensors.signal import Signal, spread

# The top of each band that is screened, and the limit there of the amplitude that the other
# electrodes cannot predict, over the median electrode's
NOISY = {4: 4.0, 30: 8.0}
ALONE = 0.5  # of an electrode's variance; a focus, however large, leaves less unpredicted
POP_HZ = 13  # muscle lies above it, and does not spoil the slow bands
POP = 6.0  # the unpredicted amplitude in one second, over its usual
POP_ALONE = 0.9  # of all that is unusual in that second
BANDS_HZ = ((1, 7), (7, 14), (14, 25))
BRIDGED = 0.03  # the variance between two electrodes, over that from the usual one to its nearest
TWINS = 0.95  # a correlation that the brain does not give to electrodes that are
FAR_MM = 90.0  # so far apart
RIDGE = 0.01  # of the median variance, as a dense cap has more electrodes than a minute has samples


def find_bad_electrodes(
    filtered: FilteredSignals, places_mm: np.ndarray, known: dict[int, str], *, search: bool
) -> BadChannels:
    """Add flat and corrupt electrodes, and with `search` all other bad ones, to those `known`."""
    signal, usable, n = filtered.signals[0], filtered.usable, len(places_mm)
    bad = dict(known)
    for reason, fault in filtered.faults.items():
        mark_bad(bad, fault[usable].mean(axis=0) > OFTEN, reason)
    seconds = spread(usable, 120)
    sample = np.vstack([_spectra(data, n) for _, data in signal.blocks(seconds)])
    taper = np.hanning(signal.rate).astype(np.float32)
    tapered = np.vstack([_spectra(data * taper, n) for _, data in signal.blocks(seconds)])

    def good() -> np.ndarray:
        return ~np.isin(np.arange(n), list(bad))

    def covariance(top_hz: int) -> np.ndarray:
        return robust_covariance(sample[:, :, : top_hz + 1] * good()[:, None])

    amplitude = np.sqrt(np.diag(covariance(max(NOISY))))
    mark_bad(bad, amplitude <= QUIET * np.median(amplitude), "flat")
    trouble = np.any(list(filtered.faults.values()), axis=0)
    if search and good().sum() > n / 2:
        # A large rhythm makes electrodes alike too, but not in every band.
        bands = [robust_covariance(tapered[:, :, slice(*hz)] * good()[:, None]) for hz in BANDS_HZ]
        mark_bad(bad, _unplugged(bands, places_mm, good()), UNPLUGGED)
        mark_bad(bad, np.all([_bridged(band, good()) for band in bands], axis=0), "bridged")
        for top_hz, limit in NOISY.items():
            own = covariance(top_hz)
            for _ in range(int(MAX_BAD_SHARE * n) + 1):
                mark_bad(bad, _noisiest(own, good(), limit), "noisy")
        trouble |= _pops(signal, usable, covariance(POP_HZ), good())
    mark_bad(bad, trouble[usable].mean(axis=0) > OFTEN, "jumps")
    return BadChannels(bad, usable & trouble[:, good()].any(axis=1))


def _spectra(seconds: np.ndarray, n_electrodes: int) -> np.ndarray:
    """Each second's Fourier coefficients (n_seconds, n_electrodes, n_hz), from 0 Hz on."""
    return fft.rfft(seconds[:, :n_electrodes], norm="forward")[:, :, : max(NOISY) + 1]


def _precision(covariance: np.ndarray, good: np.ndarray) -> np.ndarray:
    """The inverse covariance of the good electrodes, which is the same for any reference."""
    part = _against_average(covariance, good)
    ridge = RIDGE * np.median(np.diag(part)) * np.eye(len(part))
    return _against_average(np.linalg.inv(part + ridge), good[good])


def _against_average(covariance: np.ndarray, good: np.ndarray) -> np.ndarray:
    part = covariance[np.ix_(good, good)]
    return part - part.mean(axis=0) - part.mean(axis=1, keepdims=True) + part.mean()


def _noisiest(covariance: np.ndarray, good: np.ndarray, limit: float) -> np.ndarray:
    """A mask of the one electrode that is furthest beyond the limit, or of none."""
    found = np.zeros(len(good), bool)
    if good.sum() > 1:
        unpredicted = 1 / np.diag(_precision(covariance, good))
        excess = unpredicted / np.median(unpredicted)
        excess[unpredicted < ALONE * np.diag(_against_average(covariance, good))] = 0
        found[np.flatnonzero(good)[excess.argmax()]] = excess.max() > limit**2
    return found


def _unplugged(bands: list[np.ndarray], places_mm: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Inputs without an electrode share one voltage, wherever on the head their names put them."""
    alike = good & good[:, None]
    for covariance in bands:
        alike &= covariance > TWINS * np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    far = np.linalg.norm(places_mm[:, None] - places_mm, axis=2) > FAR_MM
    return alike[(alike & far).any(axis=1)].any(axis=0)


def _bridged(covariance: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Whether gel joins each electrode to another, so that the two read alike."""
    between = np.diag(covariance)[:, None] + np.diag(covariance) - 2 * covariance
    others = good & ~np.eye(len(good), dtype=bool)
    nearest = between.min(axis=1, where=others, initial=np.inf)
    return good & (nearest < BRIDGED * np.median(nearest[good] if good.any() else 0))


def _pops(
    signal: Signal, usable: np.ndarray, covariance: np.ndarray, good: np.ndarray
) -> np.ndarray:
    """(n_seconds, n_electrodes): where an electrode does something large that no other sees.

    With P the inverse covariance, a second x has the size x' P x. Leaving out the electrode e
    lessens that by (P x)_e^2 / P_ee, which for a pop is nearly all of its excess.
    """
    found = np.zeros((signal.n_seconds, len(good)), bool)
    if good.sum() < 2:
        return found
    precision = _precision(covariance, good)
    own, whole = [], []
    for _, data in signal.blocks(np.flatnonzero(usable)):
        slow = _spectra(data, len(good))[:, good, : POP_HZ + 1]
        weighted = precision @ slow
        own.append((np.abs(weighted) ** 2).sum(axis=2) / np.diag(precision))
        whole.append((weighted * slow.conj()).real.sum(axis=(1, 2)))
    alone, size = np.vstack(own), np.hstack(whole)[:, None]
    is_large = alone > POP**2 * np.median(alone, axis=0)
    found[np.ix_(usable, good)] = is_large & (alone > POP_ALONE * (size - np.median(size)))
    return found
