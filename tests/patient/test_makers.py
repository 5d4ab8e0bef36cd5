"""Makers' files give their own marks and channels, or a refusal that names the maker."""

import eeg_files
import mne
import numpy as np
import pytest
from ctf_folders import write_ctf
from eeg_study import CONNECTED, NAMES, bipolar, read_eeg

from megabnapp.io.eeg.formats import open_eeg
from megabnapp.io.events import annotated_events
from megabnapp.marks.clock import time_of_day
from megabnapp.remarks import Remarks
from megabnapp.simulation import bids
from megabnapp.workflows.patient.headers import stated_in

SEIZURE = [(5, 0, "eyes closed"), (25, 0, "seizure onset"), (35, 0, "seizure end")]


def test_nihon_kohdens_edf_has_each_mark_at_its_own_time(converted, microvolts):
    marks = [(8.61, 0, "spike"), (8.9, 0, "spike"), (20.25, 5, "seizure")]
    assert (
        converted.command(converted.edf("a.edf", microvolts, marks, starts=range(40), nul=b"")) == 0
    )
    assert converted.marks() == marks


@pytest.mark.parametrize("suffix", [".EEG", ".eeg"])
def test_nihon_kohden_with_a_pause(converted, microvolts, suffix):
    eeg_files.write_nihon_kohden(
        path := converted.root / f"a{suffix}", NAMES[::-1], microvolts[::-1], SEIZURE, [21]
    )
    assert converted.command(path) == 0
    found = read_eeg(converted)
    assert (found.error(microvolts) < 0.11, found.gaps) == (True, [20])
    assert [one for one in converted.marks() if one[2] != "BAD gap"] == SEIZURE
    assert [time_of_day(found.recording.clock, at) for at in (5, 25)] == ["10:00:05", None]


def test_nihon_kohdens_labels_keep_their_accents(converted, microvolts):
    marks = [(10, 0, "yeux fermés")]
    eeg_files.write_nihon_kohden(path := converted.root / "a.EEG", NAMES, microvolts, marks)
    assert (converted.command(path), converted.marks()) == (0, marks)


def test_nihon_kohdens_unread_comments_and_a_missing_log_are_told(converted, microvolts):
    eeg_files.write_nihon_kohden(
        path := converted.root / "a.EEG", NAMES, microvolts, [(30, 0, "P_COMMENT")]
    )
    assert converted.command(path) == 0
    found = read_eeg(converted)
    assert np.flatnonzero(found.recording.marked).tolist() == list(range(30, 40))
    assert "comments at 30 s are not read" in found.remarks.warnings[0]
    path.with_suffix(".LOG").unlink()
    assert (converted.command(path), "No LOG file" in converted.said) == (0, True)
    assert "marks may be lost" in read_eeg(converted).remarks.warnings[0]


def test_what_no_library_reads_is_refused_by_its_makers_name(converted, microvolts):
    root = converted.root
    eeg_files.write_nihon_kohden(root / "new.EEG", NAMES, microvolts, model="EEG-1100C V02.00")
    eeg_files.write_nihon_kohden(
        root / "stub.EEG", NAMES[:1], microvolts[:1, :250], model="EEG-1200A V01.00"
    )
    with (root / "stub.EEG").open("ab") as file:
        file.write(microvolts.astype("<i2").tobytes())
    (root / "study").mkdir()
    for name in ("study/a.eeg", "study/a.erd", "a.e", "a.TRC"):
        (root / name).write_bytes(bytes(4096))
    for name, old, new in (
        ("named", "[ChannelMap]", "[Other]"),
        ("headed", "Length=0", "Length=512"),
    ):
        eeg_files.write_persyst(path := root / f"{name}.lay", NAMES, microvolts)
        path.write_text(path.read_text().replace(old, new))
    for name, cause in {
        "new.EEG": "Nihon Kohden's EEG-1100C V02.00",
        "stub.EEG": "Nihon Kohden's EEG-1200A",
        "study": "Natus",
        "study/a.eeg": "Natus",
        "a.e": "Nicolet",
        "a.TRC": "Micromed",
        "named.lay": "names are not in the file",
        "headed.lay": "another maker's format",
    }.items():
        assert converted.command(root / name) == 65
        assert (cause in converted.said, "as EDF+" in converted.said) == (True, True), (
            converted.said
        )


