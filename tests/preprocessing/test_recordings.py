"""Each vendor's files, and each state that a recording comes in."""

import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest
from ctf_folders import write_ctf
from kit_files import write_kit
from placing import place
from support import BANDS, SECONDS, SFREQ, edit_json, snapshot

from megabnapp.anatomy.geometry import transform
from megabnapp.anatomy.head import Template
from megabnapp.errors import DataError
from megabnapp.forward import spheres
from megabnapp.forward.coils import make_coils
from megabnapp.io.bids import layout
from megabnapp.io.readers import open_raw
from megabnapp.preprocessing.meg import compensated_info
from megabnapp.signals.operators import nominal_noise, sensor_picks
from megabnapp.simulation import activity, artefacts, bids
from megabnapp.simulation.head import Head
from megabnapp.simulation.physiology import resting

N = SECONDS * SFREQ


@pytest.fixture(autouse=True)
def _quiet():
    with mne.use_log_level("error"):
        yield


@pytest.mark.slow
def test_the_real_recordings_get_a_result_or_a_true_refusal(study, data):
    study.bids = data / "real-bids"
    before = snapshot(study.bids)
    assert study.quick() == 65
    for person, seconds in (("bti", "1.0"), ("ctf", "3.0"), ("kit", "2.0")):
        assert (
            f"is {seconds} s long, but an epoch needs 20 s"
            in (study.out / "logs" / f"sub-{person}.log").read_text()
        )
        assert f"sub-{person}_task-test" in study.said
    shares = study.table("*_bandpower.tsv").set_index("region")[BANDS]
    assert len(shares) == 114
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert (
        shares["alpha"].filter(regex="occipital|cuneus").mean()
        > shares["alpha"].filter(like="frontal").mean()
    )
    assert snapshot(study.bids) == before

    assert (
        study.run(
            "participant",
            "--participant_label",
            "sub-neuromag",
            "--template_anatomy",
            "--no-reports",
        )
        == 65
    )
    assert "is 24.0 s long, but an epoch needs 70 s" in study.said
    assert study.table("*_bandpower.tsv").set_index("region")[BANDS].equals(shares)


@pytest.mark.slow
def test_without_ica_the_real_recording_is_near_plain_mne(study, data):
    study.bids = data / "real-bids"
    shares = study.shares(
        "--participant-label", "neuromag", *study.config("[subjects.neuromag]\ncomponents = []")
    )
    np.testing.assert_allclose(shares.mean(), [0.25, 0.18, 0.15, 0.25, 0.18], atol=0.05)


@pytest.mark.parametrize(("person", "points"), [("ctf", 0), ("kit", 100)])
def test_generated_formats_are_read_placed_and_given_a_lead_field(
    study, head, rest, rng, person, points
):
    stem = study.bids / f"sub-{person}" / "meg" / f"sub-{person}_task-rest_meg"
    if person == "ctf":
        write_ctf(None, stem.with_suffix(".ds"), bids.make_raw(head, rest[:, :50], rng))
    else:
        stem.parent.mkdir(parents=True)
        write_kit(study.root, head, rest[:, :50], rng).positioned.rename(stem.with_suffix(".con"))
    assert_read_placed_and_given_a_lead_field(study.bids, person, points)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("person", "points"), [("neuromag", 78), ("ctf", 0), ("kit", 100), ("bti", 5000)]
)
def test_each_vendor_is_read_placed_and_given_a_lead_field(data, person, points):
    assert_read_placed_and_given_a_lead_field(data / "real-bids", person, points)


def assert_read_placed_and_given_a_lead_field(root, person, points):
    (recording,) = layout.index_person(root, person)
    with open_raw(recording) as raw:
        info = compensated_info(raw.info)
        assert np.isfinite(raw.get_data(sensor_picks(info), 0, 50)).all()
    assert info.compensation_grade == (3 if person == "ctf" else 0)
    anatomy = Template()
    if person == "bti":  # its hs_file is not of a head, so the sensors are checked around a sphere
        assert sum(point["kind"] == 4 for point in info["dig"]) >= points
        with pytest.raises(DataError, match="the nasion 157 mm in front"):
            place(root, info, anatomy, person)
        coils = make_coils(info)
        centre = spheres.fit_spheres(coils.centres, np.ones((1, len(coils.centres))))
        model = spheres.Spheres(coils, centre.repeat(len(coils.centres), 0))
        field = spheres.free_field(model, centre + 0.03)[0]
    else:
        placement, coils = place(root, info, anatomy, person)[0], make_coils(info)
        assert placement.quality.head_points >= points
        assert 25 < placement.quality.sensor_distance_mm < 70
        model = spheres.overlapping_spheres(coils, placement.surface(anatomy.inner_skull))
        field = spheres.free_field(model, placement.to_head(np.array([[-40.0, -20, 55]])))[0]
        assert (
            coils.centres[np.linalg.norm(field / nominal_noise(info)[:, None], axis=1).argmax(), 0]
            < 0
        )
    assert len(field) == len(sensor_picks(info))
    assert 1 < np.abs(1e-8 * field / nominal_noise(info)[:, None]).max() < 100


