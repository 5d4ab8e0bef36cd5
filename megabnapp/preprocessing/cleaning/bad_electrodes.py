"""Find bad electrodes, and the seconds in which one pops.

The skull spreads any field from the brain over several electrodes. So what is large, and is seen by
one electrode alone, is a fault: a poor contact, sweat, a pulse. Amplitude alone is no fault.

With P the inverse of a robust covariance, the variance of electrode i that the others cannot
predict is 1 / P_ii. The limits are those of `EegThresholds`.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.distance import cdist

from megabnapp import threads
from megabnapp.preprocessing.cleaning.bad_sensors import UNPLUGGED, mark_bad
from megabnapp.preprocessing.cleaning.thresholds import EEG
from megabnapp.preprocessing.sensors import BadChannels
from megabnapp.progress import progress
from megabnapp.signals.filtering import FilteredSignals
from megabnapp.signals.likeness import against_average
from megabnapp.signals.robust import robust_covariance
from megabnapp.signals.signal import HOUR, Signal, covered, spans, spread

SLOW_HZ, BROAD_HZ = 4, 30  # the tops of the two bands that are screened for noise
POP_HZ = 13  # muscle lies above it, and does not spoil the slow bands
BANDS_HZ = ((1, 7), (7, 14), (14, 25))
RIDGE = 0.01  # of the median variance, which keeps a dense cap's covariance invertible
STRETCH_SECONDS = 120
PER_HOUR = HOUR // STRETCH_SECONDS
SAMPLE_SECONDS = 60
LEAST_STRETCHES = 5  # a shorter recording is judged as a whole
ENOUGH_STRETCHES = 15  # or half of them all, if that is fewer


@dataclass(frozen=True)
class _Screen:
    """The checks for bad electrodes. Those with the same number in `pieces` share a reference."""

    signal: Signal
    places_mm: np.ndarray
    pieces: np.ndarray

    def good(self, bad: dict[int, str]) -> np.ndarray:
        return ~np.isin(np.arange(len(self.pieces)), list(bad))

    def spectra(self, seconds: np.ndarray) -> np.ndarray:
        return self.signal.measured(seconds, lambda data: [self._fourier(data)])[0]

    def covariance(self, sample: np.ndarray, hz: slice, bad: dict[int, str]) -> np.ndarray:
        return robust_covariance(sample[:, :, hz] * self.good(bad)[:, None])

    def flat(self, broad: np.ndarray, known: dict[int, str]) -> dict[int, str]:
        """Those `known`, and those that are flat by their `broad` covariance."""
        bad, amplitude = dict(known), np.sqrt(np.diag(broad))
        mark_bad(bad, amplitude <= EEG.flat_below * np.median(amplitude), "flat")
        return bad

    def bad(self, seconds: np.ndarray, known: dict[int, str]) -> dict[int, str]:
        """Those `known`, and the flat, unplugged, bridged and noisy ones."""
        n = len(self.pieces)
        sample = self.spectra(seconds)
        broad = self.covariance(sample, slice(BROAD_HZ + 1), known)
        bad = self.flat(broad, known)
        if len(bad) >= n / 2:
            return bad
        # A large rhythm makes electrodes alike too, but not in every band.
        tapered = sample / 2  # by a Hann window, which mixes neighbouring bins
        tapered[..., 1:-1] -= (sample[..., :-2] + sample[..., 2:]) / 4
        bands = [self.covariance(tapered, slice(*hz), bad) for hz in BANDS_HZ]
        mark_bad(bad, self._unplugged(bands, self.good(bad)), UNPLUGGED)
        bridged = [self._bridged(band, self.good(bad)) for band in bands]
        mark_bad(bad, np.all(bridged, axis=0), "bridged")
        for top_hz, limit in ((SLOW_HZ, EEG.noisy_slow), (BROAD_HZ, EEG.noisy_broad)):
            is_same = top_hz == BROAD_HZ and len(bad) == len(known)
            own = broad if is_same else self.covariance(sample, slice(top_hz + 1), bad)
            for _ in range(int(EEG.most_bad_share * n) + 1):
                if (noisiest := self._noisiest(own, self.good(bad), limit)) is None:
                    break
                bad[noisiest] = "noisy"
        return bad

    def pops(self, usable: np.ndarray, covariance: np.ndarray, good: np.ndarray) -> np.ndarray:
        """(n_seconds, n_electrodes): where an electrode has a large transient that no other sees.

        With P the inverse covariance, a second x has the size x' P x. Leaving out the electrode e
        lessens that by (P x)_e^2 / P_ee, which for a pop is nearly all of its excess.
        """
        found = np.zeros((len(usable), len(good)), bool)
        if good.sum() < 2:
            return found
        precision = self._rereferenced(covariance, good)[1].astype(np.float32)

        def sizes(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            slow = self._fourier(data).view(np.float32)[:, good, : 2 * POP_HZ + 2]
            weighted = precision @ slow
            alone = (weighted**2).sum(axis=2) / np.diag(precision)
            return alone, (weighted * slow).sum(axis=(1, 2))[:, None]

        sample, every = self.signal.screened(usable, usable, sizes)
        usual_alone, usual_size = (np.median(one, axis=0) for one in sample)
        for seconds, (alone, size) in every:
            is_large = alone > EEG.pop**2 * usual_alone
            is_alone = alone > EEG.pop_alone * (size - usual_size)
            found[np.ix_(seconds, good)] = is_large & is_alone
        return found

    def _fourier(self, data: np.ndarray) -> np.ndarray:
        """Each second's Fourier coefficients (n_seconds, n_electrodes, n_hz), from 0 Hz on."""
        return fft.rfft(data[:, : len(self.pieces)], norm="forward")[:, :, : BROAD_HZ + 1].copy()

    def _rereferenced(self, covariance: np.ndarray, good: np.ndarray) -> list[np.ndarray]:
        """The good electrodes' covariance against their average, and its inverse."""
        average, identity = against_average(self.pieces[good]), np.eye(good.sum())
        part = average @ covariance[np.ix_(good, good)] @ average
        inverse = np.linalg.inv(part + RIDGE * np.median(np.diag(part)) * identity)
        return [part, average @ inverse @ average + 1e-30 * identity]

    def _noisiest(self, covariance: np.ndarray, good: np.ndarray, limit: float) -> int | None:
        """The electrode whose unpredicted amplitude is furthest beyond the limit, if any is."""
        if good.sum() < 2:
            return None
        whole, precision = map(np.diag, self._rereferenced(covariance, good))
        unpredicted = 1 / precision
        excess = unpredicted / np.median(unpredicted)
        excess[unpredicted < EEG.noisy_alone * whole] = 0
        return int(np.flatnonzero(good)[excess.argmax()]) if excess.max() > limit**2 else None

    def _unplugged(self, bands: list[np.ndarray], good: np.ndarray) -> np.ndarray:
        """Inputs without an electrode share one voltage, however far apart their names put them."""
        alike = good & good[:, None]
        for covariance in bands:
            variances = np.diag(covariance)
            alike &= covariance > EEG.unplugged * np.sqrt(np.outer(variances, variances))
        far = cdist(self.places_mm, self.places_mm) > EEG.far_mm
        return alike[(alike & far).any(axis=1)].any(axis=0)

    def _bridged(self, covariance: np.ndarray, good: np.ndarray) -> np.ndarray:
        """Whether gel joins each electrode to another, so that the two read alike."""
        between = np.diag(covariance)[:, None] + np.diag(covariance) - 2 * covariance
        others = good & ~np.eye(len(good), dtype=bool)
        nearest = between.min(axis=1, where=others, initial=np.inf)
        usual = np.median(nearest[good] if good.any() else 0)
        return good & (nearest < EEG.bridged * usual)