def test_persysts_marks_beside_an_edf(converted, microvolts):
    comments = "0.5,39,0,65536,@SeizuresProcessed(P14) v=2020.01.01 alg=5\n"
    comments += "20,5,0,65536,@SeizureDetected(P14) p=0.9"
    eeg_files.write_persyst(path := converted.root / "a.lay", NAMES, microvolts, "", comments)
    path.with_suffix(".dat").unlink()
    path.write_text(path.read_text().replace("a.dat", "a.edf").replace("Interleaved", "EDF"))
    assert converted.command(converted.edf("a.edf", microvolts)) == 0
    assert "in the .lay beside it are not read" in read_eeg(converted).remarks.warnings[0]
    assert converted.command(path) == 0
    found = read_eeg(converted)
    assert np.flatnonzero(found.recording.gaps["seizure"]).tolist() == list(range(20, 25))
    assert found.remarks.warnings == []


def test_marks_that_a_reader_drops_or_moves_are_told(converted, microvolts):
    eeg_files.write_persyst(
        path := converted.root / "a.lay", NAMES, microvolts, "", "3600,0,0,0,spike\n3700,0,0,0,sz"
    )
    assert converted.command(path) == 0
    assert read_eeg(converted).remarks.warnings == [
        "2 of its marks lie before it or past its end, and are not used."
    ]
    marks = [(25, 0, "spike"), (900, 0, "spike")]
    assert (
        converted.command(
            converted.edf("b.edf", microvolts[:, ::-1], marks, starts=[*range(20), *range(50, 70)])
        )
        == 0
    )
    assert [text[:23] for text in read_eeg(converted).remarks.warnings] == [
        "1 of its marks lie in a",
        "1 of its marks lie befo",
    ]


def test_micromed_with_notes_and_a_pause(converted, microvolts):
    eeg_files.write_micromed(
        path := converted.root / "a.trc", NAMES, microvolts, SEIZURE, pause=(21, 100)
    )
    assert converted.command(path) == 0
    found = read_eeg(converted)
    assert (found.error(microvolts) < 0.11, found.gaps) == (True, [21])
    assert [one for one in converted.marks() if one[2] != "BAD gap"] == SEIZURE
    assert time_of_day(found.recording.clock, 25) == "10:02:05"


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # Curry's reader leaves its files open
def test_currys_events_of_one_type_keep_their_remarks(converted, microvolts):
    eeg_files.write_curry(
        path := converted.root / "a.cdt", NAMES, microvolts, [*SEIZURE, (37, 2, "HV")]
    )
    assert (converted.command(path), converted.marks()) == (0, [*SEIZURE, (37, 2, "HV")])


def test_egis_events_keep_their_labels_and_durations(converted, microvolts):
    signals = eeg_files.spread(microvolts[:, :5000], eeg_files.stock_net("GSN-HydroCel-129")[1])
    eeg_files.write_egi(
        path := converted.root / "a.mff", signals - signals[-1], [(12, 5, "Seizure")]
    )
    assert (converted.command(path), converted.marks()) == (
        0,
        [(12, 5, "Seizure"), (12, 5, "note 1")],
    )
    assert "categories" not in converted.said


