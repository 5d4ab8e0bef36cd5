"""Candidates through the commands and the review in a browser. What is planted is simulated."""

import json

import mne
import pandas as pd
import pytest
from patient_folder import other_eeg
from support import SFREQ, follow, read
from unmarked import RIGHT, negative, seizure

from megabnapp.marks.decisions import CONFIRMED
from megabnapp.report.pages import abridging


def row_of(page, method):
    return page.inner_text(f"#findings [data-method={method}]")


def test_an_unmarked_edf_goes_through_review_to_the_right_side(patient, ward, visit):
    edf = patient.edf("ward.edf", ward, began="17.03.21 23.59.00")
    assert patient.command(edf) == 0
    table = read(patient.one("*_candidates.tsv"))
    marks = mne.read_annotations(patient.one("*_annot.txt"))
    assert marks.onset == pytest.approx(table["onset"])
    szcore = read(patient.one("*_desc-szcore_events.tsv"))
    assert list(szcore) == [
        "onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration",
    ]  # fmt: skip
    assert not read(patient.one("*_findings.tsv"))["method"].isin(["seizures", "spikes"]).any()

    page = visit(patient.out / "sub-01.html")
    assert "1 possible seizure and 1 spike cluster await review" in page.inner_text(".lead")
    assert "Nothing is found" not in page.inner_text("#overview")
    assert "00:00:30" in page.text_content("#reader")
    assert "F7-T7" in page.text_content("#reader")
    page.click("text=Seizure 1")
    page.keyboard.press("ArrowRight")
    assert "page 3 of" in page.inner_text("#reader h4")
    page.keyboard.press("a")
    assert "Spikes 1" in page.inner_text("#reader h4")
    dots = page.locator("#reader circle[fill-opacity='1']").all_text_contents()
    assert dots == [table.query("kind == 'spike'")["electrodes"].iloc[0].split(",")[0]]
    page.click("text=Reject (R)")
    page.reload()
    checked = page.eval_on_selector_all(
        "#candidate-list :checked", "all => all.map(one => one.value)"
    )
    assert checked == ["accepted", "rejected"]

    def rerun():
        with page.expect_download() as download:
            page.click("#review-download")
        download.value.save_as(patient.root / "review.toml")
        assert patient.command("--config", patient.root / "review.toml") == 0
        return visit(patient.out / "sub-01.html")

    page = rerun()
    assert page.inner_text(".lead").startswith("Right")
    assert "await" not in page.inner_text("#overview")
    assert "overridden" not in page.inner_text("#overview")
    assert CONFIRMED in row_of(page, "seizures")
    assert "none found" in row_of(page, "spikes")
    assert read(patient.one("*_seizures.tsv"))["marked_by"].item() == CONFIRMED

    # A second review changes one decision, and its file has the other too.
    page.check("#candidate-list tr:has-text('Spikes 1') [value=accepted]")
    page = rerun()
    assert "left" in row_of(page, "spikes")
    assert "right" in row_of(page, "seizures")

    # A decision that is withdrawn stays so, and the folder does not need the download again.
    page.check("#candidate-list tr:has-text('Seizure 1') [value=unreviewed]")
    page.keyboard.press("ArrowDown")
    page = rerun()
    assert page.is_checked("#candidate-list tr:has-text('Seizure 1') [value=unreviewed]")
    assert "that this one lacks" not in patient.said
    (patient.root / "review.toml").unlink()
    assert patient.command() == 0
    assert "1 of them up to date" in patient.said


def test_a_review_keeps_the_options_and_is_refused_for_another_patient(patient, ward, awake):
    own = patient.root / "own.toml"
    own.write_text("max_frequency = 25\nepoch_length = 20\nanalyses = ['candidates']")
    flags = "--config", own, "--epoch-length", 30, "--no-reports"
    assert patient.command(patient.edf("ward.edf", ward), *flags) == 0
    fingerprint = json.loads(patient.one("*candidates_traces.json").read_text())["fingerprint"]
    review = patient.root / "review.toml"
    table = "[recordings.sub-01_task-rest_acq-01]\naccept = ['seizure 90-120']\nfingerprint = "
    review.write_text(f"{table}'{fingerprint}'")
    assert patient.command("--config", review, "--no-reports") == 0
    assert "--max-frequency 25, as given" in patient.said
    assert "--epoch-length 30, as given" in patient.said

    review.write_text(f"{table}'0123456789'")
    assert patient.command("--config", review) == 64
    assert "is not the recording that the decisions were made on" in patient.said
    assert patient.command("--no-reports") == 0
    assert "accepted" in set(read(patient.one("*_candidates.tsv"))["status"])


@pytest.mark.slow
def test_a_review_and_the_users_own_config_outlast_each_other(patient, ward, awake):
    def overrides(acq):
        return json.loads(patient.one(f"*acq-0{acq}_qc.json").read_text())["Overrides"]

    own, review = patient.root / "own.toml", patient.root / "review.toml"
    own.write_text("analyses = ['candidates']\n[subjects.01]\nbad_channels = ['Cz']")
    assert patient.command(patient.edf("a.edf", ward), "--config", own, "--no-reports") == 0
    fingerprint = json.loads(patient.one("*candidates_traces.json").read_text())["fingerprint"]
    review.write_text(
        "[recordings.sub-01_task-rest_acq-01]\nbad_channels = ['Cz']\n"
        f"accept = ['seizure 90-120']\nfingerprint = '{fingerprint}'"
    )
    assert patient.command("--config", review, "--no-reports") == 0
    later = patient.edf("b.edf", other_eeg(awake, 5)[:, : 40 * SFREQ])
    assert patient.command(later, "--no-reports") == 0
    assert overrides(2) == {"bad_channels": ["Cz"]}

    own.write_text("analyses = ['candidates']\n[subjects.01]\nbad_channels = ['Pz']")
    assert patient.command("--config", own, "--no-reports") == 0
    assert (overrides(1)["bad_channels"], overrides(1)["accept"]) == (["Pz"], ["seizure 90-120"])
    assert patient.command("--forget", "config", "--analyses", "candidates", "--no-reports") == 0
    assert overrides(1) == {}


