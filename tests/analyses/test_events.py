"""Marked spikes and seizures. All that are not called real are simulated."""

import mne
import numpy as np
import pandas as pd
import pytest
from eeg_files import write_edf
from marked import MNI, patch_at, rhythm, spikes, write_marks
from support import SECONDS, SFREQ, read

import megabnapp
from megabnapp.analyses.spikes import averaging
from megabnapp.anatomy.geometry import unit
from megabnapp.anatomy.head import Template
from megabnapp.channel_names import standard_places
from megabnapp.coregistration.electrodes import shells_of
from megabnapp.forward import spheres
from megabnapp.forward.bem import solve_bem
from megabnapp.forward.coils import make_coils
from megabnapp.inverse.dipoles import DipoleFitter, DipoleGrid
from megabnapp.inverse.search_grid import grid
from megabnapp.simulation import bids
from megabnapp.simulation.head import sensor_array
from megabnapp.simulation.physiology import resting

N = SECONDS * SFREQ
TIMES = np.linspace(2, 38, 20)
LEFT, RIGHT = [-52, -20, 35], [45, 25, 30]
EEG = {"max_frequency": 30, "line_freq": 50}


def analysed(names, microvolts, marks, analysis, **flags):
    raw = mne.io.RawArray(1e-6 * microvolts, mne.create_info(names, SFREQ, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)) if marks else None)
    return megabnapp.analyse_raw(raw, analyses=analysis, **EEG, **flags)


def jittered(rng, label="spike"):
    return [(time + rng.uniform(-0.04, 0.04), 0, label) for time in TIMES]


@pytest.mark.slow
@pytest.mark.parametrize("modality", ["meg", "eeg"])
def test_the_dipole_equals_mnes(modality, head, rng):
    shells = shells_of(Template(), 0.006)
    skull, centre = shells.surfaces[-1], shells.surfaces[-1].vertices.mean(axis=0)
    if modality == "eeg":
        info = sensor_array("eeg", SFREQ)
        standard = np.array([standard_places()[name] for name in info.ch_names]) / 1000
        electrodes = shells.on_scalp(standard) @ shells.surfaces[0].vertices
        named = dict(zip(info.ch_names, electrodes, strict=True))
        info.set_montage(mne.channels.make_dig_montage(named, coord_frame="head"))
        theirs, n_directions = solve_bem(*shells.surfaces, conductivities=shells.conductivities), 3

        def model(places, moments):
            potentials = shells.potentials(electrodes, places, moments)
            return potentials - potentials.mean(axis=0)
    else:
        info = mne.pick_info(head.info, mne.pick_types(head.info, meg=True, ref_meg=False))
        info["dev_head_t"] = mne.Transform("meg", "head", np.eye(4))
        info["dev_head_t"]["trans"][:3, 3] = centre
        coils = make_coils(info)
        theirs, n_directions = mne.make_sphere_model(centre, None, verbose="error"), 2

        def model(places, moments):
            centres = np.tile(centre, (len(coils.centres), 1))
            return spheres.Spheres(coils, centres)(places, moments)

    places = np.array([LEFT, RIGHT]) / 1000 * 0.9
    fields = model(places, unit(np.cross(places - centre, rng.normal(size=(2, 3)))))
    fields = 1e-8 * (fields + 0.1 * fields.std() * rng.normal(size=fields.shape))
    fields -= fields.mean(axis=0) * (modality == "eeg")
    coarse = grid().mni_mm[::8] / 1000
    start = DipoleGrid(coarse, spheres.free_field(model, coarse), n_directions)
    fitter = DipoleFitter(lambda at: spheres.free_field(model, at), skull, start)
    with mne.use_log_level("error"):
        evoked = mne.EvokedArray(fields, info)
        if modality == "eeg":
            evoked.set_eeg_reference(projection=True)
        trans = mne.Transform("head", "mri")
        dipole = mne.fit_dipole(evoked, mne.make_ad_hoc_cov(info), theirs, trans)[0]
    for field, place, percent in zip(fields.T, dipole.pos, dipole.gof, strict=True):
        ours, fit = fitter.fit(field)
        assert np.linalg.norm(ours - place) < 0.005
        assert 100 * fit == pytest.approx(percent, abs=0.5)


