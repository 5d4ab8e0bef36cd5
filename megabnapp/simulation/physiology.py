"""Resting activity of people who differ as real ones do, as the sensors read it.

The spreads are set so that regional log band ratios vary between people as they do in the 36
adults of Raj et al. (2020), over the whole cortex and by region.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from megabnapp.anatomy.geometry import transform
from megabnapp.signals.operators import nominal_noise, sensor_picks
from megabnapp.simulation.activity import Spectrum, coefficients, noise, peak
from megabnapp.simulation.head import Head

FIELD_RMS = 11.0  # of the brain, in units of nominal noise: 220 fT for a magnetometer
# Per root hertz, by coil type: Neuromag's gradiometers and magnetometers as in one real recording
SENSOR_NOISE = {"grad": 2.8e-13, "mag": 3.5e-15, "axial": 6e-15, "eeg": 8e-8}
PIVOT_HZ = 10.0  # a change of slope leaves the power here as it is
OCTAVES_HZ = 2.5 * 2.0 ** np.arange(5)  # each has its own map of the background's strength
REGIONAL_SD = 0.5  # of log amplitude over one cortex
REGIONAL_SLOPE_SD = 0.4
PATCHINESS_MM = 28.0
DROWSY_SHARE = 0.25


@dataclass(frozen=True)
class Traits:
    """What sets one person's rest apart. The defaults are those of an average, alert person.

    Power falls as frequency to the power of `slope`. The strengths multiply amplitudes.
    `drowsiness` is the share of the time in which alpha fades and theta rises, and `unevenness`
    scales how much the person's regions stray from the usual pattern.
    """

    slope: float = 1.3
    alpha_hz: float = 10.0
    beta_hz: float = 20.0
    strength: float = 1.0
    theta: float = 1.0
    alpha: float = 1.0
    beta: float = 1.0
    drowsiness: float = 0.0
    unevenness: float = 0.25

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Traits":
        """Draw a healthy person. A quarter are drowsy, and one in eight has alpha under 9 Hz."""
        alpha_hz = float(np.clip(rng.normal(10, 0.9), 7.8, 12))
        return cls(
            slope=rng.normal(1.3, 0.24),
            alpha_hz=alpha_hz,
            beta_hz=2 * alpha_hz + rng.normal(0, 1.5),
            strength=rng.lognormal(0, 0.1),
            theta=rng.lognormal(0, 0.1),
            alpha=rng.lognormal(0, 0.2),
            beta=rng.lognormal(0, 0.2),
            drowsiness=rng.uniform(0.2, 0.6) * (rng.random() < DROWSY_SHARE),
            unevenness=1.0,
        )


@dataclass
class Rhythm:
    """Independent sources with one spectrum, and the factor on their amplitudes when drowsy."""

    spectrum: Spectrum
    amplitudes: np.ndarray
    when_drowsy: float = 1.0


def resting(
    head: Head, n_times: int, rng: np.random.Generator, traits: Traits | None = None
) -> np.ndarray:
    """Simulate rest (n_sensors, n_times), with sensor noise. Without `traits` it is average."""
    traits = traits or Traits()
    sfreq = head.info["sfreq"]
    units = nominal_noise(head.info)[:, None]
    places = head.sources.positions_mm[head.background]
    rhythms = _rhythms(transform(np.linalg.inv(head.mni305_to_surface), places), traits, rng)
    gain = (head.gain / units).astype(np.float32)
    power = sum((rhythm.amplitudes**2).mean() for rhythm in rhythms)
    gain *= traits.strength * FIELD_RMS / np.sqrt(power * (gain**2).sum(axis=1).mean())
    floor = (_noise_density(head) / units * np.sqrt(sfreq / 2)).astype(np.float32)
    spectra = {1.0: floor * coefficients(np.ones_like, len(gain), n_times, sfreq, rng)}
    for rhythm in rhythms:
        part = _sensor_spectra(gain * rhythm.amplitudes, rhythm.spectrum, n_times, sfreq, rng)
        factor = rhythm.when_drowsy if traits.drowsiness else 1.0
        spectra.setdefault(factor, np.zeros_like(spectra[1.0]))[:, : part.shape[1]] += part
    readings = fft.irfft(spectra.pop(1.0), n_times)
    drowsy = _episodes(traits.drowsiness, n_times, sfreq, rng)
    for factor, spectrum in spectra.items():
        readings += fft.irfft(spectrum, n_times) * (1 + (factor - 1) * drowsy)
    return readings * units


def _rhythms(places_mm: np.ndarray, traits: Traits, rng: np.random.Generator) -> list[Rhythm]:
    """A 1/f background, theta in front, alpha at the back, and mu and beta in the middle."""
    y, z = places_mm[:, 1:].T

    def uneven(spread: float) -> np.ndarray:
        phases = places_mm @ rng.normal(0, 1 / PATCHINESS_MM, (3, 12)) + rng.uniform(0, 7, 12)
        logs = traits.unevenness * spread * np.cos(phases).sum(axis=1) / np.sqrt(6)
        return logs - logs.mean()

    front = np.exp(-(((y - 35) / 40) ** 2))
    back = np.exp(-(((y + 80) / 45) ** 2))
    middle = np.exp(-(((y + 20) / 30) ** 2) - ((z - 50) / 40) ** 2)
    mu_hz = traits.alpha_hz + rng.normal(0.3, 0.5)
    rhythms = [
        Rhythm(peak(6, 1.2), traits.theta * (0.2 + 0.25 * front), 2.0),
        Rhythm(peak(traits.alpha_hz, 0.9), traits.alpha * (0.25 + 0.8 * back), 0.4),
        Rhythm(peak(mu_hz, 0.9), traits.alpha * (0.2 + 0.3 * middle), 0.4),
        Rhythm(peak(traits.beta_hz, 4.5), traits.beta * (0.3 + 0.35 * middle)),
    ]
    for rhythm in rhythms:
        rhythm.amplitudes *= np.exp(uneven(REGIONAL_SD))
    steeper = traits.slope - Traits.slope + uneven(REGIONAL_SLOPE_SD)
    for centre_hz in OCTAVES_HZ:
        spectrum, share = _octave(centre_hz)
        change = uneven(0.7 * REGIONAL_SD) - steeper * np.log(centre_hz / PIVOT_HZ) / 2
        rhythms.append(Rhythm(spectrum, np.sqrt(share) * np.exp(change)))
    return rhythms


def _octave(centre_hz: float) -> tuple[Spectrum, float]:
    """One of the overlapping parts that add up to the average background, and its share of it."""

    def background(freqs: np.ndarray) -> np.ndarray:
        return (1 + (freqs / 1.5) ** 2) ** (-Traits.slope / 2)

    def part(freqs: np.ndarray) -> np.ndarray:
        place = np.log2(np.clip(freqs, OCTAVES_HZ[0], OCTAVES_HZ[-1]) / centre_hz)
        return background(freqs) * np.maximum(1 - np.abs(place), 0) * (freqs < 150)

    freqs = np.arange(0, 150, 0.1)
    return part, float(part(freqs).sum() / background(freqs).sum())


def _sensor_spectra(
    gain: np.ndarray, spectrum: Spectrum, n_times: int, sfreq: float, rng: np.random.Generator
) -> np.ndarray:
    """Fourier coefficients at the sensors, up to the highest frequency that has any power."""
    # Only the sensors' covariance matters. Its symmetric root is the same on every machine.
    variances, axes = np.linalg.eigh(gain @ gain.T)
    mixing = ((axes * np.sqrt(np.maximum(variances, 0))) @ axes.T).astype(np.float32)
    used = int(np.flatnonzero(spectrum(fft.rfftfreq(n_times, 1 / sfreq)) > 1e-6)[-1]) + 1
    white = coefficients(spectrum, len(gain), n_times, sfreq, rng, used)
    return (mixing @ white.view(np.float32)).view(np.complex64)


def _episodes(share: float, n_times: int, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """From 0 when alert to 1 when drowsy, in spells of some ten seconds."""
    slow = noise(peak(0, 0.05), 1, n_times, sfreq, rng)[0]
    return np.clip(0.5 + 2 * (slow - np.quantile(slow, 1 - share)), 0, 1)


def _noise_density(head: Head) -> np.ndarray:
    kinds = head.info.get_channel_types(sensor_picks(head.info))
    levels = [SENSOR_NOISE["axial" if set(kinds) == {"mag"} else kind] for kind in kinds]
    return np.array(levels)[:, None]
