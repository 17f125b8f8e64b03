"""Opens the kind of workers that a run asks for."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager

from mdfem.integrand.base import Integrand
from mdfem.integrand.umbridge import UMBridge
from mdfem.parallel.workers import Workers, one_blas_thread


@contextmanager
def open_workers(
    integrand: Integrand,
    count: int = 1,
    scheduler: str | None = None,
    until: float = math.inf,
    threads: bool = True,
) -> Iterator[Workers]:
    """`count` threads or processes, or all the workers of the Dask scheduler at that address.

    An outside model gets `count` requests at once instead, `until` that time of `perf_counter`.
    """
    workers: Workers
    if scheduler is not None:
        from mdfem.parallel.cluster import ClusterWorkers

        workers = ClusterWorkers(integrand, scheduler)
    elif isinstance(integrand, UMBridge):
        from mdfem.parallel.threads import RequestWorkers

        workers = RequestWorkers(integrand, count, until)
    elif count > 1:
        from mdfem.parallel.processes import ProcessWorkers, has_only_our_code
        from mdfem.parallel.threads import ThreadWorkers

        shared = threads and integrand.suits_threads and has_only_our_code(integrand)
        workers = (ThreadWorkers if shared else ProcessWorkers)(integrand, count)
    else:
        workers = Workers(integrand)
    with closing(workers), one_blas_thread():
        yield workers
