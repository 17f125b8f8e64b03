"""A `Model` over scikit-fem, against scrambled Sobol' sampling of the same function on one mesh.

The mean is near 1. Its reference comes from mdfem's own elements, which share no solver with it.
The sampling gets the same fast field, and the mesh and number of points that cost least. Those are
found on a surrogate: they must meet the tolerance with 19 of 20 seeds.
"""

import time
from functools import partial

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc
from skfem import Basis, BilinearForm, ElementTriP2, LinearForm, condense, solve
from skfem.helpers import dot, grad

from experiments.bench.measure import Run, race
from mdfem import CosineField, MaternField, Model, Problem, SineField, Square, Statistics, estimate

EPSILON, SOURCE = 1e-4, 28
SEEDS, VARIABLES, MOST_TIMED = 20, 64, 2**10
FIELDS = {
    "Lognormal sines, j^−3": SineField(1, 3, law="lognormal"),
    "Lognormal Matérn, ν = 9/2": MaternField(0.25, 0.5, 4.5, law="lognormal"),
    "Uniform cosines, j^−2": CosineField(1.094, 2),
}


def mean_value(mesh, a):
    """∫u, where −∇·(a∇u) = `SOURCE` and u = 0 on the boundary."""
    basis = Basis(mesh, ElementTriP2())
    stiffness = BilinearForm(lambda u, v, w: a(w.x) * dot(grad(u), grad(v))).assemble(basis)
    weights = LinearForm(lambda v, w: v).assemble(basis)
    return weights @ solve(*condense(stiffness, SOURCE * weights, D=basis.get_dofs()))


def rows():
    for name, field in FIELDS.items():
        model = Model(mean_value, fields={"a": field}, domain=Square(), smooth=True)
        problem = Problem(Square(), field, SOURCE)
        reference = estimate(problem, EPSILON / 50, statistics=Statistics(rtol=0.005))
        model.values((1,), np.ones((1, 1)) / 4, 1)  # Loads the compiled kernels.
        result, seconds = _processor_time(partial(estimate, model, EPSILON))
        ours = Run(seconds, abs(result.estimate - reference.estimate), EPSILON, result.converged)
        level, size, theirs = _theirs(model, reference)
        scaled = f", timed on {MOST_TIMED:,}" * (size > MOST_TIMED)
        case = f"{name}: {result.solves:,} solves, against {size:,} with h = 1/{2 << level}{scaled}"
        yield race(case, ours, theirs)


def _processor_time(function):
    start = time.process_time()
    return function(), time.process_time() - start


def _points(model, size, seed):
    unit = qmc.Sobol(VARIABLES, seed=seed).random(size)
    return unit - 0.5 if model.measure == "uniform" else ndtri(unit)


def _values(model, level, points):
    return model.values(tuple(range(1, VARIABLES + 1)), points, level)[:, 0]


def _theirs(model, reference):
    """The mesh on which sampling takes the least time, its number of points, and that run."""
    surrogate, options = reference.surrogate, []
    pilot = _points(model, 16, SEEDS)
    finest = _values(model, 5, pilot)
    for level in range(1, 5):
        values, seconds = _processor_time(partial(_values, model, level, pilot))
        if abs(bias := np.mean(values - finest)) < EPSILON:
            size = _enough(model, reference, bias)
            options.append((size * seconds, level, size))
    _, level, size = min(options)
    points = _points(model, size, 0)
    timed = points[:MOST_TIMED]
    values, seconds = _processor_time(partial(_values, model, level, timed))
    # Beyond the points that are timed, the surrogate stands in, corrected by those points.
    mean = surrogate(points).mean() + np.mean(values - surrogate(timed))
    error = abs(mean - reference.estimate)
    return level, size, Run(seconds * size / len(timed), error, EPSILON)


def _enough(model, reference, bias):
    """The fewest points, on a mesh with this bias."""
    surrogate, size = reference.surrogate, 2**5
    exact = surrogate(_points(model, 2**19, SEEDS)).mean()
    while size < 2**17:
        means = np.array([surrogate(_points(model, size, seed)).mean() for seed in range(SEEDS)])
        if np.sort(np.abs(means + bias - exact))[-2] <= EPSILON:
            break
        size *= 2
    return size