def test_two_foci_under_one_label_are_told_apart(scalp, microvolts, rng):
    (one, first), (other, second) = patch_at(scalp, LEFT), patch_at(scalp, RIGHT)
    is_other = np.arange(20) % 3 == 0
    added = 80 * (spikes(one, TIMES[~is_other], N) + spikes(other, TIMES[is_other], N))
    result = analysed(scalp.info.ch_names, microvolts + added, jittered(rng), "spikes")
    table = result.spikes
    assert table["instant"].tolist() == ["peak", "rise"] * 2
    peaks = table[table["instant"] == "peak"]
    assert peaks[["n", "side", "stands_out"]].to_numpy().tolist() == [
        [13, "left", 1],
        [7, "right", 1],
    ]
    misses = np.linalg.norm(peaks[MNI].to_numpy() - [first, second], axis=1)
    assert (misses < np.minimum(peaks["radius_mm"], 25)).all()
    singles = result.tables["dipoles"]
    assert np.abs(singles["onset"].to_numpy()[:, None] - TIMES).min(axis=1).max() < 0.015


def test_marks_at_random_are_no_finding_and_lost_ones_are_counted(scalp, microvolts, rng):
    marks = [*jittered(rng, "blip"), (39.9, 0, "blip"), (9.2, 1, "BAD")]
    result = analysed(scalp.info.ch_names, microvolts, marks, "spikes", spike_events="blip")
    assert not result.spikes["stands_out"].any()
    assert any("1 at or past an end" in one and "1 in a gap" in one for one in result.warnings)


def test_meg_spikes_keep_their_place(head, rest, rng):
    field, place = patch_at(head, LEFT)
    raw = bids.make_raw(head, rest + 1.5e-12 * spikes(field, TIMES, N), rng)
    raw.set_annotations(mne.Annotations(*zip(*jittered(rng), strict=True)))
    first = megabnapp.analyse_raw(raw, analyses="spikes", line_freq=50).spikes.iloc[0]
    assert (first["n"], first["stands_out"]) == (20, 1)
    assert np.linalg.norm(first[MNI].to_numpy(float) - place) < 20


def test_marks_at_random_seldom_pass_where_the_background_is_short(rng):
    def passes():
        noise = rng.normal(size=(50, 6, 2 * averaging.reach(100) + 1)).cumsum(axis=2)
        noise -= noise.mean(axis=2, keepdims=True)
        kinds = averaging.find_kinds(noise[:20], 100, most=1)
        return kinds[0].likeness > averaging.chance_limit(noise[20:], 20, 100, 59)

    assert sum(passes() for _ in range(20)) <= 1


def test_a_seizure_is_placed_and_mirrors_with_the_electrodes(scalp, microvolts):
    field, place = patch_at(scalp, LEFT)
    data = microvolts + 60 * rhythm(field, 24, N)
    names = scalp.info.ch_names
    mirrored = [
        n if n[-1] == "z" else n[:-1] + str(int(n[-1]) + (1 if int(n[-1]) % 2 else -1))
        for n in names
    ]
    one, other = (
        analysed(own, data, [(23, 15, "seizure")], "seizures").seizures.iloc[0]
        for own in (names, mirrored)
    )
    assert (one["side"], other["side"], one["stands_out"]) == ("left", "right", 1)
    assert one["asymmetry"] == pytest.approx(-other["asymmetry"], abs=0.05)
    assert (one["electrodes"][:2], other["electrodes"][:2]) == ("C3", "C4")
    assert "parietal" in one["lobes"]
    assert one["frequency"] == pytest.approx(6.4, abs=0.5)
    assert np.linalg.norm(one[MNI].to_numpy(float) - place) < 25
    assert np.linalg.norm((other[MNI] * [-1, 1, 1] - one[MNI]).to_numpy(float)) < 15


