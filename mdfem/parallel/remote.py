"""What runs on a Dask worker: tasks, on copies of an integrand that it keeps between them."""

import hashlib
import pickle
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cloudpickle

from mdfem.errors import InputError
from mdfem.integrand.base import Integrand
from mdfem.parallel.workers import one_blas_thread
from mdfem.version import __version__


def _source() -> str:
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py"), key=lambda path: path.parts):
        if path.parent != package / "examples":  # Only a wheel has them here.
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} with source {digest.hexdigest()[:12]}"


SOURCE = _source()
"""The mdfem that this process has loaded, whatever is installed later."""

_RUNS_KEPT = 8
"""A driver that is killed cannot clear up, so a worker forgets all but its latest runs."""

_idle: dict[str, list[Integrand]] = {}
_lock = threading.Lock()


def mismatch(worker: str, found: object, wanted: str) -> InputError:
    return InputError(
        f"{worker} has another mdfem ({found}). Install this one ({wanted}) on the scheduler and "
        "all workers, and restart them."
    )


@contextmanager
def _borrow(run: str, packed: bytes) -> Iterator[Integrand]:
    """This process's copy of a run's integrand, with the meshes that earlier tasks built.

    An integrand's caches are not thread-safe, so tasks that overlap get a copy each.
    """
    with _lock:
        copies = _idle[run] = _idle.pop(run, [])
        if len(_idle) > _RUNS_KEPT:
            del _idle[next(iter(_idle))]
        integrand = copies.pop() if copies else pickle.loads(packed)
    try:
        yield integrand
    finally:
        copies.append(integrand)


def perform(source: str, run: str, packed: bytes, job: bytes) -> bytes:
    """Do one pickled (function, task). As bytes, neither end is open to Dask's interpretation."""
    if source != SOURCE:
        raise mismatch("scheduler: a worker that joined late", SOURCE, source)
    function, task = pickle.loads(job)
    with _borrow(run, packed) as integrand, one_blas_thread():
        return cloudpickle.dumps(function(integrand, task))


def forget(run: str) -> None:
    """Free a run's integrand and its meshes."""
    with _lock:
        _idle.pop(run, None)
