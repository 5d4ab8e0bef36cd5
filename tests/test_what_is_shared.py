"""Results, reports, norms and the image hold only what they should, and the notices they must."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from eeg_files import write_edf
from support import Study, contents, rewrite, write_resection

from megabnapp.anatomy import template


def test_a_failure_names_no_folder_above_the_dataset(tmp_path, capsys, scalp, microvolts):
    study = Study(tmp_path / "Jane Doe (ward 7)", capsys)
    for label in ("01", "02"):
        path = study.bids / f"sub-{label}/eeg/sub-{label}_task-rest_eeg.edf"
        write_edf(path, scalp.info.ch_names, microvolts)
    os.truncate(path, 3000)
    write_resection(study, "sub-01").write_text("no image")
    masks = (study.bids / "derivatives/resections").rename(study.root / "Doe masks")
    flags = ["--line-freq", 50, "--analyses", "focus", "--resection-dir", masks]
    for label in ("01", "02"):
        assert study.quick(*flags, "--participant-label", label) == 65
    assert study.run("group") == 0
    written = contents(study.out)
    assert b"sub-02/eeg/sub-02_task-rest_eeg.edf: " in written["group/participants.tsv"]
    assert b"--resection-dir/sub-01/anat/" in written["sub-01.html"]
    assert [name for name, content in written.items() if re.search(b"Jane D|Doe m", content)] == []


@pytest.mark.slow
def test_a_second_release_of_norms_that_gives_a_control_away_draws_a_warning(study, tabled):
    def without(count):
        rewrite(
            study.bids / "participants.tsv",
            lambda table: table.assign(group=table["group"].where(table.index >= count)),
        )
        assert study.run("group", *tabled, "--no-reports", "--force") == 0
        return re.findall(r"before only in (.*?)\. ", study.said)

    assert without(0) == without(0) == []
    assert without(1) == ["sub-00"]
    assert without(6) == []


def test_a_site_of_one_control_is_not_named_in_the_norms(study, tabled):
    sites = ["St Elsewhere"] + ["Leeds"] * 41
    rewrite(study.bids / "participants.tsv", lambda table: table.assign(site=sites))
    assert study.run("group", *tabled, "--no-reports") == 0
    sidecar = json.loads(study.one("*_norms.json").read_text())
    assert sidecar["Circumstances"]["site"] == {"leeds": 29, "other": 1}


def test_the_scan_is_written_on_fsaverage5_with_a_surface_to_show_it_on(cohort):
    for side, hemisphere in zip("LR", template.cortex(), strict=True):
        named, surface = (
            nib.load(cohort.one(f"sub-patient01*_hemi-{side}_{ending}.gii")).agg_data()
            for ending in (
                "space-fsaverage5_desc-focus.shape",
                "space-fsaverage5_white.surf",
            )
        )
        assert len(list(cohort.out.glob(f"sub-patient01/meg/*_hemi-{side}_*focus.shape.gii"))) == 1
        assert len(named[0]) == len(surface[0]) == 10242
        np.testing.assert_array_equal(surface[1], hemisphere.faces)
        assert np.corrcoef(surface[0][:, 1], hemisphere.white_mm[:, 1])[0, 1] > 0.95


def test_reports_and_results_carry_the_notices(study, tabled):
    assert study.run("group", *tabled, "--participant-label", 41) == 0
    for name in ("NOTICE", "group.html", "sub-41.html"):
        text = " ".join((study.out / name).read_text().split())
        for holder in ("Louis Collins", "General Hospital", "Tzourio-Mazoyer", "EPFL"):
            assert holder in text


def test_the_images_commands_ignore_the_hosts_packages(tmp_path):
    """Apptainer passes PYTHONPATH in. The Dockerfile's own edit is made to a copy of the script."""
    edit = re.search(r"sed -i '(.*?)'", (Path(__file__).parents[1] / "Dockerfile").read_text())[1]
    script = shutil.copy(Path(sys.executable).with_name("megabnapp"), tmp_path / "command")
    (tmp_path / "host").mkdir()
    (tmp_path / "host/tomllib.py").write_text("raise SystemExit(9)")

    def run():
        host = os.environ | {"PYTHONPATH": str(tmp_path / "host")}
        return subprocess.run([script, "--version"], env=host, capture_output=True).returncode

    assert run() == 9
    subprocess.run(["sed", "-i", edit, script], check=True)
    assert run() == 0
