"""A dataset under construction, and the command line to run on it."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from megabnapp.cli import main
from megabnapp.derivatives import store
from megabnapp.simulation import bids

SFREQ, SECONDS = 250, 40
BANDS = ["delta", "theta", "alpha", "beta", "gamma"]


def read(path):
    return pd.read_csv(path, sep="\t", na_values="n/a", keep_default_na=False)


def edit_json(path, **changes):
    store.write_json(path, (json.loads(path.read_text()) if path.exists() else {}) | changes)


def assert_valid_bids(root):
    done = subprocess.run(
        [Path(sys.executable).with_name("bids-validator-deno"), root, "--json"],
        capture_output=True,
        text=True,
    )
    issues = json.loads(done.stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []
    assert done.returncode == 0


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def snapshot(root):
    return {p: (p.lstat().st_size, p.lstat().st_mtime_ns) for p in [root, *root.rglob("*")]}


class Study:
    def __init__(self, root, capsys=None):
        self.root, self.bids, self.out, self.capsys = root, root / "bids", root / "out", capsys
        self.said = ""
        bids.describe(self.bids)

    def add(self, head, readings, stem="sub-01_task-rest", line_freq=50, **auxiliary):
        raw = bids.make_raw(head, readings, np.random.default_rng(0), **auxiliary)
        return bids.write_recording(self.bids, stem, raw, line_freq)

    def arguments(self, level, *flags):
        """On one core, as the other tests have the rest, unless `flags` say otherwise."""
        alone = ("--nprocs", 1, "--omp-nthreads", 1)
        return [str(word) for word in (self.bids, self.out, level, *alone, *flags)]

    def run(self, level, *flags):
        code = main(self.arguments(level, *flags))
        self.said = "".join(self.capsys.readouterr()) if self.capsys else ""
        assert "Traceback" not in self.said
        assert "Unexpected" not in self.said, "".join(
            p.read_text() for p in self.out.glob("logs/*.log")
        )
        return code

    def quick(self, *flags, scan=False):
        """The participant level on the template, with one short epoch; `scan` keeps the default."""
        return self.run(
            "participant",
            *([] if "--analyses" in flags or scan else ["--analyses", "abnormality"]),
            "--template-anatomy",
            "--epoch-length",
            20,
            "--no-reports",
            *flags,
        )

    def shares(self, *flags):
        assert self.quick(*flags) == 0, self.said
        return self.table("*_bandpower.tsv").set_index("region")[BANDS]

    def one(self, pattern):
        (path,) = (path for path in self.out.rglob(pattern) if "earlier" not in path.parts)
        return path

    def table(self, pattern):
        return read(self.one(pattern))

    def qc(self, pattern="*_qc.json"):
        return json.loads(self.one(pattern).read_text())

    def removed(self):
        return sorted(
            part["removed"] for part in self.qc()["Cleaning"]["components"] if part["removed"]
        )

    def config(self, text):
        (self.root / "config.toml").write_text(text)
        return "--config", self.root / "config.toml"


def rewrite(path, change):
    change(read(path)).to_csv(path, sep="\t", index=False, na_rep="n/a")


def released_norms(study):
    """The MEG norms of format 1, as if they were of real people and in the default atlas."""
    with zipfile.ZipFile(Path(__file__).parent / "released" / "format-1.zip") as files:
        files.extractall(study.root / "released")
    folder = study.root / "released" / "out" / "group"
    for path in folder.glob("*_norms.json"):
        edit_json(path, Simulated=False)
    for path in list(folder.glob("atlas-quarters_norms.*")):
        path.rename(path.with_name(path.name.replace("quarters", "Lausanne114")))
    return folder


def contents(root, pattern="**/*"):
    """Each file's bytes by its path within `root`, without the logs."""
    paths = (path for path in root.glob(pattern) if path.is_file() and "logs" not in path.parts)
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}


def write_resection(study, person, x=-50.0, plan=None):
    """A ball of 15 mm in the template's space."""
    ball = bids.blob(np.array([x, -20, 30]), 15)
    path = bids.write_mask(study.bids, person, ball, plan)
    return path.rename(path.with_name(path.name.replace("_label", "_space-MNI305_label")))


def follow(page, link):
    """Click a link to another report, and wait until that has loaded and run its scripts."""
    with page.expect_event("load"):
        page.click(link)
