"""The Python API for one Raw gives the command's results, and touches nothing."""

import logging
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from eeg_files import write_edf
from scipy.signal import welch
from support import BANDS, SFREQ

import megabnapp
from megabnapp.api.keywords import IN_PYTHON, in_keywords
from megabnapp.simulation import bids

EEG = {"max_frequency": 30, "line_freq": 50, "epoch_length": 20}


def same_tables(study, result, *names):
    for name in names:
        own = result.tables[name].fillna(np.nan)
        pd.testing.assert_frame_equal(
            own, study.table(f"*_{name}.tsv"), check_dtype=False, rtol=1e-4, atol=1e-4
        )


@pytest.fixture
def eeg(scalp, microvolts):
    info = mne.create_info(scalp.info.ch_names, SFREQ, "eeg")
    return mne.io.RawArray(1e-6 * microvolts, info, verbose="error")


@pytest.mark.slow
def test_eeg_gives_the_commands_tables(study, scalp, microvolts):
    path = study.bids / "sub-01/eeg/sub-01_task-rest_eeg.edf"
    write_edf(path, scalp.info.ch_names, microvolts, note=b"+30\x153\x14BAD\x14\0")
    assert study.quick("--max-frequency", 30, "--line-freq", 50, scan=True) == 0
    result = megabnapp.analyse_raw(mne.io.read_raw_edf(path, verbose="error"), **EEG)
    same_tables(study, result, "bandpower", "psd", "foci")
    assert set(study.qc()["Warnings"]) <= set(result.warnings)
    assert "BAD annotated" in result.cleaned.annotations.description
    assert result.hubs is None

    stc = result.to_stc("focus")
    first = result.foci.iloc[0]
    assert stc.data[first["vertex"], 0] == pytest.approx(first["score"], abs=1e-3)
    alpha = result.band_power.set_index("region")["alpha"]
    assert result.to_stc("alpha").data[first["vertex"], 0] == alpha[first["region"]]


@pytest.mark.slow
def test_meg_on_own_anatomy_gives_the_commands_tables(study, head, rest, rng):
    path = study.add(head, rest[:, : 22 * SFREQ])
    bids.write_anatomy(study.bids, "sub-01", head, rng)
    for sidecar in study.bids.glob("sub-01/anat/*.json"):  # a Raw has no landmarks on the T1
        sidecar.unlink()
    chosen = ["abnormality", "focus", "hubs"]
    assert (
        study.run("participant", "--epoch-length", 20, "--no-reports", "--analyses", *chosen) == 0
    )
    result = megabnapp.analyse_raw(
        mne.io.read_raw(path, verbose="error"),
        anatomy=study.bids / "derivatives/freesurfer/sub-01",
        analyses=chosen,
        epoch_length=20,
        line_freq=50,
    )
    same_tables(study, result, "bandpower", "foci", "hubs")
    assert result.cleaned.get_channel_types(unique=True) == ["mag"]


@pytest.mark.slow
def test_a_t1_serves_as_anatomy(eeg, data):
    t1 = data / "ideas/control_4012_mri.nii.gz"
    foci = megabnapp.analyse_raw(eeg, anatomy=t1, analyses="focus", **EEG).foci
    assert foci[["x", "y", "z"]].notna().all(axis=None)


def test_without_cleaning_the_signal_is_only_filtered_and_referenced(eeg):
    result = megabnapp.analyse_raw(eeg, clean=False, **EEG)
    expected = eeg.copy().set_eeg_reference(verbose="error").filter(1, 100, verbose="error")
    freqs, theirs = welch(expected.get_data(), SFREQ)
    ours = welch(result.cleaned.get_data(), SFREQ)[1]
    kept = (freqs > 2) & (freqs < 40)
    np.testing.assert_allclose(ours[:, kept], theirs[:, kept], 0.02)
    assert np.linalg.matrix_rank(megabnapp.analyse_raw(eeg, **EEG).cleaned.get_data(), 1e-8) < 18


@pytest.mark.slow
def test_it_leaves_the_raw_the_disk_and_the_process_as_they_were(eeg, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    eeg.info["bads"] = ["O1"]
    eeg.set_annotations(mne.Annotations([5, 30], [0, 0], ["boundary", "note"]))

    def state():
        levels = [logging.getLogger(name).level for name in ("mne", "megabnapp")]
        marks = list(eeg.annotations.description)
        return eeg.get_data().tobytes(), repr(eeg.info), marks, levels, dict(os.environ)

    before = state()
    result = megabnapp.analyse_raw(eeg, **EEG)
    assert "O1" not in result.cleaned.ch_names
    assert result.band_power[BANDS[:4]].sum(axis=1).tolist() == pytest.approx([1] * 114)
    assert state() == before
    assert list(tmp_path.iterdir()) == []
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"max_frequency": 500}, "max_frequency: '500' is not a whole number"),
        ({"line_freq": None}, r"info\['line_freq'\] does not give the mains.* Pass line_freq=50"),
        ({"epoch_length": 99, "analyses": "abnormality"}, "lower epoch_length to 40"),
        ({"only_events": "N2"}, "a label of only_events"),
        ({"components": [30]}, r"Correct components\.$"),
        ({"anatomy": "nowhere"}, "not found"),
        ({"analyses": "localization"}, "needs MEG"),
        ({"bad_channels": "Q9"}, "no channel Q9"),
        ({"modality": "meg"}, "has 0 MEG sensors"),
    ],
)
def test_bad_arguments_are_refused(eeg, given, message):
    with pytest.raises(megabnapp.MegabnappError, match=message):
        megabnapp.analyse_raw(eeg, **EEG | given)


def test_what_the_recording_does_not_allow_is_left_out_with_a_warning(eeg, caplog):
    result = megabnapp.analyse_raw(eeg, **EEG | {"epoch_length": 70})
    assert result.band_power is None
    assert result.foci is not None
    assert re.match("The analysis abnormality is left out: .*epoch_length", result.warnings[0])
    assert result.warnings[0] in caplog.text
    assert not any("--" in text for text in result.warnings + result.notes)


def test_each_phrase_that_is_put_in_keywords_is_still_in_a_message():
    sources = Path(megabnapp.__file__).parent.rglob("*.py")
    text = "".join(path.read_text() for path in sources if path.name != "keywords.py")
    assert [phrase for phrase in IN_PYTHON if phrase not in text] == []
    assert in_keywords("Use --max-frequency 30, not '--x-y'") == "Use max_frequency=30, not '--x-y'"


@pytest.mark.slow
def test_the_manuals_example_runs_without_pybids(tmp_path):
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    code = re.search(r"```python\n(.*?)```", page, re.S)[1]
    check = "\nimport sys; assert 'bids' not in sys.modules and 'analyse_raw' in dir(megabnapp)"
    done = subprocess.run([sys.executable, "-c", code + check], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.search("left +temporal", done.stdout)
