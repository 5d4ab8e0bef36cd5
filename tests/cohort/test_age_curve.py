"""Norms that bend with age. All people are simulated, and no real child was tried."""

import json

import numpy as np
import pandas as pd
import pytest
from support import BANDS, rewrite

import megabnapp
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.simulation.ageing import shares_by_age
from megabnapp.stats import norms as stats
from megabnapp.stats.age_curve import AgeCurve, fit_spreads, spans_of
from megabnapp.stats.maps import Maps

REGIONS = bundled("Lausanne68").regions
EDGES = [3, 6, 10, 20, 30, 40, 50, 60, 70]
PATIENTS = {"sub-child": 5, "sub-adult": 40, "sub-infant": 1, "sub-old": 85}


def people(ages, prefix):
    return pd.Series(ages, [f"sub-{prefix}{number:03d}" for number in range(len(ages))], float)


def values(ages, rng, course=0):
    return stats.Values.of(shares_by_age(ages, REGIONS, rng, course), tuple(BANDS))


def test_healthy_people_of_every_age_are_flagged_as_chance_has_it_and_not_by_a_line(rng):
    others = people(rng.uniform(EDGES[:-1], EDGES[1:], (25, 8)).ravel(), "t")
    shares = {True: [], False: []}
    for course in range(8):
        ages = people(np.r_[3, 70, rng.uniform(3, 70, 148)], "c")
        controls, new = (values(one, rng, course) for one in (ages, others))
        for is_curved, own in shares.items():
            norms = stats.fit(controls, ages.to_frame("age"), is_curved).norms
            flagged = Maps(new, others.to_frame("age")).judged(norms)["flagged"]
            own.append(flagged.groupby(np.digitize(others, EDGES)).mean())
    assert pd.DataFrame(shares[True]).mean().between(0.03, 0.08).all()
    assert pd.DataFrame(shares[False]).mean().iloc[0] > 0.3


def test_a_spread_that_differs_between_places_is_found_in_each(rng):
    ages = np.geomspace(3, 70, 400)
    basis = AgeCurve.of(ages).basis(ages)
    truth = (ages / 15)[:, None, None] ** np.repeat([-0.4, 0.2], 20)[:, None]
    bends, _ = fit_spreads(truth * rng.normal(size=truth.shape), basis)
    errors = np.tensordot(basis, bends, 1) - np.log(truth)
    assert np.abs(errors).mean() < 0.1 < np.abs(np.log(truth)).mean() / 2


def test_ages_without_five_controls_near_them_are_not_covered():
    assert spans_of(np.r_[2, 3, np.linspace(20.5, 60.2, 30)]) == [[20, 61]]
    assert spans_of(np.r_[np.linspace(1.3, 7.5, 10), 30:40]) == [[1.25, 8], [30, 39]]


def test_a_lone_child_among_the_controls_is_named():
    with pytest.raises(megabnapp.MegabnappError, match="aged 3 have too few others"):
        AgeCurve.of(np.r_[3, 20:60])


def write_cohort(study, ages, rng, gains=1):
    everyone = pd.concat([ages, pd.Series(PATIENTS)])
    table = shares_by_age(everyone, REGIONS, rng)
    is_focus = table["participant_id"].isin(PATIENTS) & (table["region"] == "insula-lh")
    table.loc[is_focus, "theta"] *= 6
    table[BANDS] *= gains
    table[BANDS] = table[BANDS].div(table[BANDS].sum(axis=1), axis=0)
    table.to_csv(study.root / "table.tsv", sep="\t", index=False)
    groups = np.where(everyone.index.isin(PATIENTS), "patient", "control")
    columns = {"participant_id": everyone.index, "group": groups, "age": everyone.round(1)}
    columns["sex"] = rng.choice(["F", "M"], len(everyone))
    pd.DataFrame(columns).to_csv(study.bids / "participants.tsv", sep="\t", index=False)
    return "--table", study.root / "table.tsv"


@pytest.fixture
def aged(study, rng):
    return write_cohort(study, people(np.geomspace(3, 70, 80), "c"), rng)


