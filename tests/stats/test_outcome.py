"""Markers and cohort statistics, against the papers' numbers and other libraries."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score, roc_curve
from support import Study, read

import megabnapp
from megabnapp.stats import outcome, roc
from megabnapp.stats.clusters import find_clusters, neighbours


@pytest.fixture(scope="module")
def owen(data, tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("owen"))
    study.bids = data / "owen2023"
    assert study.run("group", "--table", study.bids / "regions.tsv", "--no-reports") == 0
    return study


@pytest.mark.slow
def test_the_papers_example_patients(owen):
    markers = owen.table("atlas-custom_markers.tsv").set_index("participant_id")
    expected = {
        "sub-30": {"ma_r": 1.165},
        "sub-02": {"ma_r": 2.964, "d_rs": 0.734},
        "sub-15": {"ma_r": 5.365, "d_rs": 0.130, "ac_r": 4.61},
        "sub-27": {"ma_r": 5.947, "d_rs": 0.097, "ac_r": 16.38, "ac_r_spared": 19.58},
    }
    for person, values in expected.items():
        for name, value in values.items():
            assert markers.loc[person, name] == pytest.approx(
                value, abs=0.006 if name.startswith("ac") else 0.0006
            )


@pytest.mark.slow
def test_the_released_cohorts_statistics(owen):
    table = owen.table("atlas-custom_outcome.tsv").set_index("marker")
    aucs = {
        "ma_r": 0.842,
        "d_rs": 0.700,
        "ac_r": 0.725,
        "n_failed": 0.879,
        "n_resected": 0.658,
        "mean_abnormality": 0.688,
        "electrode_coverage": 0.683,
    }
    assert table["auc"][list(aucs)].to_dict() == pytest.approx(aucs, abs=0.0006)
    assert table["threshold"][["ma_r", "d_rs", "ac_r_spared"]].tolist() == pytest.approx(
        [3.352, 0.323, 9.580], abs=0.0006
    )
    assert table.loc["n_failed", "auc_loo"] == pytest.approx(0.813, abs=0.0006)
    assert (
        owen.table("atlas-custom_abnormality.tsv")["abnormality"] > 2.6
    ).mean() == pytest.approx(0.46, abs=0.005)
    assert owen.table("*_robustness.tsv").query("resected_above == 0.1")[
        "auc"
    ].tolist() == pytest.approx([0.842, 0.7, 0.725], abs=0.0006)
    assert owen.table("*_bootstrap.tsv")["auc"][:3].tolist() == pytest.approx(
        [0.842, 0.7, 0.725], abs=0.02
    )
    assert owen.table("*_overlap.tsv")[["n_free", "n_not_free"]].sum().tolist() == [12, 20]
    again = megabnapp.outcome_statistics(
        read(owen.out / "group/atlas-custom_markers.tsv")
    ).set_index("marker")
    np.testing.assert_allclose(again["auc"], table["auc"])


def test_figures_from_the_papers_text():
    counts = np.repeat([0, 1, 2, 3] * 2, [4, 5, 1, 2, 1, 1, 6, 12])
    found = roc.separation(-counts, np.arange(32) < 12)
    assert (found["auc"], found["p"]) == pytest.approx((0.823, 0.00077), rel=0.006)
    for negative, direction, w, p in (
        ([8], 1, 70, 0.006),
        ([2, 12], 1, 64, 0.026),
        ([*range(1, 10), 11, 12], -1, 10, 0.010),
    ):
        ranks = np.array([-rank if rank in negative else rank for rank in range(1, 13)], float)
        result = outcome.signed_rank(ranks, 0, direction)
        assert (result["w"], round(result["p"], 3)) == (w, p)
    clinical = pd.DataFrame({"fbtcs": np.repeat([1, 0, 1, 0], [6, 6, 16, 4])})
    row = outcome.demographic_table(clinical, pd.Series(np.arange(32) < 12).astype(float)).iloc[0]
    assert (row["statistic"], row["p"]) == pytest.approx((1.901, 0.168), abs=0.0006)
    sexes = pd.DataFrame({"female": np.repeat([0, 1, 0, 1], [6, 6, 13, 6]), "age": range(31)})
    rows = outcome.demographic_table(sexes, pd.Series(np.arange(31) < 12).astype(float))
    assert rows.loc[0, ["statistic_ramaraju", "p_ramaraju"]].astype(float).round(1).tolist() == [
        1.1,
        0.3,
    ]
    assert rows.loc[1, "statistic_ramaraju"] == 0  # every seizure-free patient is the younger
    assert roc.auc_interval(0.76, 12, 19) == pytest.approx((0.54, 0.90), abs=0.005)


@given(st.integers(0, 2**31))
def test_auc_and_threshold_agree_with_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    free = np.r_[True, False, rng.random(20) < 0.4]
    scores = rng.integers(0, 8, 22) + 2.0 * free
    assert roc.separation(scores, free)["auc"] == pytest.approx(roc_auc_score(free, scores))
    fpr, tpr, cuts = roc_curve(free, scores, drop_intermediate=False)
    merit = np.round(tpr * (1 - fpr), 12)
    assert roc.best_threshold(scores, free) == cuts[merit == merit.max()].min()


@given(st.integers(0, 2**31), st.booleans())
def test_left_out_thresholds_are_those_of_the_other_patients(seed, accuracy):
    rng = np.random.default_rng(seed)
    free = np.r_[True, False, rng.random(8) < 0.4]
    scores = rng.integers(0, 8, 10) + 2.0 * free
    literal = [
        roc.best_threshold(np.delete(scores, i), np.delete(free, i), accuracy=accuracy)
        for i in range(10)
    ]
    np.testing.assert_array_equal(roc.left_out_thresholds(scores, free, accuracy=accuracy), literal)


def test_markers_by_hand():
    markers = megabnapp.surgical_markers([6, 2, 9, 2, 1, np.nan], [1, 0.11, 0.1, 0.009, 0, 1])
    assert markers == megabnapp.Markers(4, 0.125, 800 / 11, 800 / 3, 2)
    untouched = megabnapp.surgical_markers([1, 2], [0, 0.05])
    assert np.isnan([untouched.ma_r, untouched.d_rs, untouched.ac_r]).all()
    by_name = megabnapp.surgical_markers(pd.Series({"a": 5, "b": 1}), pd.Series({"b": 0, "a": 1}))
    assert by_name.ma_r == 5
    with pytest.raises(megabnapp.MegabnappError, match="out of range"):
        megabnapp.surgical_markers([1, 2], [0, 50])


def test_clusters_are_runs_of_neighbours_in_order_of_their_peaks():
    touching = neighbours(
        np.array([0, 1, 2, 3, -1, 4]), np.column_stack([np.arange(5), np.arange(1, 6)]), 5
    )
    scores = np.array([3, 5, 1, 4, 9.0])
    assert [list(members) for members in find_clusters(scores, scores > 2, touching)] == [
        [4],
        [1, 0],
        [3],
    ]
