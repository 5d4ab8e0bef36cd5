"""How many processes the machine allows, and running jobs in them."""

import gc
import math
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from megabnapp import lazy
from megabnapp.errors import DataError
from megabnapp.progress import progress
from megabnapp.remarks import warn
from megabnapp.settings import Settings

GB_PER_PROCESS = 2.0
CGROUP = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")
# What SLURM, PBS, Grid Engine and LSF grant a job, which not every cluster enforces
JOB_CPUS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")

S = TypeVar("S")
T = TypeVar("T")
_JOBS: list[Callable[[], Any]] = []  # in a worker of `run_jobs`


def die_with_parent() -> None:
    """End this worker when the run is killed, so that it cannot race the next run."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def run_jobs(jobs: Sequence[Callable[[], T]], processes: int, description: str) -> list[T]:
    """Run the jobs under a progress bar. On Linux the processes are forked, and copy nothing."""
    processes = min(processes, len(jobs))
    if processes < 2:
        return [job() for job in progress(jobs, len(jobs), description)]
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    with lazy.thread_limit(1):
        pool = ProcessPoolExecutor(processes, context, _start_worker, (jobs,))
        try:
            done = pool.map(_run_job, range(len(jobs)), chunksize=len(jobs) // processes // 20 + 1)
            return list(progress(done, len(jobs), description))
        except BrokenProcessPool:
            raise DataError(
                f"{description}: a process was killed or crashed",
                "If memory ran out, pass --nprocs 1 --omp-nthreads 1, or give the job more",
            ) from None
        finally:
            pool.shutdown(cancel_futures=True)


def for_each(
    work: Callable[[S], T], items: Iterable[S], description: str, least: int = 1
) -> list[T]:
    """Do `work` on each item, in a process for each allowed thread that gets `least` of them."""
    jobs = [partial(work, item) for item in items]
    if len(jobs) < 2 * least:
        return [job() for job in jobs]
    return run_jobs(jobs, most_processes(min(lazy.count(), len(jobs) // least)), description)


def _start_worker(jobs: Sequence[Callable[[], Any]]) -> None:
    die_with_parent()
    gc.freeze()  # or its collections would copy all the memory that it inherits
    _JOBS[:] = jobs


def _run_job(number: int) -> Any:
    return _JOBS[number]()


def cpu_limit(cgroup: Path = CGROUP, membership: Path = MEMBERSHIP) -> int:
    """The machine's CPUs, or those of this container or batch job."""
    limits = [lazy.joblib.cpu_count(), *filter(None, map(_granted, JOB_CPUS))]
    for folder in _control_groups("cpu", cgroup, membership):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = map(
                    int, " ".join((folder / one).read_text() for one in names).split()
                )
                limits += [math.ceil(quota / period)] if quota > 0 else []
    return min(limits)


def most_processes(wanted: int | None = None) -> int:
    """As many as the CPUs and the memory allow, or as are wanted if that is fewer."""
    cpus = cpu_limit()
    return max(min(wanted or cpus, cpus, int(memory_limit_gb() / GB_PER_PROCESS)), 1)


def share_out(settings: Settings, n_jobs: int | None = None) -> tuple[int, int]:
    """Processes, and threads per process."""
    cpus = cpu_limit()
    wanted = settings.nprocs or max(cpus // (settings.omp_nthreads or 1), 1)
    wanted = min(wanted, n_jobs or wanted)
    processes = most_processes(wanted)
    if settings.nprocs and processes < wanted:
        warn(
            f"Using {processes} processes, not {wanted}: there are {cpus} CPUs and "
            f"{memory_limit_gb():.1f} GB."
        )
    return processes, settings.omp_nthreads or max(cpus // processes, 1)


def _granted(variable: str) -> int:
    """A scheduler's number, or 0 if it gives none."""
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def memory_limit_gb(cgroup: Path = CGROUP, membership: Path = MEMBERSHIP) -> float:
    """The machine's memory, or the limit of this container or batch job if that is lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    slurm_mb = _granted("SLURM_MEM_PER_NODE") or _granted("SLURM_MEM_PER_CPU") * cpu_limit()
    limits += [slurm_mb * 2**20] if slurm_mb else []
    for folder in _control_groups("memory", cgroup, membership):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limits) / 2**30


def _control_groups(controller: str, cgroup: Path, membership: Path) -> list[Path]:
    """Where the limits of this process's groups and of all above them lie, in either version."""
    groups = ["/"]
    with suppress(OSError):
        lines = (line.split(":", 2) for line in membership.read_text().splitlines())
        groups += [line[2] for line in lines if {"", controller} & set(line[1].split(","))]
    folders = [Path(group.lstrip("/")) for group in groups]
    return [
        root / folder
        for own in folders
        for folder in (own, *own.parents)
        for root in (cgroup, cgroup / controller)
    ]
