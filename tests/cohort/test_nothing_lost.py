"""No run destroys another's results, and no number in a table is dropped without a word."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support import BANDS, read, rewrite, snapshot

import megabnapp
from megabnapp.errors import DataError
from megabnapp.io.tables.regional import read_resected


def test_looking_at_one_patient_leaves_the_cohorts_results(study, tabled):
    assert study.run("group", *tabled, "--no-reports") == 0
    before = {path: path.read_bytes() for path in (study.out / "group").iterdir()}
    assert study.run("group", *tabled, "--participant-label", 31) == 0
    assert all(path.read_bytes() == content for path, content in before.items())
    assert [path.name for path in study.out.glob("sub-*.html")] == ["sub-31.html"]
    assert "cohort's other patients" in (study.out / "sub-31.html").read_text()


@pytest.mark.slow
def test_a_run_of_other_values_sets_the_last_aside_and_keeps_what_is_valid(copied):
    assert copied.run("group", "--no-reports") == 0
    shutil.copytree(copied.out / "group", copied.root / "theirs")
    (copied.out / "sub-patient01.html").write_text("a report")
    maps = snapshot(copied.out / "sub-patient01")
    before = {path.name: path.read_bytes() for path in (copied.out / "group").iterdir()}
    for label in ("patient02", "patient03"):
        flags = ["--norms", copied.root / "theirs", "--participant-label", label, "--no-reports"]
        assert copied.run("group", *flags) == 0
    assert {p.name: p.read_bytes() for p in (copied.out / "earlier/1/group").iterdir()} == before
    assert set(copied.table("atlas-Lausanne114_markers.tsv")["participant_id"]) == {"sub-patient03"}
    assert (
        copied.one("atlas-Lausanne114_norms.tsv").read_bytes()
        == before["atlas-Lausanne114_norms.tsv"]
    )
    assert copied.one("sub-patient01.html").read_text() == "a report"
    assert snapshot(copied.out / "sub-patient01") == maps

    rewrite(copied.bids / "participants.tsv", lambda table: table.drop(index=0))
    assert copied.run("group", "--participant-label", "patient02", "--no-reports") == 0
    assert not (copied.out / "sub-patient01.html").exists()
    assert (copied.out / "earlier/3/sub-patient01.html").read_text() == "a report"


@pytest.mark.parametrize("cells", [("0.75", "0"), ("75%", "0%"), ("yes", "no")])
def test_a_fraction_under_another_name_is_not_read_as_all_resected(tmp_path, cells, caplog):
    path = tmp_path / "regions.tsv"
    table = pd.DataFrame({"region": ["insula-lh", "insula-rh"], "overlap": cells})
    table.to_csv(path, sep="\t", index=False)
    with pytest.raises(DataError, match="column overlap"):
        read_resected(path)
    table.assign(resected_fraction=[0.5, 0]).to_csv(path, sep="\t", index=False)
    assert read_resected(path).tolist() == [0.5, 0]
    assert "numbers in overlap are not read" in caplog.text


def test_a_tables_unread_columns_and_rows_are_named(study, tabled):
    def change(table):
        deep = table[table["region"] == "insula-lh"].assign(
            region="Left-Hippocampus", resected_fraction=np.nan
        )
        return pd.concat([table, deep]).assign(overlap=0.5)

    rewrite(tabled[1], change)
    assert study.run("group", *tabled, "--no-reports") == 0
    assert "numbers in overlap are not read" in study.said
    assert "values of Left-Hippocampus are not scored" in study.said
    rewrite(tabled[1], lambda table: pd.concat([table] * 2).assign(region=lambda t: range(len(t))))
    assert study.run("group", *tabled, "--no-reports") == 65
    assert "limits are 5,000 regions" in study.said


@pytest.mark.slow
def test_log_ratios_travel_with_the_norms(study, tabled):
    flags = [*tabled, "--no-reports", "--transform", "logratio"]
    assert study.run("group", *flags) == 0
    table = read(tabled[1])
    logs = np.log(table[BANDS]).sub(np.log(table[BANDS]).mean(axis=1), axis=0)
    own = logs["delta"][table["region"] == "insula-lh"].to_numpy()
    scores = study.table("*_abnormality.tsv")
    z = scores.query("region == 'insula-lh'")["z_delta"].to_numpy()
    np.testing.assert_allclose(z[30:], (own[30:] - own[:30].mean()) / own[:30].std(ddof=1), 1e-6)
    clusters = study.table("*_clusters.tsv")
    assert clusters["p_extent"].between(1 / 31 - 1e-9, 1).all()

    shutil.copytree(study.out / "group", study.root / "norms")
    norms = megabnapp.read_norms(study.root / "norms/atlas-Lausanne68_norms.tsv")
    again = megabnapp.score_abnormality(table[30 * 68 :], norms)
    np.testing.assert_allclose(again["abnormality"], scores["abnormality"][30 * 68 :], 1e-6)
    assert study.run("group", *flags, "--norms", study.root / "norms") == 0
    assert study.table("*_clusters.tsv")["p_extent"].equals(clusters["p_extent"])
    assert study.run("group", *flags[:3], "--norms", study.root / "norms") == 65
    assert "differ in transform" in study.said


def test_a_peak_below_the_limit_is_not_called_abnormal(study, tabled):
    def average(table):
        table.loc[table["participant_id"] == "sub-41", BANDS] = 0.2
        return table

    rewrite(tabled[1], average)
    assert study.run("group", *tabled, "--participant-label", 41) == 0
    page = (study.out / "sub-41.html").read_text()
    assert "No region is above the limit" in page
    assert "most abnormal region is" not in page


def test_a_small_site_is_scored_but_left_out_of_the_shared_norms(study, tabled):
    sites = ["b"] * 2 + ["a"] * 39 + ["b"]
    rewrite(study.bids / "participants.tsv", lambda table: table.assign(site=sites))
    assert study.run("group", *tabled, "--covariates", "site", "--no-reports") == 0
    assert "go without sub-00, sub-01" in study.said
    scores = study.table("*_abnormality.tsv").query("participant_id == 'sub-41'")
    assert scores["abnormality"].notna().all()
    norms = megabnapp.read_norms(study.one("*_norms.tsv"))
    assert (norms.n == 28).all()
    assert norms.design.levels == {"site": ["a"]}
    assert norms.calibration.peaks.sum() == norms.calibration.extents.sum() == 28
    assert norms.lineage.circumstances == {"site": {"a": 28}}
