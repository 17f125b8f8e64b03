"""Holds set-up to `budget.seconds`, wherever in a run it happens.

The estimators watch the clock between their steps. Work that can take long within one step, such
as an eigenproblem or a pass over many modes, asks here. A short step is always let through, so
that even a tiny budget gives an estimate. Outside a run there is no deadline.
"""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from mdfem.errors import BudgetError, UnavailableError

T = TypeVar("T")

SHORT_SECONDS = 2.0
_limit = ContextVar("limit", default=(0.0, math.inf))


class DeadlineError(BudgetError, UnavailableError):
    """Set-up that passes the budget. A run that has an estimate stops and keeps it."""


@contextmanager
def deadline(started: float, seconds: float) -> Iterator[None]:
    """Allow so many seconds from `started`, a reading of `time.perf_counter`."""
    token = _limit.set((started, seconds))
    try:
        yield
    finally:
        _limit.reset(token)


def admit(work: str, seconds: float, remedy: str = "") -> None:
    """Refuse to begin work for which a fixed model gives more seconds than are left."""
    if seconds > max(SHORT_SECONDS, _left()):
        raise DeadlineError(f"{work} would take about {seconds:.0f} s. {_raise_budget(remedy)}")


def timely(steps: Iterable[T], work: str) -> Iterator[T]:
    """The steps of a loop, which is broken off once the time is up."""
    begun = time.perf_counter()
    for step in steps:
        if _left() < 0 and time.perf_counter() - begun > SHORT_SECONDS:
            raise DeadlineError(f"The time ran out while {work}. {_raise_budget()}")
        yield step


def _left() -> float:
    started, seconds = _limit.get()
    return started + seconds - time.perf_counter()


def _raise_budget(remedy: str = "") -> str:
    return f"Raise budget.seconds={_limit.get()[1]:g}{remedy and f', or {remedy}'}."
