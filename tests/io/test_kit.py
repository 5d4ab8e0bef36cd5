"""KIT's head position must be the one that MNE's reader gives."""

import shutil

import mne
import numpy as np
import pytest
from kit_files import real_kit, write_kit
from support import edit_json

from megabnapp.errors import MissingInputError
from megabnapp.io.bids import layout
from megabnapp.io.readers import open_raw

STEM = "sub-01_task-rest"


@pytest.fixture(scope="module")
def files(data_or_none, head, rest, tmp_path_factory):
    if data_or_none:
        return real_kit(data_or_none)
    return write_kit(tmp_path_factory.mktemp("kit"), head, rest[:, :500], np.random.default_rng(0))


@pytest.fixture
def kit(study, files):
    """The folder, a function that copies one of the side files into it, and MNE's header."""
    folder = study.bids / "sub-01" / "meg"
    folder.mkdir(parents=True)
    sides = {".mrk": files.mrk, ".elp": files.elp, ".hsp": files.hsp}
    shutil.copyfile(files.con, folder / f"{STEM}_meg.con")
    expected = mne.io.read_raw_kit(files.con, *sides.values(), verbose="error").info
    return folder, lambda end, name: shutil.copyfile(sides[end], folder / name), expected


def header(study):
    (recording,) = layout.index_person(study.bids, "01")
    with open_raw(recording) as raw:
        return raw.info


def points(info):
    return np.array([point["r"] for point in info["dig"]])


def test_mne_reads_from_generated_files_what_was_written(tmp_path, head, rest, rng):
    files = write_kit(tmp_path, head, rest[:, :50], rng, error_mm=0)
    places = np.array([channel["loc"] for channel in head.info["chs"]])
    for given in ([files.con, files.mrk, files.elp, files.hsp], [files.positioned]):
        raw = mne.io.read_raw_kit(*given, verbose="error").pick("meg")
        np.testing.assert_allclose(raw.get_data(), rest[:, :50], rtol=0, atol=1e-15)
        found = np.array([channel["loc"] for channel in raw.info["chs"]])
        np.testing.assert_allclose(found[:, :3], places[:, :3], atol=1e-6)
        np.testing.assert_allclose(found[:, 9:], places[:, 9:], atol=1e-3)
        np.testing.assert_allclose(
            raw.info["dev_head_t"]["trans"], head.info["dev_head_t"]["trans"], atol=1e-4
        )


@pytest.mark.parametrize(
    "names",
    [("acq-ELP_headshape.pos", "acq-HSP_headshape.pos"), ("headshape.elp", "headshape.hsp")],
)
def test_polhemus_files_with_fiducial_rows(study, kit, names):
    _, copy, expected = kit
    copy(".mrk", f"{STEM}_markers.mrk")
    for end, name in zip((".elp", ".hsp"), names, strict=True):
        copy(end, f"sub-01_{name}")
    found = header(study)
    np.testing.assert_allclose(
        found["dev_head_t"]["trans"], expected["dev_head_t"]["trans"], atol=1e-6
    )
    np.testing.assert_allclose(points(found), points(expected), atol=1e-6)


def test_markers_before_and_after_are_averaged(study, files, kit):
    folder, copy, _ = kit
    copy(".elp", "sub-01_acq-ELP_headshape.pos")
    before = copy(".mrk", f"{STEM}_acq-before_markers.mrk")
    value = mne.io.kit.read_mrk(before)[0, 2]
    after = folder / f"{STEM}_acq-after_markers.mrk"
    after.write_bytes(before.read_bytes().replace(value.tobytes(), (value + 0.004).tobytes()))
    assert not np.allclose(mne.io.kit.read_mrk(after), mne.io.kit.read_mrk(before))
    expected = mne.io.read_raw_kit(
        folder / f"{STEM}_meg.con", [before, after], files.elp, files.hsp, verbose="error"
    )
    np.testing.assert_allclose(
        header(study)["dev_head_t"]["trans"], expected.info["dev_head_t"]["trans"], atol=1e-6
    )


@pytest.mark.parametrize("turned", ["neither", "landmarks", "coils"])
def test_landmarks_and_coils_may_be_in_different_frames(study, files, kit, turned):
    folder, copy, expected = kit
    copy(".mrk", f"{STEM}_markers.mrk")
    polhemus = mne.channels.read_dig_polhemus_isotrak(files.elp)
    als = np.array([point["r"] for point in polhemus.dig])
    marks = (als if turned == "landmarks" else points(expected))[:3].tolist()
    coils = (als if turned == "coils" else points(expected))[3:8].tolist()
    edit_json(
        folder / "sub-01_coordsystem.json",
        AnatomicalLandmarkCoordinates=dict(zip(("LPA", "NAS", "RPA"), marks, strict=True)),
        HeadCoilCoordinates={f"coil{n}": coil for n, coil in enumerate(coils, 1)},
    )
    np.testing.assert_allclose(
        header(study)["dev_head_t"]["trans"], expected["dev_head_t"]["trans"], atol=1e-5
    )


def test_a_position_inside_the_recording_is_used(study, files, kit):
    with pytest.raises(MissingInputError, match="head position is unknown"):
        header(study)
    path = shutil.copyfile(files.positioned, kit[0] / f"{STEM}_meg.con")
    expected = mne.io.read_raw_kit(path, verbose="error").info["dev_head_t"]["trans"]
    assert not np.allclose(expected, np.eye(4))
    np.testing.assert_array_equal(header(study)["dev_head_t"]["trans"], expected)
