"""megabnapp-patient: from vendors' files to a dataset and a report, with no name in either."""

import json
import re
import shlex
from datetime import UTC, date, datetime

import eeg_files
import mne
import nibabel as nib
import numpy as np
import pytest
from ctf_folders import write_ctf
from dicom_files import write_dicom
from eeg_study import CONNECTED, NAMES, bipolar, file_of, read_eeg
from kit_files import write_kit
from patient_folder import ERIKA
from support import BANDS, SFREQ, assert_valid_bids, edit_json, read, snapshot

from megabnapp import cli
from megabnapp.anatomy.images import read_volume
from megabnapp.derivatives.paths import is_simulated
from megabnapp.simulation import bids
from megabnapp.workflows.patient import choices, command
from megabnapp.workflows.patient.request import Request


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # Curry's reader leaves its files open
@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        (".EDF", lambda *given: eeg_files.write_edf(*given, who=ERIKA)),
        (".vhdr", eeg_files.write_brainvision),
        (".set", eeg_files.write_eeglab),
        (".lay", eeg_files.write_persyst),
        (".data", eeg_files.write_nicolet),
        (".EEG", eeg_files.write_nihon_kohden),
        (".cdt", eeg_files.write_curry),
        (".TRC", eeg_files.write_micromed),
    ],
)
def test_each_format_gives_its_samples_and_no_name(converted, microvolts, suffix, write):
    signals = np.hstack([microvolts, microvolts[:, ::-1]])  # longer than one block
    path = converted.root / f"Erika Mustermann 2021-03-17{suffix}"
    write(path, NAMES, signals)
    assert converted.command(path) == 0, converted.said
    found = read_eeg(converted)
    assert found.error(signals) < 0.11
    assert found.gaps == [20] * (suffix == ".lay")
    converted.assert_nameless()


def test_egis_folder(converted, microvolts):
    names, places = eeg_files.stock_net("GSN-HydroCel-129")
    signals = eeg_files.spread(microvolts[:, :3000], places)
    eeg_files.write_egi(converted.root / "Mustermann.mff", signals - signals[-1])
    assert converted.command(converted.root / "Mustermann.mff") == 0, converted.said
    found = read_eeg(converted)
    assert found.error(signals, [name.upper() for name in names]) < 0.01
    assert np.median(np.linalg.norm(found.places - 1000 * places, axis=1)) < 12
    converted.assert_nameless()


@pytest.mark.parametrize(("hum", "top", "mains"), [(60, 100, 60), (50, 24, 50)])
def test_mains_and_range_are_chosen_from_the_signal(converted, microvolts, hum, top, mains):
    low = mne.filter.filter_data(
        np.array(microvolts), SFREQ, None, top, h_trans_bandwidth=2, verbose="error"
    )
    line = 10 * np.sin(2 * np.pi * hum * np.arange(low.shape[1]) / SFREQ)
    eeg_files.write_edf(converted.root / "a.edf", NAMES, low + line)
    assert converted.command(converted.root / "a.edf") == 0
    assert read_eeg(converted).recording.line_freq == mains
    assert f"--max-frequency {30 if top > 30 else 20}, as" in converted.said


def test_a_recording_is_added_once_and_what_is_refused_writes_nothing(converted, microvolts):
    first, second = converted.root / "a.edf", converted.root / "b.edf"
    eeg_files.write_edf(first, NAMES, microvolts, who=ERIKA)
    eeg_files.write_edf(second, NAMES, microvolts[:, ::-1], filters="HP:3Hz")
    assert converted.command(first, second) == 65
    assert "b.edf: the recording was high-pass" in converted.said
    assert not (converted.root / "patient").exists()
    assert converted.command(first) == 0
    before = snapshot(converted.bids / "sub-01")
    assert converted.command(first, "--age", 57) == 0
    assert snapshot(converted.bids / "sub-01") == before
    assert read(converted.bids / "participants.tsv")[["age", "sex"]].values.tolist() == [[57, "F"]]
    eeg_files.write_edf(first, NAMES, microvolts, note=b"+3\x14seizure\x14\0")
    eeg_files.write_edf(second, NAMES, microvolts[:, ::-1])
    assert converted.command(first, second) == 0
    assert len(list(converted.bids.rglob("*.vhdr"))) == 2
    assert read(next(converted.bids.rglob("*01_events.tsv"))).values.tolist() == [[3, 0, "seizure"]]


