"""The screening of electrodes, on simulated arrays: faults go, and what the brain makes stays."""

import numpy as np
import pytest
from support import SFREQ

from megabnapp.channel_names import standard_places
from megabnapp.preprocessing.cleaning.bad_electrodes import find_bad_electrodes
from megabnapp.preprocessing.cleaning.bad_sensors import UNPLUGGED
from megabnapp.signals.filtering import filter_recording
from megabnapp.signals.robust import median, robust_covariance
from megabnapp.simulation.activity import noise, peak
from megabnapp.simulation.head import TEN_TWENTY

pytestmark = pytest.mark.xdist_group("eeg")

NAMES = TEN_TWENTY.split()


def screened(data, names=NAMES, search=True):
    data = (data - np.median(data, axis=0)).astype(np.float32)
    filtered = filter_recording(
        lambda start, stop: data[:, start:stop].copy(),
        data.shape[1],
        SFREQ,
        [np.ones(1)],
        annotated=np.zeros(data.shape[1] // SFREQ, bool),
        trusted=np.ones(len(data), bool),
    )
    places = np.array([standard_places()[name] for name in names])
    pieces = np.zeros(len(names), int)
    found = find_bad_electrodes(filtered, places, pieces, {}, search=search, follow=True)
    return {names[index]: why for index, why in found.bad.items()}, np.flatnonzero(found.jumps)


@pytest.mark.slow
def test_a_review_does_not_keep_an_electrode_that_is_bad_for_most_of_a_long_recording(
    microvolts, rng
):
    data = np.tile(microvolts, 720 * SFREQ // microvolts.shape[1] + 1)[:, : 720 * SFREQ]
    data += rng.normal(0, 0.1, data.shape)
    data[NAMES.index("C4"), 200 * SFREQ :] += rng.normal(0, 200, 520 * SFREQ)
    assert screened(data, search=False)[0] == {"C4": "noisy"}


def test_a_third_of_huge_windows_does_not_move_the_covariance(rng):
    mixing = rng.normal(size=(6, 6))
    windows = mixing @ rng.normal(size=(600, 6, 12))
    clean = robust_covariance(windows)
    np.testing.assert_allclose(clean, mixing @ mixing.T, atol=0.1 * np.diag(clean).mean())
    windows[::3] += 100 * rng.normal(size=(6, 1)) * rng.normal(size=(200, 1, 12))
    assert np.linalg.eigvals(np.linalg.solve(clean, robust_covariance(windows))).real.max() < 1.3


@pytest.mark.parametrize("share", [0.1, 0.3, 1])
def test_a_focal_rhythm_of_45_microvolts_costs_no_electrode_and_no_second(
    scalp, microvolts, share, rng
):
    times = np.arange(microvolts.shape[1]) / SFREQ
    course = 45 * np.sin(2 * np.pi * 3 * times) * (times % 20 < 20 * share)
    for field in scalp.gain[:, rng.choice(len(scalp.background), 10)].T:
        bad, seconds = screened(microvolts + np.outer(field / np.abs(field).max(), course))
        assert (bad, len(seconds)) == ({}, 0)


def test_a_drifting_electrode_is_bad_and_one_that_pops_costs_those_seconds(microvolts, rng):
    data = microvolts.copy()
    data[NAMES.index("T8")] += 30 * noise(peak(1.2, 0.5), 1, data.shape[1], SFREQ, rng)[0]
    for second in (3, 11, 19, 30):
        data[NAMES.index("C3"), second * SFREQ + 50 :][:100] += 200 * np.exp(-np.arange(100) / 40)
    bad, seconds = screened(data)
    assert (bad, seconds.tolist()) == ({"T8": "noisy"}, [3, 11, 19, 30])


def test_inputs_that_share_one_drift_are_left_out(microvolts, rng):
    chain = ["F9", "F10", "T9", "T10", "P9", "P10"]
    drift = 30 * noise(lambda f: 1 / np.maximum(f, 1) ** 2, 1, microvolts.shape[1], SFREQ, rng)
    inputs = rng.uniform(0.8, 1.2, (6, 1)) * drift + rng.normal(size=(6, drift.size))
    bad, _ = screened(np.vstack([microvolts, inputs]), NAMES + chain)
    assert bad == dict.fromkeys(chain, UNPLUGGED)


def test_the_robust_covariance_bears_a_huge_artefact_in_single_precision(rng):
    windows = rng.normal(size=(60, 12, 20))
    windows[:, :2] += 1e5 * rng.normal(size=(60, 1, 20))
    single, double = (robust_covariance(windows.astype(kind)) for kind in (np.float32, float))
    np.testing.assert_allclose(single[2:, 2:], double[2:, 2:], atol=0.01)
    np.testing.assert_allclose(single[2:, 2:], np.eye(10), atol=0.2)


@pytest.mark.parametrize("length", [1, 18, 19])
def test_the_median_is_numpys(length, rng):
    values = rng.normal(size=(length, 7)).T
    np.testing.assert_allclose(median(values), np.median(values, axis=1))
