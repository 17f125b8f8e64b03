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
    """The variables, points and meshes that one method chooses for one tolerance."""

    @property
    def plan(self) -> Plan: ...

    @property
    def demand(self) -> Demand: ...

    def compute(self, runner: Runner) -> tuple[Term, ...]:
        """Solve for the terms of the plan, unless the rule has too few points or dimensions."""


@dataclass(frozen=True)
class Planner:
    """A planned method that is set up for one integrand."""

    scheme: Callable[[float, float], Scheme]
    """The scheme from ε and the most terms to list. With 0 it is a quick upper estimate."""
    norm: float
    """The ‖F‖ that ε is measured against."""


def plan(planner: Planner, epsilon: float) -> Plan:
    return planner.scheme(epsilon, MOST_LISTED).plan


def carry_out(
    planner: Planner, workers: Workers, epsilon: float, settings: Settings, cores: int
) -> Result:
    """Carry out the plan, if it fits the budget when spread over so many cores, and check it."""
    integrand = workers.integrand
    limits = BudgetCheck(
        integrand, settings.budget, cores, lambda e: planner.scheme(e, 0).demand, planner.norm
    )
    limits.screen(epsilon)
    scheme = planner.scheme(epsilon, math.inf)
    limits.check(epsilon, scheme.demand)

    runner = Runner(workers, settings, scheme.demand.work)
    result = _add_up(integrand, scheme.plan, scheme.compute(runner))
    result = replace(result, solves=runner.account.solves + len(set(scheme.demand.levels)))
    if runner.stop_reason:
        reason = f"{runner.stop_reason} Unfinished terms count as 0."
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
