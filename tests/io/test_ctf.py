"""CTF folders, their side files and their clock."""

import shutil

import mne
import mne_bids
import numpy as np
import pytest
from ctf_folders import write_ctf
from support import SECONDS, SFREQ, edit_json

from megabnapp.anatomy.geometry import head_frame, transform
from megabnapp.derivatives import store
from megabnapp.errors import DataError
from megabnapp.io.bids import layout
from megabnapp.io.gaps import find_gaps
from megabnapp.io.meg.digitization import read_digitization
from megabnapp.io.readers import open_raw, sample_reader
from megabnapp.remarks import Remarks
from megabnapp.simulation import bids

STEM = "sub-01_task-rest_meg"
TIMES = np.arange(SECONDS * SFREQ) / SFREQ


@pytest.fixture
def write(study, data_or_none, head, rest, rng):
    def write(readings=rest, **options):
        folder = study.bids / "sub-01" / "meg" / f"{STEM}.ds"
        store.write_json(folder.with_suffix(".json"), {"PowerLineFrequency": 50})
        return write_ctf(data_or_none, folder, bids.make_raw(head, readings, rng), **options)

    return write


def gaps_of(root, person="01"):
    (recording,) = layout.index_person(root, person)
    with open_raw(recording) as raw:
        found = find_gaps(raw, recording.side_files, {recording.side_files: 0.0}, Remarks())
    return {reason: np.flatnonzero(seconds).tolist() for reason, seconds in found.items()}


def digitized(root):
    (recording,) = layout.index_person(root, "01")
    remarks = Remarks()
    with open_raw(recording) as raw:
        return read_digitization(recording.side_files, raw.info, remarks), " ".join(remarks.notes)


def test_mne_reads_from_a_generated_folder_what_was_written(tmp_path, head, rest, rng):
    given = bids.make_raw(head, rest[:, :SFREQ], rng)
    folder = write_ctf(None, tmp_path / "one.ds", given, trials=2)
    raw = mne.io.read_raw_ctf(folder, system_clock="ignore", preload=True, verbose="error")
    picks = [[name[:5] for name in raw.ch_names].index(name[:5]) for name in given.ch_names]
    np.testing.assert_allclose(raw.get_data(picks), given.get_data(), rtol=0, atol=3e-16)
    for pick, channel in zip(picks, given.info["chs"], strict=True):
        found = raw.info["chs"][pick]["loc"]
        np.testing.assert_allclose(found[:3], channel["loc"][:3], atol=1e-6)
        np.testing.assert_allclose(found[9:], channel["loc"][9:], atol=1e-3)
    np.testing.assert_allclose(
        raw.info["dev_head_t"]["trans"], given.info["dev_head_t"]["trans"], atol=1e-5
    )
    assert [table["kind"] for table in raw.info["comps"]] == [1, 2, 3]
    assert len({channel["coil_type"] for channel in raw.copy().pick("ref_meg").info["chs"]}) == 3
    raw.apply_gradient_compensation(0, verbose="error")
    assert raw.get_data(picks).std() > 2 * given.get_data().std()


def test_samples_are_those_of_mne_also_in_a_renamed_folder(study, write):
    folder = write(trials=8)
    expected = mne.io.read_raw_ctf(folder, system_clock="ignore", verbose="error").get_data()
    for path in folder.glob(f"{STEM}.*"):
        path.rename(folder / f"before{path.suffix}")
    (recording,) = layout.index_person(study.bids, "01")
    picks = np.array([200, 3, 40])
    assert expected[picks].std(axis=1).all()
    with open_raw(recording) as raw:
        np.testing.assert_allclose(
            sample_reader(recording.side_files, raw)(picks, 1200, 3900), expected[picks, 1200:3900]
        )


def test_bad_segments_trials_and_channels_stay_out(study, write):
    folder = write(trials=8)
    (folder / "bad.segments").write_text("8\t\t2.0\t\t4.0\t\t\r\n\r\n")
    classes = (folder / "ClassFile.cls").read_text().rstrip()
    other = classes[classes.index("CLASSGROUPID") :].replace("BAD", "Average")
    (folder / "ClassFile.cls").write_text(f"{classes}\n   +1\n\n\n{other}\n   +4\n")
    (folder / "BadChannels").write_text("MLO42\n\nMLC11\n")
    study.shares()
    cleaning = study.qc()["Cleaning"]
    assert [(s["start"], s["stop"]) for s in cleaning["bad_stretches"]] == [(5, 10), (37, 39)]
    assert sorted(name[:5] for name in cleaning["bad_channels"]) == ["MLC11", "MLO42"]
    (folder / "bad.segments").write_text("9 1 2\n")
    with pytest.raises(DataError, match="not a trial from 1 to 8"):
        gaps_of(study.bids)


@pytest.mark.parametrize("clock", [True, False], ids=["by the clock", "by the signal"])
@pytest.mark.parametrize("broken", [True, False], ids=["a break", "back to back"])
def test_there_is_a_gap_at_each_break_and_none_elsewhere(study, write, rest, clock, broken):
    """The signal alone misses a small break, so there all the trials are out of order."""
    readings = np.hstack(np.hsplit(rest, 8)[::-1]) if broken else rest
    folder = write(
        readings, trials=8, clock=100 + TIMES + 7 * broken * (TIMES >= 15) if clock else None
    )
    edit_json(folder.with_suffix(".json"), RecordingType="epoched", EpochLength=5)
    expected = [15] if clock else list(range(5, 40, 5))
    assert gaps_of(study.bids) == {"annotated": [], "clock": expected * broken}


