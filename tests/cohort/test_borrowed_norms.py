"""Borrowed norms at the group level: said, checked and adapted. All people are simulated."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support import BANDS, edit_json, rewrite

from megabnapp.analyses.focus import focus_files
from megabnapp.findings.against_norms import is_widespread
from megabnapp.report.pages.person_page import write_report


def group(study, *flags):
    return study.run("group", *flags, "--no-reports")


def first_screen(study, person):
    write_report(study.out, person)
    page = (study.out / f"{person}.html").read_text()
    return page[page.index('id="overview"') :].partition("</section>")[0].replace("&lt;", "<")


def with_gains(rows):
    def change(table):
        power = table[BANDS] * np.where(rows(table).to_numpy()[:, None], [1, 1, 1.3, 1, 0.8], 1)
        return table.assign(**power.div(power.sum(axis=1), axis=0))

    return change


def keep_controls(study, count):
    rewrite(
        study.bids / "participants.tsv",
        lambda table: table.assign(group=table["group"].mask(table.index.isin(range(count, 30)))),
    )


@pytest.fixture
def borrowed(study, tabled):
    """The first centre's norms. The study is then the second centre, whose filters differ."""
    edit_json(study.bids / "dataset_description.json", Name="Leeds")
    assert group(study, *tabled) == 0
    norms, study.out = study.out / "group", study.root / "second"
    edit_json(study.bids / "dataset_description.json", Name="York")
    rewrite(tabled[1], with_gains(lambda table: table["region"].notna()))
    return (*tabled, "--norms", norms)


def test_unchecked_norms_say_so(study, borrowed):
    assert group(study, *borrowed, "--participant-label", 31) == 0
    text = first_screen(study, "sub-31")
    assert "of 30 controls, from “Leeds”. No local control has checked them" in text
    assert "twice the z" in text
    assert not list(study.out.glob("group/*_check.tsv"))


def test_unchecked_norms_give_z_but_claim_only_what_centres_do_not_differ_by(study, tabled):
    """The second centre's healthy people have more delta in one region; a patient has far more."""
    assert group(study, *tabled) == 0
    norms, study.out = study.out / "group", study.root / "second"

    def with_delta(table):
        gains = np.where(table["participant_id"] == "sub-31", 2.0, 1.0)
        is_other = table["participant_id"].isin([f"sub-{n:02d}" for n in range(10)])
        gains = np.where(is_other, 1.7, gains) ** (table["region"] == "insula-lh")
        power = table[BANDS].assign(delta=table["delta"] * gains)
        return table.assign(**power.div(power.sum(axis=1), axis=0))

    rewrite(tabled[1], with_delta)
    keep_controls(study, 0)
    assert (
        group(
            study,
            *tabled,
            "--norms",
            norms,
            "--participant-label",
            *(f"0{n}" for n in range(10)),
            31,
        )
        == 0
    )
    people = study.table("*68_people.tsv").set_index("participant_id")
    significant = people.index[people["p_corrected"] < 0.05]
    assert len(significant) > 5
    assert people.index[people["claimed"] == 1].tolist() == ["sub-31"]
    assert "Within what differs between centres" in first_screen(study, significant[0])
    assert "Left insular" in first_screen(study, "sub-31")


def test_what_is_abnormal_nearly_everywhere_has_a_band_and_no_side(study, tabled):
    def with_theta(table):
        gains = np.where(table["participant_id"] == "sub-32", 2.0, 1.0)
        power = table[BANDS].assign(theta=table["theta"] * gains)
        return table.assign(**power.div(power.sum(axis=1), axis=0))

    rewrite(tabled[1], with_theta)
    assert group(study, *tabled) == 0
    focal, wide = (study.table(f"sub-{n}_findings.tsv").iloc[0] for n in (31, 32))
    assert focal[["side", "lobe", "stands_out"]].tolist() == ["left", "insular", 1]
    assert wide[["side", "stands_out"]].tolist() == ["both", 1]
    assert wide[["lobe", "lobes", "region", "distance_mm"]].isna().all()
    lead = first_screen(study, "sub-32").partition("</p>")[0]
    assert "Widespread slowing (more theta)" in lead
    assert "resection" not in lead


def test_a_map_that_is_far_worse_on_one_side_is_not_widespread():
    regions = [f"r{n}-{side}" for side in ("lh", "rh") for n in range(10)]
    scores = pd.DataFrame({"region": regions, "p": 0.01, "abnormality": np.repeat([12, 4], 10)})
    assert not is_widespread(scores)
    assert is_widespread(scores.assign(abnormality=np.repeat([6, 4], 10)))


