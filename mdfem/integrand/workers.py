"""Where an estimator's tasks run."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from mdfem.integrand.base import Integrand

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
        """Yield `function(integrand, task)` in order, lazily; the caller may stop early."""
        for task in tasks:
            yield function(self.integrand, task)
