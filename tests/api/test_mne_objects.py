"""A result goes on into MNE's own functions, which are the reference here."""

import re
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from marked import patch_at, spikes
from matplotlib import pyplot
from support import SECONDS, SFREQ

import megabnapp
from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.geometry import transform
from megabnapp.simulation import artefacts, bids
from megabnapp.simulation.head import Head, seated
from megabnapp.simulation.physiology import resting

N = SECONDS * SFREQ
TIMES = np.linspace(2, 38, 20)
LEFT = [-52, -20, 35]
EEG = {"max_frequency": 30, "line_freq": 50}


@pytest.fixture(autouse=True)
def _quietly():
    with mne.use_log_level("error"):
        yield


def with_spikes(head, readings, size, place=LEFT, seed=0):
    """A Raw with marked spikes, a heartbeat and blinks."""
    rng = np.random.default_rng(seed)
    readings = readings + size * spikes(patch_at(head, place)[0], TIMES, N)
    readings += artefacts.heartbeat(head.info, N, rng)[0] + artefacts.blinks(head.info, N, rng)[0]
    return bids.make_raw(head, readings, rng).set_annotations(mne.Annotations(TIMES, 0, "spike"))


@pytest.fixture(scope="module", params=["eeg", pytest.param("meg", marks=pytest.mark.slow)])
def result(request):
    if request.param == "eeg":
        scalp, microvolts = map(request.getfixturevalue, ("scalp", "microvolts"))
        raw = with_spikes(scalp, 1e-6 * microvolts, 80e-6)
    else:
        raw = with_spikes(*map(request.getfixturevalue, ("head", "rest")), 1.5e-12)
    raw.info["bads"] = [raw.ch_names[0]]
    return megabnapp.analyse_raw(raw, analyses="spikes", **EEG)


def fitted(result):
    noise = mne.compute_raw_covariance(result.cleaned)
    return mne.fit_dipole(result.to_evoked("spikes").crop(0, 0), noise, result.bem, result.trans)[0]


def test_mne_finds_the_rank_that_the_cleaning_left(result):
    cleaned = result.cleaned
    rank = np.linalg.matrix_rank(cleaned.get_data())
    assert rank == len(cleaned.ch_names) - len(cleaned.info["projs"]) < len(cleaned.ch_names)
    assert [*mne.compute_rank(cleaned, "info").values()] == [rank]
    assert [*mne.compute_rank(cleaned).values()] == [rank]
    again = mne.io.RawArray(cleaned.get_data(), result.to_evoked().info).apply_proj().get_data()
    np.testing.assert_allclose(again, cleaned.get_data(), atol=1e-6 * np.abs(again).max())


@pytest.mark.slow
def test_mne_finds_the_rank_of_maxfiltered_data_too(neuromag, rng):
    raw = with_spikes(neuromag, resting(neuromag, N, rng), 3e-11)
    filtered = mne.preprocessing.maxwell_filter(raw, origin=(0, 0, 0.04))
    cleaned = megabnapp.analyse_raw(filtered, analyses="candidates", **EEG).cleaned
    left = mne.compute_rank(filtered, "info")["meg"] - len(cleaned.info["projs"])
    assert mne.compute_rank(cleaned) == mne.compute_rank(cleaned, "info") == {"meg": left}


def test_the_average_is_that_of_mnes_epochs(result):
    ours = result.to_evoked("spikes").apply_proj().crop(-0.1, 0.1)
    events = mne.events_from_annotations(result.cleaned, {"spike": 1})[0]
    filtered = result.cleaned.copy().filter(3, 30, l_trans_bandwidth=1)
    theirs = mne.Epochs(filtered, events, tmin=-0.1, tmax=0.1, baseline=None).average()
    assert ours.nave == theirs.nave == len(TIMES)
    assert np.linalg.norm(ours.data - theirs.data) < 0.25 * np.linalg.norm(theirs.data)


@pytest.mark.slow
def test_mnes_dipole_is_ours(result):
    ours, theirs = result.to_dipole("spikes"), fitted(result)
    assert np.linalg.norm(ours.pos - theirs.pos) < 0.01
    assert ours.ori[0] @ theirs.ori[0] > 0.9
    assert ours.amplitude == pytest.approx(theirs.amplitude, rel=0.3)
    assert result.to_dipole(instant="rise").times[0] < ours.times[0] == 0


