"""Files of another patient are refused, in whichever format they name them."""

import eeg_files
import mne
import numpy as np
import pytest
from dicom_files import write_dicom
from eeg_study import NAMES
from patient_folder import ERIKA, other_eeg
from support import SFREQ, contents

from megabnapp.simulation import bids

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