@pytest.mark.parametrize("cause", ["nothing", "chewing", "one electrode", "midline"])
def test_what_is_no_sided_rhythm_gets_no_side(cause, scalp, microvolts, rng):
    names = np.array(scalp.info.ch_names)
    since = np.arange(N) / SFREQ - 24
    bites = (since > 0) * (np.sin(2 * np.pi * 1.5 * since) > 0.5)
    added = {
        "nothing": 0,
        "chewing": 80
        * np.isin(names, ["T7", "F7"])[:, None]
        * bites
        * (1 + rng.normal(size=(19, N))),
        "one electrode": 60 * rhythm(names == "T8", 24, N),
        "midline": 60 * rhythm(sum(patch_at(scalp, [x, -10, 70])[0] for x in (-8, 8)), 24, N),
    }[cause]
    (row,) = analysed(
        list(names), microvolts + added, [(23, 15, "sz")], "seizures"
    ).seizures.itertuples()
    if cause == "midline":
        assert (row.side, row.stands_out) == ("both", 1)
    else:
        assert (row.stands_out, pd.isna(row.side), bool(row.doubt)) == (0, True, True)


@pytest.fixture(scope="module")
def minutes(scalp):
    """150 s of resting EEG."""
    return 1e6 * resting(scalp, 150 * SFREQ, np.random.default_rng(8))


def seizure_in(scalp, microvolts, mark, **flags):
    result = analysed(scalp.info.ch_names, microvolts, [(mark, 15, "seizure")], "seizures", **flags)
    return result.seizures.iloc[0]


def test_a_seizure_that_is_marked_late_has_the_side_that_it_began_on(scalp, minutes):
    """By the time of its mark it has moved to the right."""
    left, right = (rhythm(patch_at(scalp, at)[0], 70, 150 * SFREQ) for at in (LEFT, RIGHT))
    share = np.clip((np.arange(150 * SFREQ) / SFREQ - 90) / 10, 0, 1)
    row = seizure_in(scalp, minutes + 60 * ((1 - share) * left + share * right), 115)
    assert (row["side"], row["start"]) == ("left", pytest.approx(70, abs=2))


def test_a_rhythm_that_is_also_there_at_rest_is_no_seizure(scalp, minutes):
    """It comes long before the minute that precedes the mark."""
    times = np.arange(150 * SFREQ) / SFREQ
    waves = 60 * np.outer(patch_at(scalp, LEFT)[0], np.sin(2 * np.pi * 6 * times))
    at_mark = minutes + waves * (times > 120)
    assert seizure_in(scalp, at_mark, 120)["stands_out"] == 1
    assert seizure_in(scalp, at_mark + waves * (times < 25), 120)["stands_out"] == 0


def test_a_burst_that_ends_before_the_mark_does_not_give_the_side(scalp, minutes):
    left, right = (patch_at(scalp, at)[0] for at in (LEFT, RIGHT))
    burst = rhythm(left, 100, 150 * SFREQ, hz=5) * (np.arange(150 * SFREQ) < 114 * SFREQ)
    row = seizure_in(scalp, minutes + 60 * (burst + rhythm(right, 120, 150 * SFREQ)), 120)
    assert row["side"] == "right"


def test_a_rough_earlier_mark_does_not_hide_the_seizure(scalp, minutes):
    data = minutes + 60 * rhythm(patch_at(scalp, LEFT)[0], 125, 150 * SFREQ)
    marks = [(72, 0, "seizure"), (125, 0, "EEG onset")]
    found = analysed(scalp.info.ch_names, data, marks, "seizures").seizures
    assert found[["onset", "side"]].values.tolist() == [[72, "left"]]


def test_a_bad_stretch_within_a_seizure_is_passed_over(scalp, minutes):
    data = minutes + 60 * rhythm(patch_at(scalp, LEFT)[0], 120, 150 * SFREQ)
    marks = [(120, 29, "seizure"), (130, 3, "BAD_move")]
    assert analysed(scalp.info.ch_names, data, marks, "seizures").seizures["side"][0] == "left"


def test_alpha_that_returns_is_no_seizure_and_the_same_rhythm_in_front_is(scalp, microvolts):
    back = patch_at(scalp, [22, -95, 5])[0] + 0.7 * patch_at(scalp, [-22, -95, 5])[0]
    verdicts = [
        seizure_in(scalp, microvolts + 120 * rhythm(field, 24, N, hz=10.3), 23)["stands_out"]
        for field in (back, patch_at(scalp, RIGHT)[0])
    ]
    assert verdicts == [0, 1]


