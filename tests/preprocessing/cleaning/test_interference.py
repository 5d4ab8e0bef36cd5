"""Interference must go or be named, and what the brain makes must stay."""

import json

import mne
import numpy as np
import pytest
from support import BANDS, SECONDS, SFREQ, Study, edit_json

from megabnapp.preprocessing.cleaning.chpi import ToneFilter, find_tones
from megabnapp.preprocessing.cleaning.reference_sensors import find_noisy_references
from megabnapp.signals import noise_floor
from megabnapp.signals.preview import Preview
from megabnapp.simulation import artefacts, bids
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.head import make_head
from megabnapp.simulation.people import choose_source
from megabnapp.simulation.physiology import SENSOR_NOISE, resting

N = SECONDS * SFREQ
WHOLE = ("--epoch-length", SECONDS)
FAR = [2.0, 3.0, -1.0]
MOUTH = [0.03, 0.06, -0.06]


@pytest.fixture(scope="module")
def clean(head, rest, tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("undisturbed"))
    study.add(head, rest)
    study.shares(*WHOLE)
    assert study.qc()["Cleaning"]["interference"] == []
    return study


def error_of(study, clean, *flags):
    shares = clean.table("*_bandpower.tsv").set_index("region")[BANDS]
    return (study.shares(*WHOLE, *flags) - shares).abs().max(axis=None)


def found(study):
    return study.qc()["Cleaning"]["interference"]


@pytest.mark.slow
def test_metal_is_removed_shown_and_can_be_kept(study, head, rest, clean, rng):
    study.add(head, rest + artefacts.metal(head.info, N, MOUTH, 900, rng))
    assert error_of(study, clean) < 0.08
    assert {(one["removed"], one["band"]) for one in found(study)} == {(True, "delta")}
    assert found(study)[0]["side"] == "right"
    assert study.run("participant", "--reports-only") == 0
    assert "a source outside the brain" in (study.out / "sub-01.html").read_text()
    (pattern, *_) = study.qc("*rest_traces.json")["interference"]
    assert (
        study.quick(
            *WHOLE, *study.config(f"[recordings.sub-01_task-rest]\nkeep = ['{pattern['choice']}']")
        )
        == 0
    )
    assert not found(study)[0]["removed"]

    kept = study.config("[subjects.01]\ninterference = []\ncomponents = []\n")
    assert error_of(study, clean, *kept) > 0.3
    assert "It raises delta on the right" in study.said
    assert study.quick(*study.config("[subjects.01]\ninterference = [19]\n")) != 0
    assert "patterns of interference" in study.said


def test_a_line_goes_with_its_harmonic_on_the_other_mains(study, head, rest, clean, rng):
    lines = artefacts.tone(head.info, N, 20, FAR, 300, rng)
    lines += artefacts.tone(head.info, N, 60, [-1, 0.5, 0.5], 600, rng)
    study.add(head, rest + lines)
    assert error_of(study, clean) < 0.05
    assert sorted(one["hz"] for one in found(study) if one["removed"]) == [20, 60]


def test_a_pure_rhythm_from_the_cortex_stays_with_a_warning(study, head, rest, rng):
    focus = Focus(head.patch(choose_source(head, (10, 20), rng), 8), "beta", 100)
    study.add(head, rest + focus.fields(head) * np.sin(2 * np.pi * 17.3 * np.arange(N) / SFREQ))
    assert study.shares(*WHOLE)["beta"].max() > 0.7
    assert [(one["hz"], one["removed"]) for one in found(study)] == [(17.3, False)]
    assert "17.3 Hz) is left in" in study.said


