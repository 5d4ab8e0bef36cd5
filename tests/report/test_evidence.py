"""One simulated patient with three recordings: the first screen, the signal and the review."""

import re
import shlex
import shutil
import tomllib

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from eeg_files import write_edf
from marked import patch_at, rhythm, spikes, write_marks
from support import SECONDS, SFREQ, Study, edit_json, write_resection

from megabnapp.anatomy.geometry import transform
from megabnapp.findings.concordance import concordance_table
from megabnapp.io.tables.cells import read_lobes, read_side
from megabnapp.simulation.activity import Focus

N = SECONDS * SFREQ
LEFT = [-50, -20, 30]  # where write_resection cuts
FLAGS = ["--template-anatomy", "--analyses", "focus", "spikes", "seizures", "--max-frequency", 30]
on_one_worker = pytest.mark.xdist_group("evidence")


@pytest.fixture(scope="module")
def patient(tmp_path_factory, scalp, microvolts):
    """Session 1 has only a seizure, 2 has slowing and spikes, and a later one a right focus."""
    study, rng = Study(tmp_path_factory.mktemp("patient")), np.random.default_rng(5)
    places = scalp.sources.positions_mm[scalp.background]
    slow = [
        1e6 * Focus(scalp.patch(centre, 8), "delta", 150, coherent=False).readings(scalp, N, rng)
        for x in (-45, 45)
        for centre in [scalp.background[np.linalg.norm(places - [x, -25, 40], axis=1).argmin()]]
    ]
    field, times = patch_at(scalp, LEFT)[0], np.linspace(2, 38, 12)
    sessions = {
        "1": (60 * rhythm(field, 28, N), [(27, 13, "seizure")]),
        "2": (slow[0] + 90 * spikes(field, times, N), [(t, 0, "spike <b>") for t in times]),
        "postop": (slow[1], [(1, 0, "note")]),
    }
    edit_json(study.bids / "task-rest_eeg.json", PowerLineFrequency=50)
    for name, (added, marks) in sessions.items():
        path = study.bids / f"sub-01/ses-{name}/eeg/sub-01_ses-{name}_task-rest_eeg.edf"
        write_edf(path, scalp.info.ch_names, microvolts + added)
        write_marks(path, marks)
    write_resection(study, "sub-01")
    (study.bids / "participants.tsv").write_text(
        "participant_id\tgroup\tside\tlobe\tilae\nsub-01\tpatient\tL\tfronto-parietal\t1\n"
        "sub-02\tpatient\tbilateral\tn/a\t1\n"
    )
    assert study.run("participant", *FLAGS, "--no-reports") == 0
    assert study.run("group") == 0
    return study


@on_one_worker
@pytest.mark.slow
def test_findings_pool_the_recordings_from_before_surgery(patient):
    table = patient.table("sub-01_findings.tsv")
    found = table[table["stands_out"] == 1]
    whole = found[found["recording"] == "all"].drop_duplicates("method").set_index("method")
    assert whole["side"].to_dict() == dict.fromkeys(["focus", "spikes", "seizures"], "left")
    assert "right" not in found[found["recording"] == "all"]["side"].tolist()
    scans = table.query("method == 'focus'").drop_duplicates("recording").set_index("recording")
    assert scans.loc["sub-01_ses-1_task-rest", "stands_out"] == 0
    assert scans.loc["sub-01_ses-postop_task-rest", ["side", "stands_out"]].tolist() == ["right", 1]
    to_ball = np.linalg.norm(whole[["mni_x", "mni_y", "mni_z"]] - LEFT, axis=1) - 15
    assert whole["distance_mm"].to_numpy() == pytest.approx(to_ball.clip(0), abs=8)
    for method in ("spikes", "seizures"):
        (marker,) = patient.table(f"desc-{method}_markers.tsv").itertuples()
        assert (marker.distance_mm, marker.seizure_free) == (whole["distance_mm"][method], 1)
        assert patient.table(f"desc-{method}_outcome.tsv")["median_free"][0] == marker.distance_mm
        image = nib.load(patient.one(f"*_desc-{method}finding_dseg.nii.gz"))
        inside = transform(image.affine, np.argwhere(image.get_fdata() == 1))
        assert np.linalg.norm(inside.mean(axis=0) - LEFT) < 25
    agreement = patient.table("concordance.tsv").set_index("method")
    assert (agreement[["n", "n_found", "n_side", "n_lobe"]] == 1).all(axis=None)


@on_one_worker
def test_the_first_screen_has_the_later_sessions_focus(patient, visit):
    page = visit(patient.out / "sub-01.html")
    assert (patient.out / "sub-01.html").stat().st_size < 4e6
    assert re.search("focus scan", page.inner_text(".lead"))
    assert "right" not in page.inner_text(".lead").lower()
    rows = page.locator("#findings tbody tr")
    assert [row.get_attribute("data-method") for row in rows.all()] == [
        "seizures",
        "spikes",
        "focus",
    ]
    assert "In 1 of 2 recordings" in rows.nth(2).inner_text()
    assert {"1", "2", "3"} <= set(page.locator("#findings-map svg > g > text").all_text_contents())
    assert "The map is of ses-2_task-rest" in page.inner_text("#focus")
    assert "ses-postop_task-rest (not pooled)" in page.inner_text("#by-recording")
    assert "spike b" in page.inner_text("#spikes")
    assert page.locator("#recordings img").count() == 3
    for method in ("focus", "spikes", "seizures"):
        assert "Fp1-F7" in page.locator(f"#{method} .sheets").first.text_content()
    reader = page.locator("#focus .reader").first
    after = reader.locator("polyline").first.get_attribute("points")
    reader.press("c")
    assert reader.locator("polyline").first.get_attribute("points") != after
    reader.press("m")
    assert "average montage, before cleaning" in reader.inner_text()
    assert "Concordance" in visit(patient.out / "group.html").inner_text("nav")


