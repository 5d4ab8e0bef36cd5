"""The folder is one patient's record: it loses nothing, counts nothing twice and mixes nobody."""

import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import eeg_files
import mne
import nibabel as nib
import numpy as np
import pytest
from dicom_files import write_dicom
from eeg_study import CONNECTED, NAMES, bipolar, read_eeg
from marked import patch_at, rhythm
from patient_folder import ERIKA, other_eeg
from scipy.signal import resample_poly
from support import SFREQ, contents, edit_json, read, rewrite, snapshot

from megabnapp.derivatives.locks import locked
from megabnapp.patient import images
from megabnapp.simulation import bids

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
    """The registration is stood in for by a copy of the T1, which shows whose it would be."""
    monkeypatch.setattr(images, "on_template", lambda mask, t1: nib.load(t1))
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
    assert converted.command(*words, converted.root / "right.nii") == 0
    (carried,) = converted.bids.glob("derivatives/template-masks/**/*.nii.gz")
    assert images.is_same(nib.load(converted.root / "right.nii"), carried)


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


def as_clip(form, signals):
    """A clip as a ward's software may export it, and the names of its channels."""
    if form == "bipolar":
        pairs, differences = bipolar(signals, CONNECTED)
        return differences, list(map("-".join, pairs))
    if form == "resampled":
        return resample_poly(signals, 4, 5, axis=1), NAMES
    return (signals[:17] - signals[5], NAMES[:17]) if form == "against F4" else (signals, NAMES)


@pytest.mark.parametrize("form", ["as it is", "against F4", "bipolar", "resampled"])
def test_a_clip_adds_its_marks_to_its_recording_and_nothing_else(converted, microvolts, form):
    whole = other_eeg(microvolts, 1, 3)
    signals, names = as_clip(form, whole[:, 7613:][:, : 40 * SFREQ])  # from 30.452 s
    info = mne.create_info(names, signals.shape[1] / 40, "eeg")
    clip = mne.io.RawArray(1e-6 * signals, info, verbose="error")
    clip.set_annotations(mne.Annotations([9.548, 20], [5, 0], ["seizure", "spike"]))
    clip.save(converted.root / "clip_raw.fif", verbose="error")
    day = converted.edf("day.edf", whole, [(40, 5, "seizure")])
    assert converted.command(converted.root / "clip_raw.fif", day) == 0, converted.said
    assert len(list(converted.bids.rglob("*.vhdr"))) == 1
    assert converted.marks() == [(40, 5, "seizure"), (pytest.approx(50.45, abs=0.011), 0, "spike")]


def test_the_pieces_of_a_pruned_export_are_each_found(converted, microvolts):
    whole = other_eeg(microvolts, 1, 3)
    kept = [*range(10, 30), *range(70, 100)]
    pieces = whole.reshape(19, -1, SFREQ)[:, kept].reshape(19, -1)
    pruned = converted.edf("pruned.edf", pieces, [(65, 0, "spike")], starts=np.array(kept) - 10)
    assert converted.command(converted.edf("day.edf", whole), pruned) == 0
    assert (converted.marks(), converted.beside("eeg.vhdr", 2).exists()) == (
        [(75, 0, "spike")],
        False,
    )


def test_seconds_that_two_recordings_share_count_in_the_first(converted, microvolts):
    whole = other_eeg(microvolts, 1, 3)
    first = converted.edf("a.edf", whole[:, : 70 * SFREQ], [(60, 5, "seizure")])
    second = converted.edf("b.edf", whole[:, 50 * SFREQ :], [(15, 0, "spike"), (45, 0, "spike")])
    assert converted.command(first) == converted.command(second) == 0
    assert converted.marks(1) == [(60, 5, "seizure"), (65, 0, "spike")]
    assert converted.marks(2)[:2] == [(0, 20, "repeated"), (10, 5, "seizure")]
    found = read_eeg(converted).recording
    assert [(one.onset, one.label) for one in found.marks[1:]] == [(45, "spike")]
    assert found.gaps["repeated"][:19].all()
    assert found.gaps["recovery"][21:].all()

    with converted.beside("events.tsv", 2).open("a") as file:
        file.write("3\t0\tspike\n")
    assert converted.command() == 0
    assert converted.marks(1)[0] == (53, 0, "spike")
    for path in converted.bids.rglob("*acq-01*"):
        path.unlink()
    assert converted.command() == 0
    assert [at for at, *_ in converted.marks(2)] == [3, 10, 15, 45]