def test_a_simulated_recording_stays_so_until_another_joins_it(converted, study, microvolts):
    eeg_files.write_edf(file_of(study), NAMES, microvolts)
    eeg_files.write_edf(study.root / "ward.edf", NAMES, microvolts[:, ::-1])
    seen = []
    for path in (file_of(study), study.root / "ward.edf", file_of(study)):
        assert converted.command(path) == 0
        seen.append(is_simulated(converted.bids))
    assert seen == [True, False, False]


def test_norms_of_log_ratios_are_followed(study, tabled):
    assert study.run("group", *tabled, "--transform", "logratio", "--no-reports") == 0
    edit_json(study.one("*_norms.json"), Settings={"epoch_length": 70})
    chosen = choices.of_norms(study.out / "group")
    assert "--transform logratio" in " ".join(Request([], study.out, {}).command("group", chosen))


def test_refusals_name_the_remedy(patient, study, microvolts):
    path = patient.root / "a.edf"
    eeg_files.write_edf(path, NAMES, microvolts)
    assert cli.main([str(path), "out", "participant"]) == 66
    assert f"megabnapp-patient {path} --output" in patient.capsys.readouterr().err
    for words, code, text in (
        ([patient.root / "none.edf"], 66, "not found"),
        ([study.bids], 65, "is a folder"),
        ([path, "--mask", path], 64, "without the T1"),
        ([path, "--anatomy", "t1w"], 64, "Give one with --t1w"),
        ([path, "--t1w", study.bids], 65, "holds no DICOM image"),
        ([path, "--label", "Erika M."], 64, "not a BIDS label"),
    ):
        assert (patient.command(*words), text in patient.said) == (code, True), patient.said
    assert command.main([str(path), "--output", str(study.root)]) == 64


@pytest.mark.slow
def test_a_bipolar_edf_to_a_report_without_free_text(patient, microvolts):
    pairs, signals = bipolar(microvolts, CONNECTED)
    notes = b"+3\x14spike, Dr Jekyll\x14\0+9\x14Mustermann 17.03.21\x14\0"
    path = patient.root / "Mustermann.edf"
    eeg_files.write_edf(path, list(map("-".join, pairs)), signals, note=notes, who=ERIKA)
    assert patient.command(path, "--label", "p1") == 0, patient.said
    report = patient.out / "sub-p1.html"
    assert f"The report is {report}" in patient.said
    marks = read(next(patient.bids.rglob("*_events.tsv")))
    assert list(marks["trial_type"]) == ["mentions spike (note 1)", "note 2"]
    patient.assert_nameless()
    assert_valid_bids(patient.bids)
    (printed,) = re.findall(r"(?m)^megabnapp (.*)", patient.said)
    assert cli.main(shlex.split(printed)) == 0
    assert "1 of them up to date" in patient.capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("vendor", ["ctf", "kit"])
def test_a_vendors_meg_gives_the_shares_that_its_fif_does(patient, study, head, rest, rng, vendor):
    if vendor == "ctf":
        path = write_ctf(None, patient.root / "Mustermann.ds", bids.make_raw(head, rest, rng))
    else:
        path = write_kit(patient.root, head, rest, rng).con
    assert patient.command(path, "--line-freq", 50, "--epoch-length", 20) == 0, patient.said
    study.add(head, rest)
    shares = patient.table("*_bandpower.tsv").set_index("region")[BANDS]
    assert np.abs(shares - study.shares()).to_numpy().mean() < 0.02
    patient.assert_nameless()


