"""Variance and Sobol' indices on `cosine_2d_slow`, against its mean and Saltelli's sampling.

Each error is the largest of the indices' and, relative to it, the variance's. The reference is a
run to a tenth of the tolerance, which the sampling checks in its turn.
"""

import warnings

import numpy as np
from scipy.stats import qmc, sobol_indices

from experiments.bench.measure import Row, Run, apart, best, race, ratio, timed
from mdfem import Budget, CosineField, MdfemWarning, Problem, Square, Statistics, estimate
from mdfem.fem.integrand import PdeIntegrand

PROBLEM, MEAN = Problem(Square(), CosineField(1.094, 2)), 0.0361445227
RTOL, VARIABLES, ORDER, LEVEL = 0.01, 4, 4, 1
"""Fewer variables miss an index above the tolerance. Coarser meshes leave sampling little room."""
SEEDS, MOST_TIMED = 20, 2**11
MEMORY_GB = 0.5


def rows():
    reference = _found(_ours(RTOL / 10))
    result, seconds = timed(lambda: _ours(RTOL), 3)
    ours = Run(seconds, _error(_found(result), reference), RTOL, result.converged)
    for name, points in (("random", _random), ("scrambled Sobol'", _sobol)):
        size = _enough(result.surrogate, points)
        scaled = f", timed on {MOST_TIMED:,}" * (size > MOST_TIMED)
        case = f"Saltelli's sampling on our solver, {size:,} {name} points{scaled}"
        yield race(case, ours, _theirs(result.surrogate, points, size, reference))
    mean = best(PROBLEM, MEAN, 1e-7)
    yield ratio("Our time over that of the mean to 1e-7", seconds / mean.seconds, f"{mean}")
    (cells, error), peak = apart(_fields)
    detail = f"{cells:,} cells, with an estimated error of {error:.2%}; the libraries included"
    yield Row(f"Peak memory of fields to 0.3%, given {MEMORY_GB:g} GB", f"{peak:.2f} GB", detail)


def _ours(rtol):
    return estimate(PROBLEM, statistics=Statistics(variance=True, sobol=True, rtol=rtol))


def _found(result):
    own = result.statistics
    return own.variance, np.array([own.sobol_first, own.sobol_total])


def _error(found, reference):
    """An index that is not listed counts as 0."""
    gaps, listed = reference[1].copy(), found[1].shape[1]
    gaps[:, :listed] -= found[1]
    return max(abs(found[0] / reference[0] - 1), np.abs(gaps).max())


def _random(size, seed):
    return np.random.default_rng(seed).random((size, 2 * VARIABLES)) - 0.5


def _sobol(size, seed):
    return qmc.Sobol(2 * VARIABLES, seed=seed).random(size) - 0.5


def _saltelli(function, points):
    a, b = np.split(points, 2, axis=1)
    mixed = np.array([function(np.where(taken, b, a)) for taken in np.eye(VARIABLES, dtype=bool)])
    values = {"f_A": function(a)[None], "f_B": function(b)[None], "f_AB": mixed[:, None]}
    variance = np.var([values["f_A"], values["f_B"]])
    indices = sobol_indices(func=values, n=len(points))
    return variance, np.array([indices.first_order, indices.total_order])


def _enough(surrogate, points):
    """The fewest points that meet the tolerance with 19 of 20 seeds, found on the surrogate.

    The error of random points falls like the root of their number, so few need to be tried.
    """
    exact = _saltelli(surrogate, _sobol(2**14, SEEDS))
    size = 2**6
    while True:
        errors = [_error(_saltelli(surrogate, points(size, s)), exact) for s in range(SEEDS)]
        excess = sorted(errors)[-2] / RTOL
        if excess <= 1 or (points is _random and size == 2**10):
            return size * 2 ** max(0, round(2 * np.log2(excess)))
        size *= 2


def _theirs(surrogate, points, size, reference):
    """Beyond the points that are timed, the surrogate stands in for the solver."""
    integrand, set_up = timed(lambda: PdeIntegrand(PROBLEM, ORDER))
    variables, y = tuple(range(1, VARIABLES + 1)), points(size, 0)

    def solve(some):
        return integrand.change(variables, some, LEVEL, 1e-7)[:, 0]

    set_up += timed(lambda: integrand.anchor(LEVEL))[1]
    found, seconds = timed(lambda: _saltelli(solve, y[:MOST_TIMED]))
    if size > MOST_TIMED:
        found, seconds = _saltelli(surrogate, y), seconds * size / MOST_TIMED
    return Run(set_up + seconds, _error(found, reference), RTOL)


def _fields():
    wanted, budget = Statistics(fields=True, rtol=0.003), Budget(memory_gb=MEMORY_GB)
    with warnings.catch_warnings(action="ignore", category=MdfemWarning):
        result = estimate(PROBLEM, statistics=wanted, budget=budget)
    return result.fields.cells.shape[1], result.statistics.fields_error
