"""The account of each channel, from the header and the sidecars of simulated EEG."""

import numpy as np
import pytest
from eeg_files import write_brainvision, write_edf, write_eeglab, write_eeglab_73
from eeg_study import NAMES, file_of, read_eeg, write_table
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support import SFREQ

from megabnapp.channel_names import match_names
from megabnapp.errors import DataError
from megabnapp.io.eeg.edf import EdfHeader

pytestmark = pytest.mark.xdist_group("eeg")

STEP_UV = 0.07  # of the EDF's 16 bits
T7, CZ = NAMES.index("T7"), NAMES.index("Cz")


@pytest.mark.parametrize(
    ("listed", "names", "expected"),
    [
        (["EEG-17", "EEG-1"], ["EEG-1", "EEG-17", "EEG-2"], [[1], [0]]),
        (["EEG-3"], ["EEG-1", "EEG-17"], [[]]),
        (["MLC11", "meg0113"], ["MEG 0113", "MLC11-2910"], [[1], [0]]),
        (["T7"], ["EEG T3-Ref-0", "EEG T3-Ref-1", "T4"], [[0, 1]]),
        (["T3", "T3"], ["T3-0", "T3-1"], [[0], [1]]),
        (["E17", "Fp1"], ["EEG 017", "Fp1-A1"], [[0], [1]]),
        (["Fp1"], ["Fp1-F7", "Fp1-F3"], [[]]),
    ],
)
def test_names_are_matched(listed, names, expected):
    assert match_names(listed, names) == expected


@given(st.lists(st.text("EeG T37-_1", max_size=7), unique=True, max_size=8), st.randoms())
def test_names_as_written_find_themselves_in_any_order(names, random):
    listed = random.sample(names, len(names))
    assert match_names(listed, names) == [[names.index(name)] for name in listed]


@pytest.mark.parametrize("form", ["{0}/{0}", "EEG {} Ref", "EEG{}-avg", "POL {}.", "{}(LE)"])
def test_other_spellings(study, microvolts, form):
    write_edf(file_of(study), [form.format(name) for name in NAMES], microvolts)
    read = read_eeg(study)
    assert (read.error(microvolts) < STEP_UV, read.remarks.warnings) == (True, [])


def test_a_bad_mark_lands_on_a_repeated_name_and_on_no_other(study, microvolts):
    names = [f"EEG {name}-Ref" for name in [*NAMES, "T3"]]
    names[T7] = names[-1]
    write_edf(file_of(study), names, [*microvolts, microvolts[T7]])
    write_table(study, "channels", name=names[:-1], status=["good"] * T7 + ["bad"] + ["good"] * 11)
    assert set(read_eeg(study).recording.bad) == {"EEG T3-Ref-0", "EEG T3-Ref-1"}
    write_table(study, "channels", name=names, status=["good"] * T7 + ["bad"] + ["good"] * 12)
    electrodes = read_eeg(study).recording.cap.electrodes
    assert [one.name for one in electrodes if one.site == "T7"] == ["EEG T3-Ref-1"]


@pytest.mark.parametrize("suffix", ["edf", "vhdr"])
def test_a_unit_in_capitals(study, microvolts, suffix):
    if suffix == "edf":
        write_edf(file_of(study), NAMES, microvolts, ["UV", "uv"] + ["uV"] * 17)
    else:
        write_brainvision(file_of(study, suffix), NAMES, microvolts, unit="UV")
    read = read_eeg(study)
    assert (read.error(microvolts) < STEP_UV, read.remarks.warnings) == (True, [])


