"""Planted sources, and the random signals that simulations are made of."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from megabnapp.simulation.head import Head

# The centre and the width of a focus's spectrum. A slow one spans both delta and theta.
RHYTHM_HZ = {"delta": (2.5, 0.63), "theta": (6.0, 0.98), "slow": (3.5, 2.0), "beta": (20.0, 1.8)}
SPIKE = [(0, 0.012, 1), (0.04, 0.02, -0.45), (0.2, 0.07, 0.4)]  # bumps, as `pulses` takes them

Spectrum = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Focus:
    """Sources that share a rhythm, with a total moment in nAm RMS.

    They oscillate as one if `coherent`, and else each on its own, as the background does.
    """

    sources: np.ndarray
    band: str
    moment_nam: float = 1.0
    coherent: bool = True

    def fields(self, head: Head) -> np.ndarray:
        """Readings (n_sensors, n_independent) at the RMS moment."""
        each = 1e-9 * self.moment_nam * head.field(self.sources)
        return each.mean(axis=1, keepdims=True) if self.coherent else each / np.sqrt(each.shape[1])

    def readings(self, head: Head, n_times: int, rng: np.random.Generator) -> np.ndarray:
        """Simulate what the sensors read of the focus: (n_sensors, n_times)."""
        sfreq = head.info["sfreq"]
        fields = self.fields(head)
        courses = noise(peak(*RHYTHM_HZ[self.band]), fields.shape[1], n_times, sfreq, rng)
        courses *= np.exp(0.4 * noise(peak(0, 0.15), 1, n_times, sfreq, rng))  # it waxes and wanes
        return fields @ (courses / courses.std())


def peak(centre_hz: float, width_hz: float) -> Spectrum:
    """A Gaussian bump of height one."""
    return lambda freqs: np.exp(-0.5 * ((freqs - centre_hz) / width_hz) ** 2)


def noise(
    power: Spectrum, n: int, n_times: int, sfreq: float, rng: np.random.Generator
) -> np.ndarray:
    """Independent Gaussian signals (n, n_times) of unit expected variance, with this spectrum."""
    return fft.irfft(coefficients(power, n, n_times, sfreq, rng), n_times)


def pulses(
    shape: list[tuple[float, float, float]],
    n_times: int,
    sfreq: float,
    interval_s: float,
    jitter: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """A train of one shape, given as Gaussian bumps of (delay, width, height) in seconds."""
    count = int(3 * n_times / sfreq / interval_s) + 3
    times = np.cumsum(interval_s * np.exp(rng.normal(0, jitter, count))) - interval_s / 2
    lags = np.arange(-round(0.5 * sfreq), round(0.5 * sfreq) + 1) / sfreq
    samples = times[times > 0] * sfreq
    events = np.bincount(samples[samples < n_times].astype(int), minlength=n_times)
    bumps = [height * peak(delay, width)(lags) for delay, width, height in shape]
    return np.convolve(events, np.sum(bumps, axis=0), "same")


def coefficients(
    power: Spectrum,
    n: int,
    n_times: int,
    sfreq: float,
    rng: np.random.Generator,
    used: int | None = None,
) -> np.ndarray:
    """Random Fourier coefficients of `noise`; with `used`, only that many of the lowest."""
    density = power(fft.rfftfreq(n_times, 1 / sfreq))
    density[0] = 0
    amplitude = (n_times / 2 * np.sqrt(density / density.sum()))[:used].astype(np.float32)
    return rng.standard_normal((n, 2 * len(amplitude)), np.float32).view(np.complex64) * amplitude