def test_a_clip_without_rest_gives_way_to_its_recording(converted, microvolts):
    whole = other_eeg(microvolts, 1, 3)
    assert (
        converted.command(converted.edf("clip.edf", whole[:, 75 * SFREQ :], [(5, 0, "seizure")]))
        == 0
    )
    with converted.beside("events.tsv").open("a") as file:
        file.write("30\t0\tsz end\n")
    samples = converted.beside("eeg.eeg").read_bytes()
    assert converted.command(converted.edf("day.edf", whole)) == 0
    assert converted.marks(2) == [(80, 0, "seizure"), (105, 0, "sz end")]
    assert (
        converted.beside("eeg.eeg").exists(),
        samples in contents(converted.private).values(),
    ) == (False, True)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_the_recovery_from_a_seizure_runs_on_into_the_next_file(converted, microvolts, order):
    starts = ("03.03.21 23.59.30", "04.03.21 00.04.50", "05.03.21 00.00.10")
    for number in order:
        marks = [(20, 10, "seizure")] if number == 0 else []
        path = converted.edf(
            f"{number}.edf", other_eeg(microvolts, number), marks, began=starts[number]
        )
        assert converted.command(path) == 0
    assert (converted.marks(2), converted.marks(1 + order.index(2))) == ([(0, 10, "postictal")], [])


def test_an_anonymised_copy_leaves_the_clock(converted, microvolts):
    for began in ("03.03.21 14.30.00", "01.01.85 08.00.00"):
        assert converted.command(converted.edf(f"{began}.edf", microvolts, began=began)) == 0
    assert read_eeg(converted).recording.clock == [(0, 40, 52200)]


def test_the_same_rest_with_another_seizure_is_another_recording(converted, microvolts):
    other = microvolts + 60 * rhythm(np.arange(19) == 7, 30, microvolts.shape[1])
    assert converted.command(converted.edf("a.edf", microvolts), converted.edf("b.edf", other)) == 0
    assert (converted.beside("eeg.vhdr", 2).exists(), converted.marks(2)) == (True, [])


def test_a_part_of_a_split_file_counts_once(converted, microvolts):
    raw = mne.io.RawArray(
        1e-6 * other_eeg(microvolts, 1, 3), mne.create_info(NAMES, SFREQ, "eeg"), verbose="error"
    )
    raw.save(converted.root / "a_raw.fif", split_size="2MB", verbose="error")
    parts = sorted(converted.root.glob("*.fif"))
    assert (len(parts), converted.command(*parts)) == (3, 0)
    assert len(list(converted.bids.rglob("*.vhdr"))) == 1
    assert read_eeg(converted).recording.seconds == 120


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


OTHERS = {
    "name": ERIKA.replace("Erika", "Max"),
    "number": ERIKA.replace("4711093", "4711094"),
    "birth date": ERIKA.replace("12-AUG", "13-AUG"),
    "sex": "X M X X",
    "name, number, birth date": "Oona Vantrex 1200345 17.11.1964",
}
THE_SAME = [
    "X X X X",
    "0 X 01-JAN-1964 No_Name",
    "004711093 F X MUSTERMANN,Erika_M",
    "Mustermann 12.08.64",
    "X X 01-JAN-2000 X",
    "Mustermann Erika routine",
    "Mustermann Erika sleep",
]


