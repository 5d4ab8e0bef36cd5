"""Norms and their calibration, through the public functions where they reach."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from support import BANDS, read

import megabnapp
from megabnapp.stats import norms
from megabnapp.stats.calibration import gaussian_limit
from megabnapp.stats.norms import Values


def values_of(data):
    people = np.array([f"sub-{n:03d}" for n in range(len(data))], object)
    return Values(
        people,
        np.ones(len(data), int),
        tuple(f"r{n}" for n in range(data.shape[1])),
        tuple(BANDS),
        data,
    )


def frame_of(data):
    values = values_of(data)
    index = pd.MultiIndex.from_product(
        [values.people, values.regions], names=["participant_id", "region"]
    )
    return pd.DataFrame(data.reshape(-1, 5), index, BANDS).reset_index()


def healthy(rng, n, n_regions=30):
    """Skewed shares, in which people differ as a whole and region by region."""
    power = np.exp(0.25 * rng.normal(size=(n, 1, 5)) + 0.2 * rng.normal(size=(n, n_regions, 5)))
    return power / power.sum(axis=2, keepdims=True)


def test_the_gaussian_limit_is_that_of_the_papers_simulation(rng):
    assert gaussian_limit(5) == pytest.approx(
        np.quantile(np.abs(rng.normal(size=(200000, 5))).max(axis=1), 0.95), abs=0.01
    )
    assert round(gaussian_limit(5), 1) == 2.6


@given(st.integers(0, 2**31), st.booleans())
def test_each_control_is_scored_as_by_norms_without_them(seed, regress):
    rng = np.random.default_rng(seed)
    values = values_of(healthy(rng, 12, 4))
    values.data[3, 1] = np.nan
    covariates = (
        pd.DataFrame({"age": rng.uniform(20, 60, 12), "site": ["a", "b"] * 6}, values.people)
        if regress
        else None
    )
    together, who = norms.score(values, norms.fit(values, covariates), covariates), rng.integers(12)
    others = norms.fit(values.rows(np.arange(12) != who), covariates).norms
    alone = norms.z_scores(values.rows(np.arange(12) == who), others, covariates)[0]
    np.testing.assert_allclose(
        together.filter(like="z_").to_numpy().reshape(12, 4, 5)[who], alone, rtol=1e-7, atol=1e-9
    )


def test_z_is_against_the_sample_sd_or_the_predictive_variance(rng):
    data = healthy(rng, 21)
    frame, people = (
        frame_of(data),
        pd.DataFrame(
            {"age": rng.uniform(20, 60, 21), "sex": ["f", "m", "m"] * 7}, values_of(data).people
        ),
    )
    controls, patient = frame[:-30], frame[-30:]
    z = megabnapp.score_abnormality(patient, megabnapp.fit_norms(controls))
    expected = (data[20] - data[:20].mean(0)) / data[:20].std(0, ddof=1)
    np.testing.assert_allclose(z.filter(like="z_"), expected)
    np.testing.assert_allclose(z["abnormality"], np.abs(expected).max(axis=1))
    assert list(z["band"]) == [BANDS[k] for k in np.abs(expected).argmax(axis=1)]

    x = np.column_stack([np.ones(21), people["age"], people["sex"] == "m"])
    predicted = sm.OLS(data[:20, 4, 2], x[:20]).fit().get_prediction(x[20:])
    z = megabnapp.score_abnormality(
        patient, megabnapp.fit_norms(controls, covariates=people), covariates=people
    )
    assert z["z_alpha"][4] == pytest.approx(
        (data[20, 4, 2] - predicted.predicted_mean[0]) / predicted.se_obs[0]
    )


@pytest.mark.slow
def test_real_people_held_out_have_five_percent_of_regions_flagged(data, record_property):
    values = Values.of(read(data / "raj2020/regions.tsv"), tuple(BANDS))
    scores = pd.concat(
        norms.score(
            values.rows(values.people == who), norms.fit(values.rows(values.people != who)).norms
        )
        for who in values.people
    )
    record_property("share at p < 0.05", float((scores["p"] < 0.05).mean()))
    assert 0.04 < (scores["p"] < 0.05).mean() < 0.06
    assert (scores["abnormality"] > 2.6).mean() == pytest.approx(0.094, abs=0.001)


@pytest.mark.parametrize("n_controls", [20, 70])
def test_the_corrected_p_flags_about_five_percent_of_healthy_people(
    n_controls, rng, record_property
):
    flagged = []
    for _ in range(400):
        fitted = norms.fit(values_of(healthy(rng, n_controls))).norms
        peaks = norms.abnormality(norms.z_scores(values_of(healthy(rng, 50)), fitted)).max(axis=1)
        flagged.append(fitted.calibration.p_corrected(peaks) < 0.05)
    record_property("share flagged", float(np.mean(flagged)))
    assert 0.025 < np.mean(flagged) < 0.055


@pytest.mark.parametrize("name", ["age", "site"])
def test_a_planted_effect_is_removed_and_a_focus_survives(name, rng):
    data = 0.2 + 0.01 * rng.normal(size=(61, 30, 5))
    effect = np.r_[rng.uniform(0, 1, 60), 1] if name == "age" else np.r_[np.arange(60) % 6 == 0, 1]
    data[:, :, 2] -= 0.08 * effect[:, None]
    data[60, 7, 2] += 0.07
    people = pd.DataFrame(
        {name: 20 + 50 * effect if name == "age" else np.where(effect, "b", "a")},
        values_of(data).people,
    )
    frame = frame_of(data)
    plain, adjusted = (
        megabnapp.score_abnormality(
            frame[-30:], megabnapp.fit_norms(frame[:-30], covariates=given), covariates=given
        )
        for given in (None, people)
    )
    assert plain["z_alpha"].median() < -1.3
    assert plain["abnormality"].idxmax() != 7
    assert abs(adjusted["z_alpha"].median()) < 0.4
    assert adjusted["abnormality"].idxmax() == 7
    assert adjusted["p_corrected"][7] < 0.05


def test_norms_come_back_from_their_files_unchanged(tmp_path, rng):
    data = healthy(rng, 25)
    data[:, 5] = 0.2
    frame, people = (
        frame_of(data),
        pd.DataFrame(
            {"age": rng.uniform(20, 60, 25), "site": list("abc" * 9)[:25]}, values_of(data).people
        ),
    )
    fitted = megabnapp.fit_norms(frame[:-30], covariates=people)
    megabnapp.write_norms(tmp_path / "norms.tsv", fitted)
    before, after = (
        megabnapp.score_abnormality(frame[-30:], n, covariates=people)
        for n in (fitted, megabnapp.read_norms(tmp_path / "norms.tsv"))
    )
    pd.testing.assert_frame_equal(before, after, check_exact=True)
    assert list(before["region"][before["abnormality"].isna()]) == ["r5"]
    assert (
        "sub-" not in (tmp_path / "norms.json").read_text() + (tmp_path / "norms.tsv").read_text()
    )
    with pytest.raises(megabnapp.MegabnappError, match="site cannot be told from disease"):
        megabnapp.score_abnormality(frame[-30:], fitted, covariates=people.assign(site="z"))
    (tmp_path / "norms.json").unlink()
    with pytest.raises(megabnapp.MegabnappError, match="without their sidecar"):
        megabnapp.read_norms(tmp_path / "norms.tsv")


def test_the_api_refuses_other_units_and_idle_covariates(rng):
    data = rng.dirichlet([20] * 5, (21, 30))
    fitted = megabnapp.fit_norms(frame_of(data)[:-30])
    with pytest.raises(megabnapp.MegabnappError, match="these values' to 100"):
        megabnapp.score_abnormality(frame_of(100 * data)[-30:], fitted)
    with pytest.raises(megabnapp.MegabnappError, match="no covariates"):
        megabnapp.score_abnormality(frame_of(data), fitted, covariates=pd.DataFrame({"age": [3]}))


def test_too_few_controls_are_refused_with_both_numbers(rng):
    with pytest.raises(
        megabnapp.MegabnappError, match="4 controls; norms need at least 5, and 20 are advised"
    ):
        megabnapp.fit_norms(frame_of(healthy(rng, 4)))
