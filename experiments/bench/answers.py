"""The time to a tolerance on `cosine_2d_slow`, set-up included, against other ways to get there.

The baselines that use the loop are given the cheapest settings with which they meet the tolerance.
Finding those takes the reference value and many runs, and is not charged to them.
"""

import warnings

import chaospy
import qmcpy

from experiments.bench.loop import Loop
from experiments.bench.measure import at_least, timed
from mdfem import CosineField, Problem, Square, estimate
from mdfem.fem.integrand import PdeIntegrand
from mdfem.mesh.quadrature import MESH_TYPES

PROBLEM, REFERENCE = Problem(Square(), CosineField(1.094, 2)), 0.0361445227
MOST_TIMED = 1024
"""Past so many points the loop's time is scaled up, and the values come from our own solver."""


def rows():
    estimate(PROBLEM, 1e-4)  # Loads the compiled kernels, which the start-up figures cover.
    fine, finer = (_run("adaptive_mdfem", epsilon, 3) for epsilon in (1e-7, 1e-8))
    yield _row("1e-7, against QMCPy and the loop", fine, _nets(4, 2, 24, 2**10), 25)
    yield _row("1e-8, against QMCPy and the loop", finer, _nets(4, 3, 40, 2**13), 50)
    grid = timed(lambda: _sparse_grid(4, 2, [4, 2, 2] + [1] * 17))
    yield _row("1e-7, against chaospy and the loop", fine, grid, 10)
    for method in ("adaptive_single_level", "multilevel"):
        yield _row(f"1e-7, against {method}", fine, _run(method, 1e-7, 2), 3)


def _run(method, epsilon, repeats):
    return timed(lambda: estimate(PROBLEM, epsilon, method=method).estimate, repeats)


def _row(what, ours, theirs, target):
    sides = [
        f"{seconds:.3g} s (error {abs(value - REFERENCE):.0e})" for value, seconds in (ours, theirs)
    ]
    return at_least(f"Time to {what}", theirs[1] / ours[1], target, " against ".join(sides))


def _loop(order, level, dimension):
    coarse = PROBLEM.domain.mesh()
    mesh = MESH_TYPES[2](coarse.points.copy(), coarse.cells.copy()).refined(level)
    return Loop(PROBLEM, mesh, order, range(1, dimension + 1))


def _nets(order, level, dimension, count):
    """Scrambled nets of order two, which do better here than those of order one or three."""
    with warnings.catch_warnings(action="ignore"):
        points, drawing = timed(lambda: qmcpy.DigitalNetB2(dimension, seed=0, alpha=2)(count) - 0.5)
    loop, set_up = timed(lambda: _loop(order, level, dimension))
    values, solving = timed(lambda: loop(points[:MOST_TIMED]))
    if count > MOST_TIMED:
        integrand, variables = PdeIntegrand(PROBLEM, order), tuple(range(1, dimension + 1))
        values = (integrand.anchor(level) + integrand.change(variables, points, level, 1e-12))[:, 0]
    return values.mean(), drawing + set_up + solving * max(1, count / MOST_TIMED)


def _sparse_grid(order, level, orders):
    law = chaospy.Iid(chaospy.Uniform(-0.5, 0.5), len(orders))
    points, weights = chaospy.generate_quadrature(
        orders, law, rule="gaussian", sparse=True, growth=False
    )
    return weights @ _loop(order, level, len(orders))(points.T)
