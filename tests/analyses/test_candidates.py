"""The searches for unmarked seizures and spikes. What is planted is simulated."""

import mne
import numpy as np
import pytest
from eeg_study import NAMES
from hypothesis import given
from hypothesis import strategies as st
from marked import patch_at, spikes
from patient_folder import other_eeg
from support import SFREQ, read
from unmarked import LEFT, RIGHT, TIMES, negative, seizure

import megabnapp
from megabnapp.marks.decisions import CONFIRMED, Candidate, read_candidate
from megabnapp.signals import ictal
from megabnapp.simulation.bids import make_raw


def analysed(microvolts, marks=(), analyses="candidates", **options):
    info = mne.create_info(NAMES, SFREQ, "eeg")
    raw = mne.io.RawArray(1e-6 * microvolts, info, verbose="error")
    if marks:
        raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)))
    return megabnapp.analyse_raw(raw, analyses=analyses, max_frequency=30, line_freq=50, **options)


def of_kind(result, kind):
    return result.candidates[result.candidates["kind"] == kind]


def share_of(times, table):
    return (np.abs(table["onset"].to_numpy(float)[:, None] - times) < 0.05).any(axis=0).mean()


def test_rest_draws_no_candidate_and_still_has_its_table(awake):
    result = analysed(awake)
    assert result.candidates.empty
    assert result.tables["desc-szcore_events"]["eventType"].tolist() == ["bckg"]


def test_planted_seizures_and_spikes_are_proposed_and_are_no_findings(ward):
    result = analysed(ward, analyses=None, epoch_length=30)
    ((onset, duration, electrodes),) = of_kind(result, "seizure")[
        ["onset", "duration", "electrodes"]
    ].values
    assert onset == pytest.approx(90, abs=3)
    assert onset + duration == pytest.approx(120, abs=3)
    assert "T8" in electrodes
    first = of_kind(result, "spike").query("cluster == 1")
    assert share_of(TIMES, first) == 1
    assert len(first) == 20
    cluster = result.tables["spikeclusters"].iloc[0]
    assert cluster["side"] == "left"
    assert cluster["per_hour"] == pytest.approx(20 * 3600 / (onset - 10), rel=0.01)
    assert set(result.candidates["status"]) == {"unreviewed"}
    assert result.seizures is result.spikes is None


def test_a_candidate_is_left_out_of_the_maps_until_it_is_rejected(awake, scalp):
    slow = awake + 90 * seizure(negative(scalp, RIGHT), 60, awake.shape[1], 70, (6, 3))
    waiting = analysed(slow, analyses=["focus", "candidates"])
    assert not waiting.foci["stands_out"].any()
    assert "left out of the resting maps until a reader rejects it" in waiting.warnings[0]
    rejected = analysed(slow, analyses=["focus", "candidates"], reject="seizure 58-131.5")
    assert rejected.foci.query("stands_out == 1")["side"].iloc[0] == "right"
    assert of_kind(rejected, "seizure")["status"].tolist() == ["rejected"]


def test_marked_sleep_is_searched_and_a_marked_seizure_is_not_proposed(ward):
    asleep = analysed(ward, [(0, 140, "N2")])
    assert len(of_kind(asleep, "seizure")) == 1
    assert share_of(TIMES, of_kind(asleep, "spike")) == 1
    assert of_kind(analysed(ward, [(92, 20, "seizure")]), "seizure").empty


@pytest.mark.parametrize("decided", [{}, {"accept": "seizure 90-120"}], ids=["alone", "accepted"])
def test_szcore_has_a_marked_seizure_once(ward, decided):
    table = analysed(ward, [(92, 20, "seizure")], **decided).tables["desc-szcore_events"]
    assert table[["onset", "duration", "eventType"]].values.tolist() == [[92, 20, "sz"]]


def test_accepting_a_seizure_does_not_make_rest_of_its_first_seconds(awake, scalp):
    slow = awake + 60 * seizure(negative(scalp, RIGHT), 41, awake.shape[1], 40, (5, 3))
    marked = analysed(slow, [(40, 41, "seizure")], analyses="focus").foci
    late = analysed(slow, analyses="focus", accept="seizure 50-81").foci
    assert late["score"].tolist() == pytest.approx(marked["score"].tolist())


