"""Spread array work over the threads that `thread_limit` allows; by default, one."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from scipy import fft, linalg  # noqa: F401  SciPy brings a BLAS of its own, which is limited too
from threadpoolctl import ThreadpoolController, threadpool_limits

T = TypeVar("T")
R = TypeVar("R")


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Hold BLAS and FFTs to `count` threads."""
    with threadpool_limits(count), fft.set_workers(count):
        yield


def count() -> int:
    """How many threads this process may use."""
    return fft.get_workers()


def each(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Apply `work` to each item in those threads, and return the results in order."""
    items = list(items)
    if count() == 1 or len(items) < 2:
        return [work(item) for item in items]
    # Threads that each call a threaded BLAS wait on each other, and can be ten times as slow.
    with _libraries().limit(limits=1), ThreadPoolExecutor(count()) as pool:
        return list(pool.map(work, items))


@contextmanager
def beside(work: Callable[[], object]) -> Iterator[None]:
    """Do `work` in one spare thread while the block runs; or if only one is allowed, after it."""
    if count() == 1:
        yield
        work()
        return
    with _libraries().limit(limits=1), ThreadPoolExecutor(1) as pool:
        started = pool.submit(work)
        yield
        started.result()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