def test_a_coil_that_is_switched_on_late_is_subtracted(study, head, rest, clean, rng):
    coil = artefacts.tone(head.info, N, 83.3, [0.04, 0.08, 0.05], 60000, rng)
    study.add(head, rest + coil * (np.arange(N) > 25.4 * SFREQ))
    assert error_of(study, clean) < 0.03
    cleaning = study.qc()["Cleaning"]
    assert cleaning["bad_stretches"] == [{"start": 24, "stop": 27, "reason": "coil switch"}]
    assert (cleaning["subtracted"], cleaning["bad_channels"]) == (
        ["a coil or other tone at 83.3 Hz"],
        {},
    )


@pytest.mark.parametrize("sfreq", [1000, 600.615])
def test_tones_are_subtracted_at_any_rate_while_the_head_drifts(sfreq, rng):
    times = np.arange(round(12 * sfreq)) / sfreq
    brain = rng.normal(0, 5, (30, len(times))) + 300
    waves = np.sin(2 * np.pi * np.outer([143.1, 203, 150], times)) * (1 + 0.02 * times)
    tones = rng.normal(0, 1000, (30, 3)) * [1, 1, 0.01]
    data = (brain + tones @ waves).astype(np.float32)

    def read(start, stop):
        return data[:, start:stop].copy()

    good = np.ones(30, bool)
    hz = list(find_tones(Preview.of(read, sfreq, np.zeros(12, bool)), good, 50))
    assert hz == pytest.approx([143.1, 203], abs=0.02)
    quiet = ToneFilter(read, sfreq, hz, good)
    assert (quiet(0, len(times)) - brain - tones[:, 2:] @ waves[2:]).std() < 1.5
    assert not quiet.switches(12).any()


@pytest.mark.parametrize("noise", [0, 3])
def test_a_reference_is_noisy_by_its_own_noise_and_not_by_the_rooms(noise, rng):
    room = rng.normal(0, 50, (4, 20 * SFREQ))
    mixing = rng.normal(size=(12, 4))
    weights = rng.normal(0, 0.3, (60, 12))
    references = mixing @ room + rng.normal(0, 0.1, (12, 20 * SFREQ))
    references[5] += rng.normal(0, noise, 20 * SFREQ)
    brain = rng.normal(size=(60, 20 * SFREQ))
    sensors = brain + weights @ (references - mixing @ room)
    data = np.vstack([sensors, references])
    preview = Preview.of(lambda start, stop: data[:, start:stop], SFREQ, np.zeros(20, bool))
    noisy = find_noisy_references(preview, weights, list("abcdefghijkl"))
    assert [one.name for one in noisy] == ["f"] * bool(noise)
    mended = sensors + sum(one.correction @ references for one in noisy)
    assert (mended - brain).std() < 0.2


@pytest.mark.slow
def test_a_noisy_ctf_reference_is_named_and_does_not_spread(study, data, rng):
    info = mne.io.read_info(data / "ctf" / "grade3_raw.fif", verbose="error")
    with info._unlock():
        info["lowpass"] = info["sfreq"] / 2
    header = mne.io.RawArray(np.zeros((info["nchan"], 2400)), info, verbose="error")
    header.pick(["meg", "ref_meg"]).resample(SFREQ, verbose="error")
    head = make_head(header.info, rng)
    raw = bids.make_raw(head, resting(head, 24 * SFREQ, rng), rng)
    raw.apply_gradient_compensation(0, verbose="error")
    bids.write_recording(study.bids, "sub-01_task-rest", raw)
    before = study.shares()
    assert "reference sensor" not in study.said
    name = next(name for name in raw.ch_names if name.startswith("G22"))
    raw.apply_function(lambda x: x + rng.normal(0, 5e-13, len(x)), [name])
    bids.write_recording(study.bids, "sub-01_task-rest", raw)
    assert (study.shares() - before).abs().max(axis=None) < 0.02
    assert "The reference sensor G22 is noisy" in study.said