@pytest.mark.parametrize(
    "stated",
    [
        {"HardwareFilters": {"Highpass": {"cutoff (Hz)": 1.6, "order": 1}}},
        {"HardwareFilters": {"RC filter": {"time constant (s)": 0.09947}}},
        {"SoftwareFilters": {"Band-pass": {"low cutoff": "1.6 Hz", "high cutoff": 70}}},
        {"SoftwareFilters": {"bandpass": [1.6, 70], "Notch": {"frequency": 50}}},
        {"low_cutoff": 1.6, "high_cutoff": 70},
        {"low_cutoff": 70, "high_cutoff": 1.6},
    ],
)
@pytest.mark.slow
def test_a_high_pass_that_only_a_sidecar_states_is_refused(study, microvolts, stated):
    write_edf(file_of(study, **({} if "low_cutoff" in stated else stated)), NAMES, microvolts)
    write_table(study, "channels", name=NAMES, **(stated if "low_cutoff" in stated else {}))
    assert study.quick() == 65
    assert "high-pass filtered at 1.6" in study.said


def test_what_is_no_high_pass(study, microvolts):
    filters = {"Highpass": {"cutoff": 0.1, "order": 4, "Roll-off": 12}, "EMG high-pass": 10}
    write_edf(file_of(study, HardwareFilters=filters | {"Lowpass": 70}), NAMES, microvolts)
    assert read_eeg(study).recording.raw.info["highpass"] == 0.1


@pytest.mark.parametrize("filters", ["HP:70Hz LP:0.5Hz", "HP:10 LP:250", "HP:3"])
def test_a_high_pass_that_the_signal_refutes(study, microvolts, filters):
    write_edf(file_of(study), NAMES, microvolts, filters=filters)
    if filters == "HP:3":  # which an amplifier could have, so the table must deny it
        assert read_eeg(study).recording.raw.info["highpass"] == 3
        write_table(study, "channels", name=NAMES, low_cutoff=0.05)
    read = read_eeg(study)
    assert read.recording.raw.info["highpass"] == 0
    assert ["the signal has its delta" in text for text in read.remarks.warnings] == [True]
    cut = signal.filtfilt(*signal.butter(2, 10, "high", fs=SFREQ), microvolts)
    write_edf(file_of(study), NAMES, cut, filters=filters)
    assert read_eeg(study).recording.raw.info["highpass"] >= 3


def test_one_electrode_with_its_own_high_pass_is_left_out(study, microvolts):
    write_edf(file_of(study), NAMES, microvolts, filters=["HP:5Hz"] + ["HP:0.3s"] * 18)
    assert list(read_eeg(study).microvolts.index) == NAMES[1:]


def test_the_mains_settle_a_conflict_of_rates(study, microvolts):
    times = np.arange(microvolts.shape[1])
    for true_rate in (SFREQ, 200):
        hum = 20 * np.sin(2 * np.pi * 50 * times / true_rate)
        write_edf(file_of(study, SamplingFrequency=200), NAMES, microvolts + hum)
        if true_rate == SFREQ:
            assert read_eeg(study).remarks.warnings == []
    with pytest.raises(DataError, match="the header is wrong"):
        read_eeg(study)


@pytest.mark.parametrize("text", ["Cz", "placed on Cz (ground at AFz)", "Cz; bipolar EOG"])
def test_a_reference_is_added_only_if_the_signal_bears_it_out(study, microvolts, rng, text):
    others = np.delete(microvolts, CZ, axis=0)
    ears = microvolts[[T7, NAMES.index("T8")]].mean(axis=0) + rng.normal(0, 3, len(others[0]))
    for reference, count in ((microvolts[CZ], 19), (others.mean(axis=0), 18), (ears, 18)):
        write_edf(file_of(study, EEGReference=text), np.delete(NAMES, CZ), others - reference)
        read = read_eeg(study)
        assert len(read.microvolts) == count
        assert count == 18 or read.error(microvolts) < STEP_UV


def test_the_ground_is_no_reference(study, microvolts):
    write_edf(file_of(study, EEGReference="nose tip (ground at AFz)"), NAMES, microvolts)
    assert list(read_eeg(study).microvolts.index) == NAMES


def test_joins_in_the_events_table(study, microvolts):
    write_edf(file_of(study, RecordingType="discontinuous"), NAMES, microvolts)
    kinds = ["boundary", "discontinuity", "BAD boundary"]
    write_table(study, "events", onset=[10, 20, 30], duration=[5, None, 0], trial_type=kinds)
    assert read_eeg(study).gaps == [10, 20, 30]


