"""The searches for unmarked seizures and spikes, and their review. What is planted is simulated."""

import json

import mne
import numpy as np
import pandas as pd
import pytest
from eeg_study import NAMES
from hypothesis import given
from hypothesis import strategies as st
from marked import patch_at, spikes
from patient_folder import other_eeg
from support import SFREQ, read

import megabnapp
from megabnapp.marks.decisions import CONFIRMED, Candidate, read_candidate
from megabnapp.report.pages import person_page
from megabnapp.signals import ictal
from megabnapp.simulation.bids import make_raw

LEFT, RIGHT = [-60, -15, -15], [60, -15, -15]
TIMES = np.linspace(3, 56, 20) + np.random.default_rng(0).uniform(-0.4, 0.4, 20)


@pytest.fixture(scope="module")
def awake(microvolts):
    return other_eeg(microvolts, 1, 8)[:, : 140 * SFREQ]


def seizure(field, start, n_times, seconds=30, hz=(7, 4.5)):
    since = (np.arange(n_times) / SFREQ - start).clip(0, seconds)
    phase = 2 * np.pi * (hz[0] + (hz[1] - hz[0]) * since / seconds / 2) * since
    return np.outer(field, np.minimum(since / 3, seconds - since).clip(max=1) * np.sin(phase))


def negative(scalp, place):
    field = patch_at(scalp, place)[0]
    return -field / field[np.abs(field).argmax()]


@pytest.fixture(scope="module")
def ward(awake, scalp):
    """Left temporal spikes in its first minute, and a right temporal seizure from 90 to 120 s."""
    n = awake.shape[1]
    return (
        awake
        + 80 * spikes(negative(scalp, LEFT), TIMES, n)
        + 70 * seizure(negative(scalp, RIGHT), 90, n)
    )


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
    assert cluster["per_hour"] == pytest.approx(20 * 3600 / (140 - duration), rel=0.01)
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


def row_of(page, method):
    return page.inner_text(f"#findings [data-method={method}]")


def test_an_unmarked_edf_goes_through_review_to_the_right_side(patient, ward, visit):
    edf = patient.edf("ward.edf", ward, began="17.03.21 23.59.00")
    assert patient.command(edf) == 0
    table = read(patient.one("*_candidates.tsv"))
    marks = mne.read_annotations(patient.one("*_annot.txt"))
    assert marks.onset == pytest.approx(table["onset"])
    szcore = read(patient.one("*_desc-szcore_events.tsv"))
    assert list(szcore) == [
        "onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration",
    ]  # fmt: skip
    assert not read(patient.one("*_findings.tsv"))["method"].isin(["seizures", "spikes"]).any()

    page = visit(patient.out / "sub-01.html")
    assert "1 possible seizure and 1 spike cluster await review" in page.inner_text(".lead")
    assert "Nothing is found" not in page.inner_text("#overview")
    assert "00:00:30" in page.text_content("#reader-page")
    assert "F7-T7" in page.text_content("#reader-page")
    page.click("text=Seizure 1")
    page.keyboard.press("ArrowRight")
    assert "page 3 of" in page.inner_text("#reader-title")
    page.keyboard.press("a")
    assert "Spikes 1" in page.inner_text("#reader-title")
    dots = page.eval_on_selector_all(
        "#reader-page circle[fill-opacity='1']",
        "all => all.map(one => one.nextSibling.textContent)",
    )
    assert dots == [table.query("kind == 'spike'")["electrodes"].iloc[0].split(",")[0]]
    page.click("text=Reject (R)")
    page.reload()
    checked = page.eval_on_selector_all(
        "#candidate-list :checked", "all => all.map(one => one.value)"
    )
    assert checked == ["accepted", "rejected"]

    def rerun():
        with page.expect_download() as download:
            page.click("#candidates [data-review=download]")
        download.value.save_as(patient.root / "review.toml")
        assert patient.command("--config", patient.root / "review.toml") == 0
        return visit(patient.out / "sub-01.html")

    page = rerun()
    assert page.inner_text(".lead").startswith("Right")
    assert "await" not in page.inner_text("#overview")
    assert "overridden" not in page.inner_text("#overview")
    assert CONFIRMED in row_of(page, "seizures")
    assert "none found" in row_of(page, "spikes")
    assert read(patient.one("*_seizures.tsv"))["marked_by"].item() == CONFIRMED

    # A second review changes one decision, and its file has the other too.
    page.check("#candidate-list tr:has-text('Spikes 1') [value=accepted]")
    page = rerun()
    assert "left" in row_of(page, "spikes")
    assert "right" in row_of(page, "seizures")

    # A decision that is withdrawn stays so, and the folder does not need the download again.
    page.check("#candidate-list tr:has-text('Seizure 1') [value=unreviewed]")
    page.keyboard.press("ArrowDown")
    page = rerun()
    assert page.is_checked("#candidate-list tr:has-text('Seizure 1') [value=unreviewed]")
    assert "that this one lacks" not in patient.said
    (patient.root / "review.toml").unlink()
    assert patient.command() == 0
    assert "1 of them up to date" in patient.said


def test_a_review_keeps_the_options_and_is_refused_for_another_patient(patient, ward, awake):
    (own := patient.root / "own.toml").write_text("max_frequency = 25\nanalyses = ['candidates']")
    assert patient.command(patient.edf("ward.edf", ward), "--config", own, "--no-reports") == 0
    fingerprint = json.loads(patient.one("*candidates_traces.json").read_text())["fingerprint"]
    review = patient.root / "review.toml"
    table = "[recordings.sub-01_task-rest_acq-01]\naccept = ['seizure 90-120']\nfingerprint = "
    review.write_text(f"{table}'{fingerprint}'")
    assert patient.command("--config", review, "--no-reports") == 0
    assert "--max-frequency 25, as given" in patient.said

    review.write_text(f"{table}'0123456789'")
    assert patient.command("--config", review) == 64
    assert "is not the recording that the decisions were made on" in patient.said
    assert patient.command("--no-reports") == 0
    assert "accepted" in set(read(patient.one("*_candidates.tsv"))["status"])


