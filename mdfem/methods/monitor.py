"""What the methods that estimate their error share: budgets, tolerances, history and result."""

import math
import time
from collections.abc import Iterable

import numpy as np

from mdfem.deadline import Exhausted as Exhausted
from mdfem.deadline import advice, early_end, more_time, note_estimate
from mdfem.errors import InputError
from mdfem.integrand.base import SET_UP_SOLVES, Integrand
from mdfem.memory import run_memory, shortage
from mdfem.result import ErrorParts, OutputResult, Result, Step, Term
from mdfem.settings import Cubature, Settings, Tolerance
from mdfem.types import Floats, Mask

ZERO = "0 meets no relative tolerance. Give an epsilon too."
_VANISHING, _SMALL, _PATIENCE = 1e-6, 1e-2, 0.1
"""An answer with only a relative tolerance is given up as 0 if it is still within its error
once that has fallen by the first factor, or by the second with this share of the time spent."""


class Monitor:
    """Counts a run's work against its budget, and records how its error estimate falls."""

    def __init__(self, integrand: Integrand, tolerance: Tolerance, settings: Settings) -> None:
        self.integrand, self.tolerance = integrand, tolerance
        self._budget, self._progress = settings.budget, settings.progress
        self._start, self._memory = settings.started, run_memory()
        self.solves, self.cost = 0, 0.0
        self.history: list[Step] = []
        self.estimate = np.zeros(integrand.columns)
        self.parts = np.zeros((4, integrand.columns))
        """The last error estimate: a row for each field of `ErrorParts`, a column an output."""
        self._first_error = self.error

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def error(self) -> Floats:
        return self.parts.sum(axis=0)

    @property
    def allowed(self) -> Floats:
        """The error that each output may have, at its last estimate."""
        return self.tolerance.at(self.estimate)

    def charge(self, solves: int, level: int, variables: float) -> float:
        """Count solves with so many active variables. Returns their cost."""
        cost = solves * self.integrand.cost(level) * max(1, variables)
        self.solves += solves
        self.cost += cost
        return cost

    def overrun(self, solves: int = 0, memory: float = 0.0) -> str | None:
        """The reason to stop, if a budget is spent, or more solves or so many bytes pass it."""
        budget, solves = self._budget, self.solves + solves
        if cause := early_end():
            return cause
        if self.seconds > budget.seconds:
            return f"The time ran out. {more_time(budget.seconds, self.seconds)}"
        if solves > budget.solves:
            return f"The solves ran out. {advice('solves', budget.solves, 2 * solves)}"
        return self.too_large(memory) or self._memory.exceeded()

    def too_large(self, memory: float) -> str | None:
        """The reason why so many bytes cannot be had, by the fixed model alone."""
        remedy = shortage(self._budget.memory_gb, memory)
        return remedy and f"The memory ran out. {remedy}"

    def barred(self, level: int) -> str | None:
        """The reason why a mesh level that has not been used yet cannot be, if there is one."""
        integrand, budget = self.integrand, self._budget
        need = f"It needs a mesh with h = {integrand.width(level):.3g}"
        if level > integrand.finest_level:
            return f"{need}, which is finer than the finest that there is."
        if remedy := shortage(budget.memory_gb, integrand.memory(level)):
            return f"{need}, and more memory for it. {remedy}"
        if cause := early_end():
            return cause
        if (ready := self.seconds + SET_UP_SOLVES * integrand.seconds(level)) > budget.seconds:
            return f"{need}, and more time for it. {more_time(budget.seconds, ready)}"
        return None

    def base_level(self) -> int:
        """The first level that resolves the problem, or else the finest that is not barred."""
        level = self.integrand.first_level()
        while level and self.barred(level):
            level -= 1
        return level

    def floor_reason(self, rounding: float, omitted: float) -> str:
        """Why a run stops at the floor that rounding and omitted variables make."""
        if omitted > rounding:
            return (
                f"The modes that the field leaves out may add up to {omitted:.1e}. "
                "Raise field.count or epsilon; a lognormal Matérn field with no count has them all."
            )
        return f"Rounding errors may reach {rounding:.1e}. Raise epsilon."

    def record(self, estimate: Floats, parts: Floats, active_set_size: int | None) -> None:
        """Note the state after a round of work."""
        self.estimate, self.parts = estimate, parts
        note_estimate()
        if not self.history:
            self._first_error = self.error
        main = float(estimate[0]), ErrorParts(*parts[:, 0].tolist())
        self.history.append(Step(*main, self.cost, self.solves, self.seconds, active_set_size))
        with np.errstate(all="ignore"):
            first, now = ((error / self.allowed).max() for error in (self._first_error, self.error))
        if 1 < now <= first < math.inf:
            self._progress(1 - math.log(now) / math.log(first))

    def vanishing(self) -> str | None:
        """The reason to stop, if an output has only a relative tolerance and seems to be 0."""
        early = self.seconds < _PATIENCE * self._budget.seconds
        settled = self.error <= (_VANISHING if early else _SMALL) * self._first_error
        # A first mesh can be so far off that any later error looks small beside its own.
        settled &= (2 * self.parts[2] <= self.error) | (not early)
        for column in np.flatnonzero(self._may_vanish & settled).tolist():
            return f"{self.name(column)} is 0 to within {self.error[column]:.1e}, and {ZERO}"
        return None

    @property
    def _may_vanish(self) -> Mask:
        unmet = (self.tolerance.absolute == 0) & (self.error > self.allowed)
        return unmet & (np.abs(self.estimate) <= self.error)

    def name(self, column: int) -> str:
        return f"outputs.{self.integrand.outputs[column - 1]}" if column else "The answer"

    def result(
        self, reason: str | None, terms: Iterable[Term] = (), standard_error: float | None = None
    ) -> Result:
        """The last recorded state. It has converged unless there is a `reason` why not."""
        last, allowed = self.history[-1], self.allowed.tolist()
        if reason and ZERO not in reason and self._may_vanish.any():
            name = self.name(int(self._may_vanish.argmax()))
            reason = f"{reason} {name} may yet be 0, and {ZERO}"
        outputs = {
            name: OutputResult(
                float(self.estimate[k]),
                float(self.error[k]),
                allowed[k],
                ErrorParts(*self.parts[:, k].tolist()),
            )
            for k, name in enumerate(self.integrand.outputs, start=1)
        }
        return Result(
            estimate=last.estimate,
            epsilon=allowed[0],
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
            outputs=outputs,
        )


def replications(cubature: Cubature, default: int) -> int:
    """The copies of a randomised rule from whose scatter its error is estimated."""
    if cubature.replications == 1:
        raise InputError("cubature.replications=1: an error estimate needs at least 2.")
    return cubature.replications or default
