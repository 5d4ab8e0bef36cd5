"""The folder is one patient's record: it loses nothing, from run to run and across releases."""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import eeg_files
import mne
import nibabel as nib
import numpy as np
import pytest
from eeg_study import NAMES, read_eeg
from marked import patch_at, rhythm
from patient_folder import other_eeg
from support import SFREQ, contents, edit_json, read, rewrite, snapshot

from megabnapp.derivatives.locks import locked
from megabnapp.simulation import bids
from megabnapp.workflows.patient import images, levels

QUICK = ("--no-reports", "--nprocs", 1, "--omp-nthreads", 1)


def test_what_a_user_entered_survives_other_flags_notes_and_channels(converted, microvolts):
    marks = [(3, 0, "spike"), (5, 0, "spike"), (7, 0, "spike")]
    assert converted.command(converted.edf("a.edf", microvolts, marks)) == 0
    converted.beside("events.tsv").write_text(
        "onset;duration;trial_type;reader\n3;0;spike;AB\n7;0;spike;AB\n20,5;4;seizure;CD\n"
    )
    rewrite(
        converted.beside("channels.tsv"),
        lambda t: t.assign(status=t["status"].mask(t["name"] == "T7", "bad"), seen="yes"),
    )
    edit_json(converted.beside("eeg.json"), InstitutionName="Ours")
    before = snapshot(converted.beside("events.tsv"))
    assert converted.command(converted.root / "a.edf", "--line-freq", 60) == 0
    assert snapshot(converted.beside("events.tsv")) == before

    # The file is corrected, and a copy with another note and the old names of channels is given.
    assert converted.command(converted.edf("a.edf", microvolts, [*marks[:2], (8, 0, "spike")])) == 0
    old_names = [name.replace("T8", "T4") for name in NAMES]
    assert converted.command(converted.edf("b.edf", microvolts, [(30, 0, "EC")], old_names)) == 0
    assert converted.marks() == [
        (3, 0, "spike"),
        (8, 0, "spike"),
        (20.5, 4, "seizure"),
        (30, 0, "EC"),
    ]
    assert read(converted.beside("events.tsv"))["reader"].dropna().tolist() == ["AB", "CD"]
    channels = read(converted.beside("channels.tsv"))
    assert (list(channels["name"]), set(channels["seen"])) == (old_names, {"yes"})
    assert list(read_eeg(converted).recording.bad) == ["T7"]
    described = json.loads(converted.beside("eeg.json").read_text())
    assert (described["InstitutionName"], described["PowerLineFrequency"]) == ("Ours", 60)


def test_an_edited_mask_survives_a_rerun_and_is_kept_when_another_comes(converted, microvolts):
    def ball(name, radius):
        made = bids.blob(np.array([-50.0, -20, 30]), radius)
        nib.save(nib.Nifti1Image(made.data, made.affine), converted.root / name)
        return converted.root / name

    words = [converted.edf("a.edf", microvolts), "--mask", ball("a_space-MNI152_mask.nii.gz", 10)]
    assert converted.command(*words) == 0
    (mask,) = converted.bids.rglob("*_mask.nii.gz")
    edited = ball("edited.nii.gz", 12).read_bytes()
    mask.write_bytes(edited)
    assert converted.command(*words) == 0
    assert mask.read_bytes() == edited
    assert converted.command("--mask", ball("b_space-MNI152_mask.nii.gz", 15)) == 0
    assert edited in contents(converted.private).values()
    assert mask.read_bytes() != edited


