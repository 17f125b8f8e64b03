"""Carries out the plan of either planned method: the budget, the sum, and checks on the answer.

The theorems bound the error by ε times a constant of the integrand that no plan knows. So each
run also carries out the plan for a looser tolerance, at about a tenth of the cost. If that
misses its own tolerance, the constant is above 1 and the result says so.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol, TypeVar

from mdfem.integrand.base import Integrand
from mdfem.integrand.workers import Workers
from mdfem.mdm.active import MOST_LISTED
from mdfem.methods.budgeting import Demand, Gate
from mdfem.methods.jobs import Runner
from mdfem.methods.plan import Plan
from mdfem.methods.result import Result, Term
from mdfem.methods.settings import Settings


class Scheme(Protocol):
    """One method's choices for one tolerance."""

    @property
    def plan(self) -> Plan: ...

    @property
    def demand(self) -> Demand: ...

    def require_rule(self) -> None:
        """Refuse a rule that has too few points or dimensions."""


S = TypeVar("S", bound=Scheme)
Planner = Callable[[float, float], S]
"""Takes ε and the most terms to list. Listing none gives a quick upper estimate."""


def plan(planner: Planner[Scheme], epsilon: float) -> Plan:
    scheme = planner(epsilon, MOST_LISTED)
    probe = planner(_looser(scheme.plan), MOST_LISTED if scheme.plan.exact else 0)
    return replace(scheme.plan, solves=_joint(scheme.demand, probe.demand).solves)


def carry_out(
    planner: Planner[S],
    compute: Callable[[S, Runner], tuple[Term, ...]],
    workers: Workers,
    epsilon: float,
    settings: Settings,
    cores: int,
) -> Result:
    def sketch(tolerance: float) -> Demand:
        counted = planner(tolerance, 0)
        return _joint(counted.demand, planner(_looser(counted.plan), 0).demand)

    gate = Gate(workers.integrand, settings.budget, cores, sketch)
    gate.screen(epsilon)
    scheme = planner(epsilon, math.inf)
    probe = planner(_looser(scheme.plan), math.inf)
    demand = _joint(scheme.demand, probe.demand)
    gate.check(epsilon, demand)
    scheme.require_rule()

    runner = Runner(workers, settings, demand.work)
    rough = _add_up(workers.integrand, probe.plan, compute(probe, runner))
    kept = (
        "unfinished terms count as 0" if runner.late else f"this is the run for {rough.epsilon:.3g}"
    )
    result = _add_up(workers.integrand, scheme.plan, compute(scheme, runner))
    if runner.late:
        reason = f"budget.seconds={settings.budget.seconds:g} ran out; {kept}."
        result = replace(rough, epsilon=epsilon, converged=False, reason=reason)
    excess = abs(rough.estimate - result.estimate) / rough.epsilon
    doubts = (
        f"The error may exceed epsilon={epsilon:g}: {sign}. A plan holds only up to a constant; "
        "method=adaptive_mdfem measures the error."
        for sign in _signs_of_a_miss(workers.integrand, result, excess)
    )
    settings.progress(1.0)
    solves = runner.solves + len(demand.levels)
    return replace(result, solves=solves, warnings=(*result.warnings, *doubts))


def _looser(planned: Plan) -> float:
    return min(1e300, planned.epsilon * 10 ** (1 / float(planned.theory["a_plan"])))


def _joint(demand: Demand, probe: Demand) -> Demand:
    """Both, with a solve at y = 0 on each level. The level below F(0)'s shows its mesh error."""
    levels = tuple(dict.fromkeys([*demand.levels, *probe.levels, max(0, demand.levels[0] - 1)]))
    solves = demand.solves + probe.solves + len(levels)
    return replace(demand, solves=solves, work=demand.work + probe.work, levels=levels)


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


def _signs_of_a_miss(integrand: Integrand, result: Result, excess: float) -> Iterator[str]:
    epsilon, level = result.epsilon, result.terms[0].level
    if excess > 1 and result.converged:
        yield f"a plan for a looser tolerance missed it by a factor {excess:.3g}"
    if level > 0:
        step = abs(integrand.anchor(level) - integrand.anchor(level - 1))
        noise = 2 * integrand.rounding(level) * abs(integrand.anchor(level))
        if (error := (step - noise) / (2 ** min(integrand.tau, 60) - 1)) > epsilon:
            yield f"the mesh error at y = 0 is about {error:.2g}"
    if (result.standard_error or 0) > epsilon:
        yield f"the standard error is {result.standard_error:.2g}"
    if (omitted := integrand.omitted()) > epsilon:
        yield f"the modes that the field leaves out add about {omitted:.2g}"