@pytest.mark.slow
def test_meg_against_norms_takes_their_settings(patient, cohort):
    raw = mne.io.read_raw_fif(next(cohort.bids.glob("sub-patient01/meg/*.fif")), verbose="error")
    raw.set_meas_date(datetime(2021, 3, 17, tzinfo=UTC))
    raw.info["subject_info"] = {"last_name": "Mustermann", "birthday": date(1964, 8, 12)}
    raw.info["description"] = raw.info["experimenter"] = "Erika"
    raw.save(patient.root / "Mustermann_raw.fif", verbose="error")
    words = [patient.root / "Mustermann_raw.fif", "--norms", cohort.out / "group"]
    assert patient.command(*words) == 65
    assert "--epoch-length 20, as the norms have it" in patient.said
    assert "these norms come from simulated people" in patient.said
    assert read(patient.bids / "participants.tsv")["age"].item() == 56
    written = mne.io.read_info(next(patient.bids.rglob("*.fif")), verbose="error")
    assert (written["meas_date"], written["subject_info"]) == (None, None)
    patient.assert_nameless()


@pytest.mark.slow
def test_a_real_edf_with_a_dicom_t1_and_a_mask(patient, study, data):
    edf = data / "real-patients/sub-00/eeg/sub-00_task-monitoring_run-1_eeg.edf"
    t1, mask = (data / f"ideas/patient_1_{kind}.nii.gz" for kind in ("mri", "mask"))
    folder = write_dicom(patient.root / "Mustermann", read_volume(t1))
    assert patient.command(edf, "--t1w", folder, "--mask", mask) == 0, patient.said
    summary = json.loads(patient.one("*_resection.json").read_text())["Summary"]
    assert (summary["side"], summary["lobe"], round(summary["volume_ml"])) == (
        "right",
        "temporal",
        44,
    )
    assert patient.table("*_seizures.tsv")["onset"].tolist() == [60]
    patient.assert_nameless()
    assert_valid_bids(patient.bids)
    other = data / "ideas/patient_5_mri.nii.gz"
    assert (patient.command(edf, "--t1w", other), "another T1" in patient.said) == (64, True)

    assert patient.command(edf, "--t1w", t1, "--anatomy", "template", "--no-reports") == 0
    assert "is new or has changed" not in patient.said
    summary = json.loads(patient.one("*_resection.json").read_text())["Summary"]
    assert (summary["space"], summary["side"], summary["lobe"]) == ("MNI305", "right", "temporal")
    study.bids = data / "real-patients"
    flags = ["--participant-label", "00", "--run", 1, "--max-frequency", 30, "--epoch-length", 40]
    direct = study.shares(*flags)[BANDS[:4]].to_numpy()
    np.testing.assert_allclose(patient.table("*_bandpower.tsv")[BANDS[:4]], direct, atol=1e-3)


@pytest.mark.slow
def test_the_real_neuromag_file(patient, study, data):
    path = data / "real-bids/sub-neuromag/meg/sub-neuromag_task-test_meg.fif"
    assert patient.command(path, "--epoch-length", 20) == 0, patient.said
    assert_valid_bids(patient.bids)
    study.bids = data / "real-bids"
    direct = study.shares("--participant-label", "neuromag").to_numpy()
    np.testing.assert_allclose(patient.table("*_bandpower.tsv")[BANDS], direct, atol=1e-3)


def test_an_images_header_is_not_carried(converted, microvolts):
    eeg_files.write_edf(converted.root / "a.edf", NAMES, microvolts)
    ball = bids.blob(np.zeros(3), 10)
    image = nib.Nifti1Image(ball.data, ball.affine)
    image.header["descrip"] = "Mustermann"
    image.header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"Erika"))
    nib.save(image, path := converted.root / "Erika.nii")
    assert converted.command(converted.root / "a.edf", "--t1w", path, "--mask", path) == 0
    assert len(list(converted.bids.rglob("*.nii.gz"))) == 2
    converted.assert_nameless()
