"""Seconds that two of a patient's files share count once, and keep the marks of both."""

import mne
import numpy as np
import pytest
from eeg_study import CONNECTED, NAMES, bipolar, read_eeg
from marked import rhythm
from patient_folder import other_eeg
from scipy.signal import resample_poly
from support import SFREQ, contents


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