@pytest.mark.slow
def test_the_real_discontinuous_recording_has_its_gap(study, data):
    folder = study.bids / "sub-01" / "meg"
    folder.mkdir(parents=True)
    (folder / f"{STEM}.ds").symlink_to(next(data.glob("ctf-discontinuous/*.ds")))
    assert gaps_of(study.bids)["clock"] == [1]
    assert gaps_of(data / "real-bids", "ctf")["clock"] == []


@pytest.mark.slow
def test_a_folder_written_by_mne_bids_gives_the_same_shares(study, write):
    folder = write()
    expected = study.shares()
    original = folder.rename(study.root / folder.name)
    shutil.rmtree(folder.parent)
    raw = mne.io.read_raw_ctf(original, system_clock="ignore", verbose="error")
    raw.info["line_freq"] = 50
    (study.bids / "dataset_description.json").unlink()
    path = mne_bids.BIDSPath(subject="01", task="rest", datatype="meg", root=study.bids)
    mne_bids.write_raw_bids(raw, path, overwrite=True, verbose="error")
    np.testing.assert_allclose(study.shares(), expected, atol=1e-4)
    assert "called cm, but only m gives a head's size" in study.said
    assert study.qc()["Notes"]


@pytest.mark.parametrize(
    "marks",
    [
        [[68, -44, -46], [-6, -121, -13], [-71, -33, -45]],
        [[-76, -15, -25], [0, 85, -15], [76, -15, -25]],
    ],
    ids=["LPS", "RAS and near the head's frame"],
)
def test_landmarks_in_the_frame_of_the_mri_are_not_used(study, write, marks):
    folder = write()
    expected, _ = digitized(study.bids)
    edit_json(
        folder.with_name("sub-01_coordsystem.json"),
        AnatomicalLandmarkCoordinates=dict(zip(("LPA", "NAS", "RPA"), marks, strict=True)),
        AnatomicalLandmarkCoordinateSystem="Other",
        AnatomicalLandmarkCoordinateUnits="mm",
    )
    found, notes = digitized(study.bids)
    np.testing.assert_array_equal(found.fiducials_mm, expected.fiducials_mm)
    assert "not used" in notes


@pytest.mark.parametrize("inside", [True, False], ids=["inside", "beside"])
def test_a_polhemus_file_tells_landmarks_from_coils(study, write, head, inside):
    folder = write()
    coils = head.fiducials_mm
    marks = coils - [[0, 10, 0], [0, 0, 15], [0, 10, 0]]
    shape = head.scalp.vertices[::20]
    names = [*range(len(shape)), "LPA", "Nasion", "RPA", "HPI-L", "HPI-N", "HPI-R"]
    points = transform(head_frame(marks), np.vstack([shape, marks, coils])) / 10
    path = folder / "shape.pos" if inside else folder.with_name("sub-01_headshape.pos")
    path.write_text(
        "\n".join(f"{n}\t{y}\t{-x}\t{z}" for n, (x, y, z) in zip(names, points, strict=True))
    )
    found, _ = digitized(study.bids)
    np.testing.assert_allclose(found.fiducials_mm, transform(head_frame(coils), marks), atol=0.01)
    np.testing.assert_allclose(found.points_mm, transform(head_frame(coils), shape), atol=0.01)


@pytest.mark.parametrize("how", ["standard", "unable", "no file", "as FIF"])
@pytest.mark.slow
def test_a_head_that_was_never_localised_is_refused(study, write, how):
    folder = write()
    hc = folder / f"{STEM}.hc"
    lines = hc.read_text().splitlines()
    for k, point in enumerate([(8, 0, 0), (0, 8, 0), (0, -8, 0)]):
        lines[13 + 4 * k : 16 + 4 * k] = lines[1 + 4 * k : 4 + 4 * k]
        lines[25 + 4 * k : 28 + 4 * k] = [f"\t{a} = {v}" for a, v in zip("xyz", point, strict=True)]
    hc.write_text("Unable to localize\n" if how == "unable" else "\n".join(lines) + "\n")
    if how == "no file":
        hc.unlink()
    if how == "as FIF":
        raw = mne.io.read_raw_ctf(folder, system_clock="ignore", verbose="error")
        raw.save(folder.with_suffix(".fif"), verbose="error")
        shutil.rmtree(folder)
    assert study.quick() == 65
    assert "the head was never localised" in study.said


@pytest.mark.slow
def test_only_a_projector_over_the_sensors_keeps_them_from_grade_3(study, write):
    folder = write()
    expected = study.shares()
    raw = mne.io.read_raw_ctf(folder, system_clock="ignore", preload=True, verbose="error")
    shutil.rmtree(folder)
    raw.apply_gradient_compensation(0, verbose="error")
    electrodes = mne.create_info(["Cz", "Pz"], SFREQ, "eeg")
    raw.add_channels(
        [mne.io.RawArray(np.ones((2, len(TIMES))), electrodes, verbose="error")],
        force_update_info=True,
    )
    raw.set_eeg_reference(projection=True, verbose="error").apply_proj(verbose="error")
    raw.save(folder.with_suffix(".fif"), verbose="error")
    np.testing.assert_allclose(study.shares(), expected, atol=1e-3)
    assert study.qc()["Recording"]["compensation_grade"] == 3
    raw.add_proj(mne.compute_proj_raw(raw, n_mag=1, n_eeg=0, verbose="error"), verbose="error")
    raw.apply_proj(verbose="error").save(
        folder.with_suffix(".fif"), overwrite=True, verbose="error"
    )
    study.shares()
    assert "cannot be brought to grade 3" in study.said
