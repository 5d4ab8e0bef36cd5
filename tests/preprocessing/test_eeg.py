"""Scalp EEG: its files, its faults, and its head model against MNE's."""

import json

import mne
import numpy as np
import pytest
from eeg_files import write_edf, write_eeglab
from eeg_study import NAMES, STEM, file_of, write_places
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support import BANDS, SECONDS, SFREQ, Study, edit_json, released_norms

from megabnapp.anatomy.geometry import transform, unit
from megabnapp.anatomy.head import Template
from megabnapp.channel_names import ChannelLabel, standard_places
from megabnapp.coregistration.electrodes import shells_of
from megabnapp.forward.bem import solve_bem
from megabnapp.inverse import kernel
from megabnapp.inverse.search_grid import grid
from megabnapp.signals.bandwidth import hidden_edge
from megabnapp.simulation import artefacts, bids
from megabnapp.simulation.activity import Focus
from megabnapp.simulation.head import sensor_array
from megabnapp.simulation.physiology import resting

pytestmark = pytest.mark.xdist_group("eeg")

OLD = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
N = SECONDS * SFREQ


@pytest.fixture(scope="module")
def right(microvolts, tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("eeg"))
    write_edf(file_of(study), NAMES, microvolts)
    shares = study.shares()
    assert (study.qc()["Warnings"], study.removed()) == ([], ["eye", "eye"])
    assert study.one("*_bandpower.tsv").parent.name == "eeg"
    return shares


def error_of(study, right):
    return (study.shares() - right).abs().max(axis=None)


def stretches(study):
    return [(one["start"], one["stop"]) for one in study.qc()["Cleaning"]["bad_stretches"]]


@pytest.mark.parametrize(
    ("name", "site", "reference"),
    [
        ("EEG Fp1-LE", "Fp1", None),
        ("FP1-REF", "Fp1", None),
        ("Fcz.", "FCz", None),
        ("EEG T3-Cz", "T7", "CZ"),
        ("T8-1", "T8", None),
        ("F7-T3", "F7", "T7"),
        ("EEG A2-A1", None, "A1"),
        ("T7/T3", "T7", None),
        ("EEG Fp1 Ref", "Fp1", None),
        ("Fp1 - F7", "Fp1", "F7"),
        ("1-Cz", "Cz", None),
    ],
)
def test_names(name, site, reference):
    assert (ChannelLabel.of(name).standard, ChannelLabel.of(name).reference) == (site, reference)


@pytest.mark.parametrize("suffix", ["bdf", "vhdr", "set", "fif"])
@pytest.mark.slow
def test_every_format_gives_the_same(study, scalp, microvolts, right, suffix):
    path = file_of(study, suffix)
    raw = mne.io.RawArray(microvolts / 1e6, sensor_array("eeg", SFREQ), verbose="error")
    if suffix == "vhdr":
        for part in bids.write_recording(study.bids, "sub-01_task-old", raw).parent.iterdir():
            part.rename(path.with_suffix(part.suffix))
    elif suffix == "fif":
        raw.set_montage("fsaverage_1005").save(path, verbose="error")
    else:
        (write_edf if suffix == "bdf" else write_eeglab)(path, NAMES, microvolts)
    assert error_of(study, right) < 0.002
    assert ("The header names sub-01_task-old_eeg.eeg" in study.said) == (suffix == "vhdr")


def test_a_clinical_file_with_other_channels_and_no_unit(study, microvolts, right, rng):
    names = [f"EEG {OLD.get(name, name).upper()}-REF" for name in NAMES]
    others = {"EEG EKG1-REF": 2, "EEG A1-REF": 1, "Photic": 1, "EEG 23A-23R": 1, names[3]: 1}
    spare = [rng.normal(0, 100, N * rate) for rate in others.values()]
    common = rng.normal(0, 30, N)
    signals = [*(microvolts + common), *spare]
    write_edf(file_of(study), names + list(others), signals, "", note=b"+3\x14\xc5pen\x14\0")
    assert error_of(study, right) < 0.003
    quality = study.qc()
    assert quality["Recording"]["montage"]["sites"]["EEG T3-REF"] == "T7"
    assert (quality["Cleaning"]["sensors"], quality["Cleaning"]["ecg_channels"]) == (19, 1)
    for text in (
        "kept out of the maps: EEG EKG1-REF, EEG A1-REF",
        "repeats the place",
        "no EEG does",
    ):
        assert text in study.said


@pytest.mark.parametrize("stored", [True, False])
def test_the_reference_is_an_electrode_and_not_flat(study, microvolts, right, stored):
    rows = [row for row, name in enumerate(NAMES) if stored or name != "Cz"]
    against = microvolts - microvolts[NAMES.index("Cz")]
    write_edf(file_of(study, EEGReference="Cz"), [NAMES[row] for row in rows], against[rows])
    assert error_of(study, right) < 0.002
    assert study.qc()["Cleaning"]["bad_channels"] == {}


