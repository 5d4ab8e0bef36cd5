"""A rerun destroys nothing, and one failure does not spread."""

import errno
import os
import shutil

import mne
import pytest
from eeg_files import write_edf
from support import contents, read, rewrite, write_resection

from megabnapp import cli
from megabnapp.analyses.focus import focus_files

EEG = ("--max-frequency", 30, "--line-freq", 50)


@pytest.fixture
def edf(study, scalp, microvolts):
    path = study.bids / "sub-01/eeg/sub-01_task-rest_eeg.edf"
    write_edf(path, scalp.info.ch_names, microvolts, filters="HP:1Hz")
    return path


def test_a_run_without_the_anatomy_leaves_everything_as_it_was(study, edf):
    write_resection(study, "sub-01")
    assert study.quick(*EEG) == 0
    (study.out / "sub-01.html").write_text("a report")
    before = contents(study.out)
    (study.bids / "derivatives/freesurfer").mkdir()
    assert study.run("participant", *EEG) == 66
    assert "no FreeSurfer output" in study.said
    assert contents(study.out) == before
    assert study.quick(*EEG) == 0
    assert "1 of them up to date" in study.said


def test_what_cannot_be_checked_stays_and_what_is_outdated_is_set_aside(study, edf):
    mask = write_resection(study, "sub-01")
    assert study.quick(*EEG) == 0
    before = contents(study.out, "sub-01/**/*")

    edf.symlink_to(edf.rename(study.root / "annex").with_name("not fetched"))
    mask.parents[2].rename(study.root / "unmounted")
    assert study.quick(*EEG) == 66
    assert "stay in place" in study.said
    assert "stay unchecked" in study.said
    assert contents(study.out, "sub-01/**/*") == before

    edf.unlink()
    edf.write_bytes((study.root / "annex").read_bytes()[:3000])
    assert study.quick(*EEG) == 65
    assert "set aside" in study.said
    assert not contents(study.out, "sub-01/eeg/*")
    recorded = {name: content for name, content in before.items() if "/eeg/" in name}
    assert contents(study.out / "earlier/sub-01/1") == recorded
    assert study.run("group") == 66


def test_a_failure_to_write_costs_no_result(study, edf, monkeypatch):
    assert study.quick(*EEG) == 0
    before = contents(study.out)

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert study.quick(*EEG, "--force") == 73
    assert contents(study.out) == before


def test_a_repeated_plan_fails_alone(study, edf):
    write_resection(study, "sub-01")
    plan = write_resection(study, "sub-01", 50.0, "wide")
    assert study.quick(*EEG) == 0
    performed = study.one("*Lausanne114_resection.tsv").read_bytes()
    shutil.copy(plan, plan.with_name(plan.name.replace("sub-01_", "sub-01_run-2_")))
    write_resection(study, "sub-01", 40.0, "small")
    assert study.quick(*EEG) == 65
    assert "both the resection 'wide'" in study.said
    assert study.one("*Lausanne114_resection.tsv").read_bytes() == performed
    assert study.table("*desc-small_resection.tsv")["resected_fraction"].max() > 0


def test_dropped_overrides_are_named(study, edf, scalp):
    name = scalp.info.ch_names[3]
    assert study.quick(*EEG, *study.config(f'[subjects.01]\nbad_channels = ["{name}"]')) == 0
    assert study.quick(*EEG) == 0
    assert f'this one lacks: bad_channels = ["{name}"]' in study.said


@pytest.mark.slow
def test_an_analysis_that_fails_costs_no_other_and_no_resection(study, head, rest, aal):
    path = study.add(head, rest[:, : 22 * 250])
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    raw.filter(1, None, verbose="error").save(path, overwrite=True, verbose="error")
    write_resection(study, "sub-01")
    flags = ["--analyses"]
    assert study.quick(*flags, "localization") == 65
    assert study.table("*AAL90_resection.tsv")["resected_fraction"].max() > 0
    assert study.quick(*flags, "localization", "abnormality", "focus", "--epoch-length", 99) == 65
    assert "high-pass filtered at 1 Hz" in study.said
    assert len(study.table("*_foci.tsv")) > 0


