"""Marked seizures, activations and sleep stay out of the resting maps."""

import json

import mne
import numpy as np
import pytest
from eeg_files import write_edf
from eeg_study import NAMES, file_of, read_eeg, write_table
from hypothesis import given
from hypothesis import strategies as st

from megabnapp.errors import DataError
from megabnapp.io.events import marked_states
from megabnapp.marks.event_labels import read_label
from megabnapp.marks.events import Event, EventChoice, left_out, seizure_spans, spike_marks
from megabnapp.remarks import Remarks
from megabnapp.signals.signal import spans
from megabnapp.simulation import bids

LABELS = {
    "seizure": "Seizure|sz|sz_foc_ia_m_automatisms|sz_gen|SZ1|fnsz|SeizureOnset|seizure, not awake"
    "|Seizure: stops talking|seizure L post temporal|Anfallsbeginn|début de crise|fine crisi"
    "|Seizure No. 3|sz from sleep",
    "postictal": "postictal|Post-ictal",
    "hyperventilation": "Hyperventilation|HV start|Comment/HV 1 min|Post HV",
    "photic stimulation": "Photic 10 Hz|IPS|photic_stimulation",
    "calibration": "REC START CAL|Calibration|BioCal",
    "sleep": "N2|Sleep stage 3|Sleep stage R|REM|asleep|Drowsy|stage N1|sleep_onset|falls asleep"
    "|Drowsy/Stage 1|non-REM sleep",
    None: "bckg|interictal|inter-ictal|no seizure|seizure free|preictal|spike|Sleep stage W|"
    "Stimulus/S  1|R|sleep deprived|size|vocal|eyes closed|Sleep stage ?|not asleep|"
    "patient cannot sleep|pas de crise|kein Anfall|SeizuresProcessed|sharp artifact|XLSpike"
    "|Started Analyzer - XLEvent / ECG",
    "unclear mark": "anti-seizure medication given|seizure?|possible sz|seizure no. 2 seen|XLEvent|"
    "bad seizure|non-epileptic seizure|seizure L post|seizure detection off|spike Jekyll|HV, dizzy"
    "|r/o seizure|V.a. Anfall|0 seizures|sz +/-|seizure start/end|Seizure 17.03|seizure J S"
    "|spike post|status epilepticus|tonic-clonic|Push button|décharge critique|발작",
}


def found(*events, n_seconds=1000, **choice):
    masks = left_out([[Event(*one) for one in events]], EventChoice(**choice), n_seconds)
    return {why: [(one.start, one.stop) for one in spans(mask)] for why, mask in masks.items()}


@pytest.mark.parametrize("kind", LABELS)
def test_the_usual_labels_in_any_letter_case(kind):
    for label in LABELS[kind].split("|"):
        cases = (
            [label]
            if label in ("SeizureOnset", "SeizuresProcessed")
            else [label, label.upper(), label.lower()]
        )
        assert [read_label(one).kind for one in cases] == [kind] * len(cases), label


def test_a_duration_and_a_pair_of_marks_say_the_same():
    right = {"seizure": [(50, 100)], "recovery": [(100, 400)]}
    assert found(("sz", 50, 50)) == right
    assert found(("Seizure onset", 50, 0), ("spike", 70, 0), ("sz end", 100, 0)) == right
    assert found(("seizure", 50, 0))["seizure"] == [(50, 170)]
    assert found(("seizure end", 200, 0))["seizure"] == [(80, 200)]
    assert found(("REC START CAL", 0, 0), ("REC START EEG", 80, 0))["calibration"] == [(0, 80)]


def test_only_a_label_that_is_known_as_a_whole_is_a_spike():
    spikes = "spike|XLSpike|left IED|Sharp wave F7-T3|spike and wave|pointe répétée|Spitze links"
    others = "sharp artifact|artifact sharp|vertex sharp wave|no spikes|"
    others += "Started Analyzer - XLSpike|spike?|spike Jekyll"
    events = [Event(label, n, 0) for n, label in enumerate(f"{spikes}|{others}".split("|"))]
    assert [one.label for one in spike_marks(events, ())] == spikes.split("|")


def test_a_mention_is_neither_localised_nor_rest_until_a_flag_settles_it():
    track = [Event("had a seizure, wife says", 100, 0), Event("spike Jekyll", 800.5, 0)]

    def read(**flags):
        remarks, choice = Remarks(), EventChoice(**flags)
        masks = marked_states([choice.settled(track)], choice, 1000, remarks)
        assert "wife" not in " ".join(remarks.warnings + remarks.notes)
        return (
            {why: mask.sum() for why, mask in masks.items()},
            seizure_spans([choice.settled(track)]),
            remarks,
        )

    masks, seizures, remarks = read()
    assert (masks, seizures) == ({"unclear mark": 121, "recovery": 300}, [])
    assert ["--seizure-events" in remarks.warnings[0], "--spike-events" in remarks.warnings[1]] == [
        True,
        True,
    ]
    assert remarks.asides[remarks.warnings[0]] == "Labels: 'had a seizure, wife says'."
    masks, seizures, remarks = read(seizures=(track[0].label,), spikes=("Spike Jekyll",))
    assert (masks, seizures, remarks.warnings) == (
        {"seizure": 120, "recovery": 300},
        [(100, 160)],
        [],
    )
    masks, seizures, remarks = read(ignore=tuple(one.label for one in track))
    assert (masks, seizures, remarks.warnings) == ({}, [], [])