@pytest.mark.slow
def test_the_real_recording_loses_nothing_and_shows_its_floor(study, data):
    study.bids = data / "real-bids"
    shares = study.shares("--participant-label", "neuromag")
    assert not any(one["removed"] for one in found(study))
    assert study.qc()["Cleaning"]["subtracted"] == []
    assert shares["gamma"].mean() == pytest.approx(0.31, abs=0.01)
    assert study.table("*_noisefloor.tsv")["gamma"].mean() == pytest.approx(0.22, abs=0.03)


def test_the_floor_is_the_noise_that_was_added(study, head, rest, clean, rng):
    """Doubling the noise's variance adds one more floor to each region's power."""
    more = rng.normal(0, SENSOR_NOISE["axial"] * np.sqrt(SFREQ / 2), rest.shape)
    study.add(head, rest + more)
    shares = study.shares(*WHOLE)["gamma"].to_numpy()
    floor = clean.table("*_noisefloor.tsv")[BANDS]
    expected = (clean.table("*_bandpower.tsv")["gamma"] + floor["gamma"]) / (1 + floor.sum(axis=1))
    assert floor["gamma"].mean() > 0.02
    assert np.abs(shares - expected).mean() < 0.2 * floor["gamma"].mean()
    assert json.loads(study.one("*_noisefloor.json").read_text())["NoiseFloorFrom"] == "sensors"


def test_each_sensors_noise_is_found_under_strong_sources(rng):
    true = rng.uniform(0.7, 1.4, 120) * np.repeat([1, 0.04], 60)
    fields = rng.normal(size=(120, 25))
    halves = [
        np.cov(
            fields @ rng.normal(size=(25, 900)) + true[:, None] ** 0.5 * rng.normal(size=(120, 900))
        )
        for _ in range(2)
    ]
    found = noise_floor.own_noise(halves, np.repeat(["grad", "mag"], 60), 120)
    assert np.median(found / true) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_a_noisy_patient_is_told_that_noise_could_explain_the_map(cohort, copied, rng):
    raw = mne.io.read_raw_fif(
        next(cohort.bids.glob("sub-control01/meg/*.fif")), preload=True, verbose="error"
    )
    raw.apply_function(lambda x: x + rng.normal(0, 3e-13, len(x)), "meg")
    bids.write_recording(copied.bids, "sub-noisy_task-rest", raw)
    assert copied.quick("--participant-label", "noisy") == 0
    assert copied.run("group", "--participant-label", "noisy", "--analyses", "abnormality") == 0
    assert "Sensor noise could explain" in (copied.out / "sub-noisy.html").read_text()


def test_a_patient_unlike_the_controls_in_sss_or_movement_is_told(copied):
    for path in copied.out.glob("sub-*/meg/*_qc.json"):
        moved = {"origin": "the coils", "position": "initial", "limit_mm": 5, "far_seconds": 0}
        mean = 4 if "patient" in path.name else 1
        edit_json(path, Movement=moved | {"mean_mm": mean, "largest_mm": 5})
        if "patient02" in path.name:
            recording = json.loads(path.read_text())["Recording"]
            edit_json(path, Recording=recording | {"suppression": "tsss"})
    assert copied.run("group", "--no-reports", "--analyses", "abnormality") == 0
    assert "differ in head movement" in copied.said
    personal = json.loads((copied.out / "group/cohort.json").read_text())["Personal"]
    told = {person: text for person, own in personal.items() for text in own if "SSS" in text}
    assert list(told) == ["sub-patient02"]
    assert "has had SSS (MaxFilter), and 6 of 6 controls have not" in told["sub-patient02"]


@pytest.mark.slow
def test_one_electrodes_noise_is_not_said_to_lie_on_the_other_side(study, data):
    study.bids = data / "healthy-kyiv"
    flags = ["--modality", "eeg", "--anatomy", "template", "--max-frequency", 30]
    assert study.quick(*flags, "--epoch-length", 30, "--participant-label", "24") == 0
    assert [(one["electrode"], one["side"]) for one in found(study)] == [("Fp1", "right")]
    assert "at Fp1) is left in. It raises delta in the maps, by" in study.said
