"""A name, a number and a date in every field of every format are found in ``private/`` alone."""

import json
from datetime import UTC, date, datetime

import eeg_files
import mne
import numpy as np
import pytest
from ctf_folders import write_ctf
from dicom_files import write_dicom
from eeg_study import NAMES, file_of, read_eeg, write_table
from hypothesis import given
from hypothesis import strategies as st
from kit_files import write_kit
from marked import patch_at, spikes
from patient_folder import ERIKA
from pydicom.datadict import DicomDictionary
from support import SFREQ, contents

from megabnapp import mne_private
from megabnapp.marks.event_labels import read_label
from megabnapp.simulation import bids
from megabnapp.workflows.patient.codes import label_code
from megabnapp.workflows.patient.record import Record
from megabnapp.workflows.patient.write_recording import is_usual_channel

TEXT = "Jekyll 4711093 17.03.21"
LABELS = [
    "Jekyll",
    "4711093",
    "17.03.21",
    "sz Jekyll",
    "spike 17.03.21",
    "spike4711093",
    "=Jekyll()",
    "BAD Jekyll",
    "Jekyll end",
    "HV 4711093",
]
MARKS = [(3 + 3 * n, 0, label) for n, label in enumerate(LABELS)]
EXTRA = ["Jekyll", "Erika ECG", "4711093", "17.03.21"]


def with_extra(microvolts, rng):
    return [*NAMES, *EXTRA], np.vstack([microvolts, rng.normal(0, 20, (4, microvolts.shape[1]))])


def edf(path, names, signals):
    units = ["uV"] * 19 + ["Jekyll"] * 4
    eeg_files.write_edf(
        path,
        names,
        signals,
        units,
        filters=TEXT,
        who=ERIKA,
        marks=MARKS,
        about=f"Startdate 17-MAR-2021 {TEXT}",
    )
    content, at = bytearray(path.read_bytes()), 256 + 16 * 24
    for start in (at, 256 * 25 - 32 * 24, 200):  # the transducer, and both reserved fields
        content[start : start + len(TEXT)] = TEXT.encode()
    path.write_bytes(content)


def brainvision(path, names, signals):
    marks = [f"Comment,{label},{250 * at},1,0" for at, _, label in MARKS]
    marks += ["Jekyll,S  1,9,1,0", "New Segment,,1,1,0,20210317100000000000"]
    eeg_files.write_brainvision(path, names, signals, marks=marks)
    path.write_text(f"{path.read_text()}[Comment]\n{TEXT}\n")


def eeglab(path, names, signals):
    keys = ("setname", "filepath", "subject", "group", "condition", "comments", "history", "ref")
    fields = dict.fromkeys(keys, TEXT)
    eeg_files.write_eeglab(
        path, names, signals, events=[(label, 250.0 * at, 0.0) for at, _, label in MARKS], **fields
    )


def persyst(path, names, signals):
    keys = "First Middle Last FullName ID MedicalRecordN Physician Technician History Comments1"
    patient = "".join(f"{key}={TEXT}\n" for key in keys.split()) + "BirthDate=08/12/64"
    eeg_files.write_persyst(
        path, names, signals, patient, "\n".join(f"{at},0,0,100,{label}" for at, _, label in MARKS)
    )


def planted(raw):
    """Every text that a FIF header holds."""
    raw.set_meas_date(datetime(2021, 3, 17, 10, tzinfo=UTC))
    names = dict.fromkeys(("first_name", "middle_name", "last_name", "his_id"), TEXT)
    stamp = {"version": 1, "machid": np.zeros(2, np.int32), "secs": 1615975200, "usecs": 0}
    step = {
        "block_id": stamp,
        "date": (1615975200, 0),
        "creator": TEXT,
        "experimenter": TEXT,
        "max_info": {},
    }
    mne_private.set_locked(
        raw.info,
        subject_info=names | {"birthday": date(1964, 8, 12), "id": 4711093},
        device_info=dict.fromkeys(("type", "model", "serial", "site"), TEXT),
        proc_history=[step],
        hpi_meas=[{"creator": TEXT, "hpi_coils": []}],
        **dict.fromkeys(
            ("description", "experimenter", "proj_name", "acq_pars", "acq_stim", "xplotter_layout"),
            TEXT,
        ),
    )
    vector = mne.compute_proj_raw(raw, n_eeg=1, n_mag=1, n_grad=0, verbose="error")[0]
    vector["desc"] = TEXT
    raw.add_proj([vector], verbose="error")
    return raw.set_annotations(mne.Annotations(*zip(*MARKS, strict=True)))