@pytest.mark.slow
def test_reports_alone_are_refused_with_decisions_that_no_run_has_taken_in(patient, ward):
    review, decided = patient.root / "review.toml", "[recordings.sub-01_task-rest_acq-01]\n"
    review.write_text(decided + "accept = ['seizure 90-120']")
    assert patient.command(patient.edf("ward.edf", ward), "--config", review, "--no-reports") == 0
    assert patient.command("--reports-only") == 0
    fingerprint = json.loads(patient.one("*candidates_traces.json").read_text())["fingerprint"]
    for later in ("reject = ['seizure 90-120']", f"fingerprint = '{fingerprint}'"):
        (other := patient.root / "later.toml").write_text(decided + later)
        assert patient.command("--config", other, "--reports-only") == 64
        assert "Run without --reports-only" in patient.said


def test_a_clip_with_little_rest_is_still_reviewed(patient, awake, scalp, visit):
    clip = awake[:, : 84 * SFREQ]
    clip = clip + 80 * seizure(negative(scalp, RIGHT), 32, clip.shape[1], 52)
    short = other_eeg(awake, 3)[:, : 20 * SFREQ]
    assert patient.command(patient.edf("clip.edf", clip)) == 0
    assert "abnormality is left out: too little rest" in patient.said
    assert "1 awaits review" in row_of(visit(patient.out / "sub-01.html"), "seizures")
    assert patient.run("group") == 0
    assert patient.command(patient.edf("short.edf", short), "--label", "02") == 0
    assert "not looked for" in row_of(visit(patient.out / "sub-02.html"), "seizures")


@pytest.mark.slow
def test_recovery_runs_on_into_the_next_file_until_a_candidate_is_rejected(patient, ward, awake):
    first = patient.edf("a.edf", ward, began="17.03.21 23.59.00")
    second = patient.edf("b.edf", other_eeg(awake, 5), began="18.03.21 00.05.20")
    review, decided = patient.root / "review.toml", "[recordings.sub-01_task-rest_acq-01]\n"

    def left_out():
        quality = json.loads(patient.one("*acq-02_qc.json").read_text())
        stretches = quality["Cleaning"]["bad_stretches"]
        return sum(one["stop"] - one["start"] for one in stretches if one["reason"] == "postictal")

    assert patient.command(first, second, "--no-reports") == 0
    assert left_out() == pytest.approx(120 + 300 - 380, abs=3)
    review.write_text(decided + "accept = ['seizure 90-130']")
    assert patient.command("--config", review, "--no-reports") == 0
    assert left_out() == 130 + 300 - 380
    review.write_text(decided + "reject = ['seizure 90-130']")
    assert patient.command("--no-reports") == 0
    assert (left_out(), patient.marks(2)) == (0, [])


@pytest.mark.slow
def test_recovery_takes_all_the_rest_of_a_file_that_overlaps_the_seizure(patient, awake, scalp):
    whole = other_eeg(awake, 6, 2)[:, : 200 * SFREQ]
    whole = whole + 70 * seizure(negative(scalp, RIGHT), 90, whole.shape[1])
    first = patient.edf("a.edf", whole[:, : 140 * SFREQ], began="17.03.21 10.00.00")
    second = patient.edf("b.edf", whole[:, 60 * SFREQ :], began="17.03.21 10.01.00")
    assert patient.command(first, second, "--no-reports") == 0
    assert "postictal 140 s" in patient.said
    assert not list(patient.out.glob("sub-01/eeg/*acq-02*bandpower.tsv"))
    assert read(patient.one("*acq-02_candidates.tsv")).empty


@pytest.mark.slow
def test_a_review_without_room_gets_a_page_of_its_own(patient, ward, awake, visit, monkeypatch):
    monkeypatch.setattr(abridging, "MAX_BYTES", 1)
    files = patient.edf("a.edf", ward), patient.edf("b.edf", other_eeg(awake, 5)[:, : 30 * SFREQ])
    assert patient.command(*files, "--analyses", "candidates") == 0
    page = visit(patient.out / "sub-01.html")
    assert "by the clock" in page.inner_text("#candidates figcaption")
    follow(page, "#candidates .cut a")
    page.click("text=Accept (A)")
    page = visit(patient.out / "sub-01.html")
    assert 'accept = ["seizure ' in page.text_content("#review-config")
    monkeypatch.undo()
    assert patient.run("participant", "--reports-only") == 0
    assert not (patient.out / "sub-01_review.html").exists()


def test_the_cohort_is_told_who_awaits_review(study, scalp, ward):
    study.add(scalp, 1e-6 * ward)
    pd.DataFrame({"participant_id": ["sub-01"], "group": "patient", "side": "right"}).to_csv(
        study.bids / "participants.tsv", sep="\t", index=False
    )
    assert study.run("participant", "--max-frequency", 30, "--anatomy", "template") == 0
    assert study.run("group") == 0
    assert "seizures" not in set(study.table("concordance.tsv")["method"])
    assert "not reviewed (n = 2)" in (study.out / "logs/methods.md").read_text()
    assert "Await review" in (study.out / "group.html").read_text()
