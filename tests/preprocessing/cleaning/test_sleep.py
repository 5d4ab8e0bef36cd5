"""Sleep is noticed, wake beside it is no artefact, and local muscle spares the slow bands."""

import numpy as np
import pytest
from scipy import fft
from support import SFREQ

from megabnapp.preprocessing.cleaning.bad_seconds import find_muscle_and_movement
from megabnapp.preprocessing.cleaning.sleep import sleep_signs
from megabnapp.preprocessing.cleaning.thresholds import EEG, THRESHOLDS
from megabnapp.signals.signal import Signal
from megabnapp.simulation.activity import noise, peak

pytestmark = pytest.mark.xdist_group("eeg")


def as_signal(data):
    signal = Signal(data.shape[1] // SFREQ, len(data), SFREQ)
    signal.write(0, data.reshape(len(data), -1, SFREQ).transpose(1, 0, 2))
    return signal, np.ones(signal.n_seconds, bool), np.eye(len(data), dtype=np.float32)


def as_asleep(data):
    """Simulated: twice the slow amplitude, and half the faster."""
    gain = np.where(fft.rfftfreq(data.shape[1], 1 / SFREQ) < 7, 2, 0.5)
    return fft.irfft(fft.rfft(data) * gain)


@pytest.mark.parametrize("kind", ["eeg", "meg"])
def test_half_is_sleep_and_the_other_half_is_not_muscle(kind, microvolts, rest):
    awake = microvolts if kind == "eeg" else rest / 20e-15
    signal, usable, operator = as_signal(np.hstack([as_asleep(awake), awake]))
    asleep = sleep_signs(signal, usable, operator, EEG)[0]
    assert asleep[:36].all()
    assert not asleep[44:].any()
    found = find_muscle_and_movement(signal, usable, ~asleep, operator, 80, THRESHOLDS[kind])
    assert not (found.muscle | found.fast_muscle).any()


def test_a_large_focus_that_comes_and_goes_is_not_sleep(scalp, microvolts, rng):
    field = scalp.gain[:, 1000] / np.abs(scalp.gain[:, 1000]).max()
    waves = 100 * np.outer(field, noise(peak(3, 1), 1, microvolts.shape[1], SFREQ, rng))
    asleep, spindles = sleep_signs(*as_signal(np.hstack([microvolts + waves, microvolts])), EEG)
    assert not asleep.any()
    assert not spindles


def test_muscle_in_a_few_electrodes_spares_the_slow_bands(microvolts, rng):
    data = microvolts.copy()
    muscle = 40 * noise(peak(70, 25), len(data), SFREQ, SFREQ, rng)
    data[:3, 10 * SFREQ : 11 * SFREQ] += muscle[:3]
    data[:, 20 * SFREQ : 21 * SFREQ] += muscle
    signal, usable, operator = as_signal(data)
    found = find_muscle_and_movement(signal, usable, usable, operator, 30, EEG)
    assert np.flatnonzero(found.fast_muscle).tolist() == [10]
    assert np.flatnonzero(found.muscle).tolist() == [20]