@on_one_worker
@pytest.mark.slow
def test_the_review_gives_a_config_and_commands_that_work(patient, study, visit, monkeypatch):
    shutil.copytree(patient.out, study.out)
    page = visit(patient.out / "sub-01.html")
    assert not page.is_visible("#review-result")
    page.locator("details.review summary").nth(1).click()
    page.check('[data-stem="sub-01_ses-2_task-rest"][data-choice="channel Cz"] [value=remove]')
    with page.expect_download() as waiting:
        page.click("#review-download")
    waiting.value.save_as(study.root / waiting.value.suggested_filename)
    config = tomllib.loads((study.root / "sub-01_review.toml").read_text())
    assert list(config["recordings"]) == ["sub-01_ses-2_task-rest"]

    untouched = study.one("*ses-1*_foci.tsv").stat().st_mtime_ns
    monkeypatch.chdir(study.root)
    added = shlex.split(page.text_content("#review-flag"))
    study.bids = patient.bids
    assert study.run("participant", *FLAGS, *added) == 0
    assert study.run("group", *added) == 0
    assert study.one("*ses-1*_foci.tsv").stat().st_mtime_ns == untouched
    page = visit(study.out / "sub-01.html")
    assert "ses-2_task-rest, and removed Cz" in page.inner_text("#overview .notice li")
    methods = (study.out / "logs/methods.md").read_text()
    assert "sub-01_ses-2_task-rest, where they removed Cz" in methods
    assert "2 pre-operative recordings of 1 person were analysed" in methods
    assert visit(study.out / "group.html").locator("#quality tbody tr").count() == 2


@on_one_worker
def test_someone_who_is_left_out_has_a_link_to_the_cohort(patient, study, visit):
    shutil.copytree(patient.out, study.out)
    study.bids = patient.bids
    (study.out / "logs/sub-02_failures.json").write_text(
        '{"FormatVersion": 1, "Failures": [{"what": "x", "message": "Lost.", "exit_code": 65}]}'
    )
    assert study.run("group") == 0
    assert visit(study.out / "sub-02.html").get_attribute("header > a", "href") == "group.html"
    assert "1 patient is included, and 1 person is left out" in visit(
        study.out / "group.html"
    ).inner_text(".lead")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("components = [1, 2]", "Put it below a line [subjects.LABEL] or [recordings.STEM]"),
        ("[recordings.sub-01_task-rst]\ncomponents = []", "sub-01_task-rst, which is not in"),
    ],
)
@pytest.mark.slow
def test_a_misplaced_override_says_where_it_goes(study, scalp, microvolts, text, said):
    write_edf(study.bids / "sub-01/eeg/sub-01_task-rest_eeg.edf", scalp.info.ch_names, microvolts)
    assert study.quick(*study.config(text)) == 64
    assert said in study.said


def test_concordance_counts_and_its_chance():
    rows = [
        (1, "left", "temporal", "left", "temporal"),
        (1, "right", "temporal", "left", "temporal"),
        (1, "left", "frontal", "left", "temporal"),
        (1, "left", "frontal", "bilateral", "frontal+parietal"),
        (0, "left", "temporal", "left", "temporal"),
    ]
    first = pd.DataFrame(rows, columns=["stands_out", "side", "lobes", "true_side", "true_lobe"])
    (row,) = concordance_table(first.assign(method="spikes")).itertuples()
    assert (row.n, row.n_found, row.n_side, row.n_with_side, row.n_lobe) == (5, 4, 2, 3, 2)
    assert (row.side_low, row.side_high) == pytest.approx((0.208, 0.939), abs=0.001)  # Wilson
    assert 0.4 < row.side_chance < 0.5
    assert row.lobe_chance < 0.3
    (wider,) = concordance_table(
        first.assign(method="spikes", lobes=first["lobes"] + ",temporal")
    ).itertuples()
    assert (wider.n_lobe, wider.mean_lobes) == (3, 2)
    assert wider.lobe_chance > 1.3 * row.lobe_chance


def test_clinical_places_are_read_as_they_are_written():
    assert list(map(read_side, ["l", "right", "bilateral", "unknown"])) == [
        "left",
        "right",
        "bilateral",
        None,
    ]
    assert list(map(read_lobes, ["mtle", "temporo-parietal"])) == ["temporal", "temporal+parietal"]
    assert "temporal" not in read_lobes("extra-temporal")
    with pytest.raises(ValueError, match="knee"):
        read_lobes("knee")