def test_pauses_are_gaps_and_marks_keep_their_samples(study, microvolts):
    starts = np.arange(SECONDS) + 100 * (np.arange(SECONDS) >= 8)
    write_edf(file_of(study), NAMES, microvolts, starts=starts, note=b"+135\x152\x14BAD\x14\0")
    study.shares()
    assert stretches(study) == [(8, 9), (35, 37)]
    file_of(study).unlink()
    write_eeglab(file_of(study, "set"), NAMES, microvolts, boundary=30.5)
    study.shares()
    assert stretches(study) == [(30, 31)]


def test_no_electrode_is_analysed_above_its_own_nyquist_frequency(study, microvolts):
    write_edf(file_of(study), NAMES, [*microvolts[:-1], microvolts[-1, ::2]])
    study.shares()
    assert "too slowly: O2" in study.said
    study.shares("--max-frequency", 30)
    assert study.qc()["Cleaning"]["sensors"] == 19


@given(st.integers(25, 60), st.floats(0, 2.5))
def test_a_cliff_is_a_filter_and_a_slope_is_not(edge, slope):
    freqs = np.arange(2, 201) / 2
    density = freqs**-slope * (1 + 30 * np.exp(-((freqs - 10) ** 2)) + 100 * (freqs == 70))
    assert hidden_edge(density, freqs, 50) is None
    assert hidden_edge(density / (1 + (freqs / edge) ** 32), freqs, 50) == pytest.approx(
        edge, rel=0.16
    )


@pytest.mark.slow
def test_people_whose_ranges_differ_are_compared_only_below_both(study, microvolts, right):
    cut = signal.sosfiltfilt(signal.butter(8, 40, fs=SFREQ, output="sos"), microvolts)
    write_edf(file_of(study), NAMES, cut, filters="HP:0.5Hz LP:100Hz")
    write_edf(study.bids / "sub-02/eeg/sub-02_task-rest_eeg.edf", NAMES, microvolts)
    assert study.quick(scan=True) == 0
    assert study.run("group") == 65
    assert "a filter looks like disease" in study.said
    assert "--max-frequency 35" in study.said
    assert (
        study.quick("--max-frequency", 30, *study.config("[subjects.01]\nepoch_starts = [0]")) == 0
    )
    shares = study.table("sub-01*_bandpower.tsv")[BANDS]
    four = right[BANDS[:4]].div(right[BANDS[:4]].sum(axis=1), axis=0)
    assert shares["gamma"].isna().all()
    np.testing.assert_allclose(shares[BANDS[:4]], four, atol=0.005)


def test_places_are_read_by_their_names_in_any_unit_and_axes(study, microvolts, right, rng):
    write_edf(file_of(study), NAMES, microvolts)
    places = np.array([standard_places()[name] for name in NAMES])
    write_places(study, places[:, [1, 0, 2]] * [0.1, -0.1, 0.1])
    assert error_of(study, right) < 1e-6
    write_places(study, (places + rng.normal(0, 4, places.shape)) / 1000)
    assert 0.001 < error_of(study, right) < 0.08
    write_places(study, rng.permutation(places))
    assert study.quick() == 65
    assert "in no unit or axes" in study.said


def test_loose_popping_and_bridged_electrodes_blinks_and_muscle(study, scalp, microvolts, rng):
    x = microvolts + 1e6 * artefacts.blinks(scalp.info, N, rng)[0]
    x += 1e6 * artefacts.muscle(scalp.info, N, [(30.1, 31.9)], rng)
    x[NAMES.index("P3")] += rng.normal(0, 80, N)
    x[NAMES.index("C4"), 1300:1340] += 400
    pair = [NAMES.index("F4"), NAMES.index("Fz")]
    x[pair] = x[pair].mean(axis=0) + rng.normal(0, 0.3, (2, N))
    write_edf(file_of(study), NAMES, x)
    study.shares()
    cleaning = study.qc()["Cleaning"]
    assert cleaning["bad_channels"] == {"Fz": "bridged", "F4": "bridged", "P3": "noisy"}
    spoilt = {
        n: s["reason"] for s in cleaning["bad_stretches"] for n in range(s["start"], s["stop"])
    }
    assert (spoilt[5], spoilt[31]) == ("jump", "muscle")
    assert "eye" in study.removed()