def test_a_child_gets_no_verdict_from_adults_norms(study, tabled):
    rewrite(
        study.bids / "participants.tsv",
        lambda table: table.assign(age=table["age"].mask(table.index == 31, 6)),
    )
    assert group(study, *tabled) == 0
    people = study.table("*68_people.tsv").set_index("participant_id")
    assert people["p_corrected"]["sub-31"] < 0.05
    assert people["claimed"][["sub-31", "sub-33"]].tolist() == pytest.approx(
        [np.nan, 1], nan_ok=True
    )
    assert "no verdict without norms of their age" in first_screen(study, "sub-31")


@pytest.mark.slow
def test_local_controls_check_them_and_adapting_mends_them(study, borrowed):
    keep_controls(study, 6)
    assert group(study, *borrowed) == 0
    scores = study.table("*_abnormality.tsv").set_index("participant_id")
    local = [f"sub-{n:02d}" for n in range(6)]
    check = study.table("*_check.tsv").iloc[0]
    assert (check["n"], check["verdict"], check["n_clusters"]) == (6, "too often", 6)
    assert check["flagged"] == pytest.approx((scores.loc[local, "p"] < 0.05).mean())
    assert "do not fit this centre" in first_screen(study, "sub-31")

    assert study.run("group", *borrowed, "--adapt-norms", "--participant-label", 10, 11, 31) == 0
    adapted = study.table("*_abnormality.tsv").set_index("participant_id")
    assert (adapted.loc[["sub-10", "sub-11"], "p"] < 0.05).mean() < 0.1
    cluster = study.table("*_clusters.tsv").query("participant_id == 'sub-31'").iloc[0]
    assert (cluster["peak_region"], cluster["p_corrected"]) == ("insula-lh", pytest.approx(1 / 37))
    assert "from “Leeds”. They are adapted to 6 local" in first_screen(study, "sub-31")
    assert "Do the norms fit?" in (study.out / "group.html").read_text()

    saved = json.loads(study.one("*_norms.json").read_text())
    assert (saved["Dataset"], saved["Parent"], saved["Local"]) == ("York", "Leeds", 6)
    assert "sub-" not in json.dumps(saved)
    norms, study.out = study.out / "group", study.root / "third"
    assert group(study, *borrowed[:2], "--norms", norms, "--participant-label", 31) == 0
    again = study.table("*_abnormality.tsv").set_index("participant_id")
    pd.testing.assert_frame_equal(again, adapted.loc["sub-31"])


@pytest.mark.slow
def test_the_norms_own_controls_do_not_check_them(study, tabled):
    assert group(study, *tabled, "--covariates", "age") == 0
    norms, study.out = study.out / "group", study.root / "again"
    assert group(study, *tabled, "--norms", norms) == 0
    assert "own controls" in first_screen(study, "sub-31")
    assert "do not fit" not in study.said


def test_adapted_norms_cover_the_local_ages_and_one_unreadable_age_hides_none(study, borrowed):
    keep_controls(study, 6)
    ages = {**dict.fromkeys(range(6), "62"), 31: "30", 32: "unknown?"}
    rewrite(
        study.bids / "participants.tsv",
        lambda table: table.assign(age=[ages.get(n, "62") for n in table.index]),
    )
    assert group(study, *borrowed, "--adapt-norms") == 0
    assert "The age of sub-31 (30) is outside" in study.said


def test_adapting_needs_norms_and_five_controls(study, borrowed):
    assert group(study, *borrowed[:2], "--adapt-norms") == 64
    keep_controls(study, 4)
    assert group(study, *borrowed, "--adapt-norms") == 65
    assert "4 local controls, and adapting norms needs 5" in study.said


@pytest.mark.slow
def test_sites_are_checked_against_each_other(study, tabled):
    assert group(study, *tabled) == 0
    assert "too often" not in set(study.table("*_check.tsv")["verdict"])
    rewrite(tabled[1], with_gains(lambda table: table["participant_id"].str[4:].astype(int) % 2))
    assert group(study, *tabled) == 0
    check = study.table("*_check.tsv").set_index("controls")
    assert check["verdict"].to_dict() == {"a": "too often", "b": "too often"}
    assert "--covariates site corrects" in study.said


def test_a_site_that_cannot_be_checked_is_named(study, tabled):
    path = study.bids / "participants.tsv"
    rewrite(path, lambda table: table.assign(site=np.where(table.index < 2, "b", "a")))
    assert group(study, *tabled) == 0
    assert study.said.count("The controls of a are not checked against the other sites'") == 1
    assert study.table("*_check.tsv")["controls"].tolist() == ["b"]


