"""How planning, rule construction and runs grow with their size."""

import numpy as np

from experiments.bench.measure import Row, apart, at_most, timed
from mdfem import Budget, Function, Problem, SineField, estimate, plan
from mdfem.cubature.cbc import construct

SPARSE = Problem(field=SineField(0.1, 5))
ROOMY = Budget(solves=10**10)


def rows():
    (terms, seconds), memory = apart(_plan, 1e-10)
    yield at_most(f"Planning {terms:,} terms", seconds, 30, " s")
    yield at_most("Its peak memory", memory, 2, " GB")
    yield _growth("Planning, by terms", apart(_plan, 8e-9)[0], (terms, seconds))
    _, seconds = timed(lambda: construct(20, 3, (1.0,) * 5))
    yield at_most("CBC for 2^20 points, α = 3, 5 dimensions", seconds, 10, " s")
    yield _growth("`adaptive_mdfem`, by terms", *(apart(_adaptive, e)[0] for e in (1e-8, 1e-10)))
    (few, low), (many, high) = (apart(_sample, epsilon) for epsilon in (2e-4, 6e-5))
    yield _growth("`adaptive_mdfem` with `monte_carlo`, by points", few, many)
    yield Row("Its peak memory", f"{high / low:.2f}×", "≤ 1.1×", high < 1.1 * low, f"{high:.2f} GB")
    (few, low), (many, high) = (apart(_planned, epsilon) for epsilon in (1e-5, 1e-6))
    yield _growth("`mdfem`, by solves", few, many)
    yield Row("Its peak memory", f"{high / low:.2f}×", "≤ 1.1×", high < 1.1 * low, f"{high:.2f} GB")


def _growth(what, small, large):
    """The factor in time for ten times the size, from two pairs (size, seconds)."""
    factor = 10 ** (np.log(large[1] / small[1]) / np.log(large[0] / small[0]))
    detail = " and ".join(f"{size:,} in {seconds:.3g} s" for size, seconds in (small, large))
    return at_most(f"{what}: time for ten times as many", factor, 12, "×", detail)


def _plan(epsilon):
    plan(SPARSE, 1e-3)
    return timed(lambda: plan(SPARSE, epsilon).active_set_size, 2)


def _exponential():
    return Function(lambda variables, y: np.exp(y @ np.array(variables, dtype=float) ** -2))


def _adaptive(epsilon):
    return timed(lambda: estimate(_exponential(), epsilon).active_set_size, 2)


def _sample(epsilon):
    return timed(lambda: estimate(_exponential(), epsilon, cubature="monte_carlo").solves, 2)


def _planned(epsilon):
    """The second run finds its rules in the cache."""
    return timed(lambda: estimate(SPARSE, epsilon, method="mdfem", budget=ROOMY).solves, 2)