@pytest.mark.parametrize("mni", [(-30, 52, 10), (55, 0, -22)], ids=["frontal", "temporal"])
def test_a_focus_survives_the_blinks_and_is_found_on_own_anatomy(
    study, scalp, microvolts, mni, rng
):
    places = transform(np.linalg.inv(scalp.mni305_to_surface), scalp.sources.positions_mm)
    centre = scalp.background[np.linalg.norm(places[scalp.background] - mni, axis=1).argmin()]
    added = Focus(scalp.patch(centre, 8), "delta", 150, coherent=False).readings(scalp, N, rng)
    write_edf(
        file_of(study), NAMES, microvolts + 1e6 * (added + artefacts.blinks(scalp.info, N, rng)[0])
    )
    own = mni[0] < 0
    if own:
        bids.write_anatomy(study.bids, "sub-01", scalp, rng)
    flags = ["--analyses", "focus", "hubs", "--epoch-length", 20, "--no-reports"]
    assert study.run("participant", *flags, *["--template-anatomy"] * (not own)) == 0
    first = study.table("*_foci.tsv").iloc[0]
    # Behind the eyes the score has a plateau, so the peak is not the whole answer.
    extent = json.loads(study.one("*_foci.json").read_text())["Extents"][0].split()
    assert np.linalg.norm(places[np.array(extent, int)] - mni, axis=1).min() < 15
    assert ("frontal" if own else "temporal") in first["lobes"]
    assert (study.removed(), study.qc()["Cleaning"]["bad_channels"]) == (["eye", "eye"], {})
    assert study.table("*_hubs.tsv")["strength"].between(-1, 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("net", ["GSN-HydroCel-257", "biosemi128"])
def test_a_dense_net_without_standard_names(study, net, rng):
    montage = mne.channels.make_standard_montage(net)
    info = mne.create_info(montage.ch_names, SFREQ, "eeg").set_montage(montage)
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    back = places[:, 1] - places[:, 1].mean()
    alpha = np.outer(np.minimum(back, 0) ** 2, rng.normal(0, 1, 24 * SFREQ))
    alpha = 2e4 * signal.sosfiltfilt(
        signal.butter(2, [8.5, 12], "band", fs=SFREQ, output="sos"), alpha
    )
    write_edf(file_of(study), montage.ch_names, alpha + rng.normal(0, 3, alpha.shape))
    write_places(study, 1000 * places, montage.ch_names)
    frame = file_of(study).with_name("sub-01_space-CapTrak_coordsystem.json")
    edit_json(frame, EEGCoordinateSystem="CapTrak", EEGCoordinateUnits="m")
    shares = study.shares()["alpha"]
    assert shares.filter(like="occipital").mean() > 1.5 * shares.filter(like="frontal").mean()
    assert study.qc()["Cleaning"]["sensors"] == len(places)


def test_the_lead_field_and_sloreta_equal_mnes(rng):
    shells = shells_of(Template(), 0.006)
    scalp = shells.surfaces[0].vertices
    electrodes = (
        shells.on_scalp(np.array([standard_places()[name] for name in NAMES]) / 1000) @ scalp
    )
    sources = Template().sources
    places, normals = sources.positions_mm[::70] / 1000, unit(sources.normals[::70])
    with mne.use_log_level("error"):
        named = dict(zip(NAMES, electrodes, strict=True))
        info = sensor_array("eeg", SFREQ).set_montage(
            mne.channels.make_dig_montage(named, coord_frame="head")
        )
        space = mne.setup_volume_source_space(pos={"rr": places, "nn": normals})
        forward = mne.make_forward_solution(
            info,
            mne.Transform("head", "mri"),
            space,
            solve_bem(*shells.surfaces, conductivities=shells.conductivities),
        )
        forward = mne.convert_forward_solution(forward, force_fixed=True)
        evoked = mne.EvokedArray(rng.normal(size=(19, 5)), info).set_eeg_reference(projection=True)
        inverse = mne.minimum_norm.make_inverse_operator(
            evoked.info, forward, mne.make_ad_hoc_cov(info), depth=None, fixed=True
        )
        theirs = mne.minimum_norm.apply_inverse(evoked, inverse, 1 / 9, "sLORETA").data
    gain = shells.potentials(electrodes, places, normals)
    assert np.linalg.norm(gain - forward["sol"]["data"]) < 2e-3 * np.linalg.norm(gain)
    average = np.linalg.svd(np.eye(19) - 1 / 19)[0][:, :18].T
    ours = kernel.sloreta(average @ gain) @ average @ evoked.data
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.9999


@pytest.mark.slow
def test_another_skull_cleans_the_recording_again(study, microvolts):
    write_edf(file_of(study), NAMES, microvolts)
    fits = []
    for conductivity in (0.006, 0.02):
        assert study.quick("--skull-conductivity", conductivity) == 0
        fits.append([one["brain_fit"] for one in study.qc()["Cleaning"]["components"]])
    assert fits[0] != fits[1]


def test_what_eeg_cannot_do_is_refused(study, microvolts):
    write_edf(file_of(study), NAMES, microvolts)
    for flags, reason in (
        (("--analyses", "localization"), "localization needs MEG"),
        (("--noise", "emptyroom"), "no empty room"),
    ):
        assert study.quick(*flags) != 0
        assert reason in study.said


@pytest.mark.slow
def test_the_eeg_within_a_meg_recording(study, neuromag, microvolts, scalp, right, rng):
    raw = bids.make_raw(neuromag, resting(neuromag, N, rng), rng)
    eeg = mne.io.RawArray(microvolts / 1e6, sensor_array("eeg", SFREQ), verbose="error")
    raw.add_channels([eeg], force_update_info=True)
    for channel, placed in zip(raw.info["chs"][-19:], scalp.info["chs"], strict=True):
        channel["loc"][:3] = placed["loc"][:3]
    bids.write_recording(study.bids, STEM, raw)
    assert study.quick() == 0
    assert study.quick("--modality", "eeg") == 0
    assert len(list(study.out.rglob("*_bandpower.tsv"))) == 2
    shares = study.table("eeg/*_bandpower.tsv").set_index("region")[BANDS]
    assert (shares - right).abs().mean(axis=None) < 0.02
    assert "head shape" in study.qc("eeg/*_qc.json")["Coregistration"]["route"]


@pytest.mark.slow
def test_the_real_cohort_through_both_levels(study, data):
    study.bids = data / "real-eeg"
    people = ["--participant-label", *(f"{n:02d}" for n in range(1, 8))]
    flags = ["--task", "eyesclosed", "--template-anatomy", "--no-reports", *people]
    assert study.run("participant", *flags[:6]) == 0
    assert "The spectrum falls away at 4" in study.said
    assert study.run("participant", *flags, "--max-frequency", 30) == 0
    found = study.qc("sub-01*_qc.json")["Cleaning"]["interference"]
    assert 5.5 in [one["hz"] for one in found if one["removed"]]
    assert study.run("group", *people) == 0
    norms = study.table("atlas-Lausanne114_norms.tsv").set_index(["band", "region"])["mean"]
    assert (
        norms["alpha"].filter(like="occipital").mean()
        > 1.3 * norms["alpha"].filter(like="frontal").mean()
    )
    assert study.table("*_abnormality.tsv")["z_gamma"].isna().all()
    assert "cannot resolve 114 regions" in (study.out / "sub-01.html").read_text()
    settings = json.loads(study.one("atlas-Lausanne114_norms.json").read_text())["Settings"]
    assert (settings["skull_conductivity"], settings["max_frequency"]) == (0.006, 30)

    assert study.run("group", "--norms", released_norms(study), *people[:2]) == 65
    assert "differ in modality" in study.said


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda x, rng: np.tile(x[:, :SFREQ], SECONDS), "a signal that repeats"),
        (lambda x, rng: np.tile(x[:, :777], 13)[:, :N], "a signal that repeats"),
        (lambda x, rng: np.tile(x[:, :SFREQ], SECONDS) + rng.normal(0, 0.05, x.shape), "repeat"),
        (lambda x, rng: rng.normal(size=(19, 5)) @ x[:5], "rank 5"),
    ],
)
def test_a_signal_that_repeats_or_has_lost_its_rank_is_refused(
    study, microvolts, change, cause, rng
):
    write_edf(file_of(study), NAMES, change(microvolts, rng))
    assert study.quick(scan=True) == 65
    assert cause in study.said
    assert not list(study.out.glob("sub-01/eeg/*"))


@pytest.mark.slow
def test_real_patients_blinks_and_seizures_are_no_finding(study, data):
    study.bids = data / "real-patients"
    flags = ["--participant-label", "00", "--max-frequency", 30, "--epoch-length", 30]
    assert study.quick(*flags, scan=True) == 0
    for run in range(1, 6):
        results = study.qc(f"*run-{run}_qc.json")["Results"]
        assert results["abnormality/Lausanne114"]["Epochs"][0]["stop"] <= 60
        assert results["focus"]["SecondsScanned"] <= 60
        assert not study.table(f"*run-{run}_foci.tsv")["stands_out"].any()


@pytest.mark.slow
def test_the_operated_patients_slowing_stands_out_on_the_operated_side(study, data):
    study.bids = data / "real-operated"
    assert study.quick("--analyses", "focus", "--max-frequency", 30) == 0
    first = study.table("*_foci.tsv").iloc[0]
    assert (first["side"], first["stands_out"]) == ("left", 1)
    anterior = grid().mni_mm[(grid().lobes == "temporal") & (grid().mni_mm[:, 1] > -10)]
    place = first[["mni_x", "mni_y", "mni_z"]].to_numpy(float)
    assert np.linalg.norm(anterior - place, axis=1).min() < 25
