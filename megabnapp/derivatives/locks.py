"""Keep two runs from writing the same results at once. A lock ends with its process."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from megabnapp.derivatives.store import writing
from megabnapp.remarks import warn


@contextmanager
def locked(path: Path, what: str) -> Iterator[None]:
    """Hold a file, which is made if need be, and wait for any run that has it first."""
    while True:
        with writing(path):
            file = path.open("a")
        with file:
            _wait_for(file, what)
            # The last holder may have removed it.
            if path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno())):
                yield
                return


def _wait_for(file: IO[str], what: str) -> None:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        warn(f"Another run is writing {what}. This one waits for it.")
        fcntl.flock(file, fcntl.LOCK_EX)
    except OSError:
        warn(f"This file system has no locks, so start no other run of {what} meanwhile.")
