"""One solve in a batch, against scikit-fem assembling and solving for each point."""

import numpy as np
from skfem import MeshTet

from experiments.bench.loop import Loop
from experiments.bench.measure import at_least, timed
from mdfem import CosineField, Problem, SineField, Square
from mdfem.fem.integrand import PdeIntegrand
from mdfem.mesh.domain import Domain, Simplices

VARIABLES = (1, 2, 3)


class FiveTetrahedra(Domain):
    """scikit-fem's own mesh of the cube."""

    def mesh(self):
        mesh = MeshTet()
        return Simplices(mesh.p, mesh.t.astype(np.int64), 1.0)


CASES = [  # Name, problem, level, points in our batch and in the loop, target.
    ("1D", Problem(field=SineField(1, 2)), 5, 16384, 200, 500),
    ("2D", Problem(Square(), CosineField(1.094, 2)), 4, 512, 20, 30),
    ("3D", Problem(FiveTetrahedra(), SineField(1, 2)), 3, 256, 8, 40),
    ("2D lognormal", Problem(Square(), CosineField(1, 2, law="lognormal")), 4, 128, 20, 10),
]


def rows():
    for case in CASES:
        yield _compare(*case)


def _compare(name, problem, level, many, few, target):
    integrand, random = PdeIntegrand(problem, 2), np.random.default_rng(0)
    uniform = integrand.measure == "uniform"
    points = random.uniform(-0.5, 0.5, (many, 3)) if uniform else random.normal(size=(many, 3))
    space = integrand.space(level)
    loop = Loop(problem, space.cells.mesh, 2, VARIABLES)
    changes, ours = timed(lambda: integrand.change(VARIABLES, points, level)[:, 0], 4)
    values, theirs = timed(lambda: loop(points[:few]), 3)
    gap = np.abs((space.anchor + changes[:few]) / values - 1).max()
    ours, theirs = ours / many * 1e6, theirs / few * 1e6
    times = f"{ours:,.{0 if ours >= 10 else 2}f} µs against {theirs:,.0f} µs"
    detail = f"{times}; the values agree to {gap:.0e}"
    return at_least(
        f"One solve, {name}, P2, {space.unknowns} unknowns", theirs / ours, target, detail
    )
