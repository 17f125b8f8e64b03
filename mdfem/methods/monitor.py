"""The stopping contract of the adaptive methods: budgets, history and the result."""

import math
import time
from collections.abc import Iterable

from mdfem.errors import InputError
from mdfem.integrand.base import Integrand
from mdfem.result import ErrorParts, Result, Step, Term
from mdfem.settings import Cubature, Settings

SET_UP_SOLVES = 60
"""Building a mesh level takes about as long as so many solves on it."""
_HOPELESS_COST = 2e6
"""The model cost that a run may spend once it knows that ε is out of reach."""


class Monitor:
    """Counts a run's work against its budget, and records how its error estimate falls."""

    def __init__(self, integrand: Integrand, epsilon: float, settings: Settings) -> None:
        self.integrand, self.epsilon = integrand, epsilon
        self._budget, self._progress = settings.budget, settings.progress
        self._start = time.perf_counter()
        self.solves, self.cost = 0, 0.0
        self.history: list[Step] = []

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    def charge(self, solves: int, level: int, variables: int) -> float:
        """Count solves with so many active variables. Returns their cost."""
        cost = solves * self.integrand.cost(level) * max(1, variables)
        self.solves += solves
        self.cost += cost
        return cost

    def overrun(self, solves: int = 0, memory: float = 0.0) -> str | None:
        """The reason to stop, if time is up, or if more solves or so many bytes pass the budget."""
        budget = self._budget
        if self.seconds > budget.seconds:
            return f"The time ran out. Raise budget.seconds={budget.seconds:g}."
        if self.solves + solves > budget.solves:
            return f"The solves ran out. Raise budget.solves={budget.solves:g}."
        if memory > budget.memory_gb * 2**30:
            return f"The memory ran out. Raise budget.memory_gb={budget.memory_gb:g}."
        return None

    def barred(self, level: int) -> str | None:
        """The reason why a mesh level that has not been used yet cannot be, if there is one."""
        integrand, budget = self.integrand, self._budget
        need = f"It needs a mesh with h = {integrand.width(level):.3g}"
        if level > integrand.finest_level:
            return f"{need}, which is finer than the finest that there is."
        if integrand.memory(level) > budget.memory_gb * 2**30:
            return f"{need}, and more memory for it. Raise budget.memory_gb={budget.memory_gb:g}."
        if SET_UP_SOLVES * integrand.seconds(level) > budget.seconds - self.seconds:
            return f"{need}, and more time for it. Raise budget.seconds={budget.seconds:g}."
        return None

    def base_level(self) -> int:
        """The first level that resolves the problem, or else the finest that is not barred."""
        level = self.integrand.first_level()
        while level and self.barred(level):
            level -= 1
        return level

    def goal(self, floor: float) -> float:
        """How small the rest of the error must become, given a `floor` that no work can lower.

        Where the floor leaves no room under ε, the run goes on for a while towards the floor.
        """
        if floor < 0.95 * self.epsilon:
            return self.epsilon - floor
        return floor / 4 if self.cost < _HOPELESS_COST else math.inf

    def floor_reason(self, rounding: float, omitted: float) -> str:
        """Why a run stops at the floor that rounding and omitted variables make."""
        if omitted > rounding:
            return (
                f"The modes that the field leaves out may add up to {omitted:.1e}. "
                "Raise field.count or epsilon."
            )
        return f"Rounding errors may reach {rounding:.1e}. Raise epsilon."

    def record(self, estimate: float, parts: ErrorParts, active_set_size: int | None) -> None:
        """Note the state after a round of work."""
        self.history.append(
            Step(estimate, parts, self.cost, self.solves, self.seconds, active_set_size)
        )
        first = self.history[0].error_parts.total
        if self.epsilon < parts.total <= first < math.inf:
            self._progress(math.log(first / parts.total) / math.log(first / self.epsilon))

    def result(
        self, reason: str | None, terms: Iterable[Term] = (), standard_error: float | None = None
    ) -> Result:
        """The last recorded state. It has converged unless there is a `reason` why not."""
        last = self.history[-1]
        return Result(
            estimate=last.estimate,
            epsilon=self.epsilon,
            converged=reason is None,
            cost=self.cost,
            solves=self.solves,
            seconds=self.seconds,
            reason=reason,
            error_estimate=last.error_parts.total,
            error_parts=last.error_parts,
            standard_error=standard_error,
            active_set_size=last.active_set_size,
            terms=tuple(terms),
            history=tuple(self.history),
        )


def replications(cubature: Cubature, default: int) -> int:
    """The copies of a randomised rule from whose scatter its error is estimated."""
    if cubature.replications == 1:
        raise InputError("cubature.replications=1: an error estimate needs at least 2.")
    return cubature.replications or default
