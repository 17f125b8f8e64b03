"""Large meshes, and the solver's real cost exponent d′."""

import numpy as np

from experiments.bench.measure import Row, apart, at_most, timed
from mdfem import Cube, Interval, Problem, SineField, Square
from mdfem.fem.integrand import PdeIntegrand

POINTS = np.random.default_rng(0).uniform(-0.5, 0.5, (8, 3))


def rows():
    for domain, levels in [
        (Interval(), range(11, 17)),
        (Square(), range(4, 9)),
        (Cube(), range(2, 5)),
    ]:
        (unknowns, set_up, solve, assumed), memory = apart(_climb, domain, levels)
        slope = np.polyfit(levels, np.log2(solve), 1)[0]
        span = f"{unknowns[0]:,} to {unknowns[-1]:,} unknowns"
        yield Row(f"d′ in {domain.dim}D, P2", f"{slope:.2f}", detail=f"assumed {assumed:g}; {span}")
        if domain.dim > 1:
            what = f"Peak memory in {domain.dim}D with {unknowns[-1]:,} unknowns"
            detail = f"{set_up:.0f} s to set up, {solve[-1]:.2g} s a solve, coarser meshes kept"
            yield at_most(what, memory, 8, " GB", detail)


def _climb(domain, levels):
    integrand, unknowns, solve = PdeIntegrand(Problem(domain, SineField(1, 2)), 2), [], []
    for level in levels:
        _, first = timed(lambda at=level: integrand.change((1, 2, 3), POINTS, at))
        repeats = 5 if first < 1 else 1
        _, seconds = timed(lambda at=level: integrand.change((1, 2, 3), POINTS, at), repeats)
        unknowns.append(integrand.space(level).unknowns)
        solve.append(seconds / len(POINTS))
    return unknowns, first - seconds, solve, integrand.d_prime
