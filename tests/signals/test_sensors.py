"""Filtering, ICA and the choice of epochs, on arrays."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.decomposition import FastICA

from megabnapp.errors import DataError
from megabnapp.preprocessing.cleaning import ica
from megabnapp.signals import signal
from megabnapp.signals.epochs import choose_epochs, gather_epoch
from megabnapp.signals.filtering import design_filter, filter_recording


def filtered(x, sfreq, annotated=None):
    taps = design_filter(mne.create_info(1, sfreq), (1, 100), 50)
    annotated = np.zeros(int(x.shape[1] / sfreq), bool) if annotated is None else annotated
    return filter_recording(
        lambda start, stop: x[:, start:stop].astype(np.float32),
        x.shape[1],
        sfreq,
        [taps],
        annotated=annotated,
        trusted=np.ones(len(x), bool),
    )


def joined(result, seconds):
    return signal.join(result.signals[0].read(np.asarray(seconds)))


@pytest.mark.parametrize("sfreq", [250, 508.63, 600.615, 1017.25, 2400])
def test_waves_pass_unchanged_across_blocks_while_drift_and_mains_go(sfreq):
    def waves(t):
        return np.array([np.sin(2 * np.pi * hz * t) for hz in (2.3, 10, 41, 77)])

    t = np.arange(int(110 * sfreq)) / sfreq
    result = filtered(waves(t) + 500 + 0.2 * t + np.sin(2 * np.pi * 50 * t), sfreq)
    rate = result.signals[0].rate
    assert rate == (round(sfreq) if sfreq < 600 else 400)
    assert (
        np.abs(joined(result, range(4, 105)) - waves(np.arange(4 * rate, 105 * rate) / rate)).max()
        < 0.03
    )


def test_the_pass_band_is_mnes():
    ours = design_filter(mne.create_info(1, 1200), (1, 100), 1000)
    theirs = mne.filter.create_filter(None, 1200, 1, 100, verbose="error")
    np.testing.assert_allclose(
        *(np.abs(np.fft.rfft(taps, 24000)) for taps in (ours, theirs)), atol=0.005
    )


@pytest.mark.parametrize("fault", ["annotated", "zeros", "nan"])
def test_nothing_leaks_across_a_gap(fault, rng):
    x, annotated = rng.normal(size=(16, 30 * 250)), np.isin(np.arange(30), [12, 13])
    expected = joined(filtered(x, 250, annotated), np.flatnonzero(~annotated))
    x[:, 12 * 250 : 14 * 250] = {"annotated": 1e5 * x[:, :500], "zeros": 0, "nan": np.nan}[fault]
    result = filtered(x, 250, annotated if fault == "annotated" else None)
    np.testing.assert_array_equal(result.usable, ~annotated)
    np.testing.assert_array_equal(joined(result, np.flatnonzero(~annotated)), expected)


def test_a_long_recording_goes_to_disk_unchanged(rng, monkeypatch):
    x = rng.normal(size=(8, 60 * 250))
    expected = joined(filtered(x, 250), range(60))
    monkeypatch.setattr(signal, "MAX_BYTES_IN_MEMORY", 0)
    np.testing.assert_array_equal(joined(filtered(x, 250), range(60)), expected)


def test_ica_finds_what_scikit_learn_finds(rng):
    sources = np.vstack([rng.laplace(size=(3, 20000)) ** 3, rng.normal(size=(7, 20000))])
    x = (rng.normal(size=(10, 10)) @ (sources / sources.std(axis=1, keepdims=True))).astype(
        np.float32
    )
    ours = ica.decompose(x, np.cov(x), np.eye(10), 10).unmixing @ x
    theirs = FastICA(algorithm="deflation", random_state=0).fit_transform(x.T.astype(float)).T
    for found in (ours, theirs):
        assert np.abs(np.corrcoef(sources[:3], found)[:3, 3:]).max(axis=1).min() > 0.995


@given(st.integers(0, 2**31), st.integers(1, 4), st.integers(0, 20))
def test_epochs_avoid_gaps_and_each_other(seed, count, spacing):
    rng = np.random.default_rng(seed)
    usable = rng.random(200) > 0.02
    epochs = choose_epochs(
        usable, usable & (rng.random(200) > 0.03), rng.random(200), 15, count, spacing
    )
    assert 1 <= len(epochs) <= count
    assert all(usable[e.start : e.stop].all() and e.stop - e.start == 15 for e in epochs)
    assert (np.diff(sorted(e.start for e in epochs)) >= 15 + spacing).all()


def test_the_cleanest_epoch_comes_first_and_leaves_room_for_the_rest():
    usable, tension = np.ones(100, bool), np.ones(100)
    assert choose_epochs(usable, usable, tension - np.arange(100) / 1e4, 30, 1)[0].start == 0
    tension[:40] = tension[70:] = 2.6
    assert choose_epochs(usable, usable, tension, 30, 1)[0].start == 40
    assert len(choose_epochs(usable, usable, tension, 45, 2)) == 2
    usable[50] = False
    assert choose_epochs(usable, usable, tension, 70, 1) == []


def test_windows_are_gathered_around_gaps_and_those_with_muscle_come_last():
    usable = np.arange(100) % 10 > 0
    clean = usable & (np.arange(100) >= 70)
    epoch = gather_epoch(usable, clean, usable, np.ones(100), 30)
    assert (len(epoch.slow), len(epoch.clean)) == (29, 24)
    assert usable[epoch.seconds].all()
    assert clean[np.r_[epoch.clean, epoch.clean + 1]].all()
    with pytest.raises(DataError, match=r"needs 35 clean windows of 2 s, but there are 24.*length"):
        gather_epoch(usable, clean, clean, np.ones(100), 70)
