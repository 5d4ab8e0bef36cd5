"""The samples of FIF files, against MNE's reading of the same channels."""

import mne
import numpy as np
import pytest

from megabnapp.errors import DataError
from megabnapp.io.readers import sample_reader
from megabnapp.io.side_files import SideFiles

PICKS = np.array([7, 0, 3, 29, *range(10, 25)])
N_TIMES = 45_100


@pytest.fixture
def save(tmp_path, rng):
    def save(name="one_meg.fif", marks=None, **options):
        info = mne.create_info(30, 1000.0, "eeg")
        for number, channel in enumerate(info["chs"]):
            channel.update(cal=1e-7 * (1 + number), range=0.5)
        raw = mne.io.RawArray(1e-4 * rng.normal(size=(30, N_TIMES)), info, first_samp=777)
        raw.set_annotations(marks).save(tmp_path / name, **options)
        return mne.io.read_raw_fif(tmp_path / name)

    with mne.use_log_level("error"):
        yield save


def assert_reads_as_mne(raw, rng):
    read = sample_reader(SideFiles("meg"), raw)
    for start, stop in [(0, raw.n_times), (1000, 2000), *np.sort(rng.choice(raw.n_times, (9, 2)))]:
        expected = raw.get_data(PICKS, start, stop).astype(np.float32)
        assert np.array_equal(read(PICKS, start, stop).astype(np.float32), expected)


@pytest.mark.parametrize("fmt", ["short", "int", "single", "double"])
def test_each_format_is_read_across_buffers_and_splits(save, rng, fmt):
    raw = save(fmt=fmt, split_size="2MB")
    assert len(raw.filenames) > 1
    assert_reads_as_mne(raw, rng)


@pytest.mark.parametrize(
    "changed",
    [
        lambda save: save().crop(3.3),
        lambda save: save().crop(0, 20),
        lambda save: save().reorder_channels([str(n) for n in range(30)[::-1]]),
        lambda save: save().set_eeg_reference(projection=True).apply_proj(),
        lambda save: save().load_data().filter(1, None),
        lambda save: save("one_meg.fif.gz"),
        lambda save: save(marks=mne.Annotations(5, 2, "BAD_ACQ_SKIP")),
    ],
)
def test_what_is_not_as_it_is_stored_is_read_too(save, rng, changed):
    raw = changed(save)
    assert_reads_as_mne(raw, rng)


def test_buffers_of_another_width_than_the_headers_are_refused(save, monkeypatch):
    write = mne.io.base._write_raw_buffer
    monkeypatch.setattr(
        mne.io.base,
        "_write_raw_buffer",
        lambda fid, data, cals, fmt: write(fid, data[1:], cals[1:], fmt),
    )
    read = sample_reader(SideFiles("meg"), save())
    with pytest.raises(DataError, match="cannot be read from 0 s on"):
        read(PICKS, 0, 900)


def test_a_file_that_is_cut_short_is_refused(save):
    raw = save()
    read = sample_reader(SideFiles("meg"), raw)
    with raw.filenames[0].open("r+b") as file:
        file.truncate(2**20)
    with pytest.raises(DataError, match="cannot be read from 0 s on"):
        read(PICKS, 0, N_TIMES)
