"""Find bad electrodes, and the seconds in which one pops.

The skull spreads any field from the brain over several electrodes. So what is large, and is seen by
one electrode alone, is a fault: a poor contact, sweat, a pulse. Size alone never is.

With P the inverse of a robust covariance, the variance of electrode i that the others cannot
predict is 1 / P_ii. The limits are those of `EegThresholds`.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft

from megabnapp.preprocessing.cleaning.bad_sensors import UNPLUGGED, mark_bad
from megabnapp.preprocessing.cleaning.loose_electrodes import follow_electrodes
from megabnapp.preprocessing.cleaning.thresholds import EegThresholds
from megabnapp.preprocessing.sensors import BadChannels
from megabnapp.signals.filtering import FilteredSignals
from megabnapp.signals.likeness import against_average
from megabnapp.signals.robust import robust_covariance
from megabnapp.signals.signal import Signal, covered, spread

SLOW_HZ, BROAD_HZ = 4, 30  # the tops of the two bands that are screened for noise
POP_HZ = 13  # muscle lies above it, and does not spoil the slow bands
BANDS_HZ = ((1, 7), (7, 14), (14, 25))
RIDGE = 0.01  # of the median variance, which keeps a dense cap's covariance invertible


@dataclass(frozen=True)
class _Screen:
    """A recording's electrodes, to be judged on some of its seconds."""

    signal: Signal
    places_mm: np.ndarray
    pieces: np.ndarray
    limits: EegThresholds

    def good(self, bad: dict[int, str]) -> np.ndarray:
        return ~np.isin(np.arange(len(self.pieces)), list(bad))

    def spectra(self, seconds: np.ndarray, taper: np.ndarray | int = 1) -> np.ndarray:
        blocks = self.signal.blocks(seconds)
        return np.vstack([_spectra(data * taper, len(self.pieces)) for _, data in blocks])

    def covariance(self, sample: np.ndarray, hz: slice, bad: dict[int, str]) -> np.ndarray:
        return robust_covariance(sample[:, :, hz] * self.good(bad)[:, None])

    def flat(self, sample: np.ndarray, known: dict[int, str]) -> dict[int, str]:
        """Those `known`, and the flat ones."""
        bad = dict(known)
        amplitude = np.sqrt(np.diag(self.covariance(sample, slice(BROAD_HZ + 1), bad)))
        mark_bad(bad, amplitude <= self.limits.flat_below * np.median(amplitude), "flat")
        return bad

    def bad(self, seconds: np.ndarray, known: dict[int, str]) -> dict[int, str]:
        """Those `known`, and the flat, unplugged, bridged and noisy ones."""
        limits, n = self.limits, len(self.pieces)
        sample = self.spectra(seconds)
        bad = self.flat(sample, known)
        if len(bad) >= n / 2:
            return bad
        # A large rhythm makes electrodes alike too, but not in every band.
        tapered = self.spectra(seconds, np.hanning(self.signal.rate).astype(np.float32))
        bands = [self.covariance(tapered, slice(*hz), bad) for hz in BANDS_HZ]
        mark_bad(bad, _unplugged(bands, self.places_mm, self.good(bad), limits), UNPLUGGED)
        bridged = [_bridged(band, self.good(bad), limits) for band in bands]
        mark_bad(bad, np.all(bridged, axis=0), "bridged")
        for top_hz, limit in ((SLOW_HZ, limits.noisy_slow), (BROAD_HZ, limits.noisy_broad)):
            own = self.covariance(sample, slice(top_hz + 1), bad)
            for _ in range(int(limits.most_bad_share * n) + 1):
                noisiest = _noisiest(own, self.good(bad), self.pieces, limit, limits)
                if not noisiest.any():
                    break
                mark_bad(bad, noisiest, "noisy")
        return bad


def find_bad_electrodes(
    filtered: FilteredSignals,
    places_mm: np.ndarray,
    known: dict[int, str],
    limits: EegThresholds,
    *,
    search: bool,
    follow: bool = True,
    pieces: np.ndarray | None = None,
) -> BadChannels:
    """Add flat and corrupt electrodes, and with `search` all other bad ones, to those `known`.

    `pieces` gives each one's piece of the montage, if there are several. With `follow`, one that is
    bad only at times of a long recording costs those times, and not its place in the maps.
    That holds without `search` too: whoever reviewed the electrodes did not see every hour.
    """
    signal, usable, n = filtered.signals[0], filtered.usable, len(places_mm)
    screen = _Screen(signal, places_mm, np.zeros(n, int) if pieces is None else pieces, limits)
    loose = follow_electrodes(usable & follow, n, lambda seconds: screen.bad(seconds, known), known)
    bad = loose.too_costly | known
    sound = usable & ~covered(loose.at_times, len(usable))
    for reason, fault in filtered.faults.items():
        mark_bad(bad, fault[sound].mean(axis=0) > limits.faulty_share, reason)
    seconds = spread(sound, 120)
    sample = screen.spectra(seconds)
    bad = screen.flat(sample, bad)
    trouble = reduce(np.logical_or, filtered.faults.values())
    if search and len(bad) < n / 2:
        bad = screen.bad(seconds, bad)
        slow = screen.covariance(sample, slice(POP_HZ + 1), bad)
        trouble |= _pops(signal, sound, slow, screen.good(bad), screen.pieces, limits)
    mark_bad(bad, trouble[sound].mean(axis=0) > limits.faulty_share, "jumps")
    return BadChannels(bad, sound & trouble[:, screen.good(bad)].any(axis=1), loose.at_times)


