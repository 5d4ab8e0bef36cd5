"""Progress bars."""

import multiprocessing
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

T = TypeVar("T")


def progress(steps: Iterable[T], total: int, description: str, least: int = 2) -> Iterator[T]:
    """Yield the steps under a bar, if they are `least` or more and this is no worker process."""
    if total < least or multiprocessing.parent_process():
        yield from steps
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=2) as bar:
        yield from bar.track(steps, total, description=description)
