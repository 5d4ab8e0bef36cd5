"""Results must not drift, released files must keep opening, and the output must be valid BIDS."""

import os
import shutil
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from expected_tables import EXPECTED, check, moved
from marked import MNI
from regression_studies import PLANTED_MNI, eeg_study, meg_study
from support import assert_valid_bids, edit_json, read

from megabnapp.signals import bands
from megabnapp.simulation import bids
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.people import simulate_person

RELEASED = sorted((Path(__file__).parent / "released").glob("format-*.zip"))
BAND_POWER = "sub-patient01_task-rest_atlas-Lausanne114_bandpower.tsv"
COHORT_TABLES = [
    BAND_POWER,
    "sub-patient01_task-rest_atlas-Lausanne114_hubs.tsv",
    "sub-patient01_task-rest_foci.tsv",
    "sub-patient01_atlas-Lausanne114_resection.tsv",
    "atlas-Lausanne114_markers.tsv",
    "desc-focus_markers.tsv",
]
EEG_TABLES = [
    "sub-eeg_task-rest_run-1_atlas-Lausanne114_bandpower.tsv",
    "sub-eeg_task-rest_run-1_atlas-Lausanne114_hubs.tsv",
    "sub-eeg_task-rest_run-1_foci.tsv",
    "sub-eeg_task-rest_run-1_spikes.tsv",
    "sub-eeg_task-rest_run-1_seizures.tsv",
    "sub-eeg_findings.tsv",
    "atlas-Lausanne114_people.tsv",
    "desc-focus_people.tsv",
]
MEG_TABLES = [
    "sub-meg_task-rest_foci.tsv",
    "sub-meg_task-rest_spikes.tsv",
    "sub-meg_task-rest_seizures.tsv",
    "sub-meg_findings.tsv",
]
LOCALIZATION = "sub-meg_task-rest_atlas-AAL90_localization.tsv"


@pytest.fixture(scope="module")
def eeg(tmp_path_factory, scalp):
    return eeg_study(tmp_path_factory.mktemp("eeg"), scalp)


@pytest.fixture(scope="module")
def meg(tmp_path_factory, head):
    return meg_study(tmp_path_factory.mktemp("meg"), head)


def test_the_files_are_the_committed_ones(cohort):
    names = [
        path.relative_to(cohort.out).as_posix()
        for path in sorted(cohort.out.rglob("*"))
        if path.is_file()
    ]
    listed = "".join(f"{name}\n" for name in names if "sub-" not in name or "sub-patient02" in name)
    if os.environ.get("RENEW_EXPECTED"):
        (EXPECTED / "files.txt").write_text(listed)
    assert listed == (EXPECTED / "files.txt").read_text()


@pytest.mark.parametrize("name", COHORT_TABLES)
def test_the_cohorts_results_equal_the_committed_ones(cohort, name):
    check(cohort.one(name))


@pytest.mark.xdist_group("regression-eeg")
@pytest.mark.parametrize("name", EEG_TABLES)
def test_eeg_results_equal_the_committed_ones(eeg, name):
    check(eeg.one(name))


@pytest.mark.xdist_group("regression-meg")
@pytest.mark.parametrize("name", MEG_TABLES)
def test_meg_results_equal_the_committed_ones(meg, name):
    check(meg.one(name))


@pytest.mark.xdist_group("regression-meg")
def test_localization_equals_the_committed_one(aal, meg, study):
    study.bids = meg.bids
    assert study.quick("--analyses", "localization") == 0
    check(study.one(LOCALIZATION))


@pytest.mark.slow
@pytest.mark.parametrize("array", ["scalp", "neuromag"])
def test_results_after_cleaning_equal_the_committed_ones(study, array, request):
    """With heartbeat, blinks and mains, on the person's own anatomy. The cohort has CTF's."""
    head = request.getfixturevalue(array)
    focus = Focus(head.patch(2058, 8), "delta", 80)
    simulate_person(study.bids, f"sub-{array}", head, focus, 60, np.random.default_rng(0))
    assert study.run("participant", "--epoch-length", 20, "--no-reports") == 0
    assert "eye" in study.removed()
    check(study.one("*_bandpower.tsv"))
    check(study.one("*_foci.tsv"))


@pytest.mark.parametrize("person", ["sub-eeg", "sub-meg"])
def test_the_committed_findings_are_what_was_planted(person):
    findings = read(EXPECTED / f"{person}_findings.tsv").query("method != 'abnormality'")
    assert set(findings["method"]) == {"focus", "spikes", "seizures"}
    assert findings["stands_out"].all()
    assert (np.linalg.norm(findings[MNI] - PLANTED_MNI, axis=1) < 10).all()
    assert (findings["extent_mm"] == 0).all()


