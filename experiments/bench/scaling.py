"""How planning, rule construction and runs grow with their size."""

import numpy as np

from experiments.bench.measure import apart, at_most, timed
from mdfem import Budget, Cubature, Function, Problem, SineField, Theory, estimate, plan
from mdfem.cubature.cbc import construct

SPARSE = Problem(field=SineField(0.1, 5))


def rows():
    (terms, seconds), memory = apart(_plan, 1e-10)
    yield at_most(f"Planning {terms:,} terms", seconds, 30, " s")
    yield at_most("Its peak memory", memory, 2, " GB")
    yield _growth("Planning, by terms", apart(_plan, 8e-9)[0], (terms, seconds))
    _, seconds = timed(lambda: construct(20, 3, (1.0,) * 5))
    yield at_most("CBC for 2^20 points, α = 3, 5 dimensions", seconds, 10, " s")
    yield _growth("`adaptive_mdfem`, by terms", *(apart(_adaptive, e)[0] for e in (1e-8, 1e-11)))
    yield from _by_points("`adaptive_mdfem` with `monte_carlo`", _sample, (2e-4, 6e-5))
    yield from _by_points("`mdfem` with `shifted`", _replicated, (8, 80))
    yield _growth("`mdfem`, by terms", *(apart(_planned, e)[0] for e in (1e-6, 1e-8)))


def _by_points(what, run, settings):
    (few, low), (many, high) = (apart(run, setting) for setting in settings)
    yield _growth(f"{what}, by points", few, many)
    yield at_most("Its peak memory, over that of the smaller run", high / low, 1.1, "×")


def _growth(what, small, large):
    """The factor in time for ten times the size, from two pairs (size, seconds)."""
    factor = 10 ** (np.log(large[1] / small[1]) / np.log(large[0] / small[0]))
    detail = " and ".join(f"{size:,} in {seconds:.3g} s" for size, seconds in (small, large))
    return at_most(f"{what}: time for ten times as many", factor, 12, "×", detail)


def _plan(epsilon):
    plan(SPARSE, 1e-3)
    return timed(lambda: plan(SPARSE, epsilon).active_set_size, 2)


def _exponential(decay=2):
    return Function(lambda variables, y: np.exp(y @ np.array(variables, dtype=float) ** -decay))


def _adaptive(epsilon):
    return timed(lambda: estimate(_exponential(), epsilon).active_set_size, 2)


def _sample(epsilon):
    return timed(lambda: estimate(_exponential(), epsilon, cubature="monte_carlo").solves, 2)


def _replicated(copies):
    """More replications add points, and leave the terms and meshes as they are."""
    options = {"method": "mdfem", "cubature": Cubature("shifted", replications=copies)}
    return timed(lambda: estimate(SPARSE, 1e-2, **options).solves, 2)


def _planned(epsilon):
    """With no mesh, which would grow finer with the number of terms."""
    options = {"method": "mdfem", "theory": Theory(weights="j^-4"), "budget": Budget(solves=10**10)}
    return timed(lambda: estimate(_exponential(4), epsilon, **options).active_set_size, 2)
