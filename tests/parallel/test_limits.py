"""Workers that share this process, and so its limit on BLAS threads."""

import scipy.linalg  # noqa: F401
from distributed import LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

from mdfem.parallel.pools import open_workers
from mdfem.parallel.workers import Workers, one_blas_thread
from tests.parallel.test_workers import EXPONENTIAL, sampler


def test_the_callers_blas_limit_returns_when_the_last_of_overlapping_runs_ends():
    def threads():
        return {library["num_threads"] for library in threadpool_info()}

    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2):
        before = threads()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before == {2}


def test_an_adaptive_cluster_may_start_empty_and_keeps_its_blas_limit():
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    options |= {"dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with threadpool_limits(2), LocalCluster(n_workers=0, **options) as local:
        local.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
        with open_workers(EXPONENTIAL, 1, local.scheduler_address) as dask:
            outcomes = list(dask.map(sampler(), range(9)))
        assert {library["num_threads"] for library in threadpool_info()} == {2}
    assert outcomes == list(Workers(EXPONENTIAL).map(sampler(), range(9)))