def test_eeglabs_boundaries_and_trials(study, microvolts):
    events = [("boundary", 10.5 * SFREQ, np.nan), (-99.0, 20.5 * SFREQ, 512.0)]
    write_eeglab(file_of(study, "set"), NAMES, microvolts, events=events)
    assert read_eeg(study).gaps == [10, 20]
    trials = microvolts.reshape(19, 4, -1).transpose(0, 2, 1)
    write_eeglab(file_of(study, "set"), NAMES, trials)
    read = read_eeg(study)
    assert (read.gaps, read.error(microvolts) < 1e-3) == ([], True)
    write_eeglab(file_of(study, "set"), NAMES, trials + 20 * trials[:, :1])
    assert read_eeg(study).gaps == [10, 20, 30]


def test_matlab_73(study, microvolts):
    path = file_of(study, "set")
    write_eeglab_73(path, NAMES, microvolts)
    assert read_eeg(study).error(microvolts) < 1e-3
    path.write_bytes(path.read_bytes()[:1024])
    with pytest.raises(DataError, match="version 7"):
        read_eeg(study)


def test_an_edf_is_known_by_its_content(study, microvolts):
    path = file_of(study)
    write_edf(path.with_suffix(".bdf"), NAMES, microvolts)
    content = path.with_suffix(".bdf").read_bytes()
    path.with_suffix(".bdf").unlink()
    path.write_bytes(content[:252] + content[252:256].replace(b" ", b"\0") + content[256:])
    read = read_eeg(study)
    assert (read.error(microvolts) < 1e-3, read.remarks.warnings) == (True, [])
    path.write_bytes(content[: len(content) // 2])
    assert read_eeg(study).remarks.warnings == [
        "The file is cut off: its header counts 40 s, and it holds 19 s."
    ]


def test_ansi_markers(study, microvolts):
    marks = ["Comment,Augen geöffnet,2501,1,0"]
    write_brainvision(file_of(study, "vhdr"), NAMES, microvolts, marks=marks, coding="cp1252")
    assert [(one.label, one.onset) for one in read_eeg(study).recording.marks] == [
        ("Augen geöffnet", 10)
    ]


@pytest.mark.slow
def test_the_report_shows_the_account(study, microvolts, rng):
    names = [*NAMES, "EKG", "<b>spare"]
    write_edf(file_of(study), names, [*microvolts, *rng.normal(0, 9, (2, len(microvolts[0])))])
    write_table(study, "channels", name=names, status=["bad"] + ["good"] * 20)
    assert study.run("participant", "--template-anatomy", "--epoch-length", 20) == 0
    rows = {(*row["names"],): (row["use"], row["status"]) for row in study.qc()["Channels"]}
    assert rows == {
        ("Fp1",): ("scalp EEG", "bad: marked in channels.tsv"),
        (*NAMES[1:],): ("scalp EEG", "good"),
        ("EKG",): ("ECG, for cleaning", "good"),
        ("<b>spare",): ("not used: no scalp electrode with a known place", "good"),
    }
    assert ">&lt;b&gt;spare</td><td>not used" in (study.out / "sub-01.html").read_text()


@pytest.mark.parametrize(
    ("text", "edges"), [("HP:0.5Hz LP:1.5kHz", (0.5, 1500)), ("HP:300ms LP:70", (0.53, 70))]
)
def test_filters_in_any_unit(study, microvolts, text, edges):
    write_edf(file_of(study), NAMES, microvolts, filters=text)
    first = EdfHeader.read(file_of(study)).channels[0]
    assert (first.highpass, first.lowpass) == pytest.approx(edges, abs=0.01)


def test_a_table_as_a_spreadsheet_saves_it(study, microvolts):
    write_edf(file_of(study), NAMES, microvolts)
    write_table(study, "channels", name=NAMES, type="EEG.", low_cutoff="0,7", high_cutoff="45,5")
    first = read_eeg(study).recording.channels[0]
    assert (first.kind, first.highpass, first.lowpass) == ("eeg", 0.7, 45.5)
