"""Wall time, CPU time and peak memory of whole processes."""

import compileall
import os
import platform
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import megabnapp

# As pip has done for MNE. An editable install is compiled at every start if Python may not write.
compileall.compile_dir(Path(megabnapp.__file__).parent, quiet=1)


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gb: float


def measure(*arguments: object, folder: Path | None = None) -> Cost:
    """The cost of ``python arguments…``, from a cold interpreter in `folder`."""
    # A child starts with its parent's peak memory, so a small process stands between them.
    relay = (
        "import resource, subprocess, sys;subprocess.run(sys.argv[1:], check=True, "
        "stdout=subprocess.DEVNULL);print(*resource.getrusage(resource.RUSAGE_CHILDREN)[:3])"
    )
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-Sc", relay, sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=folder,
    )
    if done.returncode:
        sys.exit(done.stderr)
    user, system, kb = map(float, done.stdout.split())
    return Cost(time.perf_counter() - start, user + system, kb / 2**20)


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name = next(
        (line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine()
    )
    return f"{len(os.sched_getaffinity(0))} cores of {name}, Python {platform.python_version()}"
