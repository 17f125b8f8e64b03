"""Statistics of functions, against closed forms."""

import pickle

import numpy as np
import pytest
from scipy.special import ndtr

from experiments.reliability.statistics import functions
from experiments.reliability.statistics.functions import dense
from experiments.reliability.statistics.trial import readings
from experiments.reliability.statistics.truth import anova
from mdfem import Budget, Function, InputError, MdfemWarning, Statistics, estimate

SUM = np.array([0.8, 0.5, 0.3, 0.3])


def held(result, truth, count):
    """Each true error is within its estimate, and each estimate within the tolerance."""
    found = list(readings(result, truth))
    assert result.converged and len(found) == count
    assert all(error <= estimated + 1e-3 <= 1.001 for _, error, estimated in found), found


def test_the_true_values_agree_with_the_literature_and_with_brute_force():
    function, truth = functions.ishigami(7, 0.1)
    np.testing.assert_allclose(truth.first, [0.3139, 0.4424, 0], atol=5e-5)
    np.testing.assert_allclose(truth.total, [0.5576, 0.4424, 0.2437], atol=5e-5)
    brute = anova(lambda y: function.f((1, 2, 3), y), "uniform", 3, 24)
    np.testing.assert_allclose(
        [brute.variance, *brute.first, *brute.total],
        [truth.variance, *truth.first, *truth.total],
        atol=1e-8,
    )


@pytest.mark.parametrize(
    "drawn",
    [
        lambda: functions.ishigami(7, 0.1),
        lambda: functions.g_function(np.array([0, 1, 4.5, 9, 99, 99])),
        lambda: functions.lognormal_sum(SUM),
        lambda: functions.lognormal(0.6, 2),
    ],
    ids=["ishigami", "g", "sum", "infinite"],
)
def test_variance_and_indices(drawn):
    function, truth = drawn()
    result = estimate(function, 0.1, statistics=Statistics(variance=True, sobol=True))
    held(result, truth, 3)
    found = result.statistics
    assert abs(found.standard_deviation - truth.variance**0.5) <= found.standard_deviation_error
    listed = len(found.sobol_first)
    rest = 1 - np.expm1(np.sum((0.6 / np.arange(1, listed + 1) ** 2) ** 2)) / np.expm1(
        np.pi**4 / 250
    )
    assert abs(found.sobol_rest - rest * (not function.dimension)) <= found.sobol_rest_error


@pytest.mark.parametrize("method", ["adaptive_mdfem", "adaptive_single_level", "multilevel"])
def test_quantiles_and_probabilities_of_a_lognormal_sum(method):
    function, truth = functions.lognormal_sum(SUM)
    wanted = Statistics(variance=True, quantiles=[0.99, 0.05, 0.5], above=[9, 3], rtol=0.03)
    held(estimate(function, 0.1, method=method, statistics=wanted), truth, 6)


def test_a_far_quantile_is_reached_by_shifting_the_points():
    function, truth = functions.lognormal(0.5, 2)
    result = estimate(function, 0.1, statistics=Statistics(quantiles=[0.999], rtol=0.03))
    held(result, truth, 1)
    assert result.solves < 2 * 10**6  # Monte Carlo would take eight million.


def test_an_atom_is_a_quantile_and_does_not_pass_itself():
    function, _ = functions.payoff(np.array([0.3, 0.2]), 1.0)
    found = estimate(function, 0.1, statistics=Statistics(quantiles=[0.3], above=[0])).statistics
    assert found.quantiles == (0,) and abs(found.above[0] - 0.5) <= found.above_error[0] <= 0.005


def test_a_threshold_that_is_never_passed_has_a_bound():
    wanted = Statistics(above=[2, -2], rtol=0.5)
    result = estimate(dense(lambda y: y.sum(axis=1), 2), 0.1, statistics=wanted)
    assert result.converged and result.statistics.above == (0, 1)
    assert all(1 / result.solves < error <= 5e-5 for error in result.statistics.above_error)


def test_an_output_that_does_not_vary_says_so():
    function = Function(
        lambda _, y: np.column_stack([y.sum(axis=1), 3 + 0 * y[:, 0]]), dimension=2, outputs=["c"]
    )
    wanted = Statistics(variance=True, sobol=True, quantiles=[0.1], above=[0.5], rtol=0.2)
    with pytest.warns(MdfemWarning) as caught:
        result = estimate(function, 0.1, statistics=wanted)
    assert any("outputs.c did not vary" in str(warning.message) for warning in caught)
    own = result.outputs["c"].statistics
    assert (own.variance, own.sobol_first, own.quantiles, own.above) == (0, (), (3,), (1,))
    assert 0 < own.above_error[0] <= 2e-5  # A function may yet jump where no point fell.
    assert result.converged and result.statistics.variance == pytest.approx(1 / 6, rel=0.2)