def _spectra(seconds: np.ndarray, n_electrodes: int) -> np.ndarray:
    """Each second's Fourier coefficients (n_seconds, n_electrodes, n_hz), from 0 Hz on."""
    return fft.rfft(seconds[:, :n_electrodes], norm="forward")[:, :, : BROAD_HZ + 1]


def _precision(covariance: np.ndarray, good: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """The inverse covariance of the good electrodes, which is the same for any reference."""
    average = against_average(pieces[good])
    part = average @ covariance[np.ix_(good, good)] @ average
    ridge = RIDGE * np.median(np.diag(part)) * np.eye(len(part))
    return average @ np.linalg.inv(part + ridge) @ average + 1e-30 * np.eye(len(part))


def _noisiest(
    covariance: np.ndarray,
    good: np.ndarray,
    pieces: np.ndarray,
    limit: float,
    limits: EegThresholds,
) -> np.ndarray:
    """A mask of the one electrode that is furthest beyond the limit, or of none."""
    found = np.zeros(len(good), bool)
    if good.sum() > 1:
        unpredicted = 1 / np.diag(_precision(covariance, good, pieces))
        excess = unpredicted / np.median(unpredicted)
        average = against_average(pieces[good])
        whole = np.diag(average @ covariance[np.ix_(good, good)] @ average)
        excess[unpredicted < limits.noisy_alone * whole] = 0
        found[np.flatnonzero(good)[excess.argmax()]] = excess.max() > limit**2
    return found


def _unplugged(
    bands: list[np.ndarray], places_mm: np.ndarray, good: np.ndarray, limits: EegThresholds
) -> np.ndarray:
    """Inputs without an electrode share one voltage, wherever on the head their names put them."""
    alike = good & good[:, None]
    for covariance in bands:
        alike &= covariance > limits.unplugged * np.sqrt(
            np.outer(np.diag(covariance), np.diag(covariance))
        )
    far = np.linalg.norm(places_mm[:, None] - places_mm, axis=2) > limits.far_mm
    return alike[(alike & far).any(axis=1)].any(axis=0)


def _bridged(covariance: np.ndarray, good: np.ndarray, limits: EegThresholds) -> np.ndarray:
    """Whether gel joins each electrode to another, so that the two read alike."""
    between = np.diag(covariance)[:, None] + np.diag(covariance) - 2 * covariance
    others = good & ~np.eye(len(good), dtype=bool)
    nearest = between.min(axis=1, where=others, initial=np.inf)
    return good & (nearest < limits.bridged * np.median(nearest[good] if good.any() else 0))


def _pops(
    signal: Signal,
    usable: np.ndarray,
    covariance: np.ndarray,
    good: np.ndarray,
    pieces: np.ndarray,
    limits: EegThresholds,
) -> np.ndarray:
    """(n_seconds, n_electrodes): where an electrode does something large that no other sees.

    With P the inverse covariance, a second x has the size x' P x. Leaving out the electrode e
    lessens that by (P x)_e^2 / P_ee, which for a pop is nearly all of its excess.
    """
    found = np.zeros((signal.n_seconds, len(good)), bool)
    if good.sum() < 2:
        return found
    precision = _precision(covariance, good, pieces)

    def sizes(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slow = _spectra(data, len(good))[:, good, : POP_HZ + 1]
        weighted = precision @ slow
        alone = (np.abs(weighted) ** 2).sum(axis=2) / np.diag(precision)
        return alone, (weighted * slow.conj()).real.sum(axis=(1, 2))[:, None]

    sample, every = signal.screened(usable, usable, sizes)
    usual_alone, usual_size = (np.median(one, axis=0) for one in sample)
    for seconds, (alone, size) in every:
        is_large = alone > limits.pop**2 * usual_alone
        found[np.ix_(seconds, good)] = is_large & (alone > limits.pop_alone * (size - usual_size))
    return found
