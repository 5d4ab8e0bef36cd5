"""Bipolar montages, and the check of any montage against its signal."""

import mne
import numpy as np
import pytest
from eeg_files import write_edf
from eeg_study import BANANA, CONNECTED, NAMES, bipolar, file_of, read_eeg, write_table
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import signal
from support import BANDS, SFREQ

import megabnapp
from megabnapp.channel_names import ChannelLabel, standard_places
from megabnapp.errors import DataError
from megabnapp.io.eeg.montage import MIN_ELECTRODES, read_montage
from megabnapp.recording import Channel, Electrode
from megabnapp.remarks import Remarks
from megabnapp.signals.likeness import Likeness, expected_covariance

pytestmark = pytest.mark.xdist_group("eeg")


def analysed(names, microvolts, sfreq=SFREQ, **options):
    info = mne.create_info(list(names), sfreq, "eeg")
    raw = mne.io.RawArray(microvolts / 1e6, info, verbose="error")
    options = {"analyses": "abnormality", "epoch_length": 20} | options
    return megabnapp.analyse_raw(raw, line_freq=50, max_frequency=30, **options)


@given(st.permutations(NAMES), st.randoms())
def test_any_tree_of_differences_gives_the_voltages(order, random):
    pairs = [random.sample([one, random.choice(order[:n])], 2) for n, one in enumerate(order) if n]
    # Where nearly all channels have one reference, the few that have another are left out.
    references = [other for _, other in pairs]
    assume(not MIN_ELECTRODES - 1 <= max(map(references.count, references)) < len(pairs))
    channels = [
        Channel("-".join(pair), n, "eeg", ChannelLabel.of("-".join(pair)), "uV", 1, 250, 0, 70)
        for n, pair in enumerate(pairs)
    ]
    voltage = {name.upper(): 2**n for n, name in enumerate(NAMES)}
    stored = [voltage[one.upper()] - voltage[other.upper()] for one, other in pairs]
    scalp = {site: Electrode(site, site, site) for site in voltage}
    electrodes = read_montage(channels, {}, scalp, Remarks()).electrodes
    offsets = {sum(s * stored[n] for n, s in one.signs) - voltage[one.site] for one in electrodes}
    assert (len(electrodes), len(offsets)) == (19, 1)


@pytest.mark.parametrize("by_names", [True, False])
def test_a_connected_montage_by_names_or_by_the_table(study, microvolts, by_names):
    pairs, data = bipolar(microvolts, CONNECTED if by_names else [" ".join(NAMES)])
    names = [f"{one}-{other}" if by_names else one for one, other in pairs]
    write_edf(file_of(study, EEGReference="bipolar"), names, data)
    if not by_names:
        with pytest.raises(DataError, match="column reference"):
            read_eeg(study)
        write_table(study, "channels", name=names, reference=[other for _, other in pairs])
    read = read_eeg(study)
    assert (read.error(microvolts) < 0.4, read.remarks.warnings) == (True, [])


def test_a_bad_or_flat_channel_is_gone_around_and_an_inverted_one_refused(study, microvolts):
    pairs, data = bipolar(microvolts, CONNECTED)
    names = ["-".join(pair) for pair in pairs]
    data[1] = 0
    data[9] *= -1
    write_edf(file_of(study), names, data)
    with pytest.raises(DataError, match="do not add up to zero"):
        read_eeg(study)
    read = read_eeg(study, bad_channels=(names[9], "P3"))
    assert read.error(microvolts) < 0.4
    assert set(read.recording.bad) == {names[9], "P3"}


def test_each_side_against_its_ear(study, microvolts, rng):
    ears = rng.normal(0, 10, (2, microvolts.shape[1]))
    sides = [int(name[-1] in "2468") for name in NAMES]
    names = [f"{name}-A{side + 1}" for name, side in zip(NAMES, sides, strict=True)]
    write_edf(file_of(study), names, microvolts - ears[sides])
    assert "falls into 2 pieces" in read_eeg(study).remarks.warnings[0]
    write_edf(file_of(study), [*names, "A2-A1"], [*microvolts - ears[sides], ears[1] - ears[0]])
    read = read_eeg(study)
    assert (read.error(microvolts) < 0.2, read.remarks.warnings) == (True, [])


