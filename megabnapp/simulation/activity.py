"""Resting activity and planted sources, as the sensors read them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from megabnapp.anatomy.geometry import transform
from megabnapp.sensors.operators import nominal_noise
from megabnapp.simulation.head import Head

FIELD_RMS = 11.0  # in units of nominal noise, which is 220 fT for a magnetometer
SENSOR_NOISE = 0.2  # the same units per root hertz: 4 fT
# of log amplitude, between people and over one cortex
PERSON_SPREAD = 0.13
PLACE_SPREAD = 0.13
RHYTHM_HZ = {"delta": 2.5, "theta": 6.0, "beta": 20.0}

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
        centre_hz = RHYTHM_HZ[self.band]
        courses = noise(peak(centre_hz, centre_hz**0.5 / 2.5), fields.shape[1], n_times, sfreq, rng)
        courses *= np.exp(0.4 * noise(peak(0, 0.15), 1, n_times, sfreq, rng))  # it waxes and wanes
        return fields @ (courses / courses.std())

    def at_ratio(self, head: Head, ratio: float) -> "Focus":
        """The same focus with `ratio` times the power of the rest, as seen from its own place.

        The view is that of a minimum-norm filter, so the moment grows as it gets harder to see.
        """
        scale = nominal_noise(head.info)[:, None]
        gain = head.gain / scale
        fields = self.fields(head) / scale
        covariance = gain @ gain.T
        covariance *= FIELD_RMS**2 / np.diag(covariance).mean()
        weights = np.linalg.solve(covariance + FIELD_RMS**2 / 9 * np.eye(len(gain)), fields)
        now = ((weights.T @ fields) ** 2).sum() / np.vdot(weights, covariance @ weights)
        return replace(self, moment_nam=self.moment_nam * float(np.sqrt(ratio / now)))


def peak(centre_hz: float, width_hz: float) -> Spectrum:
    """A Gaussian bump of height one."""
    return lambda freqs: np.exp(-0.5 * ((freqs - centre_hz) / width_hz) ** 2)


def noise(
    power: Spectrum, n: int, n_times: int, sfreq: float, rng: np.random.Generator
) -> np.ndarray:
    """Independent Gaussian signals (n, n_times) of unit expected variance, with this spectrum."""
    return fft.irfft(_coefficients(power, n, n_times, sfreq, rng), n_times)


def resting(head: Head, n_times: int, rng: np.random.Generator) -> np.ndarray:
    """Rest: a 1/f background, alpha at the back, beta in the middle, theta in front."""
    sfreq = head.info["sfreq"]
    scale = nominal_noise(head.info)[:, None]
    places = transform(
        np.linalg.inv(head.mni305_to_surface), head.sources.positions_mm[head.background]
    )
    y = places[:, 1]
    z = places[:, 2]
    rhythms: list[tuple[Spectrum, np.ndarray]] = [
        (lambda f: 1 / (1 + (f / 1.5) ** 2) ** 0.65, np.full(len(y), 1.0)),
        (peak(6, 1.2), 0.2 + 0.25 * np.exp(-(((y - 35) / 40) ** 2))),
        (peak(rng.normal(10.2, 0.6), 0.9), 0.35 + 0.75 * np.exp(-(((y + 80) / 45) ** 2))),
        (
            peak(rng.normal(20, 1.5), 4.5),
            0.3 + 0.35 * np.exp(-(((y + 20) / 30) ** 2) - ((z - 50) / 40) ** 2),
        ),
        (peak(45, 18), np.full(len(y), 0.22)),
    ]
    gain = (head.gain / scale).astype(np.float32)
    gain *= FIELD_RMS / np.sqrt(
        (gain**2).sum(axis=1).mean() * sum((amplitude**2).mean() for _, amplitude in rhythms)
    )
    total = _coefficients(np.ones_like, len(gain), n_times, sfreq, rng) * np.float32(
        SENSOR_NOISE * np.sqrt(sfreq / 2)
    )
    for power, amplitude in rhythms:
        waves = np.cos(places @ rng.normal(0, 1 / 35, (3, 12)) + rng.uniform(0, 7, 12)).sum(
            axis=1
        ) / np.sqrt(6)
        weighted = gain * (amplitude * np.exp(rng.normal(0, PERSON_SPREAD) + PLACE_SPREAD * waves))
        # Only the sensors' covariance matters. Its symmetric root is the same on every machine.
        variances, axes = np.linalg.eigh(weighted @ weighted.T)
        mixing = ((axes * np.sqrt(np.maximum(variances, 0))) @ axes.T).astype(np.float32)
        used = int(np.flatnonzero(power(fft.rfftfreq(n_times, 1 / sfreq)) > 1e-6)[-1]) + 1
        part = _coefficients(power, len(gain), n_times, sfreq, rng, used)
        total[:, :used] += (mixing @ part.view(np.float32)).view(np.complex64)
    return fft.irfft(total, n_times) * scale


def spike_train(
    n_times: int, sfreq: float, interval_s: float, jitter: float, rng: np.random.Generator
) -> np.ndarray:
    """Spikes of height one, each with its slow wave."""
    return pulses(
        [(0, 0.012, 1), (0.04, 0.02, -0.45), (0.2, 0.07, 0.4)],
        n_times,
        sfreq,
        interval_s,
        jitter,
        rng,
    )


def pulses(
    shape: list[tuple[float, float, float]],
    n_times: int,
    sfreq: float,
    interval_s: float,
    jitter: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """A train of one shape, given as Gaussian bumps of (delay, width, height) in seconds."""
    times = (
        np.cumsum(
            interval_s * np.exp(rng.normal(0, jitter, int(3 * n_times / sfreq / interval_s) + 3))
        )
        - interval_s / 2
    )
    lags = np.arange(-round(0.5 * sfreq), round(0.5 * sfreq) + 1) / sfreq
    events = np.bincount(
        (times[(times > 0) & (times * sfreq < n_times)] * sfreq).astype(int), minlength=n_times
    )
    bumps = [height * peak(delay, width)(lags) for delay, width, height in shape]
    return np.convolve(events, np.sum(bumps, axis=0), "same")


def _coefficients(
    power: Spectrum,
    n: int,
    n_times: int,
    sfreq: float,
    rng: np.random.Generator,
    used: int | None = None,
) -> np.ndarray:
    density = power(fft.rfftfreq(n_times, 1 / sfreq))
    density[0] = 0
    amplitude = (n_times / 2 * np.sqrt(density / density.sum()))[:used].astype(np.float32)
    return rng.standard_normal((n, 2 * len(amplitude)), np.float32).view(np.complex64) * amplitude
