"""Every table and page of a cohort says what ``findings.tsv`` says. All people are simulated."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from marked import patch_at, rhythm, spikes, write_marks
from support import SFREQ, Study, read, write_resection

from megabnapp.simulation.activity import noise, peak
from megabnapp.simulation.physiology import Traits, resting

N = 44 * SFREQ
LEFT, RIGHT = [-52, -20, 35], [50, 10, 25]
PLACE = ["mni_x", "mni_y", "mni_z", "region", "side", "lobes", "electrodes", "vertex"]
TITLES = {"abnormality": "Abnormality map", "focus": "Focus scan", "spikes": "Spikes"}
TITLES |= {"seizures": "Seizures"}
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("one answer")]


@pytest.fixture(scope="module")
def made(tmp_path_factory, scalp):
    """sub-late has everything in the second recording alone, and sub-early has slowing."""
    study, rng = Study(tmp_path_factory.mktemp("cohort")), np.random.default_rng(0)

    def slowing(place):
        return np.outer(30e-6 * patch_at(scalp, place)[0], noise(peak(2.5, 0.63), 1, N, SFREQ, rng))

    for number in range(5):
        study.add(scalp, resting(scalp, N, rng, Traits.draw(rng)), f"sub-c{number}_task-rest")
    study.add(scalp, resting(scalp, N, rng) + slowing(RIGHT), "sub-early_task-rest")
    study.add(scalp, resting(scalp, N, rng), "sub-late_task-rest_run-1")
    field, times = 80e-6 * patch_at(scalp, LEFT)[0], np.arange(2, 28, 2.5)
    added = slowing(LEFT) + spikes(field, times, N) + rhythm(field, 32, N)
    path = study.add(scalp, resting(scalp, N, rng) + added, "sub-late_task-rest_run-2")
    write_marks(path, [*((time, 0, "spike") for time in times), (31, 13, "seizure")])
    rows = [
        "participant_id\tgroup\tside\tilae",
        *(f"sub-c{n}\tcontrol\tn/a\tn/a" for n in range(5)),
    ]
    rows += ["sub-early\tpatient\tleft\t4", "sub-late\tpatient\tleft\t1"]
    (study.bids / "participants.tsv").write_text("\n".join(rows) + "\n")
    for person in ("sub-early", "sub-late"):
        write_resection(study, person)
    assert study.quick("--max-frequency", 30, scan=True) == 0
    assert study.run("group") == 0
    return study


@pytest.fixture(scope="module")
def main(made):
    """Each person's first row of each method."""
    paths = sorted(made.out.glob("sub-*/sub-*_findings.tsv"))
    tables = [read(path).assign(participant_id=path.parent.name) for path in paths]
    assert len(tables) == 7
    return pd.concat(tables).drop_duplicates(["participant_id", "method"])


def cells(page, selector):
    """A table's text, by its first column."""
    headings = page.locator(f"{selector} thead th").all_text_contents()
    rows = page.locator(f"{selector} tbody tr").all()
    table = pd.DataFrame([row.locator("td").all_inner_texts() for row in rows], columns=headings)
    return table.set_index(headings[0])


def test_the_focus_shows_only_in_the_later_recording(made):
    scans = made.table("sub-late_findings.tsv").query("method == 'focus'")
    verdicts = scans.drop_duplicates("recording").set_index("recording")["verdict"]
    assert verdicts.to_dict() == {
        "all": "finding",
        "sub-late_task-rest_run-1": "none",
        "sub-late_task-rest_run-2": "finding",
    }
    assert scans.iloc[0][["side", "source"]].tolist() == ["left", "sub-late_task-rest_run-2"]


@pytest.mark.parametrize("method", ["focus", "spikes", "seizures"])
def test_people_markers_and_outcome_are_of_the_findings(made, main, method):
    own = main[main["method"] == method].set_index("participant_id")
    people = made.table(f"desc-{method}_people.tsv").set_index("participant_id")
    columns = [*PLACE, "stands_out", "verdict", "source"]
    pd.testing.assert_frame_equal(people[columns], own[columns], check_dtype=False)
    markers = made.table(f"desc-{method}_markers.tsv").set_index("participant_id")
    assert markers["distance_mm"].to_dict() == own["distance_mm"].dropna().to_dict()
    outcome = made.table(f"desc-{method}_outcome.tsv").set_index("marker")
    assert outcome["median_free"]["distance_mm"] == own["distance_mm"]["sub-late"]


def test_markers_of_z_are_not_mixed_with_those_of_scores(made):
    markers = made.table("desc-focus_markers.tsv").set_index("participant_id")
    assert markers["d_rs"].notna().to_dict() == {"sub-early": True, "sub-late": False}


def test_the_papers_map_and_the_concordance_are_of_the_findings(made, main):
    own = main.query("method == 'abnormality'").set_index("participant_id")
    people = made.table("atlas-*_people.tsv").set_index("participant_id")
    assert people["peak_region"].to_dict() == own["region"].to_dict()
    assert people["claimed"].to_dict() == own["stands_out"].to_dict()
    patients = main[main["participant_id"].isin(["sub-early", "sub-late"])]
    tested = patients[patients["verdict"] != "not tested"]
    counts = tested.assign(n=1, n_side=tested["stands_out"] * (tested["side"] == "left"))
    counts = counts.rename(columns={"stands_out": "n_found"}).groupby("method", sort=False)
    names = ["n", "n_found", "n_side"]
    agreement = made.table("concordance.tsv").set_index("method")[names]
    assert agreement.to_dict("index") == counts[names].sum().to_dict("index")
    assert agreement.loc["focus"].tolist() == [2, 2, 1]