@pytest.mark.slow
def test_a_ctf_folder_gives_the_same_at_grade_0_and_at_grade_3(study, data, head, rng):
    stem = "sub-01_task-rest_meg"
    folder = study.bids / "sub-01" / "meg" / f"{stem}.ds"
    folder.mkdir(parents=True)
    for path in next(data.glob("ctf/*.ds")).glob("ABAB*"):
        shutil.copyfile(path, folder / f"{stem}{path.suffix}")
    samples = folder / f"{stem}.meg4"
    samples.write_bytes(b"MEG41CP\0" + bytes(4 * 304 * 18000))
    raw = mne.io.read_raw_ctf(folder, system_clock="ignore")
    stored, picks = raw.compensation_grade, mne.pick_types(raw.info, meg=True, ref_meg=True)
    info = raw.apply_gradient_compensation(0).info
    x = np.zeros((304, 18000))
    x[sensor_picks(info)] = resting(
        Head(info, head.cortex, head.inner_skull, head.mni305_to_surface), 18000, rng
    )
    references = mne.pick_types(info, meg=False, ref_meg=True)
    x[references] = 3e-12 * activity.noise(activity.peak(3, 2), len(references), 18000, 300, rng)
    # Interference that the third-order gradient cancels, and that swamps grade 0
    raw = mne.io.RawArray(x, info)
    x[sensor_picks(info)] += (x - raw.copy().apply_gradient_compensation(3).get_data())[
        sensor_picks(info)
    ]
    raw = mne.io.RawArray(x, info)
    steps = np.array([channel["cal"] * channel["range"] for channel in info["chs"]])[:, None]
    counts = np.zeros((304, 18000), ">i4")
    counts[picks] = np.rint(raw.copy().apply_gradient_compensation(stored).get_data() / steps)[
        picks
    ]
    samples.write_bytes(b"MEG41CP\0" + counts.tobytes())
    results = [study.shares("--line-freq", 60, "--epoch-length", 60)]
    assert study.qc()["Recording"]["compensation_grade"] == 3
    exact = mne.io.read_raw_ctf(folder, system_clock="ignore", preload=True)
    shutil.rmtree(folder)
    for grade in (0, 3):
        bids.write_recording(
            study.bids, "sub-01_task-rest", exact.apply_gradient_compensation(grade), 60
        )
        results.append(study.shares("--epoch-length", 60))
    assert results[0]["delta"].mean() < 0.35
    for other in results[1:]:
        np.testing.assert_allclose(other, results[0], atol=1e-4)


@pytest.fixture(scope="module")
def shielded(neuromag):
    """A raw MaxShield recording, with a far field that SSS must take out; and the same without."""
    rng = np.random.default_rng(3)
    brain = resting(neuromag, N, rng)
    far = np.outer(
        1e-4 * spheres.magnetic_field(make_coils(neuromag.info), np.ones((1, 3)))[0, :, 2],
        activity.noise(activity.peak(2, 1), 1, N, SFREQ, rng),
    )
    raw = bids.make_raw(neuromag, brain + far, rng)
    with raw.info._unlock():
        raw.info["maxshield"] = True
    return raw, bids.make_raw(neuromag, brain, rng)


def write_calibration(folder, info):
    from scipy import sparse

    from mne._fiff.constants import FIFF  # isort: skip
    from mne._fiff import write  # isort: skip

    rows = [
        " ".join(
            [
                name[3:].strip(),
                *(f"{x:.6f}" for x in ch["loc"][:12]),
                "0" if kind == "grad" else "1",
            ]
        )
        for name, ch, kind in zip(
            info["ch_names"], info["chs"], info.get_channel_types(), strict=True
        )
    ]
    (folder / "sub-01_acq-calibration_meg.dat").write_text("\n".join(rows) + "\n")
    with write.start_and_end_file(folder / "sub-01_acq-crosstalk_meg.fif") as file:
        write.start_block(file, FIFF.FIFFB_DATA_CORRECTION)
        write.write_string(file, FIFF.FIFF_COMMENT, "cross-talk compensation matrix")
        write.write_string(file, FIFF.FIFF_CREATOR, "test")
        write.write_int(file, FIFF.FIFF_MEAS_DATE, 0)
        write.start_block(file, FIFF.FIFFB_CHANNEL_DECOUPLER)
        write.write_float_sparse(
            file, FIFF.FIFF_DECOUPLER_MATRIX, sparse.csc_array(np.eye(306)), "csc"
        )
        write.write_name_list(file, FIFF.FIFF_PROJ_ITEM_CH_NAME_LIST, info["ch_names"])
        write.end_block(file, FIFF.FIFFB_CHANNEL_DECOUPLER)
        write.end_block(file, FIFF.FIFFB_DATA_CORRECTION)