def test_settling_a_label_keeps_the_usual_spikes_and_an_end_an_end():
    track = [Event(label, 100 * n, 0) for n, label in enumerate(["spike", "spike Jekyll", "blip"])]
    assert [len(spike_marks(track, (one,))) for one in ("spike Jekyll", "blip")] == [2, 1]
    track = [Event("Seizure: stops walking", 10, 0), Event("seizure ends, pt confused", 100, 0)]
    choice = EventChoice(seizures=tuple(one.label for one in track))
    assert seizure_spans([choice.settled(track)]) == [(10, 100)]
    assert found(("N2", 5, 0), ("awake, eyes closed", 30, 0)) == {"sleep": [(5, 30)]}


def test_an_end_belongs_to_the_last_seizure_alone():
    marks = [
        ("sz", 150),
        ("sz", 700),
        ("EEG onset", 1300),
        ("clinical onset", 1310),
        ("sz end", 1400),
    ]
    track = [Event(*one, 0) for one in marks]
    assert seizure_spans([track]) == [(150, 210), (700, 760), (1300, 1400)]
    assert found(*((*one, 0) for one in marks), n_seconds=2000)["seizure"] == [
        (150, 270),
        (700, 820),
        (1300, 1400),
    ]


def test_a_spikes_time_that_is_no_number_is_refused_and_marks_past_the_end_are_told(
    study, microvolts
):
    write_edf(file_of(study), NAMES, microvolts)
    write_table(study, "events", onset=["3", "1:03.0"], duration=0, trial_type="spike")
    with pytest.raises(DataError, match=r"line 3, column onset: '1:03\.0'"):
        read_eeg(study)
    write_table(study, "events", onset=[3, 3600], duration=0, trial_type="spike")
    assert read_eeg(study).remarks.warnings == [
        "Marks of spike lie before the recording or past its end."
    ]


def test_an_end_that_is_too_late_for_its_start_draws_a_warning():
    marks = [("sz", 100), ("sz end", 2500), ("sz", 3000), ("sz end", 3100), ("sz end", 9000)]
    remarks = Remarks()
    marked_states([[Event(*one, 0) for one in marks]], EventChoice(), 9999, remarks)
    (warning,) = remarks.warnings
    assert warning.startswith("The seizure at 100 s has its next end at 2500 s")


def test_a_stage_lasts_until_the_next():
    night = [("W", 0, 0), ("N1", 100, 0), ("N2", 200, 0), ("spike", 250, 0), ("awake", 600, 0)]
    assert found(*night) == {"sleep": [(100, 600)]}
    assert found(*night, only=("sleep stage 2",)) == {"other state": [(0, 200), (600, 1000)]}
    assert found(*night, ("sz", 300, 10), only=("N2",))["seizure"] == [(300, 310)]
    with pytest.raises(DataError, match="labels seen: W, N1, N2, spike, awake"):
        found(*night, only=("N3",))


def test_a_users_own_labels():
    events = [("Talking start", 10, 0), ("cough", 15.5, 0), ("talking_end", 20, 0)]
    assert found(*events, exclude=("TALKING",)) == {"excluded event": [(10, 20)]}
    assert found(*events, exclude=("cough",)) == {"excluded event": [(15, 16)]}
    eyes = [("EC", 10, 0), ("cough", 15, 0), ("Eyes Open", 40, 0), ("eyes_closed", 900, 0)]
    assert found(*eyes, only=("eyes closed",)) == {"other state": [(0, 10), (40, 900)]}


@given(st.lists(st.tuples(st.floats(-50, 900), st.floats(1.5, 200)), min_size=1, max_size=5))
def test_no_instant_of_a_seizure_is_kept(seizures):
    masks = left_out([[Event("sz", *one) for one in seizures]], EventChoice(), 1000)
    for onset, duration in seizures:
        times = np.linspace(onset + 1e-3, onset + duration - 1e-3, 300)
        assert masks["seizure"][times[(times >= 0) & (times < 1000)].astype(int)].all()


@pytest.mark.slow
def test_marks_from_the_file_and_the_table_shape_a_meg_epoch(study, head, rest, rng):
    raw = bids.make_raw(head, rest, rng)
    raw.set_annotations(mne.Annotations([0, 3], 0, ["Calibration", "cal off"]))
    path = bids.write_recording(study.bids, "sub-01_task-rest", raw)
    events = path.with_name("sub-01_task-rest_events.tsv")
    events.write_text("onset\tduration\teventType\n8\t22\tDr Who's rest\n34\t4\tsz_foc_a\n")
    assert study.quick() == 0
    stretches = [tuple(one.values()) for one in study.qc()["Cleaning"]["bad_stretches"]]
    assert {(0, 3, "calibration"), (34, 38, "seizure"), (38, 40, "recovery")} <= set(stretches)
    assert "'sz_foc_a': read as seizure, left out with 300 s after it" in study.said
    assert "Dr Who" in study.said
    assert "Dr Who" not in study.one("*_qc.json").read_text() + study.one("*.log").read_text()

    assert study.quick("--only-events", "dr who's REST") == 0
    sidecar = json.loads(study.one("*_bandpower.json").read_text())
    assert sidecar["Settings"]["only_events"] == "dr who s rest"
    assert 8 <= sidecar["Epochs"][0]["start"] <= 10

    events.write_text("onset\tduration\ttrial_type\nn/a\t4\tseizure\n")
    assert study.quick() == 65
    assert "line 2, column onset" in study.said
    assert str(study.root) not in study.one("*.log").read_text()
