"""When a method is corrected, its results are redone and its old norms still serve."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest
from eeg_files import write_edf
from support import contents, edit_json

from megabnapp.analyses import focus


@pytest.mark.slow
def test_a_raised_revision_redoes_that_analysis_and_modality_alone(study, head, rest, monkeypatch):
    study.add(head, rest[:, : 22 * 250])

    def written():
        assert study.quick(scan=True) == 0
        return [study.one(name).stat().st_mtime_ns for name in ("*_bandpower.tsv", "*_foci.tsv")]

    before = written()
    monkeypatch.setattr(focus.FocusScan, "revisions", {"eeg": 9})
    assert written() == before
    monkeypatch.setattr(focus.FocusScan, "revisions", {"meg": 9})
    assert [now == then for now, then in zip(written(), before, strict=True)] == [True, False]
    assert json.loads(study.one("*_foci.json").read_text())["Settings"]["method_revision"] == 9


def test_older_norms_score_with_a_warning_and_newer_ones_are_refused(cohort, copied):
    shutil.copytree(cohort.out / "group", copied.root / "norms")
    sidecar = copied.root / "norms/atlas-Lausanne114_norms.json"
    settings = json.loads(sidecar.read_text())["Settings"]
    flags = ["--norms", sidecar.parent, "--participant-label", "patient02", "--no-reports"]
    for step, code, text in ((-1, 0, "corrected since"), (1, 65, "differ in method_revision")):
        edit_json(sidecar, Settings=settings | {"method_revision": 1 + step})
        assert copied.run("group", *flags, "--analyses", "abnormality") == code
        assert text in copied.said


@pytest.fixture
def released(study):
    """A simulated patient with slowing, spikes and a seizure, as release 0.2.0 left them."""
    with zipfile.ZipFile(Path(__file__).parent / "released" / "events-1.zip") as files:
        files.extractall(study.root)
    return study


def test_released_findings_of_every_kind_still_go_through_the_group_level(released):
    before = contents(released.out, "sub-01/eeg/*")
    assert released.run("group", "--reports-only") == 0
    assert released.run("group") == 0
    whole = released.table("sub-01_findings.tsv").query("recording == 'all'").set_index("method")
    assert whole["side"].to_dict() == dict.fromkeys(["focus", "spikes", "seizures"], "left")
    assert whole["lobes"].str.contains("parietal").all()
    assert (whole[["distance_mm", "extent_mm"]] == 0).all(axis=None)
    assert contents(released.out, "sub-01/eeg/*") == before


@pytest.mark.slow
def test_released_findings_of_every_kind_are_redone(released):
    flags = ["--analyses", "focus", "spikes", "seizures", "--max-frequency", 30]
    assert released.run("participant", "--anatomy", "template", "--no-reports", *flags) == 0
    for name, revision in (("foci", 3), ("spikes", 2), ("seizures", 2)):
        settings = json.loads(released.one(f"*_{name}.json").read_text())["Settings"]
        assert settings["method_revision"] == revision
        assert "C3" in released.table(f"*_{name}.tsv")["electrodes"][0]
    assert released.table("sub-01_findings.tsv")["electrodes"].notna().all()


@pytest.mark.slow
def test_released_eeg_norms_score_a_new_patient_with_a_warning(study, scalp, microvolts):
    with zipfile.ZipFile(Path(__file__).parent / "released" / "format-1-eeg.zip") as files:
        files.extractall(study.root / "released")
    write_edf(study.bids / "sub-01/eeg/sub-01_task-rest_eeg.edf", scalp.info.ch_names, microvolts)
    assert study.quick("--analyses", "focus", "--max-frequency", 30, "--line-freq", 50) == 0
    assert study.run("group", "--norms", study.root / "released/out/group") == 0
    assert study.table("desc-focus_people.tsv")["z"].notna().all()
    page = (study.out / "sub-01.html").read_text()
    assert "corrected since" in page.partition('id="overview"')[2].partition("</section>")[0]
