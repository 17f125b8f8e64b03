"""The time to a tolerance on `cosine_2d_slow`, set-up included, against other ways to get there.

The baselines are given the cheapest settings with which they meet the tolerance. Finding those
takes the reference value and many runs, and is not charged to them. Nor is making their rules.
"""

import warnings
from functools import partial

import qmcpy

from experiments.bench import grid
from experiments.bench.cases import SLOW, SLOW_MEAN
from experiments.bench.loop import Expert, Preconditioned
from experiments.bench.measure import Run, best, race, ratio, small, timed
from experiments.bench.ngs import NGSolve
from mdfem import Integral, LShape, Problem, estimate
from mdfem.fem.integrand import PdeIntegrand
from mdfem.mesh.quadrature import MESH_TYPES

ORDER = 4
GRIDS = {1e-7: (1000, [("uniform", 2), ("local", 4)]), 1e-8: (3000, [("local", 5), ("local", 6)])}
"""By tolerance, the points from which a grid is chosen, and the meshes that are tried."""
L_SHAPE_MEAN = 0.22127798
"""Within 1e-8. It extrapolates the sums of `reference.py lshape 3000 2` and `lshape 250 3`."""
WEIGHTS = ("2*x", "2*y", "2 - 2*x", "2 - 2*y", "4*x*y")
"""u is symmetric about both midlines, so each of these gives ∫u."""


def rows():
    estimate(SLOW, 1e-4)  # Loads the compiled kernels, which the start-up figures cover.
    ours = {epsilon: best(SLOW, SLOW_MEAN, epsilon) for epsilon in GRIDS}
    tuned = {epsilon: _tuned_grids(epsilon) for epsilon in GRIDS}
    nets, (_, sparse) = _nets(32, 2**10), tuned[1e-7][0]
    preconditioned = partial(_scikit_fem, Preconditioned, tolerance=3e-8)
    for name, loop, rule in [
        ("the expert's loop, nets", partial(_scikit_fem, Expert), nets),
        ("the preconditioned loop, nets", preconditioned, nets),
        ("NGSolve, nets", partial(NGSolve, 8, ORDER, tolerance=3e-8), nets),
        ("the expert's loop, tuned grid", partial(_scikit_fem, Expert), sparse),
        ("the preconditioned loop, tuned grid", preconditioned, sparse),
    ]:
        yield race(f"1e-7: {name} of {len(rule[1]):,} points", ours[1e-7], _run(loop, rule, 1e-7))
    for epsilon, runs in tuned.items():
        theirs, (_, weights) = min(runs, key=lambda run: run[0])
        case = f"{small(epsilon)}: our solver, tuned grid of {len(weights):,} points"
        yield race(case, ours[epsilon], theirs)
    for method in ("adaptive_single_level", "multilevel"):
        yield race(f"1e-7: `{method}`", ours[1e-7], best(SLOW, SLOW_MEAN, 1e-7, method=method))

    bent = best(Problem(LShape(), SLOW.field), L_SHAPE_MEAN, 1e-7)
    yield _over("The L-shape over the square, to 1e-7", bent, ours[1e-7])
    yield _over("Five outputs over one, to 1e-8", _outputs(WEIGHTS), _outputs(WEIGHTS[:1]))


def _over(benchmark, slow, fast):
    return ratio(benchmark, slow.seconds / fast.seconds, f"{slow}; against {fast}")


def _outputs(weights):
    first, *others = map(Integral, weights)
    named = {f"weight_{n}": functional for n, functional in enumerate(others)}
    problem = Problem(SLOW.domain, SLOW.field, functional=first, outputs=named)
    result, seconds = timed(lambda: estimate(problem, 1e-8), 2)
    error = max(abs(each.estimate - SLOW_MEAN) for each in (result, *result.outputs.values()))
    return Run(seconds, error, result.epsilon, result.converged)


def _run(loop, rule, epsilon):
    """`loop` makes a function of points from the list of variables."""
    points, weights = rule
    value, seconds = timed(lambda: weights @ loop(range(1, points.shape[1] + 1))(points), 3)
    return Run(seconds, abs(value - SLOW_MEAN), epsilon)


def _nets(dimension, count):
    """Scrambled nets of order two, which do better here than those of order one or three."""
    with warnings.catch_warnings(action="ignore"):
        points = qmcpy.DigitalNetB2(dimension, seed=0, alpha=2)(count) - 0.5
    return points, [1 / count] * count


def _scikit_fem(kind, variables, **options):
    coarse = SLOW.domain.mesh()
    mesh = MESH_TYPES[2](coarse.points.copy(), coarse.cells.copy()).refined(2)
    return kind(SLOW, mesh, ORDER, variables, **options)


def _our_solver(refine, level, tolerance, variables):
    integrand = PdeIntegrand(SLOW, ORDER, refine)
    change = partial(integrand.change, tuple(variables), level=level, tolerance=tolerance)
    return lambda points: (integrand.anchor(level) + change(points))[:, 0]


def _tuned_grids(epsilon):
    """The run and the least rule for each mesh on which the tolerance can be met."""
    candidates, meshes = GRIDS[epsilon]
    indices, runs = grid.promising(candidates), []
    variables = range(1, max(j for index in indices for j, _ in index) + 1)
    for refine, level in meshes:
        solver = partial(_our_solver, refine, level, epsilon)
        if rule := grid.tuned(solver(variables), indices, SLOW_MEAN, 0.98 * epsilon):
            runs.append((_run(solver, rule, epsilon), rule))
    return runs
