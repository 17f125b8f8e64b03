"""Statistics start from what the mean has evaluated, and are bound by all that a run has seen."""

import warnings

import numpy as np
import pytest
from scipy.special import ndtr

from experiments.reliability.statistics import functions
from experiments.reliability.statistics.functions import dense
from mdfem import (
    Boundary,
    Budget,
    FormulaField,
    Function,
    MdfemWarning,
    PointValue,
    Problem,
    Statistics,
    estimate,
)
from tests.statistics.test_functions import held


@pytest.mark.parametrize("method", ["adaptive_mdfem", "multilevel"])
@pytest.mark.parametrize(("dimension", "size", "kink"), [(6, 100, False), (16, 30, True)])
def test_a_rare_loss_is_in_every_statistic(method, dimension, size, kink):
    function, truth = functions.rare_loss(dimension, 0.02, size, kink)
    wanted = Statistics(variance=True, quantiles=[0.5, 0.99], above=[size / 5], rtol=0.2)
    result = estimate(function, rtol=0.2, method=method, statistics=wanted, seed=5)
    held(result, truth, 4)
    assert result.unseen_probability <= 0.003


def test_a_rare_jump_of_a_transform_is_in_the_variance_and_a_probability():
    # u(1) = exp(−y/10), and the loss has the probability 0.001.
    problem = Problem(
        field=FormulaField(modes=["0.1"], law="lognormal"),
        source=0,
        functional=PointValue([1.0], transform="s + 5*(s > 1.36)"),
        boundary={"left": Boundary(value=0), "right": Boundary(inflow=1)},
    )
    c = 10 * np.log(1.36)
    mean = np.exp(0.005) + 5 * ndtr(-c)
    square = np.exp(0.02) + 10 * np.exp(0.005) * ndtr(0.1 - c) + 25 * ndtr(-c)
    result = estimate(problem, 1000, statistics=Statistics(variance=True, above=[3], rtol=0.5))
    found = result.statistics
    assert result.converged
    assert abs(found.variance - (square - mean**2)) <= found.variance_error
    assert abs(found.above[0] - ndtr(-c)) <= found.above_error[0]


def test_a_loss_that_only_the_mean_met_binds_the_variance():
    """The search misses it. The mean is then sampled so finely that it does not."""

    def f(y):
        return np.abs(y[:, :4].sum(axis=1)) + 300 * (y[:, 4:].sum(axis=1) > 2 * 3.9)

    p, wanted = ndtr(-3.9), Statistics(variance=True, rtol=0.3)
    result = estimate(dense(f, 8, "gaussian"), 3e-3, statistics=wanted, seed=1)
    true = 4 * (1 - 2 / np.pi) + 300**2 * p * (1 - p)
    assert result.converged
    assert abs(result.statistics.variance - true) <= result.statistics.variance_error


def test_no_point_of_the_mean_is_evaluated_again():
    seen = []

    def f(y):
        seen.extend(map(tuple, y))
        return np.exp(y[:, 0] + y[:, 1] / 2)

    plain = estimate(dense(f, 2), 1e-10)
    count, distinct = len(seen), len(set(seen))
    seen.clear()
    full = estimate(dense(f, 2), 1e-10, statistics=Statistics(variance=True))
    assert len(seen) - count == len(set(seen)) - distinct == full.solves - plain.solves < 100
    mean, square = (4 * np.sinh(k / 2) * np.sinh(k / 4) * 2 / k**2 for k in (1, 2))
    assert abs(full.statistics.variance - square + mean**2) <= full.statistics.variance_error


def test_the_pilots_of_statistics_count_as_checks():
    problem = Problem(field=FormulaField(modes=["0.6*sin(pi*x)"]))
    plain, full = (
        estimate(problem, 1e-3, statistics=s) for s in (None, Statistics(quantiles=[0.5]))
    )
    assert 0 < full.check_cost - plain.check_cost < full.cost - plain.cost


def test_an_output_that_moves_only_while_a_probability_is_sampled_is_not_called_constant():
    def f(_, y):
        return np.column_stack([y.sum(axis=1), 1.0 * (abs(y.sum(axis=1) - 0.123) < 1e-6)])

    wanted = Statistics(variance=True, above=[0.5], rtol=0.05)
    with warnings.catch_warnings(action="ignore", category=MdfemWarning):
        result = estimate(
            Function(f, dimension=1, outputs=["spike"]),
            0.1,
            statistics=wanted,
            budget=Budget(solves=4_000_000),
        )
    own = result.outputs["spike"].statistics
    assert abs(own.above[0] - 8e-6) <= own.above_error[0]
    assert abs(own.variance - 8e-6) <= own.variance_error
