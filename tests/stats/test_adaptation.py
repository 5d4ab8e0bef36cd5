"""Norms that are adapted to a few local controls, on simulated people and on real ones."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BANDS, read

import megabnapp
from megabnapp import MegabnappError, adapt_norms, fit_norms, score_abnormality
from megabnapp.stats import agreement
from megabnapp.stats.maps import Maps
from megabnapp.stats.norms import Values

REGIONS = [f"r{n}" for n in range(40)]


def people(rng, n, name="sub", shift=0.0, scale=1.0):
    """Two metrics, of which a person's regions share a part."""
    ids = [f"{name}-{k:03d}" for k in range(n)]
    own = 0.5 * rng.normal(size=(n, 1, 2)) + rng.normal(size=(n, len(REGIONS), 2))
    index = pd.MultiIndex.from_product([ids, REGIONS], names=["participant_id", "region"])
    return pd.DataFrame((shift + scale * own).reshape(-1, 2), index, ["a", "b"]).reset_index()


def flagged(scores):
    maps = scores.groupby("participant_id")["p_corrected"].min() < 0.05
    return (scores["p"] < 0.05).mean(), maps.mean()


def test_healthy_people_are_flagged_no_more_than_by_chance(rng):
    centre = {"shift": rng.normal(1, 1, (len(REGIONS), 2)), "scale": np.array([2, 0.6])}
    before, after = [], []
    for _ in range(40):
        parent = fit_norms(people(rng, 30), metrics=["a", "b"])
        others = people(rng, 20, **centre)
        before.append(flagged(score_abnormality(others, parent)))
        after.append(
            flagged(score_abnormality(others, adapt_norms(parent, people(rng, 5, **centre))))
        )
    regions, maps = np.mean(after, axis=0)
    assert np.mean(before, axis=0).min() > 0.25
    assert (0.02 < regions < 0.06, maps < 0.08) == (True, True)


@given(st.floats(-5, 5), st.floats(2, 5))
def test_a_wider_centres_own_shift_and_scale_change_nothing(shift, scale):
    def scores(**centre):
        rng = np.random.default_rng(0)
        parent = fit_norms(people(rng, 20), metrics=["a", "b"])
        norms = adapt_norms(parent, people(rng, 6, **centre))
        return score_abnormality(people(rng, 2, **centre), norms)[["z_a", "z_b", "p"]]

    pd.testing.assert_frame_equal(scores(shift=shift, scale=scale), scores(scale=2), atol=1e-3)


@pytest.mark.parametrize(("count", "low", "high"), [(5, 0.7, 0.9), (60, 0.5, 0.56)])
def test_a_few_controls_who_are_alike_narrow_the_norms_only_in_part(rng, count, low, high):
    parent = fit_norms(people(rng, 200), metrics=["a", "b"])
    norms = adapt_norms(parent, people(rng, count, scale=0.5))
    assert low < np.median(norms.sd / parent.sd) < high


def test_the_slope_is_the_parents_and_the_site_is_the_new_one(tmp_path, rng):
    def aged(table, low, high, sites):
        ids = table["participant_id"].unique()
        known = {"age": rng.uniform(low, high, len(ids)), "site": np.resize(sites, len(ids))}
        covariates = pd.DataFrame(known, ids)
        table["a"] += 0.1 * table["participant_id"].map(covariates["age"])
        return table, covariates

    controls, theirs = aged(people(rng, 200), 20, 70, ["x", "y"])
    parent = fit_norms(controls, metrics=["a", "b"], covariates=theirs, name="Leeds")
    local, ours = aged(people(rng, 30, shift=3), 20, 30, ["z"])
    norms = adapt_norms(parent, local, covariates=ours, name="York")
    megabnapp.write_norms(tmp_path / "norms.tsv", norms)
    saved = megabnapp.read_norms(tmp_path / "norms.tsv")
    assert (saved.name, saved.parent, saved.n.max()) == ("York", "Leeds", 230)
    assert json.loads((tmp_path / "norms.json").read_text())["Covariates"]["levels"] == {}

    old, ages = aged(people(rng, 100, shift=3), 60, 70, ["z"])
    scores = score_abnormality(old, saved, covariates=ages)
    assert (scores["z_a"].mean(), scores["z_a"].std()) == pytest.approx((0, 1), abs=0.25)
    pd.testing.assert_frame_equal(scores, score_abnormality(old, norms, covariates=ages))


def test_no_number_rests_on_fewer_than_five(rng):
    parent = fit_norms(people(rng, 20), metrics=["a", "b"])
    with pytest.raises(MegabnappError, match="4 local controls, and adapting norms needs 5"):
        adapt_norms(parent, people(rng, 4))
    norms = adapt_norms(parent, people(rng, 5).drop(index=3))
    assert np.isnan(norms.mean).any(axis=1).nonzero()[0].tolist() == [3]


def test_the_verdict_holds_its_level_and_sees_a_shift(rng):
    def verdict(**centre):
        norms = fit_norms(people(rng, 25), metrics=["a", "b"])
        maps = Maps.of_regions(Values.of(people(rng, 6, **centre), ("a", "b")), None)
        return agreement.agreement(maps.judged(norms), norms)["verdict"]

    assert [verdict() for _ in range(60)].count("fits") >= 56
    assert {verdict(shift=1.5) for _ in range(5)} == {"too often"}


@pytest.mark.parametrize("shared", [0, 0.5, 1])
def test_the_spread_of_peoples_shares_is_read_from_the_norms(rng, shared):
    """Over the SDs of real people, 0.06 to 0.14. One of 0.2 is taken for 0.15."""

    def alike(n):
        table = people(rng, n)
        table[["a", "b"]] += shared * rng.normal(size=(n, 2)).repeat(len(REGIONS), axis=0)
        return table

    norms = fit_norms(alike(200), metrics=["a", "b"])
    scores = score_abnormality(alike(600), norms)
    shares = (scores["p"] < 0.05).groupby(scores["participant_id"]).mean()
    assert agreement.person_variance(norms) ** 0.5 == pytest.approx(shares.std(), rel=0.3)


@pytest.mark.slow
def test_real_adults_with_other_gains(data, rng):
    table = read(data / "raj2020/regions.tsv")
    power = table[BANDS] ** 1.3 * [0.5, 0.8, 1.2, 1.5, 2]
    second = table.assign(**power.div(power.sum(axis=1), axis=0))
    rates = []
    for _ in range(60):
        ids = rng.permutation(table["participant_id"].unique())
        among = [table["participant_id"].isin(part) for part in np.split(ids, [22, 27])]
        norms = adapt_norms(fit_norms(table[among[0]]), second[among[1]])
        rates.append(flagged(score_abnormality(second[among[2]], norms)))
    regions, maps = np.mean(rates, axis=0)
    assert (0.03 < regions < 0.08, maps <= 0.08) == (True, True)