def test_another_patient_is_refused_in_one_call_or_two_unless_overruled(converted, microvolts):
    first = converted.edf("a.edf", microvolts, who=ERIKA)
    other = other_eeg(microvolts, 1)
    assert converted.command(first, converted.edf("b.edf", other, who=OTHERS["name"])) == 64
    assert not (converted.root / "patient").exists()
    assert converted.command(first) == 0
    before = contents(converted.root / "patient")
    for what, who in OTHERS.items():
        assert converted.command(converted.edf("b.edf", other, who=who), "--age", 56) == 64
        assert f"by its {what}. " in converted.said
    assert contents(converted.root / "patient") == before
    for who in THE_SAME:
        assert converted.command(converted.edf("b.edf", other, who=who)) == 0, who
    married = converted.edf("b.edf", other, who=ERIKA.replace("Mustermann", "Jekyll"))
    assert converted.command(married, "--same-patient") == converted.command(married, first) == 0
    assert not any(
        word in text.lower()
        for text in contents(converted.private).values()
        for word in (b"erika", b"4711093", b"640812")
    )


def write_fif(path, names, signals, **who):
    raw = mne.io.RawArray(1e-6 * signals, mne.create_info(names, SFREQ, "eeg"), verbose="error")
    raw.info["subject_info"] = who
    raw.save(path, verbose="error")


def write_mff(path, _, signals, who):
    signals = eeg_files.spread(signals[:, :3000], eeg_files.stock_net("GSN-HydroCel-129")[1])
    eeg_files.write_egi(path, signals - signals[-1], who=who)


@pytest.mark.parametrize(
    ("suffix", "write", "hers", "another", "what"),
    [
        (
            ".lay",
            eeg_files.write_persyst,
            {"patient": "FullName=Erika Mustermann\nMedicalRecordN=4711093\nBirthDate=08/12/64"},
            {"patient": "FullName=Li Wu\nID=815815\nSex=M\nBirthDate=01/02/12"},
            "name, number, birth date, sex, age",
        ),
        (
            ".EEG",
            eeg_files.write_nihon_kohden,
            {"who": ("Mustermann Erika", "4711093", "1964/08/12")},
            {"who": ("Wu Li", "815815", "1964/12/08")},
            "name, number, birth date",
        ),
        (
            ".TRC",
            eeg_files.write_micromed,
            {"name": ("Mustermann", "Erika"), "born": (8, 12, 64)},
            {"name": ("Wu", "Li"), "born": (12, 8, 64)},
            "name, birth date",
        ),
        (".data", eeg_files.write_nicolet, {"number": 4711093}, {"number": 815815}, "number"),
        (".set", eeg_files.write_eeglab, {"subject": "P4711093"}, {"subject": "P815815"}, "number"),
        (
            "_raw.fif",
            write_fif,
            {"last_name": "Mustermann"},
            {"last_name": "Wu", "his_id": "815815"},
            "name, number",
        ),
        (
            ".mff",
            write_mff,
            {"who": {"Patient ID": "4711093", "Last (Family) Name": ""}},
            {"who": {"Patient ID": "815815", "Last (Family) Name": "Wu"}},
            "name, number",
        ),
    ],
)
def test_every_format_that_names_its_patient_is_held_against_the_others(
    converted, microvolts, suffix, write, hers, another, what
):
    assert converted.command(converted.edf("a.edf", microvolts, who=ERIKA)) == 0
    for name, who, code in (("other", another, 64), ("hers", hers, 0)):
        write(path := converted.root / f"{name}{suffix}", NAMES, other_eeg(microvolts, 1), **who)
        assert converted.command(path) == code, converted.said
        assert (f"by its {what}. " in converted.said) == bool(code)


def test_another_patients_dicom_is_refused(converted, microvolts):
    ball, edf = bids.blob(np.zeros(3), 10), converted.edf("a.edf", microvolts, who=ERIKA)
    other = write_dicom(converted.root / "a", ball, PatientName="Müller^Erika", PatientID="4711093")
    assert (converted.command(edf, "--t1w", other), "by its name. " in converted.said) == (64, True)
    edf = converted.edf("a.edf", microvolts, who=ERIKA.replace("Mustermann", "Mueller"))
    assert converted.command(edf, "--t1w", other) == 0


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
