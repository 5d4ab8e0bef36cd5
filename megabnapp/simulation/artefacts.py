"""Heart, eyes, muscle and mains. Each is a current in free space, unlike the cleaning's models."""

import mne
import numpy as np
from numpy.typing import ArrayLike

from megabnapp.forward.bem import unbounded_potentials
from megabnapp.forward.coils import make_coils
from megabnapp.signals.operators import is_eeg, nominal_noise, sensor_picks
from megabnapp.simulation.activity import noise, peak, pulses

# Sizes are in units of nominal noise, of which 50 make a picotesla, or 50 µV.
HEART_PEAK = 70
BLINK_PEAK = 150
MUSCLE_RMS = 25
BLINK_SHAPE = [(0, 0.05, 0.8), (0.08, 0.09, 0.4)]
EYES_M = np.array([[-0.032, 0.075, -0.005], [0.032, 0.075, -0.005]])  # in the head frame


def heartbeat(
    info: mne.Info, n_times: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The sensors' readings and an ECG. The heart's vector turns, so it takes two components."""
    interval = 60 / rng.uniform(55, 85)
    seed = rng.integers(2**31)  # shared, so that both components beat together
    p_wave, t_wave = (-0.16, 0.025, 0.1), (0.26, 0.045, 0.3)
    shapes = (
        [p_wave, (-0.025, 0.01, -0.15), (0, 0.011, 1), (0.03, 0.011, -0.25), t_wave],
        [(-0.012, 0.01, 0.3), (0.016, 0.011, -0.4), (0.26, 0.045, 0.08)],
    )
    courses = [
        pulses(shape, n_times, info["sfreq"], interval, 0.05, np.random.default_rng(seed))
        for shape in shapes
    ]
    place = np.array([-0.03, 0.02, -0.24]) + rng.normal(0, 0.01, 3)
    largest = HEART_PEAK / 7 if is_eeg(info) else HEART_PEAK
    moments = ([-0.7, 0.2, -0.7], [0.2, 1, 0])
    fields = np.column_stack([current_field(info, [place], moment, largest) for moment in moments])
    return fields @ np.array(courses), 1e-3 * courses[0]


def blinks(info: mne.Info, n_times: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The sensors' readings and an EOG."""
    course = pulses(BLINK_SHAPE, n_times, info["sfreq"], rng.uniform(3, 5), 0.5, rng)
    eyes = EYES_M + rng.normal(0, 0.002, 3)
    return np.outer(current_field(info, eyes, [0, 0.3, 1], BLINK_PEAK), course), 2e-4 * course


def muscle(
    info: mne.Info, n_times: int, spans_s: list[tuple[float, float]], rng: np.random.Generator
) -> np.ndarray:
    """Bursts from both temporal muscles."""
    times = np.arange(n_times) / info["sfreq"]
    active = np.any([(times >= start) & (times < stop) for start, stop in spans_s], axis=0)
    temples = np.array([[-0.07, 0.03, 0.02], [0.07, 0.03, 0.02]] * 3)
    places = temples + rng.normal(0, [0.002, 0.012, 0.012], temples.shape)
    fields = [current_field(info, [place], rng.normal(size=3), MUSCLE_RMS) for place in places]
    bursts = noise(peak(80, 35), len(places), n_times, info["sfreq"], rng) * active
    return np.column_stack(fields) @ bursts


def mains(info: mne.Info, n_times: int, line_freq: float, rng: np.random.Generator) -> np.ndarray:
    """Simulate the mains' field from a distant source: (n_sensors, n_times)."""
    wave = np.sin(2 * np.pi * line_freq * np.arange(n_times) / info["sfreq"])
    return np.outer(current_field(info, [[1.0, 0.5, -0.5]], rng.normal(size=3), 10), wave)


def metal(
    info: mne.Info,
    n_times: int,
    place: ArrayLike,
    rms_ft: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """A magnetised speck that trembles at 1-3 Hz. `rms_ft` is the worst sensor's."""
    moment = rng.normal(size=3)
    gradients = [
        magnet_field(info, place + step, moment) - magnet_field(info, place - step, moment)
        for step in 1e-4 * np.eye(3)
    ]
    readings = np.column_stack(gradients) @ noise(peak(2, 2 / 3), 3, n_times, info["sfreq"], rng)
    return readings * (rms_ft / 20) / (readings.std(axis=1) / nominal_noise(info)).max()


def tone(
    info: mne.Info,
    n_times: int,
    hz: float,
    place: ArrayLike,
    peak_ft: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """A coil or a machine that hums at one frequency. `peak_ft` is the worst sensor's amplitude."""
    field = magnet_field(info, place, rng.normal(size=3))
    field *= (peak_ft / 20) / np.abs(field / nominal_noise(info)).max()
    times = np.arange(n_times) / info["sfreq"]
    return np.outer(field, np.sin(2 * np.pi * hz * times + rng.uniform(0, 7)))


def magnet_field(info: mne.Info, place: ArrayLike, moment: np.ndarray) -> np.ndarray:
    """The readings (n_sensors,) of a magnetic dipole in the head frame, up to a factor."""
    coils = make_coils(info)
    offsets = coils.positions - np.array(place)
    distances = np.linalg.norm(offsets, axis=1, keepdims=True)
    field = 3 * offsets * (offsets @ moment)[:, None] / distances**5 - moment / distances**3
    return coils.integration @ (field * coils.normals).sum(axis=1)


def current_field(
    info: mne.Info, places: ArrayLike, moment: ArrayLike, largest: float
) -> np.ndarray:
    """Biot and Savart's law, or the potential, scaled so that the largest reading is `largest`."""
    places = np.array(places)
    moment = np.array(moment, float)
    if is_eeg(info):
        electrodes = np.array([info["chs"][pick]["loc"][:3] for pick in sensor_picks(info)])
        field = unbounded_potentials(electrodes, places, np.tile(moment, (len(places), 1)))
        field = field.sum(axis=1) - field.sum(axis=1).mean()
    else:
        coils = make_coils(info)
        offsets = coils.positions - places[:, None]
        along = (np.cross(moment, offsets) * coils.normals).sum(axis=2)
        field = coils.integration @ (along / np.linalg.norm(offsets, axis=2) ** 3).sum(axis=0)
    return field * largest / np.abs(field / nominal_noise(info)).max()
