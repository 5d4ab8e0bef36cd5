"""Resuming, failing, and running side by side."""

import errno
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pytest
from support import BANDS, SFREQ, edit_json, read, snapshot

from megabnapp import processes
from megabnapp.derivatives import paths
from megabnapp.derivatives.manifest import Manifest
from megabnapp.settings import Settings
from megabnapp.simulation import bids

QUICK = ("--template-anatomy", "--epoch-length", 20, "--no-reports")


def start(study, *flags):
    command = [sys.executable, "-m", "megabnapp", *study.arguments("participant", *QUICK, *flags)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def results(out):
    return {
        path.relative_to(out): path.read_bytes()
        for path in out.glob("sub-*/**/*")
        if path.is_file()
    }


def wait_for(condition):
    for _ in range(12000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("the awaited state never came")


def rewritten(study, action):
    before = snapshot(study.out)
    assert action() == 0
    return {
        path.name.rpartition("_")[2]
        for path, state in snapshot(study.out).items()
        if path.suffix == ".tsv" and state != before.get(path)
    } - {"findings.tsv"}


@pytest.fixture
def one(study, head, rest):
    study.add(head, rest[:, : 22 * SFREQ])
    return bids.write_mask(
        study.bids, "sub-01_space-MNI305", bids.blob(np.array([-50.0, -20, 30]), 15)
    ).rename(_mask_path(study))


def _mask_path(study):
    folder = study.bids / "derivatives/resections/sub-01/anat"
    folder.mkdir(parents=True)
    return folder / "sub-01_space-MNI305_label-resection_mask.nii.gz"


@pytest.fixture
def three(study, head, rest):
    return [
        study.add(head, rest[:, n * SFREQ : (n + 22) * SFREQ], f"sub-{n}_task-rest")
        for n in (1, 2, 3)
    ]


def test_a_rerun_does_only_what_is_out_of_date(study, one):
    power = {"bandpower.tsv", "psd.tsv", "noisefloor.tsv"}
    everything = power | {"dseg.tsv", "resection.tsv"}
    assert study.quick() == 0
    assert rewritten(study, study.quick) == set()
    os.utime(one, (1, 1))
    assert rewritten(study, study.quick) == set()
    bids.write_mask(study.bids, "sub-01", bids.blob(np.array([50.0, -20, 30]), 15)).rename(one)
    assert rewritten(study, study.quick) == {"resection.tsv"}
    assert rewritten(study, lambda: study.quick("--analyses", "abnormality", "hubs")) == {
        "hubs.tsv",
        "relmat.tsv",
    }
    assert (
        rewritten(study, lambda: study.quick("--analyses", "hubs", "--region-signal", "power"))
        == set()
    )
    study.one("*_psd.tsv").write_text("cut short")
    assert rewritten(study, study.quick) == power
    assert rewritten(study, lambda: study.quick("--force")) == everything
    one.unlink()
    assert study.quick() == 0
    assert not list(study.out.glob("sub-01/*/*resection*"))


@pytest.mark.slow
def test_a_new_release_redoes_everything_and_a_newer_format_is_left_alone(study, one, monkeypatch):
    assert study.quick() == 0
    monkeypatch.setattr("megabnapp.derivatives.steps.__version__", "99")
    assert len(rewritten(study, study.quick)) == 5
    edit_json(study.one("*_qc.json"), FormatVersion=2, Version="7.0")
    assert study.quick() == 65
    assert "Upgrade to megabnapp 7.0" in study.said
    assert study.one("*_bandpower.tsv").exists()


def test_a_failed_rerun_leaves_nothing_stale(study, one):
    assert study.quick() == 0
    one.write_bytes(b"not an image")
    assert study.quick() == 65
    assert not list(study.out.glob("sub-01/*/*_resection.tsv"))
    assert study.one("*_bandpower.tsv").exists()
    (study.bids / "sub-01/meg/sub-01_task-rest_meg.fif").write_bytes(b"not a recording")
    assert study.quick() == 65
    assert not list(study.out.glob("sub-01/meg/*"))
    assert study.run("group") == 66


@pytest.mark.slow
@pytest.mark.parametrize(
    "writes", [5, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 7, 10, 15))]
)
def test_a_full_disk_leaves_no_partial_result(study, one, writes, monkeypatch):
    real, calls = os.fsync, []

    def filling(descriptor):
        calls.append(descriptor)
        if len(calls) > writes:
            os.ftruncate(descriptor, 3)
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", filling)
    assert study.quick() == 73
    assert "No space left" in study.said
    assert all(path.stat().st_size > 3 for path in study.out.glob("sub-01/*/*"))
    for manifest in map(
        Manifest,
        [
            *paths.recording_manifests(study.out, "sub-01"),
            paths.anatomy_manifest(study.out, "sub-01"),
        ],
    ):
        assert all(map(manifest.is_whole, manifest.results()))
    monkeypatch.setattr(os, "fsync", real)
    assert study.quick() == 0
    assert len(list(study.out.rglob("*.tsv"))) == 6


