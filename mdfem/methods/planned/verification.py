"""Checks the result of a plan against an independent estimate.

The theorems bound the error by ε times a constant that no plan knows. So the adaptive MDFEM finds
the same mean to within some δ, from points and meshes of its own. If the two differ by d, the plan
has met ε where d + δ ≤ ε, and missed it where d − δ > ε. In between, δ is made smaller.
"""

from dataclasses import replace

import numpy as np

from mdfem.methods.adaptive.mdfem import adaptive_mdfem
from mdfem.methods.core.run import Run
from mdfem.parallel.workers import Workers
from mdfem.result import Result
from mdfem.settings import Settings, Tolerance
from mdfem.support.deadline import DeadlineError, advice

_CHECK_TOLERANCES = (1 / 3, 1 / 24, 1 / 192)
"""The values of δ/ε that are tried in turn. The first passes any plan whose error is below ε/3."""
_LEAST_SOLVES = 2**20
"""The check may take so many solves, or as many as the plan if that is more."""


def verify(result: Result, workers: Workers, settings: Settings) -> Result:
    """The result with its verdict in `theory["check"]`, converged only if that is `passed`."""
    epsilon, used = result.epsilon, 0
    most, left = max(_LEAST_SOLVES, result.solves), settings.budget.solves - result.solves
    for share in _CHECK_TOLERANCES:
        try:
            other = _independent(workers, settings, share * epsilon, min(most, left) - used)
        except DeadlineError as stop:
            why = f"the plan's result could not be confirmed. {stop}"
            theory = {**result.theory, "check": "undecided"}
            return replace(result, converged=False, reason=why, theory=theory)
        used, delta = used + other.solves, other.error_estimate or 0.0
        gap = abs(result.estimate - other.estimate)
        decided = other.converged and (gap + delta <= epsilon or gap - delta > epsilon)
        if decided or not other.converged:
            break

    found = f"an independent estimate, good to {delta:.2g}, differs by {gap:.2g}"
    if not decided:
        why = other.reason or "That is too close to epsilon to tell."
        if "budget.solves" in why:  # The check has advised on its own share of the budget.
            more = advice("solves", settings.budget.solves, result.solves + most)
            remedy = more if left < most else "Use method=adaptive_mdfem."
            why = f"The check ran out of solves. {remedy}"
        verdict, reason = "undecided", f"the plan's result could not be confirmed: {found}. {why}"
    elif gap > epsilon:
        verdict = "missed"
        reason = f"{found}. A plan holds only up to a constant; use method=adaptive_mdfem."
    else:
        verdict, reason = "passed", None
    check = {"check_estimate": other.estimate, "check_error": delta, "check_solves": used}
    return replace(
        result,
        converged=reason is None,
        reason=reason,
        error_estimate=gap + delta,
        solves=result.solves + used,
        theory={**result.theory, "check": verdict, **check},
    )


def _independent(workers: Workers, settings: Settings, epsilon: float, solves: int) -> Result:
    """The adaptive MDFEM's estimate, with another seed and what is left of the time."""
    budget = replace(settings.budget, solves=max(1, solves))
    own = Settings(budget=budget, seed=settings.seed + 1, started=settings.started)
    return adaptive_mdfem(Run(workers, Tolerance(np.array([epsilon]), np.zeros(1)), own))
