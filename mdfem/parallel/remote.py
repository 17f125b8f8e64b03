"""What local processes and Dask share: shipping an integrand, and keeping it at the far end."""

import pickle
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import cloudpickle

from mdfem.errors import InputError
from mdfem.integrand.base import Integrand
from mdfem.parallel.workers import one_blas_thread

TASKS_AHEAD = 128
"""Tasks in flight for each worker. They keep it busy while another builds a mesh for seconds."""

_RUNS_KEPT = 8
"""A driver that is killed cannot clear up, so a worker forgets all but its latest runs."""

_idle: dict[str, list[Integrand]] = {}
_lock = threading.Lock()


def pack(integrand: Integrand) -> bytes:
    """The integrand as bytes, with its lambdas and the functions of a script."""
    try:
        return cloudpickle.dumps(integrand)
    except Exception as error:
        raise InputError(
            f"workers: the problem cannot be sent to other processes ({error}). Open files, "
            "locks and the like inside its functions, or use workers=1 and no scheduler."
        ) from error


@contextmanager
def borrow(run: str, packed: bytes) -> Iterator[Integrand]:
    """This process's copy of a run's integrand, with the meshes that earlier tasks built.

    An integrand's caches are not thread-safe, so tasks that overlap get a copy each.
    """
    with _lock:
        copies = _idle[run] = _idle.pop(run, [])
        if len(_idle) > _RUNS_KEPT:
            del _idle[next(iter(_idle))]
        if copies:
            integrand = copies.pop()
        else:
            integrand = pickle.loads(packed)
            one_blas_thread()
    try:
        yield integrand
    finally:
        copies.append(integrand)


def perform(run: str, packed: bytes, job: bytes) -> bytes:
    """Do one pickled (function, task). As bytes, neither end is open to Dask's interpretation."""
    function, task = pickle.loads(job)
    with borrow(run, packed) as integrand:
        return cloudpickle.dumps(function(integrand, task))


def forget(run: str) -> None:
    """Free a run's integrand and its meshes."""
    with _lock:
        _idle.pop(run, None)
