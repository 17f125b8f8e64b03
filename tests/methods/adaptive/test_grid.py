"""Index sets, surpluses and the surrogate, against tensor rules and polynomials."""

import math
from itertools import product

import numpy as np
import pytest

from mdfem import Function
from mdfem.cubature.gauss import gauss_rule
from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.adaptive.grid import SparseGrid
from mdfem.methods.adaptive.indices import IndexSet, codes
from mdfem.methods.adaptive.rules import NODES
from mdfem.methods.core.run import Run
from mdfem.parallel.workers import Workers
from mdfem.settings import Settings, Tolerance


def reach(indices, rules):
    """Add the index with these rules for the ranks 1, 2, …, and return its row."""
    row = np.zeros(1, dtype=np.int64)
    for rank, rule in enumerate(rules, start=1):
        for _ in range(rule):
            row = indices.add(row, np.array([rank]))
    return row


def box(f, measure, rules):
    """The grid of all indices up to `rules`."""

    def padded(variables, points):
        y = np.zeros((len(points), len(rules)))
        y[:, np.array(variables) - 1] = points
        return f(y)

    integrand = Function(padded, measure=measure, dimension=len(rules))
    grid = SparseGrid(Run(Workers(integrand), Tolerance(np.ones(1), np.zeros(1)), Settings()))
    row = reach(grid.indices, [rules[j - 1] for j in grid.ranking.variables[1:]])
    grid.compute(row, 0 * row, 0 * row)
    return grid


def test_an_index_set_is_the_downward_closure_of_what_was_added():
    indices, tops = IndexSet(), np.random.default_rng(0).integers(0, 3, (6, 5)).tolist()
    for top in tops:
        reach(indices, top)
    dense = np.zeros((len(indices), 6), dtype=int)
    dense[np.arange(len(indices))[:, None], indices.ranks] = indices.rules
    closure = {k for top in tops for k in product(*(range(rule + 1) for rule in top))}
    assert sorted(map(tuple, dense[:, 1:].tolist())) == sorted(closure)
    assert (dense[indices.term] == np.sign(dense)).all()
    for row, place in zip(*np.nonzero(indices.rules), strict=True):
        step = dense[row] - dense[indices.back[row, place]]
        assert (step == np.eye(6)[indices.ranks[row, place]]).all()


@pytest.mark.parametrize("measure", ["uniform", "gaussian"])
def test_the_means_add_up_to_the_tensor_rule(measure):
    slopes, rules = np.array([2, 1, 0.7]), (4, 2, 1)
    grid = box(lambda y: np.exp(y @ slopes), measure, rules)
    factors = [gauss_rule(int(NODES[rule]), measure) for rule in rules]
    tensor = math.prod(w @ np.exp(c * y) for c, (y, w) in zip(slopes, factors, strict=True))
    assert grid.mean.sum() == pytest.approx(tensor, rel=1e-13)


@pytest.mark.parametrize(("measure", "variance"), [("uniform", 1 / 12), ("gaussian", 1)])
def test_the_surrogate_of_a_polynomial_is_that_polynomial(measure, variance):
    def f(y):
        return 2 + y[:, 0] ** 5 * y[:, 2] - 3 * y[:, 1] ** 2 * y[:, 2] ** 2 + y.prod(axis=1)

    grid = box(f, measure, (3, 1, 2))
    surrogate, y = grid.surrogate(grid.mean[0, 0]), np.random.default_rng(1).random((20, 3)) - 0.5
    assert surrogate.mean == pytest.approx(2 - 3 * variance**2)
    assert surrogate((1, 2, 3), y)[:, 0] == pytest.approx(f(y))
    assert surrogate((2, 3, 9), y)[:, 0] == pytest.approx(2 - 3 * (y[:, 0] * y[:, 1]) ** 2)


def test_the_coefficients_are_orthonormal():
    grid = box(lambda y: np.exp(y @ [0.5, 0.3]), "gaussian", (5, 5))
    squares = grid.surrogate(grid.mean[0, 0]).coefficients ** 2
    assert squares.sum() == pytest.approx(math.exp(2 * 0.34))


def test_indices_in_one_or_two_variables_have_distinct_keys():
    single = np.outer(np.arange(1, 15, dtype=np.uint64), codes(np.arange(1, 50_000)))
    first, second = np.triu_indices(300, 1)
    pairs = single[:4, None, first] + single[None, :4, second]
    keys = np.concatenate([single.ravel(), pairs.ravel(), codes(np.zeros(1, dtype=int))])
    assert len(np.unique(keys)) == len(keys)


def test_pruning_keeps_the_mean_and_loses_no_more_than_each_output_allows():
    random, factors = np.random.default_rng(0), np.arange(5000)[:, None]
    coefficients = random.normal(size=(5000, 2)) * random.random((5000, 2)) ** 40 * [1, 1e-9]
    coefficients[0], total = 0, np.square(coefficients[1:]).sum(axis=0)
    pruned = ChaosExpansion(factors, np.sign(factors), coefficients, "uniform", {}).pruned(
        1e-4 * total
    )
    assert (pruned.mean == 0).all()
    assert len(pruned.coefficients) < 2500
    assert (np.square(pruned.coefficients).sum(axis=0) >= (1 - 1e-4) * total).all()