@pytest.mark.parametrize(("dead", "side"), [("C4", None), ("Fp2", "left"), ("C3", "left")])
def test_a_side_needs_an_electrode_opposite_its_largest(scalp, microvolts, dead, side):
    data = microvolts + 60 * rhythm(patch_at(scalp, LEFT)[0], 24, N)
    row = seizure_in(scalp, data, 23, bad_channels=[dead])
    assert (row["side"] if row["stands_out"] else None) == side


@pytest.mark.slow
@pytest.mark.parametrize(("place", "side"), [(LEFT, "left"), (RIGHT, "right")])
def test_a_seizure_in_meg_has_its_side_and_no_electrodes(head, rest, rng, place, side):
    field, truth = patch_at(head, place)
    raw = bids.make_raw(head, rest + 1.5e-12 * rhythm(field, 24, N), rng)
    raw.set_annotations(mne.Annotations([23], [15], ["seizure"]))
    row = megabnapp.analyse_raw(raw, analyses="seizures", line_freq=50).seizures.iloc[0]
    assert (row["side"], pd.isna(row["electrodes"])) == (side, True)
    assert np.linalg.norm(row[MNI].to_numpy(float) - truth) < 20


def test_without_marks_the_labels_that_are_there_are_listed(study, scalp, microvolts):
    path = study.bids / "sub-01/eeg/sub-01_task-rest_eeg.edf"
    write_edf(path, scalp.info.ch_names, microvolts)
    write_marks(path, [(5, 0, "blip"), (9, 0, "spike")])
    assert study.quick("--analyses", "spikes", "seizures", "--line-freq", 50) == 65
    assert "1 of their marks can be used" in study.said
    assert "No seizure is marked. Labels seen: blip, spike" in study.said
    assert not list(study.out.rglob("*_spikes.tsv"))


@pytest.mark.slow
def test_the_real_patients_seizures_are_on_their_side(study, data):
    study.bids = data / "real-patients"
    assert study.quick("--analyses", "seizures", "--max-frequency", 30) == 0
    assert study.run("group", "--no-reports") == 0
    given = read(study.bids / "participants.tsv").query("side != 'bilateral'")
    people = pd.merge(given, study.table("desc-seizures_people.tsv"), on="participant_id")
    is_left = people["side_x"] == "left"
    assert people["n"].sum() == 18
    assert people["n_left"].where(is_left, people["n_right"]).sum() >= 14
    assert people["n_right"].where(is_left, people["n_left"]).sum() <= 1
    assert people["lobes"][people["stands_out"] == 1].str.contains("temporal").all()
    assert set(people["lobe_y"].dropna()) <= {"temporal"}


@pytest.mark.slow
@pytest.mark.parametrize("person", ["01", "03", "04"])
def test_real_alpha_that_returns_at_the_mark_is_no_seizure(data, person):
    opened, closed = (
        mne.io.read_raw_edf(
            data / f"real-eeg/sub-{person}/eeg/sub-{person}_task-eyes{state}_eeg.edf",
            verbose="error",
        )
        for state in ("open", "closed")
    )
    samples = np.hstack([one.get_data(opened.ch_names[:19], tmax=60) for one in (opened, closed)])
    raw = mne.io.RawArray(
        samples, mne.create_info(opened.ch_names[:19], 256, "eeg"), verbose="error"
    )
    raw.set_annotations(mne.Annotations([60], [40], ["seizure"]))
    assert not megabnapp.analyse_raw(raw, analyses="seizures", **EEG).seizures["stands_out"].any()


@pytest.mark.slow
def test_the_operated_patients_spikes_are_near_the_left_temporal_pole(study, data):
    study.bids = data / "real-operated"
    assert study.quick("--analyses", "spikes") == 0
    first = study.table("*_spikes.tsv").iloc[0]
    mni = grid().mni_mm
    anterior = mni[(grid().lobes == "temporal") & (mni[:, 1] > -10) & (mni[:, 0] < 0)]
    assert first["stands_out"] == 1
    assert np.linalg.norm(anterior - first[MNI].to_numpy(float), axis=1).min() < 25
