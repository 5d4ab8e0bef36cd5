"""The head's track, from each of its three sources, and what is done about it."""

import json
from dataclasses import replace

import mne
import numpy as np
import pytest
from support import SECONDS, SFREQ

from megabnapp.anatomy.geometry import transform
from megabnapp.simulation import bids
from megabnapp.simulation.physiology import resting


def shifted(position, mm):
    moved = position.copy()
    moved[:3, 3] += np.array(mm) / 1000
    return moved


def write_track(recording, times, positions):
    positions = np.array(positions)
    rows = np.zeros((len(times), 10))
    rows[:, 0] = times
    rows[:, 1:4] = mne.transforms.rot_to_quat(positions[:, :3, :3])
    rows[:, 4:7] = positions[:, :3, 3]
    rows[:, 7] = 0.999
    path = recording.with_name(recording.name.replace("meg.fif", "headpos.pos"))
    mne.chpi.write_head_pos(path, rows)
    return path


def first_epoch(study):
    return json.loads(study.one("*_bandpower.json").read_text())["Epochs"][0]


def test_seconds_with_the_head_far_away_are_left_out(study, head, rest, rng):
    raw = bids.make_raw(head, rest, rng)
    late = mne.io.RawArray(raw.get_data(), raw.info, first_samp=100 * SFREQ, verbose="error")
    start = head.info["dev_head_t"]["trans"]
    path = bids.write_recording(study.bids, "sub-01_task-rest", late)
    track = write_track(path, [100, 103, 115], [start, shifted(start, [0, 0, 9]), start])
    assert study.quick() == 0
    movement = study.qc()["Movement"]
    assert (movement["far_seconds"], round(movement["largest_mm"], 1)) == (12, 9)
    assert first_epoch(study) == {"start": 15, "stop": 35, "windows": 19}
    assert "moved up to 9.0 mm" in study.said
    assert study.run("participant", "--reports-only") == 0
    assert study.one("*_track.svg")

    track.write_text("Time q1\n1 2 3\n")
    assert study.quick() != 0
    assert "is not a table of head positions" in study.said


@pytest.mark.slow
def test_the_mean_position_mends_a_header_that_the_head_left(study, head, rest):
    study.add(head, rest)
    right = study.shares()
    true = head.info["dev_head_t"]["trans"]
    info = head.info.copy()
    info["dev_head_t"] = mne.Transform("meg", "head", shifted(true, [8, -6, -6]))
    path = study.add(replace(head, info=info), rest)
    write_track(path, np.arange(SECONDS), [true] * SECONDS)
    assert (study.shares() - right).abs().max(axis=None) > 0.03
    assert "Try --head-position mean" in study.said
    assert (study.shares("--head-position", "mean") - right).abs().max(axis=None) < 0.005
    assert study.qc()["Warnings"] == []


def test_ctfs_channels_give_the_track_that_mne_reads(study, head, rest, rng):
    start = head.info["dev_head_t"]["trans"]
    lpa, nasion, rpa = transform(head.to_head, head.fiducials_mm)
    to_dewar = np.linalg.inv(
        mne.io.ctf.trans._make_ctf_coord_trans_set(None, None)["t_ctf_dev_dev"]["trans"]
    )
    places = [
        transform(to_dewar @ np.linalg.inv(position), np.array([nasion, lpa, rpa])).ravel()
        for position in (start, shifted(start, [7, 0, 0]))
    ]
    samples = np.repeat([np.zeros(9), *places], [2 * SFREQ, 28 * SFREQ, 10 * SFREQ], axis=0).T
    names = [f"HLC00{coil}{axis}-4408" for coil in "123" for axis in "123"]
    channels = mne.io.RawArray(samples, mne.create_info(names, SFREQ, "misc"), verbose="error")
    raw = bids.make_raw(head, rest, rng).add_channels([channels], force_update_info=True)
    bids.write_recording(study.bids, "sub-01_task-rest", raw)
    assert study.quick() == 0
    movement = study.qc()["Movement"]
    assert (movement["far_seconds"], round(movement["largest_mm"], 1)) == (10, 7)


@pytest.mark.slow
def test_neuromags_coils_give_the_track_that_mne_simulates(study, data):
    raw = mne.io.read_raw_fif(next(data.glob("real-bids/sub-neuromag/meg/*.fif")), verbose="error")
    raw.pick(["meg", "stim"]).load_data(verbose="error")
    for coil, hz in zip(raw.info["hpi_meas"][0]["hpi_coils"], (83, 97, 111, 133), strict=True):
        coil["coil_freq"] = float(hz)
    with raw.info._unlock():
        raw.info["hpi_subsystem"] = None
        raw.info["line_freq"] = 60.0
    start = raw.info["dev_head_t"]["trans"]
    track = {0.0: start, 21.0: shifted(start, [0, 7, 0])}
    # With no channel for the coils' status, MNE clears the data that it adds them to.
    coils = mne.simulation.add_chpi(raw.copy(), track, interp="zero", verbose="error")
    raw.apply_function(lambda real: real + coils.get_data("meg"), "meg", channel_wise=False)
    bids.write_recording(study.bids, "sub-01_task-rest", raw, 60)
    assert study.quick("--epoch-length", 15) == 0, study.said
    movement = study.qc()["Movement"]
    assert movement["origin"] == "the coils"
    assert movement["largest_mm"] == pytest.approx(7, abs=1.5)
    assert 1 <= movement["far_seconds"] <= 3


@pytest.mark.slow
@pytest.mark.parametrize(("name", "flagged"), [("sub-07*run-06*", True), ("sub-10*", False)])
def test_real_tracks(study, data, neuromag, rng, name, flagged):
    rows = mne.chpi.read_head_pos(next(data.glob(f"head-positions/{name}")))
    shifts, turns, times = mne.chpi.head_pos_to_trans_rot_t(rows)
    track = np.tile(np.eye(4), (len(rows), 1, 1))
    track[:, :3, :3] = turns
    track[:, :3, 3] = shifts
    path = study.add(neuromag, resting(neuromag, 60 * SFREQ, rng))
    start = neuromag.info["dev_head_t"]["trans"]
    write_track(path, (times - times[0]) / 8, track @ np.linalg.inv(track[0]) @ start)
    assert study.quick() == 0
    assert ("The head moved" in study.said) == flagged
