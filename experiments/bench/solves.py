"""One solve in a batch, against loops over scikit-fem and NGSolve on the same mesh."""

import numpy as np
from skfem import MeshTet

from experiments.bench.cases import SLOW
from experiments.bench.loop import Expert, Loop, Preconditioned
from experiments.bench.measure import Run, race, timed
from experiments.bench.ngs import NGSolve
from mdfem import CosineField, Problem, SineField, Square
from mdfem.fem.integrand import PdeIntegrand
from mdfem.mesh.domain import Domain, Simplices

VARIABLES, ORDER, TOLERANCE = (1, 2, 3), 2, 1e-11


class FiveTetrahedra(Domain):
    """scikit-fem's own mesh of the cube."""

    def mesh(self):
        mesh = MeshTet()
        return Simplices(mesh.p, mesh.t.astype(np.int64), 1.0)


CASES = [  # Name, problem, level, points in our batch and in the loops.
    ("1D", Problem(field=SineField(1, 2)), 5, 16384, 200),
    ("2D", SLOW, 4, 512, 16),
    ("3D", Problem(FiveTetrahedra(), SineField(1, 2)), 3, 256, 8),
    ("2D lognormal", Problem(Square(), CosineField(1, 2, law="lognormal")), 4, 128, 16),
]


def rows():
    for case in CASES:
        yield from _compare(*case)


def _compare(name, problem, level, many, few):
    integrand, random = PdeIntegrand(problem, ORDER), np.random.default_rng(0)
    uniform = integrand.measure == "uniform"
    points = random.uniform(-0.5, 0.5, (many, 3)) if uniform else random.normal(size=(many, 3))
    space = integrand.space(level)
    rule = space.rule()
    weights = rule.weights / np.prod(range(1, problem.domain.dim + 1))
    arguments = problem, space.cells.mesh, ORDER, VARIABLES, (rule.points, weights)
    loops = {"the plain loop": Loop(*arguments)}
    if uniform:
        loops["the expert's loop"] = Expert(*arguments)
    if uniform and problem.domain.dim > 1:
        loops["the preconditioned loop"] = Preconditioned(*arguments, tolerance=TOLERANCE)
    if problem is SLOW:
        loops["NGSolve"] = NGSolve(2 << level, ORDER, VARIABLES, TOLERANCE)
    truth = loops["the plain loop"](points[:few])

    def run(solve, count):
        solve(points[:8])  # Assembles the modes, and loads the kernels.
        values, seconds = timed(lambda: solve(points[:count]), 3)
        return Run(seconds / count, np.abs(values[:few] - truth).max(), TOLERANCE)

    ours = run(
        lambda y: space.anchor + integrand.change(VARIABLES, y, level, TOLERANCE)[:, 0], many
    )
    for rival, loop in loops.items():
        yield race(f"{name}, {space.unknowns:,} unknowns: {rival}", ours, run(loop, few))