def test_a_table_is_renewed_only_with_a_raised_revision(tmp_path, monkeypatch):
    result, committed = tmp_path / "eeg/sub-01_foci.tsv", tmp_path / "sub-01_foci.tsv"
    edit_json(tmp_path / "revisions.json")

    def run(text, revision, renew):
        edit_json(result.with_suffix(".json"), Settings={"method_revision": revision})
        result.write_text(text)
        monkeypatch.setenv("RENEW_EXPECTED", "1" if renew else "")
        check(result, tmp_path)
        return committed.read_text()

    first, close, far = "score\n1.0\n", "score\tnew\n1.0002\t7\n", "score\n1.1\n"
    assert run(first, 1, renew=True) == first
    assert run(close, 1, renew=False) == run(close, 1, renew=True) == first
    for text in (far, "renamed\n1.0\n", "score\n1.0\n1.0\n", "score\nn/a\n"):
        for renew in (False, True):
            with pytest.raises(AssertionError, match='raise "eeg" to 2'):
                run(text, 1, renew)
    assert committed.read_text() == first

    # A revision that moved nothing here is recorded, or it would excuse a later change.
    with pytest.raises(AssertionError, match="another revision"):
        run(close, 2, renew=False)
    assert run(close, 2, renew=True) == first
    with pytest.raises(AssertionError, match='raise "eeg" to 3'):
        run(far, 2, renew=True)

    with pytest.raises(AssertionError, match="renews it"):
        run(far, 3, renew=False)
    assert run(far, 3, renew=True) == run(far, 3, renew=False) == far


@pytest.mark.slow
def test_the_comparison_fails_when_a_band_edge_moves(cohort, study, monkeypatch):
    monkeypatch.setitem(bands.BANDS, "alpha", (8, 12.5))
    monkeypatch.setitem(bands.BANDS, "beta", (12.5, 30))
    study.bids = cohort.bids
    epochs = ["--epoch-length", 20, "--n-epochs", 2, "--epoch-spacing", 0]
    assert (
        study.run("participant", "--participant-label", "patient01", *epochs, "--no-reports") == 0
    )
    assert moved(study.one(BAND_POWER)) == ["alpha", "beta"]
    with pytest.raises(AssertionError, match='raise "meg" to'):
        check(study.one(BAND_POWER))


@pytest.mark.parametrize("archive", RELEASED, ids=lambda path: path.stem)
def test_released_derivatives_and_norms_still_open(study, archive):
    with zipfile.ZipFile(archive) as files:
        files.extractall(study.root)
    shutil.copytree(study.out / "group", study.root / "norms")
    before = {
        path.name: read(path)
        for name in ("abnormality", "markers")
        for path in study.out.glob(f"group/*_{name}.tsv")
    }
    is_eeg = "eeg" in archive.stem
    assert ("desc-focus_markers.tsv" in before) == is_eeg
    assert study.run("group", "--reports-only") == 0
    page = (study.out / "sub-patient01.html").read_text()
    assert "Planner" in page
    assert ("Focus scan" in page) == is_eeg
    covariates = [] if is_eeg else ["--covariates", "age"]
    for flags in ([], ["--norms", study.root / "norms"]):
        assert study.run("group", "--force", "--no-reports", *covariates, *flags) == 0
        for name, table in before.items():
            now = read(study.out / "group" / name)[table.columns]
            patient = table["participant_id"].str.contains("patient") | (not flags)
            pd.testing.assert_frame_equal(now[patient], table[patient], rtol=1e-6)


def test_there_is_a_fixture_for_the_present_format():
    from megabnapp.derivatives.store import FORMAT_VERSION

    wanted = {f"format-{FORMAT_VERSION}{ending}" for ending in (".zip", "-eeg.zip")}
    assert wanted <= {path.name for path in RELEASED}


@pytest.mark.slow
def test_the_output_is_valid_bids(copied):
    assert copied.run("group", "--participant-label", "patient02") == 0
    assert_valid_bids(copied.out)


@pytest.mark.slow
def test_the_output_on_the_template_is_valid_bids(study, head, rest):
    study.add(head, rest, "sub-01_ses-a_task-rest_run-1")
    folder = study.bids / "derivatives/resections/sub-01/anat"
    folder.mkdir(parents=True)
    ball = bids.blob(np.array([-50.0, -20, 30]), 15)
    nib.save(
        nib.Nifti1Image(ball.data, ball.affine),
        folder / "sub-01_space-MNI305_label-resection_mask.nii",
    )
    assert study.quick(scan=True) == 0
    assert_valid_bids(study.out)


def test_the_simulated_dataset_is_valid_bids(cohort):
    assert_valid_bids(cohort.bids)
