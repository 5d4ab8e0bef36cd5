"""Work that is spread over threads."""

from threadpoolctl import threadpool_info

from megabnapp import runtime, threads


def blas_threads(_=None):
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def test_blas_has_one_thread_while_ours_run():
    with runtime.thread_limit(2):
        assert threads.each(blas_threads, range(3)) == [{1}] * 3
        assert blas_threads() == {2}