def test_a_large_offset_costs_the_variance_no_digits():
    function = dense(lambda y: 1e9 + y[:, 0] + y[:, 1] ** 2, 2)
    found = estimate(function, 1, statistics=Statistics(variance=True)).statistics
    assert abs(found.variance - 1 / 12 - 1 / 180) <= found.variance_error <= 0.01 * found.variance


def test_a_missed_statistic_is_named_and_the_rest_is_kept():
    function = dense(lambda y: y[:, 0] + y[:, 1], 2, "gaussian")
    wanted = Statistics(variance=True, above=[3])
    with pytest.warns(MdfemWarning, match=r"statistics\.above: The solves ran out"):
        result = estimate(function, 0.1, statistics=wanted, budget=Budget(solves=30_000))
    found = result.statistics
    assert not result.converged and result.solves <= 30_000
    assert found.variance == pytest.approx(2) and abs(result.estimate) < 0.1
    assert abs(found.above[0] - ndtr(-3 / 2**0.5)) <= found.above_error[0]


def test_statistics_leave_the_mean_alone_and_cost_nothing_unless_asked():
    function, _ = functions.ishigami(7, 0.1)
    plain, empty, full = (
        estimate(function, 1e-3, statistics=wanted)
        for wanted in (None, Statistics(rtol=1e-6), Statistics(variance=True))
    )
    assert plain.statistics is empty.statistics is None and plain.solves == empty.solves
    assert full.estimate == plain.estimate and full.solves > plain.solves


def test_progress_is_told_of_all_stages():
    fractions = []
    wanted = Statistics(variance=True, quantiles=[0.5])
    estimate(functions.lognormal_sum(SUM)[0], 1e-3, statistics=wanted, progress=fractions.append)
    assert min(fractions) < 1 / 3 and 2 / 3 <= fractions[-1] <= 1


def test_the_surrogate_is_as_good_as_it_says():
    function, truth = functions.lognormal(0.5, 2)
    surrogate = pickle.loads(pickle.dumps(estimate(function, 0.1))).surrogate
    y = np.random.default_rng(0).standard_normal((20_000, 200))
    error = np.sqrt(np.mean((surrogate(y) - function.f(tuple(range(1, 201)), y)) ** 2))
    assert 0 < error <= surrogate.error_estimate <= 0.01 * truth.variance**0.5
    assert surrogate([0.5]) == pytest.approx(np.exp(0.25), abs=0.01)
    with pytest.raises(InputError, match="a row for each point"):
        surrogate("far")


@pytest.mark.parametrize(
    "keywords",
    [{"quantiles": [level]} for level in (0, 1, 95, np.nan, "half")]
    + [{"above": [np.inf]}, {"rtol": 0}, {"variance": "yes"}],
)
def test_bad_values_are_refused_by_name(keywords):
    with pytest.raises(InputError, match=rf"statistics\.{next(iter(keywords))}"):
        Statistics(**keywords)


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("mdfem", "variance"),
        ("single_level", "variance"),
        ("mdfem", "sobol"),
        ("adaptive_mdfem", "fields"),
    ],
)
def test_what_cannot_be_given_is_refused_before_any_work(method, name):
    function = Function(lambda *_: pytest.fail("It was evaluated."))
    with pytest.raises(InputError, match=rf"statistics\.{name}"):
        estimate(function, method=method, statistics=Statistics(**{name: True}))


def test_a_rival_has_no_surrogate():
    result = estimate(functions.ishigami(7, 0.1)[0], 0.1, method="multilevel")
    with pytest.raises(InputError, match="adaptive_mdfem"):
        _ = result.surrogate


def test_quantiles_and_probabilities_need_no_finite_variance():
    cauchy = Function(lambda _, y: np.tan(np.pi * y.sum(axis=1)), dimension=1)
    wanted = Statistics(quantiles=[0.25, 0.9], above=[5])
    result = estimate(cauchy, 1.0, statistics=wanted, budget=Budget(solves=400_000))
    found = result.statistics
    assert result.converged, result.reason
    assert (
        np.abs(found.quantiles - np.tan([-np.pi / 4, 0.4 * np.pi])) <= found.quantiles_error
    ).all()
    assert max(found.quantiles_error) < 0.02
    assert abs(found.above[0] - np.arctan(1 / 5) / np.pi) <= found.above_error[0]
