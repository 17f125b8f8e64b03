from itertools import combinations

import numpy as np
import pytest

from mdfem import Function, Problem, SineField
from mdfem.fem.integrand import PdeIntegrand
from mdfem.methods.planned.anchored import anchored_term, merge


@pytest.fixture(params=["function", "pde"])
def integrand(request):
    if request.param == "pde":
        return PdeIntegrand(Problem(field=SineField(1, 2)), 2)
    return Function(lambda u, y: 1 / (2 + y @ (1 / np.array(u))))


def test_terms_add_up_to_the_function(integrand):
    u, y = np.array([1, 2, 4, 7]), np.random.default_rng(0).uniform(-0.5, 0.5, (9, 4))
    subsets = [list(c) for k in range(1, 5) for c in combinations(range(4), k)]
    terms = [anchored_term(integrand, tuple(u[c].tolist()), y[:, c], 3) for c in subsets]
    assert np.abs(terms[-1]).max() > 1e-8
    assert sum(terms) == pytest.approx(integrand.change((1, 2, 4, 7), y, 3)[:, 0], abs=1e-14)


def test_a_term_vanishes_where_any_variable_is_at_the_anchor(integrand):
    y = np.random.default_rng(1).uniform(-0.5, 0.5, (3, 3)) * (1 - np.eye(3))
    assert anchored_term(integrand, (1, 3, 4), y, 3) == pytest.approx(0, abs=1e-15)


def test_the_terms_of_a_product_are_known():
    product = Function(lambda u, y: (1 + y / np.array(u)).prod(axis=1))
    y = np.array([[0.3, -0.2, 0.4]])
    assert anchored_term(product, (1, 2, 5), y, 0) == pytest.approx(y.prod() / 10)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("stride", [1, 2**40])
def test_merging_does_each_sub_solve_once_and_loses_none(symmetric, stride):
    sets = [[*combinations(range(stride, 7 * stride, stride), k)] for k in range(5)]
    members = [np.array(s, dtype=np.int64).reshape(len(s), k) for k, s in enumerate(sets)]
    terms = [u for s in sets for u in s]
    kinds = np.random.default_rng(2).integers(-1, 2, len(terms))
    expected = [
        (term, (-1) ** (len(u) - k), kinds[term], tuple(u[i] for i in c), () if symmetric else c)
        for term, u in enumerate(terms)
        for k in range(1, len(u) + 1)
        for c in combinations(range(len(u)), k)
        if kinds[term] >= 0
    ]
    uses, distinct = [], 0
    for group in merge(members, kinds, symmetric):
        distinct += len(group.owners)
        for term, sign, source in zip(group.terms, group.signs, group.sources, strict=True):
            solve = kinds[group.owners[source]], tuple(group.variables[source])
            uses.append((term, sign, *solve, () if symmetric else group.columns))
    assert sorted(uses) == sorted(expected)
    assert distinct == len({use[2:] for use in expected}) < len(expected)
