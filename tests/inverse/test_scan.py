"""The scan's filter against MNE's, and its norms under their null."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from megabnapp.anatomy.geometry import unit
from megabnapp.inverse import scan
from megabnapp.inverse.search_grid import SEPARATE_MM, grid
from megabnapp.stats import norms, source_norms
from megabnapp.stats.sharing import for_sharing

CENTRE = np.array([0.002, 0.01, 0.045])


def test_the_filter_and_its_power_equal_make_lcmv(head, rest, rng):
    places = CENTRE + unit(rng.normal(size=(20, 3))) * rng.uniform(0.02, 0.06, (20, 1))
    with mne.use_log_level("error"):
        space = mne.setup_volume_source_space(pos={"rr": places, "nn": unit(places)})
        sphere = mne.make_sphere_model(CENTRE, None)
        forward = mne.make_forward_solution(head.info, mne.Transform("head", "mri"), space, sphere)
        covariance = np.cov(rest)
        made = mne.beamformer.make_lcmv(
            head.info,
            forward,
            mne.Covariance(covariance, head.info["ch_names"], [], [], 9999),
            reg=scan.RIDGE,
            pick_ori="max-power",
            weight_norm=None,
            reduce_rank=True,
            rank="full",
        )
    theirs = made["weights"] @ made["whitener"]
    free = forward["sol"]["data"].reshape(len(rest), -1, 3).transpose(1, 0, 2)
    visible = np.linalg.svd(free, full_matrices=False)[2][:, :2].transpose(0, 2, 1)
    loaded = scan.loaded(covariance)
    # Against a reference that is the same in all directions, the contrast is the power itself.
    flat = np.tile(np.eye(2), (len(places), 1, 1))
    log_power, directions = scan.contrast(scan.inverse_power(free @ visible, loaded), flat)
    fields = (free @ visible @ unit(directions)[:, :, None])[:, :, 0]
    ours = np.array([scan.unit_gain_filter(field, loaded) for field in fields])
    signs = np.sign((ours * theirs).sum(axis=1, keepdims=True))
    assert np.linalg.norm(signs * ours - theirs) < 1e-4 * np.linalg.norm(theirs)
    np.testing.assert_allclose(np.exp(log_power), ((theirs @ loaded) * theirs).sum(axis=1), 1e-4)


@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.sampled_from([0, 1e-4, 1]))
def test_the_contrast_is_scipys_top_generalised_eigenvalue(seed, size, apart):
    roots = np.random.default_rng(seed).normal(size=(2, 8, size, 5))
    band, other = roots @ roots.swapaxes(2, 3)
    ratios, directions = scan.contrast(band, band + apart * other)
    for a, b, ratio, direction in zip(band, band + apart * other, ratios, directions, strict=True):
        assert ratio == pytest.approx(np.log(linalg.eigh(b, a)[0][-1]), abs=1e-4)
        assert direction @ b @ direction == pytest.approx(np.exp(ratio))


@given(st.integers(0, 10**6))
def test_peaks_are_separate_and_in_order(seed):
    values = np.random.default_rng(seed).normal(size=len(grid().vertices))
    peaks = grid().peaks(values, 5)
    assert peaks[0] == values.argmax()
    assert (np.diff(values[peaks]) <= 0).all()
    assert all(np.sort(grid().distances_mm(one)[peaks])[1] >= SEPARATE_MM for one in peaks)


def skewed(rng, n):
    data = rng.gamma(3, size=(n, 60, 2)) * rng.lognormal(0, 0.2, (n, 1, 1))
    return norms.Values(np.arange(n), np.ones(n, int), tuple(map(str, range(60))), ("a", "b"), data)


@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_the_whole_map_p_holds_under_the_null(covariates, rng):
    alarms = []
    for _ in range(200):
        people = skewed(rng, 30)
        table = pd.DataFrame({"age": rng.uniform(20, 60, 30)})[covariates]
        allowed = np.ones((30, 60), bool)
        control = people.people < 20
        fitted = source_norms.fit_source_norms(people.rows(control), table, allowed[control])[0]
        z = norms.z_scores(people.rows(~control), fitted, table)
        alarms += list(fitted.calibration.p_corrected(z.max(axis=(1, 2))) < 0.05)
    assert 0.02 < np.mean(alarms) < 0.06


@pytest.mark.parametrize(
    ("column", "reason"),
    [
        (np.linspace(20, 60, 8), "take 11 controls"),
        (["a"] * 18 + ["b"] * 2, "fewer than 5 controls have x 'b'"),
        (np.r_[np.linspace(20, 30, 19), 80], "19 are far from"),
    ],
)
def test_norms_that_would_give_a_control_away_are_known(column, reason, rng):
    table = pd.DataFrame({"x": column})
    allowed = np.ones((len(table), 60), bool)
    fitted = source_norms.fit_source_norms(skewed(rng, len(table)), table, allowed)[0]
    assert reason in fitted.exposure.reason


def test_shared_ranges_are_no_controls_own_values(rng):
    table = pd.DataFrame({"age": np.r_[20, 60, rng.integers(21, 60, 18)].astype(float)})
    fitted = source_norms.fit_source_norms(skewed(rng, 20), table, np.ones((20, 60), bool))[0]
    assert fitted.exposure.reason is None
    assert for_sharing(fitted).design.ranges == {"age": [10, 70]}
