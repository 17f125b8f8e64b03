"""Carries out the plan of either planned method: the budget, the sum, and checks on the answer.

The theorems bound the error by ε times a constant of the integrand that no plan knows. So each
run also carries out a second plan, the probe, and warns unless the two agree well enough.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from mdfem.errors import InputError
from mdfem.integrand.base import Integrand
from mdfem.methods.planned.active import MOST_LISTED
from mdfem.methods.planned.budgeting import Demand, Gate
from mdfem.methods.planned.doubts import compared_levels, doubts
from mdfem.methods.planned.jobs import Runner
from mdfem.methods.planned.plan import Plan
from mdfem.parallel.workers import Workers
from mdfem.result import Result, Term
from mdfem.settings import Settings

_FEW_SOLVES = 64
"""The most for which a plan may be probed by a larger one."""
_MOST_TIGHTENINGS = 40


class Scheme(Protocol):
    """One method's choices for one tolerance."""

    @property
    def integrand(self) -> Integrand: ...

    @property
    def plan(self) -> Plan: ...

    @property
    def demand(self) -> Demand: ...

    def require_rule(self) -> None:
        """Refuse a rule that has too few points or dimensions."""

    def compute(self, runner: Runner) -> tuple[Term, ...]: ...


Planner = Callable[[float, float], Scheme]
"""Takes ε and the most terms to list. Listing none gives a quick upper estimate."""


def plan(planner: Planner, epsilon: float) -> Plan:
    scheme = planner(epsilon, MOST_LISTED)
    probe = _probe(planner, scheme, MOST_LISTED if scheme.plan.exact else 0)
    return replace(scheme.plan, solves=_joint(scheme, probe).solves)


def carry_out(
    planner: Planner, workers: Workers, epsilon: float, settings: Settings, cores: int
) -> Result:
    """Carry out the plan, if it fits the budget when spread over so many cores."""

    def sketch(tolerance: float) -> Demand:
        counted = planner(tolerance, 0)
        return _joint(counted, _probe(planner, counted, 0))

    gate = Gate(workers.integrand, settings.budget, cores, sketch)
    gate.screen(epsilon)
    scheme = planner(epsilon, math.inf)
    probe = _probe(planner, scheme, math.inf)
    demand = _joint(scheme, probe)
    gate.check(epsilon, demand)
    scheme.require_rule()

    runner = Runner(workers, settings, demand.work)
    rough = _add_up(workers.integrand, probe.plan, probe.compute(runner))
    kept = (
        "unfinished terms count as 0" if runner.late else f"this is the run for {rough.epsilon:.3g}"
    )
    result = _add_up(workers.integrand, scheme.plan, scheme.compute(runner))
    if runner.late:
        reason = f"budget.seconds={settings.budget.seconds:g} ran out; {kept}."
        result = replace(rough, epsilon=epsilon, converged=False, reason=reason)
    ratio = scheme.demand.solves / probe.demand.solves if probe.demand.solves else math.inf
    warnings = (*result.warnings, *doubts(workers.integrand, result, rough, ratio))
    settings.progress(1.0)
    return replace(result, solves=runner.solves + len(demand.levels), warnings=warnings)


def _probe(planner: Planner, scheme: Scheme, most: float) -> Scheme:
    """A plan with at most half the solves, or twice as many if there is no smaller one.

    A step in the tolerance changes the cost tenfold in theory.
    """
    epsilon, solves = scheme.plan.epsilon, scheme.demand.solves
    step = 10 ** (1 / float(scheme.plan.theory["a_plan"]))
    for steps in (1, 2):
        looser = planner(min(1e300, epsilon * step**steps), most)
        if solves > 0 and 2 * looser.demand.solves <= solves:
            return looser
    for _ in range(_MOST_TIGHTENINGS if solves <= _FEW_SOLVES else 0):
        epsilon = min(epsilon / math.sqrt(step), epsilon**0.8)  # Long strides from far above 1.
        tighter = planner(epsilon, most)
        if not _possible(tighter):
            break
        if tighter.demand.solves >= max(1, 2 * solves):
            return tighter
    return looser


def _possible(scheme: Scheme) -> bool:
    try:
        scheme.require_rule()
    except InputError:
        return False
    return scheme.demand.level <= scheme.integrand.finest_level


def _joint(scheme: Scheme, probe: Scheme) -> Demand:
    """Both, with a solve at y = 0 on each of their levels and on those that show the mesh error."""
    first, second = scheme.demand, probe.demand
    compared = compared_levels(scheme.integrand, first.levels[0])
    levels = tuple(dict.fromkeys([*first.levels, *second.levels, *compared]))
    solves = first.solves + second.solves + len(levels)
    return replace(first, solves=solves, work=first.work + second.work, levels=levels)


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