def fif(path, names, signals):
    raw = mne.io.RawArray(1e-6 * signals, mne.create_info(names, SFREQ, "eeg"), verbose="error")
    planted(raw).save(path, verbose="error")


def egi(path, _, signals):
    signals = eeg_files.spread(signals[:19], eeg_files.stock_net("GSN-HydroCel-129")[1])
    who = dict.fromkeys(("Patient ID", "Last (Family) Name", "Technician"), TEXT)
    eeg_files.write_egi(path, signals - signals[-1], MARKS, who)


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # Curry's reader leaves its files open
@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        (".edf", edf),
        (".bdf", edf),
        (".vhdr", brainvision),
        (".set", eeglab),
        (".lay", persyst),
        ("_raw.fif", fif),
        (".data", lambda *given: eeg_files.write_nicolet(*given, 4711093)),
        (
            ".EEG",
            lambda *given: eeg_files.write_nihon_kohden(
                *given, MARKS, who=("Jekyll", "4711093", "1964/08/12")
            ),
        ),
        (
            ".TRC",
            lambda *given: eeg_files.write_micromed(
                *given, MARKS, ("Jekyll", "Erika"), (8, 12, 64)
            ),
        ),
        (
            ".cdt",
            lambda path, names, signals: eeg_files.write_curry(path, NAMES, signals[:19], MARKS),
        ),
        pytest.param(".mff", egi, marks=pytest.mark.slow),
    ],
)
def test_eeg(converted, microvolts, rng, suffix, write):
    write(
        path := converted.root / f"Jekyll 4711093 2021-03-17{suffix}", *with_extra(microvolts, rng)
    )
    assert converted.command(path) == 0, converted.said
    converted.assert_nameless()
    assert b"Jekyll 4711093" in contents(converted.private)["recordings.tsv"]
    assert suffix == ".data" or b"\tsz Jekyll" in contents(converted.private)["codes.tsv"]
    assert not any(label.startswith("=") for *_, label in converted.marks())
    assert suffix == ".mff" or read_eeg(converted).error(microvolts) < 0.11


def test_the_sidecars_of_a_dataset(converted, study, microvolts, rng):
    keys = (
        "EEGReference CapManufacturer CapManufacturersModelName EEGPlacementScheme InstitutionName"
    )
    path = file_of(study, **dict.fromkeys(keys.split(), TEXT), ConversionWarnings=[TEXT])
    names, signals = with_extra(microvolts, rng)
    eeg_files.write_edf(path, [*(f"{name}-Jekyll" for name in NAMES), *EXTRA], signals / 1000)
    write_table(
        study,
        "channels",
        name=[*names, "Mustermann"],
        units=TEXT,
        status=["good"] * 23 + ["bad"],
        status_description=TEXT,
    )
    write_table(
        study, "events", onset=[3], duration=[0], trial_type=[TEXT], note=[ERIKA], seen=[TEXT]
    )
    assert converted.command(path) == 0, converted.said
    converted.assert_nameless()
    found = read_eeg(converted)
    assert found.error(microvolts) < 62  # the EDF's steps, a thousand times as large
    assert ["unit" in one or "as bad" in one for one in found.remarks.warnings] == [True, True]


