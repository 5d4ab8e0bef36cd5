"""Results must not drift, released files must keep opening, and the output must be valid BIDS."""

import os
import shutil
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from support import assert_valid_bids, read

from megabnapp.signals import bands
from megabnapp.simulation import bids

EXPECTED = Path(__file__).parent / "expected"
RELEASED = sorted((Path(__file__).parent / "released").glob("format-*.zip"))
# File, and the largest difference allowed. With another processor's BLAS kernels no value moved by
# over 0.0001, the tables' last digit. One swap of two regions' ranks moves d_rs by about 0.002.
KEY_TABLES = {
    "sub-patient01_task-rest_atlas-Lausanne114_bandpower.tsv": 0.0005,
    "sub-patient01_task-rest_atlas-Lausanne114_hubs.tsv": 0.0005,
    "sub-patient01_atlas-Lausanne114_resection.tsv": 0.0005,
    "atlas-Lausanne114_markers.tsv": 0.003,
    "desc-focus_markers.tsv": 0.003,
}


def compare(table, name):
    pd.testing.assert_frame_equal(
        table, read(EXPECTED / name), check_dtype=False, rtol=0, atol=KEY_TABLES[name]
    )


def test_results_equal_the_committed_ones(cohort):
    """`make expected` renews them."""
    names = [
        path.relative_to(cohort.out).as_posix()
        for path in sorted(cohort.out.rglob("*"))
        if path.is_file()
    ]
    listed = "".join(f"{name}\n" for name in names if "sub-" not in name or "sub-patient02" in name)
    if os.environ.get("RENEW_EXPECTED"):
        (EXPECTED / "files.txt").write_text(listed)
        for name in KEY_TABLES:
            cohort.table(name).round(4).to_csv(EXPECTED / name, sep="\t", index=False, na_rep="n/a")
    assert listed == (EXPECTED / "files.txt").read_text()
    for name in KEY_TABLES:
        compare(cohort.table(name), name)


@pytest.mark.slow
def test_the_comparison_fails_when_a_band_edge_moves(cohort, study, monkeypatch):
    monkeypatch.setitem(bands.BANDS, "alpha", (8, 12.5))
    monkeypatch.setitem(bands.BANDS, "beta", (12.5, 30))
    study.bids, name = cohort.bids, next(iter(KEY_TABLES))
    assert (
        study.run(
            "participant",
            "--participant-label",
            "patient01",
            "--epoch-length",
            20,
            "--n-epochs",
            2,
            "--no-reports",
        )
        == 0
    )
    with pytest.raises(AssertionError, match='column name="alpha"'):
        compare(study.table(name), name)


@pytest.mark.parametrize("archive", RELEASED, ids=lambda path: path.stem)
def test_released_derivatives_and_norms_still_open(study, archive):
    with zipfile.ZipFile(archive) as files:
        files.extractall(study.root)
    shutil.copytree(study.out / "group", study.root / "norms")
    before = {
        path.name: read(path)
        for name in ("abnormality", "markers")
        for path in study.out.glob(f"group/*_{name}.tsv")
    }
    is_eeg = "eeg" in archive.stem
    assert ("desc-focus_markers.tsv" in before) == is_eeg
    assert study.run("group", "--reports-only") == 0
    page = (study.out / "sub-patient01.html").read_text()
    assert "Planner" in page
    assert ("Focus scan" in page) == is_eeg
    covariates = [] if is_eeg else ["--covariates", "age"]
    for flags in ([], ["--norms", study.root / "norms"]):
        assert study.run("group", "--force", "--no-reports", *covariates, *flags) == 0
        for name, table in before.items():
            now = read(study.out / "group" / name)[table.columns]
            patient = table["participant_id"].str.contains("patient") | (not flags)
            pd.testing.assert_frame_equal(now[patient], table[patient], rtol=1e-6)


def test_there_is_a_fixture_for_the_present_format():
    from megabnapp.derivatives.store import FORMAT_VERSION

    wanted = {f"format-{FORMAT_VERSION}{ending}" for ending in (".zip", "-eeg.zip")}
    assert wanted <= {path.name for path in RELEASED}


@pytest.mark.slow
def test_the_output_is_valid_bids(copied):
    assert copied.run("group", "--participant-label", "patient02") == 0
    assert_valid_bids(copied.out)


@pytest.mark.slow
def test_the_output_on_the_template_is_valid_bids(study, head, rest):
    study.add(head, rest, "sub-01_ses-a_task-rest_run-1")
    folder = study.bids / "derivatives/resections/sub-01/anat"
    folder.mkdir(parents=True)
    ball = bids.blob(np.array([-50.0, -20, 30]), 15)
    nib.save(
        nib.Nifti1Image(ball.data, ball.affine),
        folder / "sub-01_space-MNI305_label-resection_mask.nii",
    )
    assert study.quick(scan=True) == 0
    assert_valid_bids(study.out)


def test_the_simulated_dataset_is_valid_bids(cohort):
    assert_valid_bids(cohort.bids)
