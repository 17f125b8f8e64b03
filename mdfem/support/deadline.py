"""Holds a run to `budget.seconds`, and words the advice to raise any budget.

The estimators watch the clock between their steps. Work that can take long within one step, such
as building a mesh, a batch of solves or a user's slow function, asks here. Until the run has an
estimate, a little of it is let through after the time is up, so that even a tiny budget gives one.
From then on it stops at once. Outside a run nothing is held.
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


class Exhausted(Exception):
    """A run can go no further. The message is the reason."""


class DeadlineError(BudgetError, UnavailableError, Exhausted):
    """Work that passes a budget. A run that has an estimate stops and keeps it."""


@dataclass
class _Clock:
    end: float = math.inf
    budget: float = math.inf
    overtime: float = 0.0
    """The seconds of watched work since the end."""
    longest: float = 0.0
    """The longest step among those. It does not count, as it may have waited for the compiler."""
    has_estimate: bool = False


_clock: ContextVar[_Clock] = ContextVar("clock")
_spent: ContextVar[float] = ContextVar("spent", default=0.0)
_early_ends: list[tuple[float, str]] = []
"""When `end_budget` was called, and why. A signal belongs to the process, not to a context."""


def advice(key: str, has: float, needs: float = 0.0) -> str:
    """A sentence with a value to try for `budget.<key>`: at least double, and what is needed."""
    wanted = min(max(2 * has, needs), 1e300)
    unit = 10.0 ** (math.floor(math.log10(wanted)) - 1)
    value = math.ceil(wanted / unit - 1e-9) * unit
    shown = f"{value:.0f}" if 10 <= value < 1e15 else f"{value:g}"
    return f"Try budget.{key}={shown}."


def more_time(has: float, needs: float = 0.0) -> str:
    """The advice for a run that has used, or is about to use, `needs` seconds."""
    return advice("seconds", has, max(1.5 * needs, 5 * GRACE_SECONDS))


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


def time_used() -> tuple[float, float]:
    """The seconds that the run in progress has taken and may take, to tell another process."""
    clock = _clock.get(None)
    return (
        (time.perf_counter() - clock.end + clock.budget, clock.budget) if clock else (0, math.inf)
    )


@contextmanager
def deadline_in_worker(started: float, seconds: float) -> Iterator[None]:
    """As `deadline`, for one task in a process that has no clock. Each task has its own grace."""
    token = _clock.set(_clock.get(_Clock(started + seconds, seconds)))
    try:
        yield
    finally:
        _clock.reset(token)


def admit(work: str, seconds: float, remedy: str = "") -> None:
    """Refuse to begin work for which a fixed model gives more seconds than are left."""
    clock = _clock.get(_Clock())
    if seconds > max(GRACE_SECONDS, _end(clock) - time.perf_counter()):
        fault = f"{work} would take about {seconds:.0f} s."
        raise _late(clock, fault, seconds, remedy and f" Or {remedy}.")


def note_estimate() -> None:
    """The run now has an estimate to keep, so its work may be stopped at any point."""
    _clock.get(_Clock()).has_estimate = True


def has_estimate() -> bool:
    return _clock.get(_Clock()).has_estimate


def check_time(work: str) -> None:
    """Stop a run that has an estimate, if its time is up. It is cheap enough for inner loops."""
    clock = _clock.get(None)
    if clock and clock.has_estimate and time.perf_counter() > _end(clock):
        raise _late(clock, f"The time ran out while {work}.")


def time_ran_out(work: str, seconds: float) -> DeadlineError:
    """The error for a wait that a budget of so many seconds has ended, from any thread."""
    cause = f"The time in budget.seconds ran out while {work}. {more_time(seconds)}"
    return DeadlineError(early_end() or cause)


def _late(clock: _Clock, fault: str, ahead: float = 0.0, remedy: str = "") -> DeadlineError:
    used = time.perf_counter() - clock.end + clock.budget
    return DeadlineError(early_end() or f"{fault} {more_time(clock.budget, used + ahead)}{remedy}")


@contextmanager
def watched(work: str) -> Iterator[None]:
    """Time one of many steps of some `work`, or raise a `DeadlineError` instead of starting it.

    A run with no estimate gets that error once such steps have run `GRACE_SECONDS` past its end.
    """
    check_time(work)
    clock, begun = _clock.get(_Clock()), time.perf_counter()
    if (before := clock.overtime) - clock.longest > GRACE_SECONDS:
        raise _late(clock, f"The time ran out while {work}.")
    yield
    late = time.perf_counter() - max(begun, _end(clock))
    clock.overtime, clock.longest = max(clock.overtime, before + late), max(clock.longest, late)


def timely(steps: Iterable[T], work: str) -> Iterator[T]:
    """The items of a loop, each `watched` while it is made and while the loop's body uses it."""
    remaining = iter(steps)
    while True:
        with watched(work):
            try:
                step = next(remaining)
            except StopIteration:
                return
            yield step