@pytest.mark.slow
def test_a_run_killed_at_any_point_resumes_to_the_same_files(study, one):
    assert study.quick(scan=True) == 0
    expected = results(study.out)
    for moment in (
        "*/meg/*trans.fif",
        "*/meg/*psd.tsv",
        "*/anat/*dseg.nii.gz",
        "*/anat/*resection.tsv",
    ):
        shutil.rmtree(study.out)
        with start(study, "--omp-nthreads", 1) as process:
            wait_for(lambda pattern=moment: any(study.out.glob(pattern)))
            process.kill()
        assert study.quick(scan=True) == 0
        assert results(study.out) == expected


@pytest.mark.slow
def test_one_failure_stops_nobody_else(study, three):
    three[1].write_bytes(b"")
    before = snapshot(study.bids)
    assert study.quick("--nprocs", 2) == 65
    assert "2 of 3 people finished" in study.said
    assert f"sub-2_task-rest  {three[1]}" in study.said
    assert "cannot be read" in (study.out / "logs/sub-2.log").read_text()
    assert len(list(study.out.rglob("*_bandpower.tsv"))) == 2
    assert snapshot(study.bids) == before


@pytest.mark.slow
def test_a_killed_worker_costs_one_person(study, three):
    with start(study) as process:
        wait_for((study.out / "logs/sub-1.log").exists)
        for child in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split():
            if "spawn_main" in Path(f"/proc/{child}/cmdline").read_text():
                os.kill(int(child), 9)
    assert process.returncode == 65
    assert "killed or crashed" in (study.out / "logs/sub-1.log").read_text()
    assert len(list(study.out.rglob("*_bandpower.tsv"))) == 2


@pytest.mark.slow
def test_job_arrays_and_any_nprocs_give_the_same_results(study, three):
    def shares():
        return [read(path)[BANDS].to_numpy() for path in sorted(study.out.rglob("*_bandpower.tsv"))]

    jobs = [start(study, "--participant-label", n, "--omp-nthreads", 2) for n in (1, 2, 3)]
    assert [job.wait() for job in jobs] == [0, 0, 0]
    expected = shares()
    assert len(expected) == 3
    assert study.quick("--force", "--nprocs", 2) == 0
    np.testing.assert_allclose(shares(), expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_survives_losing_a_worker(study, three):
    from distributed import Client

    dask, file = [sys.executable, "-m", "dask"], study.root / "scheduler.json"
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
    ]
    processes = [
        subprocess.Popen([*dask, "scheduler", "--port", "0", *local], stderr=subprocess.DEVNULL)
    ]
    try:
        processes += [
            subprocess.Popen(
                [*dask, "worker", "--nthreads", "1", "--no-nanny", "--memory-limit", "0", *local],
                stderr=subprocess.DEVNULL,
            )
            for _ in range(2)
        ]
        with Client(scheduler_file=str(file), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            processes.append(start(study, "--scheduler", client.scheduler.address))
        wait_for(lambda: len(list(study.out.glob("logs/*.log"))) == 2)
        processes[1].kill()
        assert processes[-1].wait(120) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert len(list(study.out.rglob("*_bandpower.tsv"))) == 3
    assert study.quick() == 0
    assert "3 of them up to date" in study.said


def test_a_batch_jobs_memory_limit_is_found_in_its_own_folder(tmp_path):
    job = tmp_path / "memory/slurm/uid_1/job_2"
    (job / "step_0").mkdir(parents=True)
    (job / "memory.limit_in_bytes").write_text(f"{2**29}\n")
    (tmp_path / "own").write_text("9:memory:/slurm/uid_1/job_2/step_0\n1:name=systemd:/other\n")
    assert processes.memory_limit_gb(tmp_path, tmp_path / "own") == 0.5


@pytest.mark.parametrize(
    ("member", "files"),
    [
        ("0::/jobs/7/step", {"jobs/7/cpu.max": "250000 100000", "jobs/cpu.max": "max 100000"}),
        (
            "4:cpu,cpuacct:/jobs/7",
            {"cpu/jobs/cpu.cfs_quota_us": "150000", "cpu/jobs/cpu.cfs_period_us": "50000"},
        ),
    ],
)
def test_a_cpu_quota_on_a_nested_group_is_heeded(tmp_path, monkeypatch, member, files):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    for name, text in (files | {"own": member}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert processes.cpu_limit(tmp_path, tmp_path / "own") == 3


def test_a_containers_memory_limit_is_respected(tmp_path, monkeypatch):
    (tmp_path / "memory.max").write_text(f"{3 * 2**29}\n")
    assert processes.memory_limit_gb(tmp_path) == 1.5
    monkeypatch.setattr(processes, "memory_limit_gb", lambda: 1.5)
    assert processes.most_processes(8) == 1


def test_processes_default_to_what_the_job_is_granted(study, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sysconf", lambda name: 2**20)
    monkeypatch.setattr(
        processes, "memory_limit_gb", partial(processes.memory_limit_gb, study.root)
    )
    settings = Settings(study.bids, study.out, "participant")
    assert (processes.share_out(settings, 100), processes.share_out(settings, 4)) == (
        (64, 1),
        (4, 16),
    )
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "8")
    assert processes.share_out(settings, 100) == (8, 1)
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1024")
    assert processes.share_out(settings, 100) == (4, 2)
    assert processes.share_out(replace(settings, omp_nthreads=4), 100) == (2, 4)
