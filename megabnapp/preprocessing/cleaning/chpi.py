"""Subtract strong tones above the analysed bands, such as those of cHPI coils, while reading.

They have thousands of times the brain's power, so they would get through the filters, alias into
the bands and be taken for jumps. They are fitted in the time domain, which costs no dimension.
"""

from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from megabnapp.signals.filtering import Reader
from megabnapp.signals.preview import Preview, SubtractedInterference

LOWEST_HZ = 81.5
STRONG = 10.0  # amplitude in the sensor that sees most, in units of nominal noise
NARROW = 30.0  # that amplitude over the one at the frequencies around
MOST_TONES = 12
SWITCH = 0.1  # of a tone's amplitude, by which it curves within a second; no moving head does that
RINGING_S = 1


def find_tones(
    preview: Preview, good: np.ndarray, line_freq: int
) -> dict[float, SubtractedInterference]:
    """The tones by frequency. Mains and its harmonics are left to the notch."""
    freqs = preview.freqs
    spectra = preview.spectra()[:, : len(good)] * good[:, None]
    # The third strongest sensor, so that one faulty sensor's tone does not count
    height = np.partition(np.abs(spectra), -3, axis=1)[:, -3]
    around = ndimage.median_filter(height, (1, 21))
    level = np.where(height > np.maximum(STRONG, NARROW * around), height, 0).max(axis=0)
    from_mains = np.abs(freqs - line_freq * np.round(freqs / line_freq))
    peaks = (level > 0) & (level == ndimage.maximum_filter1d(level, 9))
    peaks &= (freqs >= LOWEST_HZ) & (freqs < freqs[-1] - 3) & (from_mains > 0.6)
    tones = {}
    for peak in np.argsort(-level * peaks)[: min(peaks.sum(), MOST_TONES)]:
        stretch = height[:, peak].argmax()
        field = spectra[stretch, :, peak]
        field = (field * field[np.abs(field).argmax()].conj()).real
        course = field @ preview.stretches[stretch, : len(good)].astype(float)
        hz = _exact_hz(course, preview.sfreq, freqs[peak])
        power = np.abs(fft.rfft(course)) ** 2
        tones[hz] = SubtractedInterference(
            f"a coil or other tone at {hz:.1f} Hz", field, freqs, power
        )
    return dict(sorted(tones.items()))


class ToneFilter:
    """A reader of whole seconds that fits the tones in each, and subtracts them.

    A second in which a tone is switched on or off cannot be fitted, and is interpolated.
    """

    def __init__(self, read: Reader, sfreq: float, tones_hz: list[float], good: np.ndarray) -> None:
        self._read = read
        self._sfreq = sfreq
        self._tones_hz = np.array(tones_hz)
        self._good = good
        self._amplitudes: dict[int, np.ndarray] = {}
        self._designs: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def __call__(self, start: int, stop: int) -> np.ndarray:
        """The samples from `start`, which begins a second, to `stop`."""
        data = self._read(start, stop)
        if not len(self._tones_hz):
            return data
        seconds = np.arange(round(start / self._sfreq), round(stop / self._sfreq) + 1)
        cuts = np.minimum(np.round(seconds * self._sfreq).astype(int), stop) - start
        for second, (first, last) in zip(seconds, pairwise(cuts), strict=False):
            sensors = data[: len(self._good), first:last]
            steady, curved = self._subtract(sensors)
            if ((curved > SWITCH * steady) & (curved > 3 * STRONG)).any():
                self._bridge(sensors)
                steady[:] = np.nan
            self._amplitudes[int(second)] = steady
        return data

    def switches(self, n_seconds: int) -> np.ndarray:
        """Whether each second, all of which have been read, is at a switch."""
        if not len(self._tones_hz):
            return np.zeros(n_seconds, bool)
        amplitudes = np.array([self._amplitudes[second] for second in range(n_seconds)])
        bridged = np.isnan(amplitudes).any(axis=1)
        steps = np.abs(np.diff(amplitudes, axis=0, prepend=amplitudes[:1]))
        sudden = (steps > np.nan_to_num(amplitudes).max(axis=0) / 2).any(axis=1)
        return ndimage.binary_dilation(bridged | sudden, iterations=RINGING_S)

    def _subtract(self, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Subtract in place. Return each tone's amplitude and curvature; a switch curves it."""
        waves, fit = self._design(second.shape[1])
        with np.errstate(invalid="ignore", over="ignore"):
            amounts = (second - second[:, :1]) @ fit
            second -= amounts @ waves
            power = np.nansum(amounts[self._good].astype(float) ** 2, axis=0)
        steady, _, curved = np.sqrt(power.reshape(3, 2, -1).sum(axis=1))
        return steady, curved

    def _bridge(self, second: np.ndarray) -> None:
        """Over half a second the tones average out, which leaves the sensors' own level."""
        early, late = [half.mean(axis=1) for half in np.array_split(second, 2, axis=1)]
        second[:] = np.linspace(early, late, second.shape[1], axis=1)

    def _design(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        """Tones whose amplitudes are quadratic in time, and the matrix that fits them."""
        if length not in self._designs:
            slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), 5).T
            phases = 2 * np.pi * np.outer(self._tones_hz, np.arange(length) / self._sfreq)
            waves = slow[:3, None, None] * np.array([np.cos(phases), np.sin(phases)])
            waves = waves.reshape(-1, length)
            fit = np.linalg.pinv(np.vstack([waves, slow]), 1e-3)[:, : len(waves)]
            self._designs[length] = waves.astype(np.float32), fit.astype(np.float32)
        return self._designs[length]


def _exact_hz(course: np.ndarray, sfreq: float, near_hz: float) -> float:
    tried = near_hz + np.linspace(-0.5, 0.5, 101)
    waves = np.exp(-2j * np.pi * np.outer(tried, np.arange(len(course)) / sfreq))
    return round(float(tried[np.abs(waves @ course).argmax()]), 2)
