"""Artefacts must go, and epileptic activity must stay."""

import mne
import numpy as np
import pytest
from support import SECONDS, SFREQ, Study

from megabnapp.anatomy.geometry import transform
from megabnapp.signals.operators import nominal_noise, sensor_picks
from megabnapp.simulation import activity, artefacts, bids
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.eyes import restless_eyes
from megabnapp.simulation.head import Head, make_head, sensor_array
from megabnapp.simulation.people import simulate_person
from megabnapp.simulation.physiology import resting

N = SECONDS * SFREQ
WHOLE = ("--epoch-length", SECONDS)
PLACES_MNI = {"frontal": (-26, 58, 2), "temporal": (-48, 6, -26)}


def source_at(head, name):
    places = head.sources.positions_mm[head.background]
    return int(
        head.background[
            np.linalg.norm(
                places - transform(head.mni305_to_surface, np.array(PLACES_MNI[name])), axis=1
            ).argmin()
        ]
    )


@pytest.fixture(scope="module")
def clean_shares(head, rest, tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("clean"))
    study.add(head, rest)
    shares = study.shares(*WHOLE)
    cleaning = study.qc()["Cleaning"]
    assert (study.removed(), cleaning["bad_channels"], cleaning["bad_stretches"]) == ([], {}, [])
    return shares


@pytest.mark.parametrize("channels", [True, False], ids=["ecg and eog", "neither"])
def test_band_shares_are_restored(study, head, rest, clean_shares, channels, rng, record_property):
    (heart, ecg), (eyes, eog) = (
        artefacts.heartbeat(head.info, N, rng),
        artefacts.blinks(head.info, N, rng),
    )
    x = (
        rest
        + heart
        + eyes
        + artefacts.muscle(head.info, N, [(8.2, 9.5)], rng)
        + artefacts.mains(head.info, N, 50, rng)
    )
    x[10] = 0
    x[50] += rng.normal(0, 2e-12, N)
    x[90, 3000:] += 4e-11
    x[130, 5000:5010] = np.nan
    x[150:200:5, 7100:] += 5e-11
    study.add(head, x, **({"ecg": ecg, "eog": eog} if channels else {}))
    error = (study.shares(*WHOLE) - clean_shares).mean().abs().max()
    record_property("largest error of a band's mean share", float(error))
    assert error < 0.02
    cleaning = study.qc()["Cleaning"]
    assert set(cleaning["bad_channels"]) == {head.info["ch_names"][k] for k in (10, 50, 90, 130)}
    assert set(study.removed()) == {"eye", "heart"}
    spoilt = {
        second: s["reason"]
        for s in cleaning["bad_stretches"]
        for second in range(s["start"], s["stop"])
    }
    assert spoilt[8] == "muscle"
    assert 28 in spoilt
    assert len(spoilt) < 11

    study.quick(*WHOLE, *study.config("[subjects.01]\ncomponents = []"))
    assert (study.table("*_bandpower.tsv")["delta"].mean() - clean_shares["delta"].mean()) > 0.04


@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (4, 9))])
@pytest.mark.slow
def test_blinks_that_a_brain_dipole_nearly_explains_are_removed(study, seed):
    rng = np.random.default_rng(seed)
    simulate_person(
        study.bids, "sub-01", make_head(sensor_array("neuromag", SFREQ), rng), None, 80, rng
    )
    assert study.shares()["delta"].mean() < 0.3
    assert "eye" in study.removed()


@pytest.mark.slow
def test_eyes_that_take_many_components_are_all_removed(study, head, rest, clean_shares):
    eyes, _ = restless_eyes(head.info, N, np.random.default_rng(4))
    study.add(head, rest + eyes)
    assert (study.shares(*WHOLE) - clean_shares).mean().abs().max() < 0.03
    assert study.removed().count("eye") > 3
    assert "just above the orbits" in study.said


@pytest.mark.slow
def test_heart_and_eyes_that_are_left_in_draw_warnings(study, head, rest, rng):
    heart, ecg = artefacts.heartbeat(head.info, N, rng)
    eyes, eog = artefacts.blinks(head.info, N, rng)
    study.add(head, rest + heart + eyes, ecg=ecg, eog=eog)
    study.shares()
    assert study.qc()["Warnings"] == []
    study.shares(*study.config("[subjects.01]\ncomponents = []"))
    said = " ".join(study.qc()["Warnings"])
    for words in ("from the eyes is left", "from the heart is left", "follows the EOG", "repeats"):
        assert words in said


