"""The package as users get it, away from the checkout."""

import re
import site
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import read

CHECKOUT = Path(__file__).parents[1]

pytestmark = pytest.mark.slow


def install(source, folder):
    """A new environment with its own megabnapp, which borrows this one's libraries."""
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    (packages,) = folder.glob("venv/lib/*/site-packages")
    (packages / "libraries.pth").write_text(site.getsitepackages()[0])
    subprocess.run(
        [
            folder / "venv/bin/pip",
            "install",
            "--quiet",
            "--no-deps",
            "--no-index",
            "--no-build-isolation",
            "--ignore-installed",
            source,
        ],
        check=True,
        cwd=folder,
    )
    assert (packages / "megabnapp/report/templates/base.html").exists()
    return folder / "venv/bin/megabnapp-demo"


def test_the_demo_finds_the_planted_foci_from_a_wheel(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        check=True,
        cwd=CHECKOUT,
    )
    done = subprocess.run(
        [install(next(tmp_path.glob("*.whl")), tmp_path), "demo", "--controls=5", "--patients=3"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert str(tmp_path / "demo/derivatives/group.html") in done.stdout
    truth = read(tmp_path / "demo/bids/sourcedata/planted_foci.tsv").set_index("participant_id")
    people = read(tmp_path / "demo/derivatives/group/desc-focus_people.tsv")
    peaks = people.set_index("participant_id").loc[truth.index]
    place = ["mni_x", "mni_y", "mni_z"]
    near = ((peaks[place] - truth[place]) ** 2).sum(axis=1) <= 20**2
    assert len(truth) == 3
    assert (near & (peaks["p_corrected"] < 0.2)).sum() >= 2  # five controls allow no less than 1/6
    assert re.search(f"within 20 mm of {near.sum()},", done.stdout)
    spikes = read(tmp_path / "demo/derivatives/group/desc-spikes_people.tsv")
    assert np.linalg.norm(spikes[place].iloc[0] - truth[place].iloc[0]) <= 20

    recording = next(tmp_path.glob("demo/bids/sub-patient01/meg/*.fif"))
    command = [next(tmp_path.glob("venv/bin/megabnapp-patient")), recording, "--output", "one"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert "by the spikes and focus scan" in (tmp_path / "one/derivatives/sub-01.html").read_text()


def test_a_git_url_installs_every_file_of_the_package(tmp_path):
    if not (CHECKOUT / ".git").exists():
        pytest.skip("this is not a git checkout")
    demo = install(f"git+{CHECKOUT.as_uri()}", tmp_path)
    subprocess.run([demo, "--help"], cwd=tmp_path, check=True)
    (packages,) = tmp_path.glob("venv/lib/*/site-packages")
    committed = subprocess.check_output(
        ["git", "ls-tree", "-r", "--name-only", "HEAD", "megabnapp"], cwd=CHECKOUT, text=True
    ).split()
    assert len(committed) > 100
    assert [name for name in committed if not (packages / name).exists()] == []
