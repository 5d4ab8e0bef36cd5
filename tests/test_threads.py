"""Work that is spread over threads."""

import threading

import pytest
from threadpoolctl import threadpool_info

from megabnapp import threads


def blas_threads(_=None):
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def test_blas_has_one_thread_while_ours_run():
    with threads.thread_limit(2):
        assert threads.each(blas_threads, range(3)) == [{1}] * 3
        assert blas_threads() == {2}


def test_work_beside_a_block_runs_during_it_or_with_one_thread_after_it():
    started = threading.Event()
    with threads.thread_limit(2):
        with threads.beside(started.set):
            assert started.wait(10)
        assert blas_threads() == {2}
    order = []
    with threads.thread_limit(1), threads.beside(lambda: order.append("work")):
        order.append("block")
    assert order == ["block", "work"]


@pytest.mark.parametrize("count", [1, 2])
def test_a_failure_beside_a_block_is_raised(count):
    with (
        pytest.raises(ZeroDivisionError),
        threads.thread_limit(count),
        threads.beside(lambda: 1 / 0),
    ):
        pass