@pytest.mark.slow
def test_mnes_own_artefacts_are_found_too(study, neuromag, rng):
    raw = bids.make_raw(neuromag, resting(neuromag, N, rng), rng)
    bids.write_recording(study.bids, "sub-01_task-rest", raw)
    expected = study.shares(*WHOLE)
    with mne.use_log_level("error"):
        mne.simulation.add_ecg(raw, random_state=0)
        mne.simulation.add_eog(raw, random_state=0)
    bids.write_recording(study.bids, "sub-01_task-rest", raw)
    assert (study.shares(*WHOLE) - expected).mean().abs().max() < 0.02
    assert "eye" in study.removed()


@pytest.mark.parametrize("place", PLACES_MNI)
@pytest.mark.parametrize("kind", ["slow rhythm", "regular spikes"])
def test_a_focus_is_never_removed(study, head, rest, clean_shares, place, kind, rng):
    """The spikes come as regularly as a pulse, and the focus leaks into the EOG."""
    centre = source_at(head, place)
    focus = Focus(head.patch(centre, 10), "delta", 100)
    field = focus.fields(head)[:, 0]
    planted = (
        focus.readings(head, N, rng)
        if kind == "slow rhythm"
        else np.outer(field, 12 * activity.pulses(activity.SPIKE, N, SFREQ, 0.9, 0.04, rng))
    )
    course = 1e26 * field.astype(float) @ planted
    (heart, _), (eyes, eog) = (
        artefacts.heartbeat(head.info, N, rng),
        artefacts.blinks(head.info, N, rng),
    )
    study.add(head, rest + planted + heart + eyes, eog=eog / eog.std() + course / course.std())
    cleaned = study.shares(*WHOLE)
    assert study.qc()["Cleaning"]["bad_channels"] == {}
    assert study.removed() == ["eye", "heart", "heart"]
    assert study.qc()["Cleaning"]["clean_seconds"] == SECONDS
    study.add(head, rest + planted)
    untouched = study.shares(*WHOLE, *study.config("[subjects.01]\ncomponents = []"))
    change = (untouched - clean_shares).stack()
    cell = change.abs().idxmax()
    assert abs(change[cell]) > 0.1
    assert cell[0].endswith("-lh")
    assert (cleaned - clean_shares).stack()[cell] / change[cell] > 0.8


@pytest.mark.slow
def test_artefacts_and_a_focus_mixed_into_a_real_recording(study, data, head, rng, record_property):
    raw = mne.io.read_raw_fif(
        next(data.glob("real-bids/sub-neuromag/meg/*_meg.fif")), preload=True, verbose="error"
    )
    picks, n = sensor_picks(raw.info), raw.n_times
    own = Head(
        mne.pick_info(raw.info, picks), head.cortex, head.inner_skull, head.mni305_to_surface
    )
    own.info["bads"] = []

    def shares(extra):
        mixed = raw.get_data()
        mixed[picks] += extra
        bids.write_recording(
            study.bids, "sub-01_task-rest", mne.io.RawArray(mixed, raw.info, verbose="error"), 60
        )
        return study.shares("--epoch-length", 23)

    plain = shares(0)
    assert set(study.removed()) == {"eye", "heart"}
    focus = Focus(own.patch(source_at(own, "temporal"), 10), "delta", 80)
    planted = focus.readings(own, n, rng)
    with_focus = shares(planted)
    region = (with_focus - plain)["delta"].idxmax()
    assert region.endswith("-lh")
    assert (with_focus - plain)["delta"].max() > 0.2
    dirt = artefacts.blinks(own.info, n, rng)[0] + artefacts.muscle(own.info, n, [(5, 6)], rng)
    dirt[40] += 100 * nominal_noise(own.info)[40] * rng.normal(size=n)
    both = shares(planted + dirt)
    record_property(
        "largest error of a band's mean share", float((both - with_focus).mean().abs().max())
    )
    assert (both - with_focus).mean().abs().max() < 0.02
    assert both.loc[region, "delta"] == pytest.approx(with_focus.loc[region, "delta"], abs=0.06)


def test_a_users_decisions_are_followed_and_recorded(study, head, rest):
    study.add(head, rest)
    name = head.info["ch_names"][5]
    study.shares(
        *study.config(
            f'[subjects.sub-01]\nbad_channels = ["{name}"]\ncomponents = [2]\nepoch_starts = [13]'
        )
    )
    qc = study.qc()
    assert qc["Overrides"] == {"bad_channels": [name], "components": [2], "epoch_starts": [13]}
    assert list(qc["Cleaning"]["bad_channels"]) == [name]
    assert qc["Cleaning"]["components"][1]["removed"]
    assert qc["Cleaning"]["rank"] == len(rest) - 2
    assert qc["Results"]["abnormality/Lausanne114"]["Epochs"][0]["start"] == 13
    assert study.quick(*study.config('[subjects.01]\nbad_channels = ["MLC99"]')) == 65
    assert "has no channel MLC99" in study.said