def find_bad_electrodes(
    filtered: FilteredSignals,
    places_mm: np.ndarray,
    pieces: np.ndarray,
    known: dict[int, str],
    *,
    search: bool,
    follow: bool,
) -> BadChannels:
    """Add flat and corrupt electrodes, and with `search` all other bad ones, to those `known`.

    `pieces` gives each one's piece of the montage. With `follow`, an electrode that is bad for
    part of a long recording is kept, and those times are left out. That is done without `search`
    too, as whoever reviewed the electrodes did not see every hour.
    """
    usable, n = filtered.usable, len(places_mm)
    screen = _Screen(filtered.signals[0], places_mm, pieces)
    dropped, loose = follow_electrodes(usable & follow, n, lambda at: screen.bad(at, known), known)
    bad = dropped | known
    sound = usable & ~covered(loose, len(usable))
    for reason, fault in filtered.faults.items():
        mark_bad(bad, fault[sound].mean(axis=0) > EEG.faulty_share, reason)
    seconds = spread(sound, 120)
    sample = screen.spectra(seconds)
    bad = screen.flat(screen.covariance(sample, slice(BROAD_HZ + 1), bad), bad)
    trouble = np.any(list(filtered.faults.values()), axis=0)
    if search and len(bad) < n / 2:
        bad = screen.bad(seconds, bad)
        slow = screen.covariance(sample, slice(POP_HZ + 1), bad)
        trouble |= screen.pops(sound, slow, screen.good(bad))
    mark_bad(bad, trouble[sound].mean(axis=0) > EEG.faulty_share, "jumps")
    jumps = sound & trouble[:, screen.good(bad)].any(axis=1)
    return BadChannels(dict(sorted(bad.items())), jumps, loose)