def test_shared_curves_score_as_the_cohorts_own_and_never_extrapolate(study, aged):
    assert study.run("group", *aged, "--age-curve", "--covariates", "sex", "--no-reports") == 0
    assert "3 to 70: sub-infant (1), sub-old (85)" in study.said
    own = study.table("*_abnormality.tsv").set_index("participant_id")
    assert not own.index.isin(["sub-infant", "sub-old"]).any()
    found = (
        study.table("*68_people.tsv").set_index("participant_id").loc[["sub-child", "sub-adult"]]
    )
    assert (
        found[["peak_region", "band", "claimed"]].values.tolist() == [["insula-lh", "theta", 1]] * 2
    )
    sidecar = json.loads(study.one("*_norms.json").read_text())
    assert sidecar["Covariates"]["curve"]["spans"] == [[3, 70]]

    norms, study.out = study.out / "group", study.root / "second"
    flags = *aged, "--norms", norms, "--no-reports", "--participant-label"
    assert study.run("group", *flags, "child") == 0
    theirs = study.table("*_abnormality.tsv").set_index("participant_id")
    pd.testing.assert_frame_equal(theirs, own.loc[["sub-child"]], rtol=1e-6)
    assert study.run("group", *flags, "infant") == 65
    assert "sub-infant (1) is outside the ages at which the norms have controls" in study.said


def test_curves_that_are_adapted_to_adults_fit_that_centres_children(study, aged, rng):
    assert study.run("group", *aged, "--age-curve", "--transform", "logratio", "--no-reports") == 0
    norms, study.out = study.out / "group", study.root / "second"
    gains = np.array([1, 1, 1.6, 1, 0.6])
    write_cohort(study, people(rng.uniform(20, 60, 12), "d"), rng, gains)
    flags = "--norms", norms, "--adapt-norms", "--transform", "logratio", "--no-reports"
    assert study.run("group", *aged, *flags) == 0
    ages = people(rng.uniform(4, 12, 100), "t")
    children = shares_by_age(ages, REGIONS, rng)
    children[BANDS] = (children[BANDS] * gains).div(children[BANDS] @ gains, axis=0)
    flagged = []
    for folder in (norms, study.out / "group"):
        read = megabnapp.read_norms(next(folder.glob("*_norms.tsv")))
        scores = megabnapp.score_abnormality(children, read, covariates=ages.to_frame("age"))
        flagged.append((scores["p"] < 0.05).mean())
    assert flagged[0] > 0.3
    assert 0.01 < flagged[1] < 0.1


def test_the_curve_is_advised_for_children_and_refused_for_too_few(study, aged):
    assert study.run("group", *aged, "--covariates", "age", "--no-reports") == 0
    assert "The controls are aged 3 to 70" in study.said
    norms, study.out = study.out / "group", study.root / "second"
    assert study.run("group", *aged, "--norms", norms, "--age-curve") == 65
    assert "have no age curve" in study.said
    path = study.bids / "participants.tsv"
    rewrite(path, lambda table: table.assign(group=table["group"].mask(table["age"] < 40)))
    assert study.run("group", *aged, "--no-reports") == 0
    assert "--age-curve" not in study.said
    assert study.run("group", *aged, "--age-curve") == 65
    assert "needs 20 controls" in study.said


@pytest.mark.slow
def test_the_reports_draw_the_centiles(study, rng, visit):
    flags = write_cohort(study, people(np.geomspace(3, 70, 24), "c"), rng)
    assert study.run("group", *flags, "--age-curve") == 0
    assert "Only ages 3 to 70 are scored" in visit(study.out / "group.html").inner_text("#norms")
    assert "For their age" in visit(study.out / "sub-child.html").inner_text("#evidence")
    dots = (study.out / "group/figures/group_centiles.svg").read_text()
    assert dots.count("PathCollection") == len(BANDS)


@pytest.mark.slow
def test_the_scans_norms_bend_too(rng):
    ages, others = people(np.geomspace(3, 70, 150), "c"), people(np.geomspace(3, 8, 300), "t")
    controls, new = (
        Maps(values(one, rng), one.to_frame("age"), np.ones((len(one), 68), bool), True)
        for one in (ages, others)
    )
    assert 0.01 < (new.judged(controls.fitted())["p_corrected"] < 0.05).mean() < 0.1