def test_a_seizures_own_discharges_are_no_spikes(awake, scalp):
    n, times = awake.shape[1], np.arange(92, 118, 1.3)
    signals = awake + 70 * seizure(negative(scalp, RIGHT), 60, n)
    signals += 80 * spikes(negative(scalp, LEFT), times, n)
    assert of_kind(analysed(signals), "spike").empty
    assert share_of(times, of_kind(analysed(signals, reject="seizure 55-95"), "spike")) > 0.8

    accept = ["seizure 60-120", Candidate("spike", tuple(times)).text]
    result = analysed(signals, analyses=None, accept=accept, epoch_length=30)
    assert result.spikes is None
    assert "within a seizure are not localised: 20" in " ".join(result.warnings)
    assert result.tables["spikeclusters"]["per_hour"].item() == 0


def test_decided_spikes_stay_listed_where_no_second_is_left_to_search(awake):
    result = analysed(awake[:, : 80 * SFREQ], accept="seizure 10-45", reject="spikes 50 55 60")
    assert of_kind(result, "spike")["onset"].tolist() == [50, 55, 60]


def test_the_others_like_a_few_marked_spikes_are_proposed(awake, scalp):
    small = awake + 40 * spikes(negative(scalp, LEFT), TIMES, awake.shape[1])
    proposed = of_kind(analysed(small, [(at + 0.02, 0, "spike") for at in TIMES[:3]]), "spike")
    assert share_of(TIMES[:3], proposed) == 0
    assert share_of(TIMES[3:], proposed.query("cluster == 1")) > 0.8


@pytest.mark.parametrize(
    "what", ["chewing", "loose", "alpha", "blinks", "heart", "pops", "drowsy", "spindles"]
)
def test_artefacts_and_alpha_are_not_proposed(awake, scalp, rng, what):
    n = awake.shape[1]
    times = np.arange(n) / SFREQ
    during = (times > 80) & (times < 115)

    def at(**gains):
        return np.array([gains.get(name, 0) for name in NAMES])

    def pulses(peaks, sd):
        return np.exp(-0.5 * ((times - np.reshape(peaks, (-1, 1))) / sd) ** 2).sum(axis=0)

    def bursts(hz, seconds, every):
        since = ((times - 70) % every).clip(max=seconds) * (times > 70)
        field = at(Fz=1, Cz=1, F3=0.8, F4=0.8, C3=0.8, C4=0.8, Pz=0.6, P3=0.4, P4=0.4)
        return np.outer(field, np.sin(np.pi * since / seconds) * np.sin(2 * np.pi * hz * since))

    bites = np.maximum(np.sin(2 * np.pi * 1.4 * times), 0) ** 3 * during
    sides = scalp.info["chs"]
    added = {
        "chewing": at(F7=1, T7=1, F8=1, T8=1)[:, None] * bites * rng.normal(120, 60, (19, n)),
        "loose": np.outer(at(C3=200), np.sin(2 * np.pi * 4 * times) * during),
        "alpha": np.outer(
            at(O1=60, O2=60, P7=30, P8=30, Pz=25), np.sin(22 * np.pi * times) * during
        ),
        "blinks": np.outer(
            at(Fp1=150, Fp2=150, F7=45, F8=45, F3=50, F4=50, Fz=45), pulses(TIMES, 0.05)
        ),
        "heart": np.outer(
            [400 * one["loc"][0] for one in sides[:19]], pulses(np.arange(1, 139, 0.9), 0.012)
        ),
        "drowsy": 100 * bursts(4.5, 4, 7),
        "spindles": 40 * bursts(13, 1.5, 4),
        "pops": np.outer(at(P4=-150), pulses(TIMES, 0.015)),
    }[what]
    assert analysed(awake + added).candidates.empty


def test_a_change_of_state_that_lasts_is_background(rng):
    seconds = np.arange(1500)
    power = rng.exponential(size=(1500, 19, len(ictal.FREQS))).astype(np.float32)
    power[700:, :6, 8] *= 300
    assert ictal.find_seizures(power, seconds, np.full(19, 0.5)) == []
    power[740:, :6, 8] /= 300
    (found,) = ictal.find_seizures(power, seconds, np.full(19, 0.5))
    assert (found.start, found.stop) == pytest.approx((700, 741), abs=2)