def test_a_mask_is_carried_again_by_a_corrected_t1(converted, microvolts, monkeypatch):
    """The registration is stood in for by a shift of the T1's size, which shows whose it is."""

    def registered(t1):
        shift = nib.affines.from_matvec(np.eye(3), nib.load(t1).shape)
        return SimpleNamespace(registration=SimpleNamespace(affine=shift))

    monkeypatch.setattr(images, "T1wAnatomy", registered)
    for name, radius in (("wrong.nii", 20), ("right.nii", 25), ("mask.nii", 10)):
        made = bids.blob(np.zeros(3), radius)
        nib.save(nib.Nifti1Image(made.data, made.affine), converted.root / name)
    words = [converted.edf("a.edf", microvolts), "--anatomy", "template", "--t1w"]
    assert (
        converted.command(
            *words, converted.root / "wrong.nii", "--mask", converted.root / "mask.nii"
        )
        == 0
    )
    next(converted.bids.rglob("*_T1w.nii.gz")).unlink()
    words.append(converted.root / "right.nii")
    assert converted.command(*words) == 64  # as nothing says which T1 the mask is of
    assert converted.command(*words, "--mask", converted.root / "mask.nii") == 0
    (carried,) = converted.bids.glob("derivatives/template-masks/**/*.nii.gz")
    mask, t1 = nib.load(carried), nib.load(converted.root / "right.nii")
    centre = nib.affines.apply_affine(mask.affine, np.argwhere(mask.get_fdata()).mean(axis=0))
    assert -centre == pytest.approx(t1.shape)


def test_options_are_remembered_until_they_are_replaced_or_forgotten(converted, microvolts):
    def passed(*words):
        assert converted.command(*words) == 0, converted.said
        return converted.said.rpartition(" participant ")[2]

    marks = [(3, 0, "odd turn"), (9, 0, "big one")]
    config = converted.config("n_epochs = 2")
    path = converted.edf("a.edf", microvolts, marks)
    passed(path, "--epoch-length", 15, "--seizure-events", "odd turn", "--force", *config)
    words = passed("--seizure-events", "Big One")
    assert "--epoch-length 15" in words
    assert "--seizure-events 'note 1' 'note 2'" in words
    assert ("--config" in words, "--force" in words) == (True, False)
    words = passed("--ignore-events", "odd turn", "--forget", "epoch-length")
    assert ("--seizure-events 'note 2' " in words, "--epoch-length 15" in words) == (True, False)
    config[1].unlink()
    assert (converted.command(), "--forget config" in converted.said) == (66, True)
    assert "--config" not in passed("--forget", "config")


def test_template_anatomy_is_a_spelling_wherever_it_comes_from(converted, microvolts):
    def anatomy(*words):
        assert converted.command(*words) == 0, converted.said
        assert "--template-anatomy" not in converted.said
        return re.search(r"--anatomy (\w+, as given|template, as there)", converted.said)[1]

    as_given, as_chosen = "template, as given", "template, as there"
    assert anatomy(converted.edf("a.edf", microvolts), "--template-anatomy") == as_given
    assert anatomy("--forget", "template-anatomy") == as_chosen
    edit_json(converted.private / "record.json", Options={"template_anatomy": []})
    assert anatomy() == as_given
    assert "--anatomy template, as before" in converted.said
    edit_json(converted.private / "record.json", Options={"template_anatomy": []})
    assert anatomy("--forget", "template-anatomy") == as_chosen
    assert anatomy("--anatomy", "freesurfer") == "freesurfer, as given"
    assert anatomy(*converted.config("template_anatomy = true")) == as_given
    assert converted.command("--template-anatomy", "--anatomy", "t1w") == 64


@pytest.mark.slow
def test_a_short_clip_leaves_the_first_recordings_results_and_a_users_files(
    patient, microvolts, scalp
):
    field = patch_at(scalp, [-52, -20, 35])[0]
    whole = other_eeg(microvolts, 1, 3) + 100 * rhythm(field, 105, 120 * SFREQ)
    day = patient.edf("day.edf", whole, [(104, 15, "seizure")], began="17.03.21 23.59.00")
    mask = bids.write_mask(
        patient.root / "given", "sub-01", bids.blob(np.array([-50.0, -20, 30]), 15), None
    )
    mask = mask.rename(patient.root / "a_space-MNI305_mask.nii.gz")
    assert patient.command(day, "--mask", mask, *QUICK[1:]) == 0, patient.said
    assert patient.table("*_seizures.tsv")["time_of_day"].tolist() == ["00:00:44"]
    assert "<td>00:00:44</td>" in (patient.out / "sub-01.html").read_text()
    figure = patient.one("sub-01_findings.svg")
    figure.write_text(edited := figure.read_text().replace("Findings", "Mine"))
    own = [
        patient.out / "sub-01" / name
        for name in ("figures/sub-01_poster.svg", "figures/a.png", "sub-01_findings.xlsx")
    ]
    for path in own:
        path.write_text("<svg/>")
    before = snapshot(patient.one("*_bandpower.tsv"))

    short = other_eeg(microvolts, 2) + 100 * rhythm(field, 27, 40 * SFREQ)
    clip = patient.edf("clip.edf", short, [(26, 12, "seizure")], filters="HP:0.5Hz LP:25Hz")
    assert patient.command(clip, *QUICK[1:]) == 0, patient.said
    assert snapshot(patient.one("*acq-01*_bandpower.tsv")) == before
    settings = json.loads(patient.one("*acq-02*_bandpower.json").read_text())["Settings"]
    assert (settings["epoch_length"], settings["max_frequency"]) == (15, 20)
    assert patient.table("desc-seizures_people.tsv")["n_left"].item() == 2
    assert all(map(Path.exists, own))
    assert edited.encode() in contents(patient.out / "earlier").values()


