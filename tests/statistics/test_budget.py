"""Every statistic gets a value, and none takes work that cannot help it."""

import warnings

import numpy as np
import pytest

from experiments.reliability.statistics import functions
from experiments.reliability.statistics.functions import dense
from experiments.reliability.statistics.pdes import Rod
from experiments.reliability.statistics.trial import readings
from mdfem import (
    Boundary,
    Budget,
    FormulaField,
    Function,
    Levels,
    MaternField,
    MdfemWarning,
    Outflow,
    Problem,
    Statistics,
    estimate,
)
from tests.statistics.test_pdes import MODES


def roughly_held(result, truth, count):
    found = list(readings(result, truth))
    assert not result.converged and len(found) == count
    assert all(error <= estimated < np.inf for _, error, estimated in found), found


@pytest.mark.parametrize("method", ["adaptive_mdfem", "multilevel"])
def test_a_mean_that_cannot_converge_leaves_each_statistic_a_rough_value(method):
    function, truth = functions.payoff(np.array([0.3, 0.2, 0.2]), 1.0)
    wanted = Statistics(True, True, quantiles=[0.6, 0.9], above=[0.2], rtol=1e-4)
    with pytest.warns(MdfemWarning, match=r"statistics\.quantiles"):
        result = estimate(
            function, 1e-9, method=method, statistics=wanted, budget=Budget(solves=9000)
        )
    roughly_held(result, truth, 6)
    assert result.solves <= 9000 and result.statistics.above_error[0] < 0.05


def test_rough_values_allow_for_the_mesh():
    """The limit is y₁, and a mesh of width h adds h·(y₁ + 1/2)."""
    function = Function(
        lambda _, y, level: y.sum(axis=1) + 2.0**-level * (y.sum(axis=1) + 0.5) / 2,
        dimension=1,
        levels=Levels(width=0.5, finest=2, tau=1, d_prime=1),
    )
    wanted = Statistics(quantiles=[0.9], above=[0.25], rtol=1e-3)
    with pytest.warns(MdfemWarning, match="The solves ran out"):
        found = estimate(function, 1, statistics=wanted, budget=Budget(solves=1000)).statistics
    assert 0.1 < abs(found.quantiles[0] - 0.4) <= found.quantiles_error[0] < 2
    assert abs(found.above[0] - 0.25) <= found.above_error[0]


def test_a_pde_gets_rough_values_of_all_its_statistics():
    problem = Problem(field=FormulaField(modes=MODES))
    wanted = Statistics(True, True, True, quantiles=[0.5], above=[0.09], rtol=1e-7)
    with pytest.warns(MdfemWarning, match="The solves ran out"):
        result = estimate(problem, 1e-3, order=1, statistics=wanted, budget=Budget(solves=3000))
    roughly_held(result, Rod(MODES, "uniform", flow=False).truth(), 7)


def test_an_output_that_does_not_vary_costs_nothing():
    """All of the source flows out, whatever the coefficient."""
    ends = {"left": Boundary(value=0), "right": Boundary()}
    wanted, field = Statistics(True, True, quantiles=[0.9], above=[0.35]), FormulaField(modes=MODES)
    alone = estimate(Problem(field=field, boundary=ends), 1e-3, statistics=wanted)
    with pytest.warns(MdfemWarning, match=r"outputs\.all did not vary"):
        problem = Problem(field=field, boundary=ends, outputs={"all": Outflow("left")})
        both = estimate(problem, 1e-3, statistics=wanted)
    own = both.outputs["all"].statistics
    assert both.converged and both.solves <= 1.1 * alone.solves
    assert (own.variance, own.sobol_total, own.above) == (0, (), (1,))
    assert own.quantiles[0] == pytest.approx(1)


def test_indices_name_the_variable_that_matters_even_if_it_is_the_33rd():
    function = dense(lambda y: (y[:, 32] + 0.3 * y[:, 0] > 0.1) * 1.0, 40)
    result = estimate(function, 0.1, statistics=Statistics(sobol=True, rtol=0.05))
    found = result.statistics
    # The mean is 0.4. Given y₁ it is 0.4 + 0.3·y₁, which explains 0.09/12 of the variance 0.24.
    assert result.converged and len(found.sobol_total) >= 33
    assert abs(found.sobol_total[32] - (1 - 1 / 32)) <= found.sobol_total_error[32]
    assert abs(found.sobol_first[0] - 1 / 32) <= found.sobol_first_error[0]
    assert max(found.sobol_total[1:32]) <= 0.05


def test_indices_of_ackleys_function_take_few_evaluations():
    def ackley(y):
        x = 65.536 * y
        return -20 * np.exp(-0.2 * np.sqrt((x**2).mean(axis=1))) - np.exp(
            np.cos(2 * np.pi * x).mean(1)
        )

    wanted = Statistics(sobol=True, rtol=0.03)
    result = estimate(dense(ackley, 3), 0.1, statistics=wanted, budget=Budget(solves=3_000_000))
    y, z = np.random.default_rng(0).random((2, 2**20, 3)) - 0.5
    z[:, 1:] = y[:, 1:]
    total = np.mean((ackley(y) - ackley(z)) ** 2) / (2 * ackley(y).var())
    assert result.converged and result.statistics.sobol_total == pytest.approx(
        [total] * 3, abs=0.03
    )


def test_a_median_in_a_gap_of_the_law_ends_with_that_reason():
    function, wanted = (
        dense(lambda y: y[:, 1] + 10 * (y[:, 0] > 0), 2),
        Statistics(quantiles=[0.5, 0.25]),
    )
    with pytest.warns(
        MdfemWarning, match=r"50% quantile lies in a gap of the law, from 0\.\d+ to 9\."
    ):
        result = estimate(function, 0.1, statistics=wanted)
    found = result.statistics
    assert result.solves < 200_000 and found.quantiles_error[0] >= 9
    assert abs(found.quantiles[1]) <= found.quantiles_error[1] <= 0.05


@pytest.mark.parametrize(("count", "converged"), [(2, False), (40, True)])
def test_the_modes_that_a_field_lacks_count_as_far_as_they_matter(count, converged):
    field = MaternField(variance=0.2, length=0.2, smoothness=2.5, count=count, law="lognormal")
    wanted = Statistics(fields=True, quantiles=[0.9], rtol=0.05)
    with warnings.catch_warnings(action="ignore", category=MdfemWarning):
        result = estimate(Problem(field=field), 0.1, statistics=wanted, budget=Budget(solves=10**5))
    assert result.converged == converged
    assert converged or "statistics.fields: The modes that the field leaves out" in result.reason
