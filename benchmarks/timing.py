"""Wall time and peak memory of whole processes."""

import compileall
import os
import platform
import subprocess
import sys
import time
from pathlib import Path

import megabnapp

# As pip has done for MNE. An editable install is compiled at every start if Python may not write.
compileall.compile_dir(Path(megabnapp.__file__).parent, quiet=1)


def measure(*arguments: object, folder: Path | None = None) -> tuple[float, float]:
    """Seconds and peak GB of ``python arguments…``, from a cold interpreter in `folder`."""
    # A child starts with its parent's peak memory, so a small process stands between them.
    relay = (
        "import resource, subprocess, sys;subprocess.run(sys.argv[1:], check=True, "
        "stdout=subprocess.DEVNULL);print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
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
    return time.perf_counter() - start, int(done.stdout) / 2**20


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name = next(
        (line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine()
    )
    return f"{len(os.sched_getaffinity(0))} cores of {name}, Python {platform.python_version()}"
