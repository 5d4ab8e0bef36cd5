"""Our quick writers and readers, against pandas and nibabel."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from megabnapp.anatomy.geometry import Volume
from megabnapp.anatomy.images import read_volume
from megabnapp.derivatives import checksums, files
from megabnapp.errors import DataError


def test_a_table_is_written_as_pandas_writes_it(tmp_path, rng):
    table = pd.DataFrame(
        {
            "region": ["a\tb", 'said "so"', "línea\nnueva", None],
            "epoch": pd.array([1, None, 3, 4], "Int64"),
            "p": [1e-30, np.nan, np.inf, rng.random()],
            "abnormality": rng.random(4).astype(np.float32),
            "seizure_free": [True, False, True, True],
        }
    )
    path = files.write_table(tmp_path / "any_table.tsv", table, [])[0]
    theirs = table.to_csv(sep="\t", index=False, na_rep="n/a", float_format="%.10g")
    assert path.read_text("utf-8") == theirs


def test_spectra_of_any_size_are_read_back(tmp_path, rng):
    values = 10.0 ** rng.uniform(-30, 30, (3, 40))
    values[1] = np.nan
    values[2, :3] = 0, 7, 1e6
    table = pd.DataFrame(values, columns=[f"{hz / 2:g}" for hz in range(2, 42)])
    table.insert(0, "region", ["a", "=b", "c, d"])
    table.insert(0, "epoch", 1)
    found = files.read_spectra(files.write_table(tmp_path / "any_psd.tsv", table, [])[0])
    np.testing.assert_allclose(found, values, rtol=1e-9)
    assert list(found.loc[1].index) == ["a", "=b", "c, d"]


def test_nibabel_reads_a_surface_map(tmp_path, rng):
    values = np.r_[np.nan, rng.normal(size=999)].astype(np.float32)
    image = nib.load(files.write_surface_maps(tmp_path / "any.shape.gii", {"map": values}, "R"))
    np.testing.assert_array_equal(image.agg_data("shape"), values)
    assert image.meta["AnatomicalStructurePrimary"] == "CortexRight"


@pytest.mark.parametrize("name", ["any.nii.gz", "any.nii", "any.mgz", "any.img.gz"])
def test_a_volume_is_read_as_nibabel_reads_it(tmp_path, rng, name):
    image = nib.Nifti1Image(rng.normal(50, 20, (9, 8, 7)), np.diag([1, 2, 3, 1]))
    image.set_data_dtype(np.int16)  # so that NIfTI stores a slope and an intercept
    path = tmp_path / name
    nib.save(image, path)
    np.testing.assert_allclose(read_volume(path).data, nib.load(path).get_fdata(), rtol=1e-6)

    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(DataError, match="cannot be read"):
        read_volume(path)


def test_the_digest_of_the_code_changes_with_any_line_of_it(tmp_path, monkeypatch):
    package = shutil.copytree(Path(checksums.__file__).parents[1], tmp_path / "megabnapp")
    before = checksums.code_digest()
    monkeypatch.setattr(checksums, "__file__", str(package / "derivatives/checksums.py"))
    assert checksums.code_digest.__wrapped__() == before
    with (package / "signals/spectra.py").open("a") as file:
        file.write("WINDOW_S = 4\n")
    assert checksums.code_digest.__wrapped__() != before


@pytest.mark.parametrize("kind", ["u1", "i2", "f4"])
@pytest.mark.parametrize("order", "CF")
def test_nibabel_reads_a_volume(tmp_path, rng, kind, order):
    data = np.array(rng.uniform(0, 200, (3, 4, 5)), kind, order=order)
    affine = np.diag([-1.0, 2, 3, 1])
    image = nib.load(files.write_volume(tmp_path / "any.nii.gz", Volume(data, affine), False))
    assert image.get_data_dtype() == data.dtype
    np.testing.assert_array_equal(image.dataobj, data)
    np.testing.assert_array_equal(image.affine, affine)