def test_a_clip_with_little_rest_is_still_reviewed(patient, awake, scalp, visit):
    clip = awake[:, : 84 * SFREQ]
    clip = clip + 80 * seizure(negative(scalp, RIGHT), 32, clip.shape[1], 52)
    short = other_eeg(awake, 3)[:, : 20 * SFREQ]
    assert patient.command(patient.edf("clip.edf", clip)) == 0
    assert "abnormality is left out: too little rest" in patient.said
    assert "1 awaits review" in row_of(visit(patient.out / "sub-01.html"), "seizures")
    assert patient.run("group") == 0
    assert patient.command(patient.edf("short.edf", short), "--label", "02") == 0
    assert "not looked for" in row_of(visit(patient.out / "sub-02.html"), "seizures")


def test_a_candidate_is_kept_though_the_rest_beside_it_is_artefact(awake, scalp, rng):
    clip = awake[:, : 70 * SFREQ] + 80 * seizure(negative(scalp, RIGHT), 34, 70 * SFREQ, 36)
    clip[:, : 18 * SFREQ] += rng.normal(0, 60, (19, 18 * SFREQ))
    result = analysed(clip, analyses=None, epoch_length=10)
    assert of_kind(result, "seizure")["onset"].item() == pytest.approx(34, abs=4)
    assert (result.band_power, result.foci) == (None, None)


def test_a_candidate_excuses_no_other_fault(ward):
    with pytest.raises(megabnapp.MegabnappError, match="runs across a gap or past"):
        analysed(ward, analyses=None, epoch_starts=[130])
    with pytest.raises(megabnapp.MegabnappError, match=r"sleep 140 s.*only-events"):
        analysed(ward, [(0, 140, "N2")], analyses=None)


def test_recovery_runs_on_into_the_next_file_until_a_candidate_is_rejected(patient, ward, awake):
    first = patient.edf("a.edf", ward, began="17.03.21 23.59.00")
    second = patient.edf("b.edf", other_eeg(awake, 5), began="18.03.21 00.05.20")
    review, decided = patient.root / "review.toml", "[recordings.sub-01_task-rest_acq-01]\n"

    def left_out():
        quality = json.loads(patient.one("*acq-02_qc.json").read_text())
        stretches = quality["Cleaning"]["bad_stretches"]
        return sum(one["stop"] - one["start"] for one in stretches if one["reason"] == "postictal")

    assert patient.command(first, second, "--no-reports") == 0
    assert left_out() == pytest.approx(120 + 300 - 380, abs=3)
    review.write_text(decided + "accept = ['seizure 90-130']")
    assert patient.command("--config", review, "--no-reports") == 0
    assert left_out() == 130 + 300 - 380
    review.write_text(decided + "reject = ['seizure 90-130']")
    assert patient.command("--no-reports") == 0
    assert (left_out(), patient.marks(2)) == (0, [])


def test_recovery_takes_all_the_rest_of_a_file_that_overlaps_the_seizure(patient, awake, scalp):
    whole = other_eeg(awake, 6, 2)[:, : 200 * SFREQ]
    whole = whole + 70 * seizure(negative(scalp, RIGHT), 90, whole.shape[1])
    first = patient.edf("a.edf", whole[:, : 140 * SFREQ], began="17.03.21 10.00.00")
    second = patient.edf("b.edf", whole[:, 60 * SFREQ :], began="17.03.21 10.01.00")
    assert patient.command(first, second, "--no-reports") == 0
    assert "postictal 140 s" in patient.said
    assert not list(patient.out.glob("sub-01/eeg/*acq-02*bandpower.tsv"))
    assert read(patient.one("*acq-02_candidates.tsv")).empty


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


def test_a_review_without_room_gets_a_page_of_its_own(patient, ward, awake, visit, monkeypatch):
    monkeypatch.setattr(person_page, "MAX_BYTES", 1)
    files = patient.edf("a.edf", ward), patient.edf("b.edf", other_eeg(awake, 5)[:, : 30 * SFREQ])
    assert patient.command(*files, "--analyses", "candidates") == 0
    page = visit(patient.out / "sub-01.html")
    assert "by the clock" in page.inner_text("#candidates figcaption")
    page.click("text=a page of their own")
    page.click("text=Accept (A)")
    page.click("header >> text=Report")
    assert 'accept = ["seizure ' in page.inner_text("#review-config")
    monkeypatch.undo()
    assert patient.run("participant", "--reports-only") == 0
    assert not (patient.out / "sub-01_review.html").exists()


def test_the_cohort_is_told_who_awaits_review(study, scalp, ward):
    study.add(scalp, 1e-6 * ward)
    pd.DataFrame({"participant_id": ["sub-01"], "group": "patient", "side": "right"}).to_csv(
        study.bids / "participants.tsv", sep="\t", index=False
    )
    assert study.run("participant", "--max-frequency", 30, "--anatomy", "template") == 0
    assert study.run("group") == 0
    assert "seizures" not in set(study.table("concordance.tsv")["method"])
    assert "not reviewed (n = 2)" in (study.out / "logs/methods.md").read_text()
    assert "Await review" in (study.out / "group.html").read_text()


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
