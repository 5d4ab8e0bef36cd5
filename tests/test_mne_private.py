"""Each of MNE's private names that is used, against what its public interface says."""

import ast
from pathlib import Path

import mne
import numpy as np
import pytest
from eeg_files import write_edf
from eeg_study import NAMES

from megabnapp import mne_private
from megabnapp.io.eeg.edf import EdfHeader


def test_coils_lie_where_the_header_puts_them(head):
    coils = mne_private.meg_coils(head.info, np.arange(5))
    places = [channel["loc"][:3] for channel in head.info["chs"][:5]]
    expected = mne.transforms.apply_trans(head.info["dev_head_t"], places)
    np.testing.assert_allclose([coil["r0"] for coil in coils], expected, atol=1e-6)
    assert all(len(coil["w"]) == len(coil["rmag"]) == len(coil["cosmag"]) for coil in coils)


def test_unchecked_vertices_are_those_of_the_public_reader():
    path = Path(mne.__file__).parent / "data/fsaverage/fsaverage-inner_skull-bem.fif"
    (surface,) = mne.read_bem_surfaces(path, verbose="error")
    np.testing.assert_allclose(mne_private.unchecked_vertices(path, surface["id"]), surface["rr"])


def test_stored_units_are_the_files(tmp_path):
    write_edf(tmp_path / "a.edf", ["Cz"], np.zeros((1, 500)), unit="mV")
    raw = mne.io.read_raw_edf(tmp_path / "a.edf", verbose="error")
    assert mne_private.stored_units(raw) == {"Cz": "mV"}


def test_locked_entries_are_set_and_stay_locked():
    info = mne.create_info(1, 100.0, "eeg")
    mne_private.set_locked(info, highpass=2.0)
    assert info["highpass"] == 2
    with pytest.raises(RuntimeError):
        info["highpass"] = 3.0


def test_decimated_epochs_count_their_events_at_the_first_rate(tmp_path):
    raw = mne.io.RawArray(np.ones((1, 2000)), mne.create_info(1, 200.0, "eeg"), verbose="error")
    with mne.use_log_level("error"):
        mne.make_fixed_length_epochs(raw, 2, preload=True).decimate(2).save(tmp_path / "a_epo.fif")
        epochs = mne.read_epochs(tmp_path / "a_epo.fif")
    assert (epochs.events[:, 0] / mne_private.events_rate(epochs)).tolist() == [0, 2, 4, 6, 8]


def test_a_lazy_raw_gives_what_is_asked_for(microvolts):
    with mne.use_log_level("error"):
        raw = mne_private.LazyRaw(
            mne.create_info(NAMES, 250.0, "eeg"), 900, lambda *own: microvolts[:, slice(*own)]
        )
        assert np.array_equal(raw.get_data([7, 2], 100, 300), microvolts[[7, 2], 100:300])
        assert np.array_equal(raw.crop(1).pick([3]).get_data(), microvolts[3:4, 250:900])


def test_no_other_module_reaches_into_mne():
    found = set()
    for path in Path(mne_private.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "mne":
                found |= {path.stem for one in node.names if one.name.startswith("_")}
            elif isinstance(node, ast.Attribute) and node.attr.startswith("_"):
                owners = set(ast.unparse(node.value).split("."))
                found |= {path.stem} if owners & {"mne", "raw", "info"} else set()
    assert found == {"mne_private"}


@pytest.mark.parametrize("suffix", ["edf", "bdf"])
def test_an_edf_opens_as_mne_opens_it(tmp_path, microvolts, suffix):
    path = tmp_path / f"one.{suffix}"
    write_edf(path, NAMES, microvolts, note=b"+3.5\x152\x14spike\x14\0")
    late = b"+9.0\x14\x14\0+9.25\x14Anf\xe4lle\x14\0"
    path.write_bytes(path.read_bytes().replace(b"+9.0\x14\x14".ljust(len(late), b"\0"), late))
    with mne.use_log_level("error"):
        ours = mne_private.read_edf(path)
        theirs = mne.io.read_raw(path, encoding="latin1")
        assert np.array_equal(ours.get_data(), theirs.get_data())
    marks, _ = EdfHeader.read(path).marks()
    assert marks == [
        (one["onset"], one["duration"], one["description"]) for one in theirs.annotations
    ]
    assert [text for *_, text in marks] == ["spike", "Anfälle"]
