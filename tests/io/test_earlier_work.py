"""Marks, projectors and derivatives made elsewhere are trusted for what they show."""

import mne
import numpy as np
import pytest
from support import SECONDS, SFREQ, edit_json, touch

from megabnapp.anatomy import template
from megabnapp.io.bids import layout
from megabnapp.signals import operators
from megabnapp.simulation import bids
from megabnapp.simulation.physiology import resting

N = SECONDS * SFREQ


@pytest.fixture(autouse=True)
def _quiet():
    with mne.use_log_level("error"):
        yield


@pytest.fixture
def pipeline(study):
    folder = study.root / "pipeline" / "sub-01" / "meg"
    folder.mkdir(parents=True)
    return folder, ("--meg-derivatives", study.root / "pipeline")


@pytest.fixture(scope="module")
def filtered(neuromag):
    """A recording after SSS."""
    rng = np.random.default_rng(3)
    raw = bids.make_raw(neuromag, resting(neuromag, N, rng), rng)
    return mne.preprocessing.maxwell_filter(raw, origin=(0, 0, 0.04), verbose="error")


def stretches(study):
    return [(s["start"], s["stop"]) for s in study.qc()["Cleaning"]["bad_stretches"]]


@pytest.mark.slow
def test_bad_events_in_any_column_follow_a_cropped_derivative(study, head, rest, pipeline):
    path = study.add(head, rest)
    path.with_name("sub-01_task-rest_events.tsv").write_text(
        "onset\tduration\tevent_type\tartifact\n"
        "6\t3\tBAD_artifact\t0\n15\t1\tbadger\t0\n37\t1\ttone\t1\n"
    )
    study.shares()
    assert stretches(study) == [(6, 9), (37, 38)]
    mne.io.read_raw_fif(path).crop(5).save(pipeline[0] / "sub-01_task-rest_proc-filt_raw.fif")
    study.shares(*pipeline[1])
    assert stretches(study) == [(1, 4), (32, 33)]


@pytest.mark.slow
def test_cleaned_epochs_are_used_at_their_times(study, head, rest, rng, pipeline):
    """The original is other rest with strong slowing, so its shares would show."""
    study.add(head, rest)
    expected = study.shares()
    raw = mne.io.read_raw_fif(study.add(head, rest), preload=True)
    path = study.add(head, rest + 5 * mne.filter.filter_data(np.array(rest), SFREQ, 1, 3))
    path.with_name("sub-01_task-rest_events.tsv").write_text(
        "onset\tduration\ttrial_type\n33\t1\tBAD\n"
    )
    raw.set_annotations(mne.Annotations([37], [2], ["seizure"]))
    epochs = mne.make_fixed_length_epochs(raw, 4, preload=True).drop([0, 7])
    epochs.save(pipeline[0] / "sub-01_task-rest_proc-clean_epo.fif")
    found = study.shares(*pipeline[1])
    assert study.qc()["Source"].endswith("_epo.fif")
    assert set(stretches(study)) == {(24, 28), (29, 30), (33, 35), (35, 36)}
    assert np.abs(found - expected).to_numpy().mean() < 0.02


def test_joins_that_nothing_shows_are_refused(study, head, rest):
    path = study.add(head, rest)
    edit_json(path.with_suffix(".json"), RecordingType="discontinuous")
    assert study.quick() == 65
    assert "where the joins are" in study.said


@pytest.mark.parametrize(
    ("reason", "found"),
    [
        (None, [30]),
        ("pre-existing (before MNE-BIDS-pipeline was run)", [2, 30]),
        ("auto-noisy", [2]),
    ],
)
@pytest.mark.slow
def test_a_list_of_bad_channels_ends_the_search_only_if_someone_looked(
    study, head, rest, rng, pipeline, reason, found
):
    noisy = rest.copy()
    noisy[30] += rng.normal(0, 10 * rest[30].std(), N)
    study.add(head, noisy)
    names = head.info["ch_names"]
    row = f"{names[2]}\t{reason}\n" if reason else ""
    (pipeline[0] / "sub-01_task-rest_bads.tsv").write_text(f"name\treason\n{row}")
    study.shares(*pipeline[1])
    assert list(study.qc()["Cleaning"]["bad_channels"]) == [names[index] for index in found]