@pytest.mark.slow
def test_norms_are_remembered_and_a_group_report_that_is_outdated_is_set_aside(
    patient, study, microvolts
):
    for number in range(5):
        path = study.bids / f"sub-{number}/eeg/sub-{number}_task-rest_eeg.edf"
        eeg_files.write_edf(path, NAMES, other_eeg(microvolts, number))
    edit_json(study.bids / "dataset_description.json", Simulated=False)
    rows = "".join(f"sub-{number}\tcontrol\n" for number in range(5))
    (study.bids / "participants.tsv").write_text(f"participant_id\tgroup\n{rows}")
    assert (
        study.quick("--max-frequency", 30, "--line-freq", 50)
        == study.run("group", "--no-reports")
        == 0
    )
    flags = ["--analyses", "abnormality", *QUICK[1:]]
    clip = patient.edf("clip.edf", other_eeg(microvolts, 8), filters="LP:22Hz")
    assert (
        patient.command(
            clip, patient.edf("a.edf", microvolts), "--norms", study.out / "group", *flags
        )
        == 0
    )
    assert patient.command(patient.edf("b.edf", other_eeg(microvolts, 9)), *QUICK[1:]) == 0
    assert patient.table("participants.tsv")["recording"].item().endswith("acq-02")
    assert "The norms are of 5 controls" in (patient.out / "sub-01.html").read_text()
    shown = (patient.out / "group.html").read_bytes()
    assert patient.command("--epoch-length", 25, *QUICK) == 65
    assert not (patient.out / "group.html").exists()
    assert shown in contents(patient.out / "earlier").values()
    patient.assert_nameless()


@pytest.mark.slow
def test_a_second_run_waits_for_the_first(patient, microvolts):
    program = Path(sys.executable).with_name("megabnapp-patient")
    flags = [*map(str, QUICK), "--analyses", "abnormality", "--output", patient.root / "patient"]
    with locked(patient.root / "patient/.lock", "here"):
        runs = [
            subprocess.Popen(
                [program, patient.edf(f"{n}.edf", other_eeg(microvolts, n)), *flags],
                stderr=subprocess.PIPE,
                text=True,
            )
            for n in (1, 2)
        ]
        assert all("Another run is writing" in one.stderr.readline() for one in runs)
        assert not patient.bids.exists()
    assert [one.communicate() and one.returncode for one in runs] == [0, 0]
    assert len(list(patient.out.rglob("*_bandpower.tsv"))) == 2

    limited = ["bash", "-c", "trap '' XFSZ; ulimit -f 60; exec \"$@\"", "-", program, *flags]
    for words in (["--force"], [patient.edf("3.edf", other_eeg(microvolts, 3))]):
        done = subprocess.run([*limited, *words], capture_output=True, text=True)
        assert (done.returncode, " space " in done.stderr) == (73, True), done.stderr
    assert len(list(patient.bids.rglob("*.vhdr"))) == 2