@pytest.mark.slow
def test_maxshield_needs_sss_and_gets_it_once(study, shielded):
    raw, quiet = shielded
    path = bids.write_recording(study.bids, "sub-01_task-rest", raw)
    assert study.quick() == 66
    assert "MaxShield" in study.said
    write_calibration(path.parent, raw.info)
    ours = study.shares("--epoch-length", SECONDS)
    assert study.qc()["Recording"]["suppression"] == "sss"

    filtered = mne.preprocessing.maxwell_filter(quiet, origin=(0, 0, 0.04))
    bids.write_recording(study.bids, "sub-01_task-rest_proc-sss", filtered)
    theirs = study.shares("--epoch-length", SECONDS)
    qc = study.qc()
    assert qc["Source"].endswith("proc-sss_meg.fif")
    assert qc["Cleaning"]["rank"] == mne.compute_rank(filtered, "info")["meg"] < 81
    assert qc["Cleaning"]["bad_channels"] == {}
    assert (ours - theirs).abs().mean().max() < 0.01


@pytest.mark.slow
def test_split_files_behind_links_are_one_recording(study, head, rest, rng):
    """As DataLad has them: each part is a link to a file of another name."""
    path = study.add(head, rest)
    expected = study.shares()
    path.unlink()
    bids.make_raw(head, rest, rng).save(path, split_size="6MB", split_naming="bids")
    parts = sorted(path.parent.glob("*split*"))
    for number, part in enumerate(parts):
        part.symlink_to(part.rename(study.root / f"key{number}.fif"))
    assert len(parts) > 1
    np.testing.assert_allclose(study.shares(), expected, atol=0.03)
    assert study.qc()["Recording"]["seconds"] == SECONDS
    (study.root / "key1.fif").unlink()
    assert study.quick() == 66
    assert f"{parts[1]}: this link points to a file that is not there" in study.said


@pytest.mark.slow
def test_marked_channels_and_stretches_are_left_out(study, head, rest, rng):
    raw = bids.make_raw(head, rest, rng)
    raw = mne.io.RawArray(raw.get_data(), raw.info, first_samp=5000).set_annotations(
        mne.Annotations([3.5], [1], ["BAD_cough"])
    )
    path = bids.write_recording(study.bids, "sub-01_task-rest", raw)
    name = head.info["ch_names"][3]
    path.with_name("sub-01_task-rest_channels.tsv").write_text(
        f"name\ttype\tstatus\r\n{name}\tMEGGRADAXIAL\tBad\r\n", "utf-16"
    )
    path.with_name("sub-01_task-rest_events.tsv").write_text(
        "onset\tduration\ttrial_type\n30\tn/a\tbad_move\n10\t5\ttone\n"
    )
    study.shares()
    qc = study.qc()
    assert list(qc["Cleaning"]["bad_channels"]) == [name]
    assert [(s["start"], s["stop"]) for s in qc["Cleaning"]["bad_stretches"]] == [(3, 5), (30, 31)]
    assert 5 <= qc["Results"]["abnormality/Lausanne114"]["Epochs"][0]["start"] <= 10
    assert study.quick("--epoch-length", 30) == 0
    assert "uses 29 windows of 2 s from across the recording" in study.said
    pieces = study.qc()["Results"]["abnormality/Lausanne114"]["Epochs"][0]["pieces"]
    assert not any(start <= second < stop for start, stop in pieces for second in (3, 4, 30))


