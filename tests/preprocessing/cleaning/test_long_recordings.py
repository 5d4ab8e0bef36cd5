"""EEG of hours and days. The focus and the faults are simulated."""

import mne
import numpy as np
import pytest
from eeg_files import write_edf
from eeg_study import NAMES, file_of, write_table
from support import SFREQ

from megabnapp import mne_private
from megabnapp.derivatives import checksums
from megabnapp.errors import DataError
from megabnapp.io.bids import layout
from megabnapp.io.readers import open_raw, sample_reader
from megabnapp.preprocessing.cleaning.bad_electrodes import follow_electrodes
from megabnapp.signals import signal as signals
from megabnapp.signals.signal import Signal, covered
from megabnapp.simulation.activity import Focus, noise, peak
from megabnapp.simulation.physiology import resting


def test_channels_of_any_rate_are_read_in_pieces_as_mne_reads_them_whole(study, microvolts):
    times = np.arange(2 * microvolts.shape[1]) / (2 * SFREQ)
    further = [300 * np.sin(2 * np.pi * 1.2 * times), np.full(int(times[-1]) + 1, 97.0)]
    path = file_of(study)
    write_edf(path, [*NAMES, "ECG", "SpO2"], [*microvolts, *further])
    whole = mne.io.read_raw_edf(path, preload=True, verbose="error").get_data()
    file = layout.index_person(study.bids, "01", "eeg")[0]
    with open_raw(file) as raw:
        assert not raw.preload
        piece = sample_reader(file.side_files, raw)(np.arange(21), 5111, 9333)
    np.testing.assert_allclose(piece, whole[:, 5111:9333], atol=0.2e-6)


def test_over_a_week_is_refused_by_the_header_alone(study, microvolts, monkeypatch):
    path = file_of(study)
    write_edf(path, NAMES, microvolts)
    with path.open("r+b") as file:
        file.truncate(256 * 21 + 8 * 86400 * 2 * (19 * SFREQ + 60))  # a hole, which takes no room
    monkeypatch.delattr(mne_private, "read_edf")
    refusal = "192.0 hours of 19 channels at 250 Hz, and the limits for EEG are 168"
    file = layout.index_person(study.bids, "01", "eeg")[0]
    with pytest.raises(DataError, match=refusal), open_raw(file):
        pass
    read = []
    monkeypatch.setattr(checksums, "_crc", read.append)
    assert study.quick() == DataError.exit_code
    assert refusal in study.said
    assert path not in read


def followed(faults, hours=4):
    """`faults` gives each electrode's start and stop in hours."""

    def find_bad(seconds):
        at = np.median(seconds) / 3600
        return {index: "noisy" for index, (start, stop) in faults.items() if start <= at < stop}

    return follow_electrodes(np.ones(3600 * hours, bool), 19, find_bad, ())


def test_a_fault_that_passes_costs_its_time_and_one_that_stays_its_electrode():
    dropped, loose = followed({2: (1, 2.2), 5: (0.5, 4)})
    assert dropped == {5: "noisy"}
    assert np.flatnonzero(covered(loose, 4 * 3600))[[0, -1]].tolist() == [3480, 8039]


def test_when_some_electrode_is_always_bad_one_is_given_up():
    dropped, loose = followed({index: (index, index + 1) for index in range(4)})
    assert len(dropped) == 1
    assert 3300 < (~covered(loose, 4 * 3600)).sum() < 3600


def test_hours_are_screened_piece_by_piece_against_a_sample(rng, monkeypatch):
    monkeypatch.setattr(signals, "MAX_BYTES_IN_MEMORY", 0)
    data = rng.normal(size=(9000, 2, 4)).astype(np.float32)
    signal, mask = Signal(*data.shape), rng.random(len(data)) < 0.9
    signal.write(0, data)
    (sample,), every = signal.screened(mask, mask, lambda own: [own.sum(axis=2)])
    seconds, sums = zip(*((own, measured[0]) for own, measured in every), strict=True)
    assert max(len(sample), *map(len, sums)) <= 3600
    assert np.array_equal(np.concatenate(seconds), np.flatnonzero(mask))
    assert np.array_equal(np.vstack(sums), data.sum(axis=2)[mask])


@pytest.mark.slow
def test_a_focus_is_found_while_electrodes_come_loose_and_are_put_back(study, scalp, rng):
    """Six electrodes fail in turn, each for 10 of 100 minutes, on the other side."""
    centre = scalp.background[
        np.linalg.norm(
            scalp.sources.positions_mm[scalp.background] - [-50, -20, 30], axis=1
        ).argmin()
    ]
    focus, minute = Focus(scalp.patch(centre, 8), "delta", 80, coherent=False), 60 * SFREQ
    data = 1e6 * np.hstack(
        [
            resting(scalp, 10 * minute, rng) + focus.readings(scalp, 10 * minute, rng)
            for _ in range(10)
        ]
    )

    def run():
        write_edf(file_of(study), NAMES, data)
        assert study.quick("--max-frequency", 30, scan=True) == 0
        return study.table("*_foci.tsv")

    sound = run()
    assert "bad at times" not in study.said
    failing = ["T8", "F8", "P8", "C4", "F4", "O2"]
    for number, name in enumerate(failing):
        own = data[NAMES.index(name), 10 * number * minute :][: 10 * minute]
        drift = 25 * noise(peak(1.5, 1), 1, len(own), SFREQ, rng)[0]
        own[:] = 0 if number % 3 == 2 else own + drift
    write_table(study, "events", onset=[300], duration=[20], trial_type=["seizure"])
    spoilt = run()

    cleaning = study.qc()["Cleaning"]
    assert cleaning["bad_channels"] == {}
    assert all(name in study.said.partition("bad at times")[2] for name in failing)
    (loose,) = (one for one in cleaning["bad_stretches"] if one["reason"] == "loose electrode")
    assert (loose["start"], loose["stop"]) == (0, pytest.approx(3720, abs=120))
    # F8 fails in the next stretch of rest, which spoils this one too.
    assert "The seizure at 00:05:00 (300 s) is read without F8, T8." in study.said
    place = ["mni_x", "mni_y", "mni_z"]
    assert spoilt["stands_out"].tolist() == sound["stands_out"].tolist() == [1, 0, 0, 0, 0]
    assert np.linalg.norm(spoilt.loc[0, place] - sound.loc[0, place]) < 10
    assert spoilt["side"][0] == "left"
    assert (
        study.quick(*study.config("[subjects.01]\nbad_channels = []"), "--max-frequency", 30) == 0
    )
    assert "bad at times" not in study.said
