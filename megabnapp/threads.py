"""Spread array work over the threads that ``runtime.thread_limit`` allows; by default, one."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from scipy import fft

T = TypeVar("T")
R = TypeVar("R")


def count() -> int:
    """How many threads this process may use."""
    return fft.get_workers()


def each(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Apply `work` to each item in those threads, and return the results in order."""
    if count() == 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(count()) as pool:
        return list(pool.map(work, items))
