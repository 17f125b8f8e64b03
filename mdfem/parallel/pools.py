"""Opens the kind of workers that a run asks for."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from mdfem.integrand.base import Integrand
from mdfem.parallel.workers import Workers, one_blas_thread


@contextmanager
def open_workers(
    integrand: Integrand, count: int = 1, scheduler: str | None = None
) -> Iterator[Workers]:
    """`count` local processes, or else all the workers of the Dask scheduler at that address."""
    workers: Workers
    if scheduler is not None:
        from mdfem.parallel.cluster import ClusterWorkers

        workers = ClusterWorkers(integrand, scheduler)
    elif count > 1:
        from mdfem.parallel.processes import ProcessWorkers

        workers = ProcessWorkers(integrand, count)
    else:
        workers = Workers(integrand)
    with closing(workers), one_blas_thread():
        yield workers