@pytest.mark.slow
def test_the_pipelines_transform_for_the_template_is_not_taken_for_the_persons(
    study, head, rest, rng, pipeline
):
    info = mne.io.read_info(study.add(head, rest))
    bids.write_anatomy(study.bids, "sub-01", head, rng)
    fiducials = np.array([point["r"] for point in info["dig"][:3]], float)
    trans = mne.coreg.fit_matched_points(
        fiducials, template.fiducials_mm() / 1000, weights=np.array([1.0, 10, 1])
    )
    mne.write_trans(pipeline[0] / "sub-01_task-rest_trans.fif", mne.Transform("head", "mri", trans))
    assert study.run("participant", "--epoch-length", 20, "--no-reports", *pipeline[1]) == 0
    assert study.qc()["Coregistration"]["route"] == "T1w landmarks"
    assert "makes for the template" in study.said


@pytest.mark.parametrize("proc", ["mc", "trans"])
def test_maxfilters_other_outputs_come_before_the_raw_file(study, proc):
    touch(
        study.bids,
        *(f"sub-01/meg/sub-01_task-rest{part}_meg.fif" for part in ("", f"_proc-{proc}")),
    )
    chosen = layout.preferred(layout.index_person(study.bids, "01"))
    assert chosen.entities["proc"] == proc


def test_after_maxfilter_the_users_vectors_stay_and_the_sites_go(filtered):
    raw = filtered.copy().add_proj(mne.compute_proj_raw(filtered, n_grad=1, n_mag=1))
    good = np.ones(306, bool)
    matrix, lost = operators.projector(raw.info, good)
    scale = operators.nominal_noise(raw.info)[:, None]
    expected = raw.copy().apply_proj().get_data() / scale
    assert lost == 2
    np.testing.assert_allclose(matrix @ (raw.get_data() / scale), expected, atol=1e-6)
    raw.info["projs"][0]["desc"] = "PCA-v1"
    assert operators.projector(raw.info, good)[1] == 1


@pytest.mark.slow
@pytest.mark.parametrize("compact", [False, True], ids=["32 bits", "16 bits"])
def test_a_rank_that_the_header_does_not_tell_is_measured(study, neuromag, filtered, rng, compact):
    bids.write_recording(study.bids, "sub-01_task-rest", filtered)
    expected, rank = study.shares(), study.qc()["Cleaning"]["rank"]
    bare = bids.make_raw(neuromag, filtered.get_data(), rng)
    bare.info["dig"][:] = filtered.info["dig"]
    bids.write_recording(study.bids, "sub-01_task-rest", bare, compact=compact)
    np.testing.assert_allclose(study.shares(), expected, atol=0.01)
    assert study.qc()["Cleaning"]["rank"] == rank
    assert f"rank {rank}, where the header implies 306" in study.said


@pytest.mark.slow
def test_an_empty_room_of_lower_rank_is_refused(study, neuromag, filtered, rng):
    bids.write_recording(study.bids, "sub-01_task-rest", filtered)
    noise = operators.nominal_noise(neuromag.info)[:, None] * rng.normal(size=(306, N))
    room = bids.make_raw(neuromag, noise, rng)
    for order, code in ((8, 0), (6, 65)):
        done = mne.preprocessing.maxwell_filter(room, origin=(0, 0, 0.04), int_order=order)
        bids.write_recording(study.bids, "sub-01_task-noise", done)
        assert study.quick("--noise", "emptyroom") == code
    assert f"its empty room has only rank {operators.sss_rank(done.info)}" in study.said
