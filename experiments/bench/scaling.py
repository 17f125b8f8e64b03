"""How planning, rule construction and runs grow with their size."""

import numpy as np

from experiments.bench.measure import apart, factor, growth, timed
from mdfem import Budget, Function, Problem, SineField, Theory, estimate, plan
from mdfem.cubature.cbc import construct

SPARSE = Problem(field=SineField(0.1, 5))


def rows():
    for what, run, settings in [
        ("Terms of `mdfem plan`", _plan, (8e-9, 1e-10)),
        ("Terms of `mdfem`", _planned, (1e-6, 1e-8)),
        ("Terms of `adaptive_mdfem`", _adaptive, (1e-8, 1e-10)),
        ("Points of a rule by CBC, α = 3, in 5 dimensions", _rule, (16, 20)),
        ("Points of `single_level`, its rule's construction included", _one_rule, (1e-4, 1e-5)),
        ("Points of `adaptive_mdfem` with `monte_carlo`", _sample, (2e-4, 6e-5)),
    ]:
        (small, low), (large, high) = (apart(run, setting) for setting in settings)
        sizes, seconds = zip(small, large, strict=True)
        yield growth(what, sizes, seconds, f"{high:.2f} GB, {factor(high / low)} as much")


def _exponential(decay=2, dimension=None):
    def function(variables, y):
        return np.exp(y @ np.array(variables, dtype=float) ** -decay)

    return Function(function, dimension=dimension)


def _plan(epsilon):
    plan(SPARSE, 1e-3)
    return timed(lambda: plan(SPARSE, epsilon).active_set_size, 2)


def _planned(epsilon):
    """With no mesh, which would grow finer with the number of terms."""
    options = {"method": "mdfem", "theory": Theory(weights="j^-4"), "budget": Budget(solves=10**10)}
    return timed(lambda: estimate(_exponential(4), epsilon, **options).active_set_size, 2)


def _adaptive(epsilon):
    return timed(lambda: estimate(_exponential(), epsilon).active_set_size, 2)


def _rule(m):
    construct(4, 3, (1.0,) * 5)
    return 2**m, timed(lambda: construct(m, 3, (1.0,) * 5))[1]


def _one_rule(epsilon):
    """With few variables and no mesh, only the rule grows. A repeat would find it in the cache."""
    options = {"method": "single_level", "theory": Theory(weights="j^-4", rate=1)}
    estimate(_exponential(4, 5), 1e-2, **options)
    return timed(lambda: estimate(_exponential(4, 5), epsilon, **options).solves)


def _sample(epsilon):
    return timed(lambda: estimate(_exponential(), epsilon, cubature="monte_carlo").solves, 2)
