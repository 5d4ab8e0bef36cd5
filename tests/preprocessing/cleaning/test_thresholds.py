"""The cleaner's decisions on arrays, on either side of their thresholds."""

from dataclasses import fields, replace

import numpy as np
import pytest
from msgspec import structs

from megabnapp.errors import DataError
from megabnapp.preprocessing.cleaning.bad_seconds import find_muscle_and_movement
from megabnapp.preprocessing.cleaning.bad_sensors import check_enough_channels, find_bad_sensors
from megabnapp.preprocessing.cleaning.components import Component
from megabnapp.preprocessing.cleaning.thresholds import EEG, MEG, THRESHOLDS
from megabnapp.signals.filtering import filter_recording

RATE, SECONDS, N = 250, 40, 60


def filtered(data):
    data = data.astype(np.float32)
    masks = {"annotated": np.zeros(SECONDS, bool), "trusted": np.ones(N, bool)}
    return filter_recording(
        lambda a, b: data[:, a:b].copy(), data.shape[1], RATE, [np.ones(1)], **masks
    )


@pytest.fixture
def sensors(rng):
    """Five sources, each seen by all sensors, and noise of SD 1 in each sensor."""
    times = RATE * SECONDS
    return 3 * rng.normal(size=(N, 5)) @ rng.normal(size=(5, times)) + rng.normal(size=(N, times))


@pytest.mark.parametrize(
    ("noise", "limits", "bad"),
    [(3, MEG, {}), (5, MEG, {7: "noisy"}), (5, replace(MEG, noisy=6), {})],
)
def test_a_sensor_is_noisy_beyond_its_threshold(sensors, rng, noise, limits, bad):
    sensors[7] += np.sqrt(noise**2 - 1) * rng.normal(size=sensors.shape[1])
    assert find_bad_sensors(filtered(sensors), np.array(["mag"] * N), {}, limits).bad == bad


@pytest.mark.parametrize(("gain", "is_muscle"), [(1.2, False), (2.5, True)])
def test_a_second_has_muscle_beyond_its_threshold(rng, gain, is_muscle):
    spectra = np.fft.rfft(rng.normal(size=(N, SECONDS, RATE)))
    spectra[:10, 20, 60:] *= gain
    signal = filtered(np.fft.irfft(spectra).reshape(N, -1)).signals[0]
    every = np.ones(SECONDS, bool)
    found = find_muscle_and_movement(signal, every, every, np.eye(N), 80, MEG)
    assert np.flatnonzero(found.muscle).tolist() == [20] * is_muscle
    lenient = replace(MEG, muscle=10)
    assert not find_muscle_and_movement(signal, every, every, np.eye(N), 80, lenient).muscle.any()


def test_a_quarter_of_the_sensors_may_be_bad():
    bad = dict.fromkeys("abcde", "noisy")
    check_enough_channels(bad, 20, EEG)
    with pytest.raises(DataError, match="5 of 19"):
        check_enough_channels(bad, 19, EEG)


def test_a_blink_is_removed_and_slow_waves_by_the_eyes_are_not():
    blink = Component(1, None, 1, 0.7, 0.97, 0.2, 0, 0.9, 4, 20, 0.1, 0.9, unmixing=np.ones(N))
    focus = structs.replace(blink, brain_fit=0.98, eye_fit=0.8, skewness=0.1, rhythmicity=0.7)
    assert blink.eye_odds > 0 > max(focus.eye_odds, blink.heart_odds)


@pytest.mark.slow
def test_a_changed_threshold_redoes_the_results_and_the_methods_text(
    study, head, rest, monkeypatch
):
    assert all(all(one.metadata.values()) for one in (*fields(MEG), *fields(EEG)))
    study.add(head, rest[:, : 22 * RATE])
    assert study.quick("--analyses", "focus") == study.run("group") == 0
    assert f"rose {MEG.muscle:g}-fold" in study.one("methods.md").read_text()
    monkeypatch.setitem(THRESHOLDS, "meg", replace(MEG, muscle=3))
    assert study.quick("--analyses", "focus") == 0
    assert "0 of them up to date" in study.said