def test_mains_comes_from_the_flag_then_the_sidecar_then_the_header(study, head, rest, rng):
    from megabnapp.io.side_files import mains

    path = study.add(head, rest + artefacts.mains(head.info, N, 60, rng), line_freq="n/a")
    assert study.quick() == 65
    assert "--line-freq" in study.said
    (recording,) = layout.index_person(study.bids, "01")
    files = recording.side_files
    assert mains(files, {"line_freq": 60.0}, None) == (60, "header")
    edit_json(path.with_suffix(".json"), PowerLineFrequency=50)
    files = replace(files)  # which reads its sidecar anew
    assert mains(files, {"line_freq": 60.0}, None) == (50, "sidecar")
    assert mains(files, {"line_freq": 50.0}, 60) == (60, "--line-freq")
    assert study.quick() == 65
    assert "a line at 60 Hz" in study.said


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda raw: raw.resample(150), "sampled at 150 Hz"),
        (lambda raw: raw.filter(None, 40), "low-pass filtered at 40 Hz"),
        (lambda raw: raw.filter(4, None), "high-pass filtered at 4 Hz"),
        (lambda raw: raw.apply_function(lambda x: 0 * x), "flat or corrupt 22 s"),
        (lambda raw: raw.pick(range(20)), "has 20 MEG sensors"),
        (
            lambda raw: raw.info["dev_head_t"]["trans"].__setitem__((2, 3), 0.15),
            "outside the helmet",
        ),
    ],
)
@pytest.mark.slow
def test_unusable_recordings_are_refused_with_the_numbers(study, head, rest, rng, spoil, message):
    raw = bids.make_raw(head, rest[:, : 22 * SFREQ], rng)
    spoil(raw)
    path = bids.write_recording(study.bids, "sub-01_task-rest", raw)
    assert study.quick() == 65
    assert message in study.said
    assert str(path) in study.said


@pytest.mark.parametrize("keep", [0, 100, 0.6])
def test_a_cut_file_is_refused(study, head, rest, keep):
    path = study.add(head, rest)
    content = path.read_bytes()
    path.write_bytes(content[: keep if keep != 0.6 else int(keep * len(content))])
    assert study.quick() == 65
    assert str(path) in study.said


@pytest.mark.slow
def test_empty_room_noise_gets_the_same_channels_and_changes_the_result(study, head, rest, rng):
    study.add(head, rest)
    identity = study.shares()
    assert study.quick("--noise", "emptyroom") == 66
    room = 5e-14 * rng.normal(size=rest.shape) + np.outer(
        artefacts.current_field(head.info, [[0.3, 0, 0]], [0, 1, 0], 30), rng.normal(size=N)
    )
    room[7] = 0
    study.add(head, room, "sub-01_task-noise")
    assert 0.001 < (study.shares("--noise", "emptyroom") - identity).abs().mean().max() < 0.1
    qc = study.qc()
    assert qc["Cleaning"]["bad_channels"] == {head.info["ch_names"][7]: "bad in the empty room"}
    assert qc["Recording"]["empty_room_found"] == "in the person's folder"


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        ("--head-model", "sphere"),
        ("--region-signal", "power"),
        pytest.param(("--head-model", "bem"), marks=pytest.mark.slow),
    ],
    ids="-".join,
)
def test_other_methods_give_a_like_map_and_are_recorded(study, head, rest, flags):
    study.add(head, rest)
    default, other = study.shares(), study.shares(*flags)
    assert 1e-4 < (default - other).abs().mean().max() < 0.04
    assert default["alpha"].corr(other["alpha"]) > 0.8
    assert study.qc("*_bandpower.json")["Settings"][flags[0][2:].replace("-", "_")] == flags[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["proc-clean_raw", "desc-preproc_meg"])
def test_work_done_elsewhere_is_not_repeated(study, head, rest, name, rng):
    study.add(head, 0 * rest)
    bids.write_anatomy(study.bids, "sub-01", head, rng)
    folder = study.root / "pipeline" / "sub-01" / "meg"
    folder.mkdir(parents=True)
    axes = np.linalg.qr(rng.normal(size=(len(rest), 3)))[0]
    x = rest + artefacts.heartbeat(head.info, N, rng)[0]
    bids.make_raw(head, x - axes @ (axes.T @ x), rng).save(folder / f"sub-01_task-rest_{name}.fif")
    truth = np.linalg.inv(head.to_head @ np.diag([1000, 1000, 1000, 1]))
    mne.write_trans(folder / "sub-01_task-rest_trans.fif", mne.Transform("head", "mri", truth))
    (folder / "sub-01_task-rest_bads.tsv").write_text(
        f"name\treason\n{head.info['ch_names'][2]}\tflat\n"
    )
    assert (
        study.run(
            "participant",
            "--meg-derivatives",
            study.root / "pipeline",
            "--epoch-length",
            20,
            "--no-reports",
        )
        == 0
    )
    qc = study.qc()
    assert qc["Coregistration"]["route"] == "supplied transform"
    assert qc["Cleaning"]["components"] == []
    assert qc["Cleaning"]["bad_channels"] == {head.info["ch_names"][2]: "supplied"}
    assert qc["Cleaning"]["rank"] == len(rest) - 3
    assert qc["Results"]["abnormality/Lausanne114"]["Settings"]["cleaning"] == "supplied"
    np.testing.assert_allclose(
        transform(mne.read_trans(study.one("*_trans.fif"))["trans"], np.eye(3)),
        transform(truth, np.eye(3)),
        atol=1e-6,
    )
