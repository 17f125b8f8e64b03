"""Where an estimator's tasks run."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from mdfem.errors import InputError
from mdfem.integrand.base import Integrand

MAX_WORKERS = 1024
TASKS_AHEAD = 128
"""Tasks in flight for each worker. They keep it busy while another builds a mesh for seconds."""

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_limits: list[threadpool_limits] = []
_lock = threading.Lock()


class Workers:
    """Runs pure tasks on one integrand, here in the calling process.

    An estimator cuts its work into tasks without knowing how many workers there are, and adds
    the outcomes in order. That makes its estimate the same to the last bit wherever it runs.
    """

    def __init__(self, integrand: Integrand) -> None:
        self.integrand = integrand

    def map(
        self, function: Callable[[Integrand, Task], Outcome], tasks: Iterable[Task]
    ) -> Iterator[Outcome]:
        """Yield `function(integrand, task)` in order, lazily; the caller may stop early.

        Other processes read `tasks` a bounded way ahead, so it must not depend on the outcomes.
        """
        for task in tasks:
            yield function(self.integrand, task)

    def wait_until_ready(self) -> None:
        """Wait for start-up, during which `map` would do the work in the calling process."""

    def warnings(self) -> tuple[str, ...]:
        """What the work so far has shown to need care."""
        return ()

    def close(self) -> None:
        """Drop unfinished tasks, and free whatever was started."""


class View(Workers):
    """Runs tasks on an integrand that is made from that of other workers, and shares its meshes.

    Each task takes `make` along, which must be small when pickled.
    """

    def __init__(self, workers: Workers, make: Callable[[Integrand], Integrand]) -> None:
        super().__init__(make(workers.integrand))
        self._workers, self._make = workers, make

    def map(
        self, function: Callable[[Integrand, Task], Outcome], tasks: Iterable[Task]
    ) -> Iterator[Outcome]:
        return self._workers.map(_on_view, ((function, self._make, task) for task in tasks))


def _on_view(integrand: Integrand, job: tuple[Callable[..., Outcome], Callable, object]) -> Outcome:
    function, make, task = job
    return function(make(integrand), task)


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
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, since the order of its sums depends on the number of threads.

    It holds for the whole process, so the last thread to leave restores what the first found.
    """
    import_module("scipy.linalg")  # SciPy brings a BLAS of its own, which must be loaded first.
    with _lock:
        _limits.append(threadpool_limits(1))
    try:
        yield
    finally:
        with _lock:
            last = _limits.pop()
            if not _limits:
                last.restore_original_limits()