def test_a_short_file_name_leaves_its_warnings_whole(converted, microvolts):
    path = converted.edf("1.edf", microvolts)
    content = path.read_bytes()
    path.write_bytes(content[: 256 * 21 + (len(content) - 256 * 21) // 40 * 31])
    assert converted.command(path) == 0
    assert read_eeg(converted).remarks.warnings == [
        "The file is cut off: its header counts 40 s, and it holds 31 s."
    ]


@pytest.mark.slow
def test_a_released_folder_takes_a_further_recording_and_its_free_text_moves(patient, microvolts):
    with zipfile.ZipFile(Path(__file__).parents[1] / "released" / "patient-1.zip") as files:
        files.extractall(patient.root)
    rewrite(
        patient.beside("channels.tsv"),
        lambda t: t.assign(status=t["status"].mask(t["name"] == "O2", "bad")),
    )
    before, old = read_eeg(patient), contents(patient.out, "sub-01/eeg/*")
    spikes = patient.table("*_spikes.tsv")
    flags = ["--spike-events", "spike", "spike, Dr Jekyll", *QUICK]
    assert patient.command(patient.edf("b.edf", microvolts), *flags) == 0, patient.said
    patient.assert_nameless()
    kept = contents(patient.private)
    assert set(old.values()) <= set(kept.values())
    assert all(text in kept["codes.tsv"] for text in (b"wife phoned", b"Jekyll EMG"))
    assert patient.one("*acq-02_foci.tsv").exists()
    assert patient.command("--analyses", "spikes", *QUICK) == 0
    now = patient.table("*acq-01_spikes.tsv")
    assert now[["n_marked", "side"]].equals(spikes[["n_marked", "side"]])
    for path in patient.bids.rglob("*acq-02*"):
        path.unlink()
    after = read_eeg(patient)
    np.testing.assert_allclose(after.microvolts, before.microvolts, atol=1e-3)
    assert list(after.recording.bad) == ["O2"]
    assert [one.onset for one in after.recording.marks] == [
        one.onset for one in before.recording.marks
    ]


def test_marks_that_were_edited_in_a_released_folder_stay_so_when_its_file_returns(converted):
    with zipfile.ZipFile(Path(__file__).parents[1] / "released" / "patient-1.zip") as files:
        files.extractall(converted.root)
    with mne.use_log_level("error"):
        raw = mne.io.read_raw(converted.beside("eeg.vhdr"))
        raw.set_annotations(mne.Annotations([3, 7], 0, "spike")).save(converted.root / "a_raw.fif")
    rewrite(converted.beside("events.tsv"), lambda table: table[1:])
    (converted.bids / "sub-02/eeg").mkdir(parents=True)
    shutil.copy(
        converted.beside("eeg.json"), converted.bids / "sub-02/eeg/sub-02_task-rest_eeg.json"
    )
    assert converted.command(converted.root / "a_raw.fif") == 0
    assert "until it is run with --label 02." in converted.said
    assert "its file has 'spike' at 3 s. Its events.tsv has not" in converted.said
    assert (len(converted.marks()), converted.marks()[0]) == (12, (7, 0, "spike"))


def test_codes_are_not_given_twice_if_private_was_removed(converted, microvolts):
    assert converted.command(converted.edf("a.edf", microvolts, [(3, 0, "coughs")])) == 0
    shutil.rmtree(converted.private)
    assert (
        converted.command(converted.edf("b.edf", other_eeg(microvolts, 1), [(3, 0, "eats")])) == 0
    )
    assert "is missing" in converted.said
    assert "count as rest: eats (note 2)." in converted.said
    assert converted.marks(1) + converted.marks(2) == [(3, 0, "note 1"), (3, 0, "note 2")]


def test_an_interrupt_starts_no_further_level(patient, microvolts, monkeypatch):
    started = []
    monkeypatch.setattr(levels, "_run", lambda words: started.append(words[2]) or 130)
    monkeypatch.setattr(levels, "_has_group_results", lambda request: True)
    (patient.out / "sub-01/eeg").mkdir(parents=True)
    (patient.out / "sub-01/eeg/sub-01_task-rest_acq-01_qc.json").write_text("{}")
    assert patient.command(patient.edf("a.edf", microvolts)) == 130
    assert started == ["participant"]