@pytest.mark.slow
def test_mnes_inverse_in_the_forward_model_peaks_at_the_spikes(result):
    evoked, noise = result.to_evoked().crop(0, 0), mne.compute_raw_covariance(result.cleaned)
    inverse = mne.minimum_norm.make_inverse_operator(evoked.info, result.forward, noise)
    estimate = mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA")
    assert [*map(len, estimate.vertices)] == [10242, 10242]
    peak = result.forward["source_rr"][estimate.data.argmax()]
    assert np.linalg.norm(peak - result.to_dipole().pos) < 0.025
    on_mri = transform(result.trans["trans"], result.to_dipole().pos)
    assert on_mri[0, 0] < -0.03


def test_what_is_not_there_is_refused(result):
    for arguments, message in ((["focus"], "only spikes"), (["spikes", 2], "from 1 to 1")):
        with pytest.raises(megabnapp.MegabnappError, match=message):
            result.to_evoked(*arguments)


def test_sleep_and_seizures_keep_their_signal_and_only_seizures_are_bad(scalp, microvolts):
    raw = bids.make_raw(scalp, 1e-6 * microvolts, np.random.default_rng(0))
    whole = megabnapp.analyse_raw(raw, clean=False, analyses="candidates", **EEG).cleaned
    raw.set_annotations(mne.Annotations([2, 10, 35], [6, 2, 4], ["N2", "BAD cable", "seizure"]))
    result = megabnapp.analyse_raw(raw, clean=False, analyses="candidates", **EEG)
    raw.apply_function(np.negative)
    data = result.cleaned.get_data(reject_by_annotation="NaN")
    is_bad = np.isnan(data[0, ::SFREQ])
    assert np.flatnonzero(is_bad).tolist() == [10, 11, 35, 36, 37, 38]
    for start, stop in ((3, 7), (36, 38)):
        ours, theirs = (one.get_data(tmin=start, tmax=stop) for one in (result.cleaned, whole))
        np.testing.assert_allclose(ours, theirs, atol=0.05 * theirs.std())
    with pytest.raises(megabnapp.MegabnappError, match="no spikes were averaged"):
        result.to_dipole()


@pytest.mark.slow
def test_the_operated_patients_spikes_all_reach_mne(data):
    stem = data / "real-operated/sub-01/eeg/sub-01_task-rest"
    raw, marks = mne.io.read_raw(f"{stem}_eeg.edf"), pd.read_csv(f"{stem}_events.tsv", sep="\t")
    raw.set_annotations(mne.Annotations(*marks.to_numpy().T))
    result = megabnapp.analyse_raw(raw, line_freq=60)
    events = mne.events_from_annotations(result.cleaned, {"spike": 1})[0]
    assert len(mne.Epochs(result.cleaned, events, preload=True)) == 5
    rank = np.linalg.matrix_rank(result.cleaned.get_data())
    assert mne.compute_rank(result.cleaned) == {"eeg": rank}


@pytest.mark.slow
def test_compensated_ctf_keeps_what_mnes_forward_model_needs(data, head, rng):
    info = mne.io.read_raw_fif(data / "ctf/grade3_raw.fif").resample(SFREQ).info
    seated_head = seated(Head(info, head.cortex, head.inner_skull, head.mni305_to_surface), rng)
    raw = with_spikes(seated_head, resting(seated_head, N, rng), 1.5e-12)
    result = megabnapp.analyse_raw(raw, analyses="spikes", **EEG)
    assert result.cleaned.compensation_grade == 3
    assert np.linalg.norm(result.to_dipole().pos - fitted(result).pos) < 0.01


@pytest.mark.slow
def test_the_example_goes_from_a_raw_to_mnes_plots(tmp_path):
    example = Path(__file__).parents[2] / "examples/into_mne.py"
    command = [sys.executable, "-W", "error", example, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    apart_mm, peak_ms = map(int, re.findall(r"(-?\d+) m", done.stdout))
    assert apart_mm < 10
    assert abs(peak_ms) < 10
    assert {path.stem for path in tmp_path.glob("*.png")} == {"spectra", "spike", "delta"}


def test_regions_are_drawn_by_name_and_on_their_side():
    regions = bundled("Lausanne68").regions
    values = pd.Series(0.0, regions[::-1], name="z")
    values["superiortemporal-lh"], values["superiorfrontal-rh"] = 3, -3
    figure = megabnapp.plot_regions(values, atlas="Lausanne68")
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba()).astype(int)
    pyplot.close(figure)
    brains = pixels[: int(0.8 * len(pixels))]
    for sign, is_left in ((1, True), (-1, False)):
        columns = np.nonzero(sign * (brains[..., 0] - brains[..., 2]) > 50)[1]
        assert len(columns) > 500
        assert ((columns < pixels.shape[1] / 2) == is_left).all()
    with pytest.raises(megabnapp.MegabnappError, match="Lausanne114 has no regions named"):
        megabnapp.plot_regions(values)