def test_the_first_screens_and_the_cohorts_page_are_of_the_findings(made, main, visit):
    cohort = visit(made.out / "group.html")
    listed = {
        method: cells(cohort, f"#{method} .tall")["Finding"]
        for method in ("focus", "spikes", "seizures")
    }
    listed["abnormality"] = cells(cohort, "#people .tall")["Abnormality map"]
    assert "Of 7 people, 1 had several pre-operative recordings" in cohort.inner_text("#methods")
    for person, own in main.groupby("participant_id"):
        screen = cells(visit(made.out / f"{person}.html"), "#findings")
        screen.index = screen.index.str.lstrip("1234 ")
        unmarked = [TITLES[one] for one in {"spikes", "seizures"} - set(own["method"])]
        assert set(screen.loc[unmarked, "Finding"]) <= {"none found"}
        assert len(screen) == len(own) + len(unmarked)
        for row in own.itertuples():
            shown = screen.loc[TITLES[row.method]]
            assert shown["Finding"].startswith(row.side if row.stands_out else row.verdict)
            assert shown["How sure"].startswith(row.evidence)
            assert listed[row.method][person] == shown["Finding"]


def test_the_cohort_shows_who_agrees_and_who_is_missing_from_each_count(made, main, visit):
    page = visit(made.out / "group.html")
    patients = cells(page, "#patients")
    assert patients["Clinicians"].to_dict() == {"sub-early": "left", "sub-late": "left"}
    assert [cell.split("\n")[1] for cell in patients["Focus scan"]] == [
        "side differs",
        "side agrees",
    ]
    assert patients["Spikes"]["sub-early"] == "no result"
    assert patients["Among the methods"].tolist() == ["", "same side"]
    counted = page.inner_text("#concordance")
    assert (
        "Spikes. The side is judged in 1 of 2 patients. Missing: sub-early (no result)" in counted
    )
    untested = main.query("method == 'abnormality' and verdict == 'not tested'")["participant_id"]
    assert "sub-early" in set(untested)
    assert "sub-early (not tested: its peak is above all 5 controls'" in counted
    assert "1 of 2 patients. Missing: sub-early (" in page.inner_text("#seizures")


def test_the_markers_of_a_map_without_a_finding_are_not_on_the_first_screen(made, visit):
    page = visit(made.out / "sub-late.html")
    assert page.locator("#overview .card").count() == 0
    assert page.locator("#abnormality .card").count() == 3


def test_each_extent_is_named_and_holds_its_place(made):
    table = made.table("sub-late_findings.tsv")
    extents = json.loads(made.one("sub-late_findings.json").read_text())["Extents"]
    assert list(extents) == table["extent"].dropna().tolist()
    for row in table.dropna(subset="extent").itertuples():
        assert str(int(row.vertex)) in extents[row.extent].split()


def test_a_findings_volume_stays_while_it_holds_and_goes_when_it_does_not(made, study):
    shutil.copytree(made.out, study.out)
    table = (made.bids / "participants.tsv").read_text().replace("\tilae", "\tage")
    (study.bids / "participants.tsv").write_text(table.replace("left\t1", "left\t30"))
    before = study.one("sub-late*focusfinding_dseg.nii.gz").stat().st_mtime_ns
    assert study.one("sub-early*focusfinding_dseg.nii.gz")
    assert study.run("group", "--no-reports") == 0  # sub-early is now 4 years old
    assert study.one("sub-late*focusfinding_dseg.nii.gz").stat().st_mtime_ns == before
    assert not list(study.out.glob("sub-early/anat/*focusfinding*"))


@pytest.mark.parametrize("name", ["sub-late_findings.tsv", "desc-focus_markers.tsv"])
def test_a_table_of_findings_that_was_deleted_is_made_again(made, study, name):
    shutil.copytree(made.out, study.out)
    study.bids = made.bids
    study.one(name).unlink()
    assert study.run("group", "--no-reports") == 0
    assert "up to date" in study.said
    assert study.one(name).read_bytes() == made.one(name).read_bytes()


@pytest.mark.parametrize(
    ("name", "level"),
    [
        ("sub-late_findings.tsv", "participant"),
        ("sub-late_findings.tsv", "group"),
        ("desc-focus_people.tsv", "group"),
        ("atlas-*_people.tsv", "group"),
    ],
)
def test_a_table_that_was_edited_is_set_aside_when_it_is_made_again(made, study, name, level):
    shutil.copytree(made.out, study.out)
    study.bids, path = made.bids, study.one(name)
    path.write_text(edited := path.read_text().replace("sub-late", "sub-mine"))
    of_one = ["--reports-only", "--participant-label", "late"]
    assert study.run(level, *(["--force", "--no-reports"] if level == "group" else of_one)) == 0
    assert path.name in study.said
    assert [one.read_text() for one in (study.out / "earlier").rglob("*.tsv")] == [edited]