def test_a_ctf_marker_in_an_old_code_page_and_neuromags_lists(converted, head, rest, rng):
    folder = write_ctf(None, converted.root / "run.ds", bids.make_raw(head, rest, rng))
    (folder / "MarkerFile.mrk").write_bytes(
        "NUMBER OF MARKERS:\n1\n\nNAME:\npointe_répétée\nNUMBER OF SAMPLES:\n1\nLIST OF SAMPLES:\n"
        "TRIAL NUMBER\t\tTIME FROM SYNC POINT (in seconds)\n+0\t\t+5.5\n".encode("latin-1")
    )
    for name in ("run.evl", "run-eve.fif", "run2.eve"):
        (converted.root / name).touch()
    assert converted.command(folder, "--line-freq", 50) == 0
    assert (
        next(converted.bids.rglob("*events.tsv")).read_text().endswith("5.5\t0.0\tpointe_répétée\n")
    )
    assert (
        "The marks in the -eve.fif and .evl beside it are not read"
        in next(converted.bids.rglob("*_meg.json")).read_text()
    )


@pytest.mark.parametrize("prefix", ["EEG.", "RDA_", "Amp 1 - ", "amp"])
def test_a_prefix_on_every_channel(converted, microvolts, prefix):
    pairs, signals = bipolar(microvolts, CONNECTED)
    names = [f"{prefix}{one}-{prefix}{other}" for one, other in pairs]
    if len(prefix) > 4:  # twice would not fit into EDF
        names, signals = [prefix + name for name in NAMES], microvolts
    assert converted.command(converted.edf("a.edf", signals, names=names)) == 0, converted.said
    assert read_eeg(converted).error(microvolts) < 0.3


def opened(path, scratch):
    scratch.mkdir()
    with mne.use_log_level("error"):
        raw = open_eeg(path, scratch, Remarks())
    return raw, [(round(one.onset, 3), one.label) for one in annotated_events(raw)]


def test_the_real_nihon_kohden_file_equals_its_own_export(data, tmp_path, converted):
    paths = [data / f"hospital-files/nihon-kohden/MB0400FU.{one}" for one in ("EEG", "EDF")]
    (own, marks), (export, exported) = (opened(one, tmp_path / one.suffix) for one in paths)
    assert marks == [(0, "REC START ALLE EEG"), (1.14, "A1+A2 OFF")]
    assert exported == [(0, "Segment: REC START ALLE EEG"), marks[1]]
    for site in ("Fp2", "T3", "Cz"):
        np.testing.assert_allclose(
            own.get_data(site), export.get_data(f"EEG {site}-Ref"), atol=2e-7
        )
    (stated,) = stated_in(paths[0], own.info)
    assert (stated.name, stated.numbers, stated.born) == (
        "Test_no_cap Asdf",
        ("6416",),
        "2019/01/01",
    )
    assert converted.command(*paths) == 0, converted.said
    assert len(list(converted.bids.rglob("*.vhdr"))) == 1
    assert time_of_day(read_eeg(converted).recording.clock, 0) == "16:00:16"


def test_the_real_persyst_and_micromed_files(data, tmp_path):
    raw, marks = opened(next(data.glob("hospital-files/persyst/*.lay")), tmp_path / "persyst")
    assert sorted(marks) == [
        (0, "CLip2"),
        (0, "seizure"),
        (1, "seizure"),
        (1, "seizure1,2"),
        (3.73, "Clip1"),
    ]
    assert (len(raw.ch_names), raw.ch_names[12], raw.n_times) == (83, "T7", 847)
    assert f"{raw.info['meas_date']:%H:%M:%S.%f}" == "02:37:48.360000"
    raw, marks = opened(next(data.glob("hospital-files/micromed/*.TRC")), tmp_path / "micromed")
    assert marks == [(round(sample / 256, 3), "1") for sample in (52, 289, 519, 979)]
    assert (len(raw.ch_names), raw.ch_names[25], raw.ch_names[-1], raw.n_times) == (
        64,
        "T7",
        "EMG",
        1000,
    )
    counts = np.fromfile(next(data.glob("hospital-files/micromed/*.TRC")), "<u2", offset=408170)
    np.testing.assert_allclose(raw.get_data("T7")[0], (counts[25::64] - 32768.0) * 6400e-6 / 65536)