@pytest.mark.slow
def test_an_analysis_that_fails_at_the_group_level_costs_no_other(copied):
    copied.one("sub-control01*_hubs.tsv").write_text("cut short")
    assert copied.run("group", "--no-reports", "--force") == 65
    assert "no group results of hubs" in copied.said
    assert len(copied.table("atlas-Lausanne114_markers.tsv")) > 0
    assert not list(copied.out.glob("group/*hubs*"))
    assert list(copied.out.glob("earlier/1/group/*hubs_markers.tsv"))
    assert copied.run("group", "--no-reports") == 65


def test_a_group_run_that_crashes_while_writing_leaves_the_last(copied, monkeypatch):
    before = contents(copied.out)
    monkeypatch.setattr(focus_files, "write_z", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        copied.run("group", "--no-reports", "--force")
    assert contents(copied.out) == before


def test_a_patient_whose_mask_failed_is_not_said_to_have_none(study, tabled):
    folder = study.bids / "derivatives/resections/sub-41"
    folder.mkdir(parents=True)
    for name in ("sub-41_label-resection_regions.tsv", "sub-41_label-resection_regions.csv"):
        (folder / name).write_text("region\ninsula-lh\n")
    assert study.run("group", *tabled, "--participant-label", 40, 41) == 65
    assert study.table("*_markers.tsv")["d_rs"].notna().tolist() == [True, False]
    page = (study.out / "sub-41.html").read_text()
    assert "are both the resection" in page
    assert "No resection is given" not in page


def test_the_anatomy_flag_beats_the_config(study):
    config = study.config("template_anatomy = true")
    for kind in ("freesurfer", "t1w"):
        settings = cli.parse(study.arguments("participant", *config, "--anatomy", kind))
        assert settings.anatomy == kind
    config = study.config('anatomy = "t1w"')
    assert (
        cli.parse(study.arguments("participant", *config, "--template-anatomy")).anatomy
        == "template"
    )


@pytest.mark.slow
def test_another_table_or_other_norms_of_one_name_set_the_last_run_aside(study, tabled):
    def run(*flags):
        assert study.run("group", *flags, "--no-reports") == 0
        return contents(study.out, "group/*") | contents(study.out, "sub-*/*_findings.*")

    other = study.root / "b" / tabled[1].name
    other.parent.mkdir()
    shutil.copy(tabled[1], other)
    rewrite(other, lambda table: table.assign(delta=table["theta"], theta=table["delta"]))
    runs = []
    for name, table in (("A", tabled[1]), ("B", other)):
        runs.append(run("--table", table))
        shutil.copytree(study.out / "group", study.root / name / "group")
    runs += [run(*tabled, "--norms", study.root / name / "group") for name in "AB"]
    assert [contents(study.out / f"earlier/{n}") for n in (1, 2, 3)] == runs[:3]


@pytest.mark.slow
def test_a_group_run_of_eeg_sets_that_of_meg_aside(study, head, rest, edf):
    study.add(head, rest[:, : 22 * 250])
    for modality in ("meg", "eeg"):
        assert study.quick(*EEG, "--analyses", "focus", "--modality", modality) == 0
    assert study.run("group", "--modality", "meg", "--no-reports") == 0
    before = contents(study.out, "group/*") | contents(study.out, "sub-*/*_findings.*")
    assert study.run("group", "--modality", "eeg", "--no-reports") == 0
    assert contents(study.out / "earlier/1") == before


def test_a_dataset_that_was_copied_elsewhere_is_up_to_date(study, edf):
    write_resection(study, "sub-01")
    (study.bids / "participants.tsv").write_text("participant_id\tgroup\nsub-01\tpatient\n")
    assert study.quick(*EEG, scan=True) == study.run("group", "--no-reports") == 0
    for name in ("bids", "out"):
        moved = study.root / "moved" / name
        setattr(
            study, name, shutil.copytree(getattr(study, name), moved, copy_function=shutil.copy)
        )
    assert study.quick(*EEG, scan=True) == 0
    assert "1 of them up to date" in study.said
    assert study.run("group", "--no-reports") == 0
    assert "are up to date" in study.said
    assert len(read(study.out / "group/desc-focus_markers.tsv")) == 1
