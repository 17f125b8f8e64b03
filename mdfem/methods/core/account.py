"""The work of a run, counted against its budget."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mdfem.integrand.base import SET_UP_SOLVES, Integrand
from mdfem.settings import Settings
from mdfem.support.deadline import Exhausted, advice, early_end, more_time
from mdfem.support.memory import run_memory, shortage


class Account:
    """One account serves the mean and all statistics of a run."""

    def __init__(self, settings: Settings) -> None:
        self.budget, self._started, self._memory = settings.budget, settings.started, run_memory()
        self.solves, self.cost = 0, 0.0
        self.check_cost = 0.0
        """The part of `cost` that only tested an answer."""
        self.sampled_cost = 0.0
        """The part of `cost` that went into random points."""
        self._reserved_seconds, self._reserved_solves = 0.0, 0.0
        self._pace = math.inf

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return 0.0 if early_end() else self.budget.seconds - self._reserved_seconds - self.seconds

    @property
    def solves_left(self) -> float:
        return self.budget.solves - self._reserved_solves - self.solves

    def charge(self, integrand: Integrand, count: int, level: int, variables: float) -> float:
        """Count so many values of an integrand, with so many active variables. Returns the cost."""
        solves = count * integrand.solves_per_value
        cost = solves * integrand.cost(level) * max(1, variables)
        self.solves, self.cost = self.solves + solves, self.cost + cost
        return cost

    @contextmanager
    def checking(self) -> Iterator[None]:
        """What is charged meanwhile counts as `check_cost`."""
        cost, check_cost = self.cost, self.check_cost
        try:
            yield
        finally:
            self.check_cost = check_cost + self.cost - cost

    @contextmanager
    def within(self, share: float = 1.0, solves: float = math.inf) -> Iterator[None]:
        """Meanwhile allow only this share of the time and solves left, and at most `solves`."""
        before, left = (self._reserved_seconds, self._reserved_solves), max(self.solves_left, 0)
        self._reserved_seconds += (1 - share) * max(self.seconds_left, 0)
        self._reserved_solves += left - min(share * left, solves)
        try:
            yield
        finally:
            self._reserved_seconds, self._reserved_solves = before

    @contextmanager
    def timing(self, model_seconds: float) -> Iterator[None]:
        """Time work that the integrand's model puts at so many seconds, for `affordable`.

        The fastest pace is kept, because the others include compiling and building meshes.
        """
        begun = self.seconds
        yield
        if model_seconds:
            self._pace = min(self._pace, (self.seconds - begun) / model_seconds)

    def affordable(self, seconds: float) -> float:
        """How many more solves of so many model seconds each the budget has room for."""
        pace = self._pace if 0 < self._pace < math.inf else 1.0
        return max(0.0, min(self.solves_left, self.seconds_left / (pace * seconds)))

    def overrun(self, solves: int = 0, memory: float = 0.0) -> str | None:
        """The reason to stop, if a budget is spent, or if more solves or so many bytes pass it."""
        budget = self.budget
        if self.seconds_left <= 0:
            return early_end() or f"The time ran out. {more_time(budget.seconds, self.seconds)}"
        if solves > self.solves_left:
            more = advice("solves", budget.solves, 2 * (self.solves + solves))
            return f"The solves ran out. {more}"
        return self.too_large(memory) or self._memory.exceeded()

    def too_large(self, memory: float) -> str | None:
        """The reason why so many bytes cannot be had, by the fixed model alone."""
        remedy = shortage(self.budget.memory_gb, memory)
        return remedy and f"The memory ran out. {remedy}"

    def require(self, solves: int = 0, memory: float = 0.0) -> None:
        """Raise `Exhausted` at an `overrun`."""
        if reason := self.overrun(solves, memory):
            raise Exhausted(reason)

    def why_unavailable(self, integrand: Integrand, level: int) -> str | None:
        """The reason why a mesh level that has not been used yet cannot be, if there is one."""
        budget, need = self.budget, f"It needs a mesh with h = {integrand.width(level):.3g}"
        if level > integrand.finest_level:
            return f"{need}, which is finer than the finest that there is."
        if remedy := shortage(budget.memory_gb, integrand.memory(level)):
            return f"{need}, and more memory for it. {remedy}"
        if (set_up := SET_UP_SOLVES * integrand.seconds(level)) > self.seconds_left:
            remedy = more_time(budget.seconds, self.seconds + set_up)
            return early_end() or f"{need}, and more time for it. {remedy}"
        return None
