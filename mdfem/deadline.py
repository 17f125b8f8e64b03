"""Holds set-up to `budget.seconds`, wherever in a run it happens.

The estimators watch the clock between their steps. Work that can take long within one step, such
as an eigenproblem, a pass over many modes or a user's slow function, asks here. A little of it is
always let through, so that even a tiny budget gives an estimate. Outside a run nothing is held.
"""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from mdfem.errors import BudgetError, UnavailableError

T = TypeVar("T")

GRACE_SECONDS = 2.0


class DeadlineError(BudgetError, UnavailableError):
    """Set-up that passes the budget. A run that has an estimate stops and keeps it."""


@dataclass
class _Clock:
    end: float = math.inf
    budget: float = math.inf
    overtime: float = 0.0
    """The seconds of watched work since the end."""
    longest: float = 0.0
    """Those of its longest step, which is forgiven: it may only have waited for the compiler."""


_clock: ContextVar[_Clock] = ContextVar("clock")
_spent: ContextVar[float] = ContextVar("spent", default=0.0)
_early_ends: list[tuple[float, str]] = []
"""When `end_budget` was called, and why. A signal belongs to the process, not to a context."""


def end_budget(cause: str) -> None:
    """Make the run in progress stop as if its time had run out, with `cause` as its reason.

    It only takes a note, so a signal handler may call it. Between runs it applies to the next.
    """
    _early_ends.append((time.perf_counter(), cause))


def early_end() -> str | None:
    """The cause that was given to `end_budget`, if it has been called."""
    return _early_ends[0][1] if _early_ends else None


def _end(clock: _Clock) -> float:
    return min(clock.end, _early_ends[0][0]) if _early_ends else clock.end


@contextmanager
def head_start(seconds: float) -> Iterator[None]:
    """A run begun here counts these seconds as its own: they went into building its problem."""
    token = _spent.set(seconds)
    try:
        yield
    finally:
        _spent.reset(token)


def start_of_run() -> float:
    """The reading of `time.perf_counter` from which a run that begins now is timed."""
    return time.perf_counter() - _spent.get()


@contextmanager
def deadline(started: float, seconds: float) -> Iterator[None]:
    """Allow so many seconds from `started`, a reading of `time.perf_counter`."""
    token = _clock.set(_Clock(started + seconds, seconds))
    try:
        yield
    finally:
        _clock.reset(token)
        if _clock.get(None) is None:
            _early_ends.clear()


def admit(work: str, seconds: float, remedy: str = "") -> None:
    """Refuse to begin work for which a fixed model gives more seconds than are left."""
    clock = _clock.get(_Clock())
    if seconds > max(GRACE_SECONDS, _end(clock) - time.perf_counter()):
        raise DeadlineError(
            early_end()
            or f"{work} would take about {seconds:.0f} s. "
            f"Raise budget.seconds={clock.budget:g}{remedy and f', or {remedy}'}."
        )


@contextmanager
def watched(work: str) -> Iterator[None]:
    """One of many steps. It is not begun once such steps have used up the budget and the grace."""
    clock, begun = _clock.get(_Clock()), time.perf_counter()
    if (before := clock.overtime) - clock.longest > GRACE_SECONDS:
        raise DeadlineError(
            early_end() or f"The time ran out while {work}. Raise budget.seconds={clock.budget:g}."
        )
    yield
    late = time.perf_counter() - max(begun, _end(clock))
    clock.overtime, clock.longest = max(clock.overtime, before + late), max(clock.longest, late)


def timely(steps: Iterable[T], work: str) -> Iterator[T]:
    """The steps of a loop, each of them watched from its making to its use."""
    remaining = iter(steps)
    while True:
        with watched(work):
            try:
                step = next(remaining)
            except StopIteration:
                return
            yield step