def follow_electrodes(
    usable: np.ndarray,
    n_electrodes: int,
    find_bad: Callable[[np.ndarray], dict[int, str]],
    known: Collection[int],
) -> tuple[dict[int, str], dict[int, list[range]]]:
    """Screen each stretch of a long recording with `find_bad`, as electrodes come loose at times.

    A fault spoils the stretches beside it too, as it may have begun or ended in those. The worst
    electrode is dropped while any is bad for half the time, or too few stretches remain.
    Returns, by index, why each of those is dropped, and the seconds in which any other is bad.
    """
    seconds = np.flatnonzero(usable)
    if len(seconds) < LEAST_STRETCHES * STRETCH_SECONDS:
        return {}, {}
    stretches = np.array_split(seconds, len(seconds) // STRETCH_SECONDS)
    is_bad = np.zeros((len(stretches), n_electrodes), bool)
    reasons: dict[int, str] = {}
    samples = [own[spread(np.ones(len(own), bool), SAMPLE_SECONDS)] for own in stretches]
    hours = [samples[at : at + PER_HOUR] for at in range(0, len(samples), PER_HOUR)]
    steps = progress(hours, len(hours), "Following the electrodes", 2)
    every = (found for hour in steps for found in threads.each(find_bad, hour))
    for row, found in zip(is_bad, every, strict=True):
        row[[index for index in found if index not in known]] = True
        reasons |= found
    spoilt = ndimage.binary_dilation(is_bad, np.ones((3, 1), bool))
    enough = min(ENOUGH_STRETCHES, len(stretches) / 2)
    dropped = {}
    while is_bad.mean(axis=0).max() > 0.5 or (~spoilt.any(axis=1)).sum() < enough:
        worst = int(is_bad.sum(axis=0).argmax())
        dropped[worst] = reasons[worst]
        is_bad[:, worst] = spoilt[:, worst] = False
    edges = [0, *(int(own[0]) for own in stretches[1:]), len(usable)]
    loose = {
        int(index): [range(edges[run.start], edges[run.stop]) for run in spans(spoilt[:, index])]
        for index in np.flatnonzero(spoilt.any(axis=0))
    }
    return dropped, loose