def test_what_leaving_an_outlier_out_would_change_is_what_it_does(study, tabled):
    def spoil(table):
        cell = (table["participant_id"] == "sub-03") & (table["region"] == "cuneus-lh")
        table.loc[cell, BANDS] = [0.8, *[0.05] * 4]
        return table

    rewrite(tabled[1], spoil)
    assert group(study, *tabled) == 0
    assert list(study.table("*_outliers.tsv")["participant_id"]) == ["sub-03"]
    assert "decide the verdict" in first_screen(study, "sub-31")
    told = study.table("*_influence.tsv").set_index("participant_id")
    rewrite(
        study.bids / "participants.tsv",
        lambda table: table.assign(group=table["group"].mask(table.index == 3, "Excluded")),
    )
    assert group(study, *tabled) == 0
    assert study.table("participants.tsv")["reason"][3] == "Is excluded in the participants table."
    true = study.table("atlas-*_people.tsv").set_index("participant_id").loc[told.index]
    np.testing.assert_allclose(
        told[["peak_without", "p_corrected_without"]], true[["peak", "p_corrected"]]
    )
    assert (told["p_corrected"] > 0.05).all()


def test_those_who_are_named_are_those_whose_verdict_changes_if_too_few_are_left(study, tabled):
    def spoil(table):
        cell = table["participant_id"].isin(["sub-03"]) & (table["region"] == "cuneus-lh")
        table.loc[cell, BANDS] = [0.8, *[0.05] * 4]
        cell = (table["participant_id"] == "sub-31") & (table["region"] == "insula-lh")
        table.loc[cell, BANDS] = [0.996, *[0.001] * 4]
        return table[~table["participant_id"].isin([f"sub-{n}" for n in range(20, 30)])]

    def claimed():
        assert group(study, *tabled) == 0
        people = study.table("atlas-*_people.tsv").query("group == 'patient'")
        return set(people["participant_id"][people["claimed"] == 1])

    rewrite(tabled[1], spoil)
    before, said = claimed(), study.said
    path = study.bids / "participants.tsv"
    rewrite(
        path, lambda table: table.assign(group=table["group"].mask(table.index == 3, "excluded"))
    )
    assert before ^ claimed() == {"sub-31"}
    assert "allow no p below 0.05" in said
    assert "gain or lose significance: sub-31." in said


@pytest.mark.parametrize("flags", [(), ("--covariates", "age")])
@pytest.mark.slow
def test_an_age_outside_the_controls(study, tabled, flags):
    rewrite(
        study.bids / "participants.tsv",
        lambda table: table.assign(age=table["age"].mask(table.index == 31, 16)),
    )
    for more in (flags, ("--norms", study.root / "out/group")):
        assert group(study, *tabled, *more) == 0
        assert "The age of 16 is outside the controls' range" in first_screen(
            study, "sub-31"
        ).replace("&#39;", "'")
        assert "The age of" not in first_screen(study, "sub-32")
        assert "sub-41 (80)" in study.said
        study.out = study.root / "other"


def test_a_control_who_sets_the_scans_limit_is_named(copied, monkeypatch):
    def with_artefact(recording, key):
        scores = read_scores(recording, key)
        scores[0, 100] += 30 * ("sub-control03" in str(recording.path))
        return scores

    read_scores = focus_files.read_scores
    monkeypatch.setattr(focus_files, "read_scores", with_artefact)
    assert group(copied, "--analyses", "focus", "--force") == 0
    named = copied.table("desc-focus_outliers.tsv")
    assert list(named["participant_id"]) == ["sub-control03"]
    assert named["map_limit_without"].item() < named["map_limit"].item() / 3
    assert copied.table("desc-focus_people.tsv")["outlier"].sum() == 1


@pytest.mark.slow
def test_every_analysis_is_adapted(cohort, copied):
    norms = shutil.copytree(cohort.out / "group", copied.root / "norms")
    rewrite(copied.bids / "participants.tsv", lambda table: table.drop(index=0))
    assert copied.run("group", "--norms", norms, "--adapt-norms") == 0
    for stem in ("atlas-Lausanne114", "atlas-Lausanne114_desc-hubs", "desc-focus"):
        assert json.loads(copied.one(f"{stem}_norms.json").read_text())["Local"] == 5
        assert copied.table(f"{stem}_check.tsv")["n"].item() == 5
    own, adapted = (
        one.table("desc-focus_people.tsv").query("group == 'patient'") for one in (cohort, copied)
    )
    assert np.corrcoef(own["z"], adapted["z"])[0, 1] > 0.95
    assert "shifted and scaled to the 5 local" in (copied.out / "logs/methods.md").read_text()
    assert group(copied, "--norms", copied.out / "group", "--adapt-norms") == 64