@pytest.mark.parametrize(
    "vendor",
    [
        "fif",
        pytest.param("ctf", marks=pytest.mark.slow),
        pytest.param("kit", marks=pytest.mark.slow),
    ],
)
def test_meg(converted, head, rest, rng, vendor):
    raw = bids.make_raw(head, rest, rng)
    if vendor == "fif":
        extra = mne.io.RawArray(rest[:4], mne.create_info(EXTRA, SFREQ, "misc"), verbose="error")
        raw.add_channels([extra], force_update_info=True).rename_channels(
            {raw.ch_names[0]: "Mustermann"}
        )
        planted(raw).save(path := converted.root / "Jekyll_raw.fif", verbose="error")
    elif vendor == "ctf":
        path = write_ctf(None, converted.root / "Jekyll.ds", raw)
        header = next(path.glob("*.res4"))
        content = bytearray(header.read_bytes())
        for at in (8, 264, 520, 1360, 1392, 1648, 1680, 1712, 1744):  # each of its texts
            content[at : at + len(TEXT)] = TEXT.encode()
        header.write_bytes(content)
    else:
        path = write_kit(converted.root, head, rest, rng).con
        content = bytearray(path.read_bytes())
        at = int.from_bytes(content[16:20], "little") + 12  # the system's name, and its comment
        for start in (at, at + 260):
            content[start : start + len(TEXT)] = TEXT.encode()
        path.write_bytes(content)
    assert converted.command(path, "--line-freq", 50) == 0, converted.said
    converted.assert_nameless()
    assert (1615975200).to_bytes(4) not in next(converted.bids.rglob("*.fif")).read_bytes()


def test_dicom(converted, microvolts):
    texts = {
        one[4]: TEXT
        for tag, one in DicomDictionary.items()
        if one[0] in ("PN", "LO", "LT", "ST") and tag >> 16 in (8, 16, 24, 32) and one[4]
    }
    folder = write_dicom(
        converted.root / "Jekyll", bids.blob(np.zeros(3), 10), enhanced=True, **texts
    )
    assert converted.command(converted.edf("a.edf", microvolts), "--t1w", folder) == 0
    converted.assert_nameless()


@pytest.mark.slow
def test_results_reports_and_logs_with_a_label_that_is_settled(patient, microvolts, rng, scalp):
    times = np.linspace(2, 38, 20)
    signals = microvolts + 120 * spikes(patch_at(scalp, [-52, -20, 35])[0], times, 40 * SFREQ)
    marks = [(at, 0, "spike Jekyll") for at in times] + [(20, 0, "wife phoned about the seizure")]
    names, signals = with_extra(signals, rng)
    assert patient.command(patient.edf("Jekyll.edf", signals, marks, names, who=ERIKA)) == 65
    assert "--spike-events 'spike Jekyll' or with --ignore-events 'spike Jekyll'" in patient.said
    patient.assert_nameless()
    flags = [
        "--spike-events",
        "spike Jekyll",
        "--ignore-events",
        marks[-1][2],
        "--exclude-events",
        "Erika",
    ]
    assert patient.command(*flags) == 0, patient.said
    assert "--exclude-events names 'Erika', which no recording has" in patient.said
    assert patient.table("*_spikes.tsv").loc[0, ["n_marked", "side"]].tolist() == [20, "left"]
    assert json.loads(patient.one("*_qc.json").read_text())["Warnings"] == []
    patient.assert_nameless()


WORDS = (
    "seizure|sz|spike|end|start|no|HV|left|F7|?|3|sleep|note|mentions|bad|post|Jekyll|17.03.21|=|_"
)


@given(st.lists(st.sampled_from(WORDS.split("|")), min_size=1, max_size=4).map(" ".join))
def test_a_code_is_read_as_its_label_is_and_names_nobody(label):
    code = label_code(Record(), label)
    own, coded = read_label(label), read_label(code)
    assert coded.is_plain
    assert (coded.kind, coded.mention, coded.is_spike) == (own.kind, own.mention, own.is_spike)
    assert not any(word in code for word in ("Jekyll", "17.03", "="))


def test_usual_channels_keep_their_names():
    usual = "EEG Fp1-LE|T3-T5|POL $A1|POL DC01|EKG1|E128|EEG 017|MEG 0113|STI 014|FFC1h|SpO2|Photic"
    assert all(map(is_usual_channel, usual.split("|")))
    assert not any(map(is_usual_channel, [*EXTRA, "Wu ECG", "=A1", "Fp1 Li"]))
