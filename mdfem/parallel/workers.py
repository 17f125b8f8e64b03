"""Where an estimator's tasks run."""

from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from typing import TypeVar

from threadpoolctl import threadpool_limits

from mdfem.integrand.base import Integrand

MAX_WORKERS = 1024

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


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

    def close(self) -> None:
        """Drop unfinished tasks, and free whatever was started."""


def one_blas_thread() -> threadpool_limits:
    """Limit BLAS to one thread, since the order of its sums depends on the number of threads."""
    import_module("scipy.linalg")  # SciPy brings a BLAS of its own, which must be loaded first.
    return threadpool_limits(1)
