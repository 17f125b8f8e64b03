"""Carries out the plan of either planned method: the budget, the sum, and the check on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from mdfem.integrand.base import Integrand
from mdfem.methods.planned.budgeting import BudgetCheck, Demand
from mdfem.methods.planned.jobs import Runner
from mdfem.methods.planned.plan import Plan
from mdfem.methods.planned.theory.active import MOST_LISTED
from mdfem.methods.planned.verification import verify
from mdfem.parallel.workers import Workers
from mdfem.result import Result, Term
from mdfem.settings import Settings


class Scheme(Protocol):
    """One method's choices for one tolerance."""

    @property
    def plan(self) -> Plan: ...

    @property
    def demand(self) -> Demand: ...

    def require_rule(self) -> None:
        """Refuse a rule that has too few points or dimensions."""

    def compute(self, runner: Runner) -> tuple[Term, ...]: ...


@dataclass(frozen=True)
class Planner:
    """A method that is set up for one integrand."""

    scheme: Callable[[float, float], Scheme]
    """Takes ε and the most terms to list. Listing none gives a quick upper estimate."""
    norm: float
    """What it takes for ‖F‖."""


def plan(planner: Planner, epsilon: float) -> Plan:
    return planner.scheme(epsilon, MOST_LISTED).plan


def carry_out(
    planner: Planner, workers: Workers, epsilon: float, settings: Settings, cores: int
) -> Result:
    """Carry out the plan, if it fits the budget when spread over so many cores, and check it."""
    integrand = workers.integrand

    def sketch(tolerance: float) -> Demand:
        return planner.scheme(tolerance, 0).demand

    gate = BudgetCheck(integrand, settings.budget, cores, sketch, planner.norm)
    gate.screen(epsilon)
    scheme = planner.scheme(epsilon, math.inf)
    gate.check(epsilon, scheme.demand)
    scheme.require_rule()

    runner = Runner(workers, settings, scheme.demand.work)
    result = _add_up(integrand, scheme.plan, scheme.compute(runner))
    result = replace(result, solves=runner.solves + len(set(scheme.demand.levels)))
    if runner.late:
        reason = f"{runner.late} Unfinished terms count as 0."
        result = replace(result, converged=False, reason=reason)
    elif result.converged:
        result = verify(result, workers, settings)
    settings.progress(1.0)
    return result


def _add_up(integrand: Integrand, planned: Plan, terms: tuple[Term, ...]) -> Result:
    estimate = math.fsum(term.value for term in terms)
    errors = [term.error_estimate for term in terms if term.error_estimate is not None]
    floor = integrand.rounding(terms[0].level) * abs(estimate)
    reason = f"rounding errors are about {floor:.2g}." if planned.epsilon < floor else None
    return Result(
        estimate=estimate,
        epsilon=planned.epsilon,
        converged=reason is None,
        cost=math.fsum(term.cost for term in terms),
        solves=0,
        seconds=0.0,
        reason=reason,
        standard_error=math.sqrt(math.fsum(error**2 for error in errors)) if errors else None,
        active_set_size=planned.active_set_size,
        warnings=planned.warnings,
        theory=planned.theory,
        terms=terms,
    )