@pytest.mark.slow
def test_a_montage_in_pieces_is_compared_with_no_other(study, microvolts, rng):
    noisy = microvolts + np.outer(np.array(NAMES) == "P3", rng.normal(0, 80, len(microvolts[0])))
    pairs, data = bipolar(noisy, BANANA)
    write_edf(file_of(study), ["-".join(pair) for pair in pairs], data)
    write_edf(study.bids / "sub-02/eeg/sub-02_task-rest_eeg.edf", NAMES, microvolts)
    assert study.quick(scan=True) == 0
    cleaning = study.qc("sub-01*_qc.json")["Cleaning"]
    assert (cleaning["bad_channels"], cleaning["rank"]) == ({"P3": "noisy"}, 18 - 3 - 2)
    assert study.run("group") == 65
    assert "bipolar, in 3 pieces for sub-01" in study.said


@pytest.mark.slow
def test_a_bipolar_copy_of_real_eeg_gives_its_shares(data):
    raw = mne.io.read_raw_edf(next(data.glob("real-eeg/sub-04/eeg/*closed*.edf")), verbose="error")
    sites = [ChannelLabel.of(name).standard for name in raw.ch_names]
    microvolts = 1e6 * raw.get_data([sites.index(name) for name in NAMES])
    pairs, differences = bipolar(microvolts, CONNECTED)
    one, other = (
        analysed(names, signals, 256, epoch_length=70).band_power[BANDS[:4]]
        for names, signals in ((NAMES, microvolts), (map("-".join, pairs), differences.round(1)))
    )
    assert (one - other).abs().max(axis=None) < 0.01


def test_the_gain_of_a_swap_is_that_of_making_it(rng):
    places = np.array([standard_places()[name] for name in NAMES])
    swapped = places[[0, 1, 6, 3, 4, 5, 2, *range(7, 19)]]
    wrong, right = (
        Likeness.of(expected_covariance(places), one, np.zeros(19)) for one in (swapped, places)
    )
    assert wrong.best_swap() == pytest.approx((2, 6, 19 * (right.agreement - wrong.agreement)))


def test_channels_in_another_order_or_differences_are_refused(microvolts, rng):
    pairs, differences = bipolar(
        microvolts, [BANANA[0], BANANA[2], "F3 C3 P3 O1 O2 P4 C4 F4 Fz Cz Pz"]
    )
    for names, signals in (
        (rng.permutation(NAMES).tolist(), microvolts),
        (NAMES[1:] + NAMES[:1], microvolts),
        ([one for one, _ in pairs], differences),
    ):
        with pytest.raises(DataError, match="not alike as their places"):
            analysed(names, signals)


def test_swapped_and_dead_electrodes_are_left_out(microvolts, rng):
    names = [{"F7": "P8", "P8": "F7"}.get(name, name) for name in NAMES]
    signals = microvolts - microvolts[:2].mean(axis=0)
    signals[NAMES.index("T7")] = rng.normal(0, 0.1, len(signals[0]))
    found = analysed(names, signals).bad_channels
    assert found == {"T7": "flat", "F7": "swapped with P8", "P8": "swapped with F7"}


def test_a_high_pass_that_nothing_states_is_refused(microvolts):
    with pytest.raises(DataError, match="a high-pass filter has taken the delta"):
        analysed(NAMES, signal.filtfilt(*signal.butter(2, 3.5, "high", fs=SFREQ), microvolts))


@pytest.mark.slow
def test_a_real_patients_dead_inputs_are_flat(study, data):
    study.bids = data / "real-patients"
    flags = ["--participant-label", "09", "--run", 3, "--max-frequency", 30]
    assert study.quick("--analyses", "focus", *flags) == 0
    bad = study.qc()["Cleaning"]["bad_channels"]
    assert {ChannelLabel.of(name).standard: why for name, why in bad.items()} == {
        "Pz": "flat",
        "T7": "flat",
    }
