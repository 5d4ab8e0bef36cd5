import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from megabnapp.signals import connectivity, spectra, virtual_metrics

seeds = st.integers(0, 2**31)


def test_spectra_equal_scipy_welch(rng):
    x = rng.normal(size=(4, 12 * 300))
    windows = spectra.window_spectra(x.reshape(4, 12, 300).transpose(1, 0, 2), np.ones(11, bool))
    freqs, expected = signal.welch(x, 300, "hann", 600, 300)
    kept = np.isin(freqs, spectra.frequencies(300))
    np.testing.assert_allclose(
        spectra.power_density(windows, np.eye(4)), expected[:, kept], rtol=1e-9
    )
    np.testing.assert_allclose(
        np.einsum("fcc->cf", spectra.cross_spectra(windows, np.eye(4))),
        expected[:, kept],
        rtol=1e-9,
    )


@pytest.mark.parametrize(("mains", "gamma_bins"), [([], 100), ([50], 89), ([50, 60], 78)])
def test_a_flat_spectrum_is_shared_by_bins(mains, gamma_bins):
    freqs, bins = spectra.frequencies(600), np.array([6, 8, 10, 34, gamma_bins])
    np.testing.assert_allclose(
        spectra.band_shares(np.ones(len(freqs)), freqs, mains), bins / bins.sum()
    )


def test_pli_equals_its_definition(rng):
    x = rng.normal(size=(6, 655))
    phase = np.angle(signal.hilbert(x))
    expected = np.abs(np.sign(np.sin(phase[:, None] - phase)).mean(axis=2))
    np.testing.assert_allclose(virtual_metrics.phase_lag_index(x), expected, atol=1e-12)


def test_zero_lag_mixing_leaves_pli_at_the_level_of_noise(rng):
    noise = rng.normal(size=(30, 12, 655))
    levels = [
        virtual_metrics.epoch_metrics(x, 200)[0][:, 2].mean()
        for x in (noise, rng.normal(size=(12, 12)) @ noise)
    ]
    assert levels[1] == pytest.approx(levels[0], rel=0.1)
    noise[:, 1] = signal.hilbert(noise[:, 0]).imag
    assert virtual_metrics.epoch_metrics(noise, 200)[1][0, 1] > 0.95


@given(seeds, st.integers(3, 25))
def test_betweenness_equals_networkx(seed, n):
    upper = np.triu(np.random.default_rng(seed).uniform(0.01, 1, (n, n)), 1)
    graph = nx.Graph(
        (a, b, {"weight": 1 / upper[a, b]}) for a, b in zip(*np.nonzero(upper), strict=True)
    )
    expected = nx.betweenness_centrality(nx.minimum_spanning_tree(graph))
    np.testing.assert_allclose(
        virtual_metrics.tree_betweenness(upper + upper.T),
        [expected[k] for k in range(n)],
        atol=1e-12,
    )


def test_slowing_of_known_waves():
    t = np.arange(800) / 200
    wave = sum(
        amplitude * np.sin(2 * np.pi * hz * t)
        for hz, amplitude in ((2, 2), (6, 1), (9, 1), (20, 2), (60, 5))
    )
    np.testing.assert_allclose(virtual_metrics.slowing(wave[None], 200), [[0.4], [5]])


def test_windowed_correlation_and_strength(rng):
    x = rng.normal(size=(4, 4)) @ rng.normal(size=(4, 500))
    keep = np.array([True, False, True, True])
    expected = np.mean([np.corrcoef(x[:, 100 * k : 100 * k + 200]) for k in (0, 2, 3)], axis=0)
    np.testing.assert_allclose(connectivity.windowed_correlation(x, 100, keep), expected)
    np.testing.assert_allclose(
        connectivity.mean_within(expected, np.array([0, 0, 1, 1])),
        expected[[0, 1, 2, 3], [1, 0, 3, 2]],
    )


def test_only_the_envelope_ignores_a_regions_sign(rng):
    x, keep = rng.normal(size=(3, 3)) @ rng.normal(size=(3, 2500)), np.ones(9, bool)
    for measure, sign in (("envelope", 1), ("correlation", -1)):
        one, other = (
            connectivity.hub_matrix(x * flip, 250, keep, measure, 55)
            for flip in (1, np.array([[-1], [1], [1]]))
        )
        assert other[0, 1] == pytest.approx(sign * one[0, 1])