@given(st.lists(st.integers(0, 10**8), min_size=2, max_size=9, unique=True), st.booleans())
def test_a_decision_keeps_its_times_as_text(milliseconds, is_seizure):
    times = tuple(one / 1000 for one in sorted(milliseconds))
    candidate = Candidate("seizure", times[:2]) if is_seizure else Candidate("spike", times)
    assert read_candidate(candidate.text) == candidate


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"accept": "12"}, "is neither as 'seizure 61-95'"),
        ({"accept": "spikes 3 500"}, "a decision lies past its end"),
        ({"accept": "seizure 5-20", "reject": "Seizure 5.0 - 20"}, "accepted and rejected"),
        ({"accept": ["seizure 5-20", "seizure 10-30"]}, "accepted twice"),
        ({"accept": "spikes 3 4 5", "reject": "spikes 4"}, "accepted and rejected"),
        ({"accept": "seizure 100-1200"}, "a decision lies past its end"),
    ],
)
def test_decisions_that_cannot_hold_are_refused(awake, options, said):
    with pytest.raises(megabnapp.MegabnappError, match=said):
        analysed(awake, **options)


def test_decisions_outlast_another_cleaning(ward):
    decided = {"accept": Candidate("spike", tuple(TIMES)).text, "reject": "seizure 89-122"}
    result = analysed(ward, analyses=["candidates", "spikes"], bad_channels=["F7", "P8"], **decided)
    assert result.candidates.groupby("kind")["status"].unique().map(list).to_dict() == {
        "seizure": ["rejected"],
        "spike": ["accepted"],
    }
    assert result.spikes.iloc[0][["label", "side", "n"]].tolist() == [CONFIRMED, "left", 20]


def test_spikes_and_a_seizure_are_found_in_meg(head, rest):
    field = patch_at(head, LEFT)[0]
    readings = other_eeg(rest, 2, 4)[:, : 100 * SFREQ]
    n = readings.shape[1]
    readings = readings + 1.5e-12 * (spikes(field, TIMES, n) + seizure(field, 65, n))
    raw = make_raw(head, readings, np.random.default_rng(0))
    result = megabnapp.analyse_raw(raw, analyses="candidates", line_freq=50)
    assert of_kind(result, "seizure")["onset"].item() == pytest.approx(65, abs=4)
    assert share_of(TIMES, of_kind(result, "spike").query("cluster == 1")) > 0.9


def test_a_candidate_is_kept_though_the_rest_beside_it_is_artefact(awake, scalp, rng):
    clip = awake[:, : 70 * SFREQ] + 80 * seizure(negative(scalp, RIGHT), 34, 70 * SFREQ, 36)
    clip[:, : 18 * SFREQ] += rng.normal(0, 60, (19, 18 * SFREQ))
    result = analysed(clip, analyses=None, epoch_length=10)
    assert of_kind(result, "seizure")["onset"].item() == pytest.approx(34, abs=4)
    assert (result.band_power, result.foci) == (None, None)


def test_a_candidate_excuses_no_other_fault(ward):
    warned = " ".join(analysed(ward, analyses=None, epoch_starts=[130]).warnings)
    assert "abnormality is left out: raw: the epoch from 130 to 200 s runs across" in warned
    asleep = analysed(ward, [(0, 140, "N2")], analyses=None)
    assert asleep.band_power is None
    assert "(left out: sleep 140 s)" in " ".join(asleep.warnings)


def test_a_disconnected_amplifier_is_neither_rest_nor_background(awake, rng):
    result = analysed(np.hstack([rng.normal(0, 2, (19, 200 * SFREQ)), awake]), analyses=None)
    assert result.candidates.empty
    alone = analysed(awake, analyses="abnormality").band_power
    assert result.band_power["beta"].mean() == pytest.approx(alone["beta"].mean(), abs=0.02)


def test_rejected_clusters_leave_room_for_others_and_no_spike_is_listed_twice(ward):
    others = [f"spikes {at}" for at in (60, 63, 66, 69, 72, 75)]
    some = Candidate("spike", tuple(TIMES[:6])).text
    table = of_kind(analysed(ward, reject=others, accept=some), "spike")
    assert share_of(TIMES, table.query("status == 'unreviewed'")) == 0.7


@pytest.mark.slow
def test_real_seizures_and_discharges_are_proposed_without_their_marks(data):
    def proposed(path):
        raw = mne.io.read_raw_edf(path, verbose="error")
        return megabnapp.analyse_raw(raw, analyses="candidates", max_frequency=30, line_freq=50)

    for path in data.glob("real-patients/sub-13/eeg/*.edf"):
        assert of_kind(proposed(path), "seizure")["onset"].between(55, 75).tolist() == [True]
    path = next(data.glob("real-operated/sub-*/eeg/*.edf"))
    marks = read(next(path.parent.glob("*_events.tsv"))).query("trial_type == 'spike'")
    onsets = of_kind(proposed(path), "spike")["onset"].to_numpy()
    assert (np.abs(onsets[:, None] - marks["onset"].to_numpy()) < 0.1).any(axis=0).sum() >= 3
