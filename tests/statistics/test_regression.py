"""Dear models: few evaluations, a fixed allowance and skipped failures, against closed forms."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

from experiments.bench.dear import LIMITS, model_of, truth_of
from experiments.bench.dear_functions import borehole, otl_circuit
from experiments.reliability.statistics.trial import attempt, readings
from mdfem import (
    Budget,
    BudgetError,
    InputError,
    IntegrandError,
    Interval,
    MdfemWarning,
    Model,
    Statistics,
    estimate,
)

UNIT = dict.fromkeys("abc", "uniform(0, 1)")
BOTH = Statistics(variance=True, sobol=True)


def counting(f):
    def counted(**inputs):
        counted.calls += 1
        return f(**inputs)

    counted.calls = 0
    return counted


@pytest.mark.parametrize("f", [otl_circuit, borehole])
def test_the_mean_and_all_indices_of_a_smooth_model_take_few_evaluations(f):
    truth = truth_of(f)
    result = estimate(model_of(f), 0.01 * truth.variance**0.5, statistics=BOTH)
    assert result.converged and result.solves <= LIMITS[f]
    assert all(error <= estimated <= 1 for _, error, estimated in readings(result, truth))


@pytest.mark.parametrize("name", ["genz-0", "network-1", "powers-1", "monotone-4"])
def test_some_of_the_reliability_family(name):
    assert not (trial := attempt(f"statistics_dear_{name}")).failed, trial


def test_ishigamis_published_indices_and_its_surrogate():
    f = counting(lambda a, b, c: math.sin(a) * (1 + 0.1 * c**4) + 7 * math.sin(b) ** 2)
    model = Model(f, dict.fromkeys("abc", "uniform(-pi, pi)"), smooth=True)
    result = pickle.loads(pickle.dumps(estimate(model, 0.03, statistics=BOTH)))
    assert result.statistics.sobol_first == pytest.approx([0.3139, 0.4424, 0], abs=0.01)
    assert result.statistics.sobol_total == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.01)
    y = np.random.default_rng(0).random((500, 3)) - 0.5
    surrogate = result.surrogate(y)
    assert f.calls == result.solves < 250
    true = [f(**dict(zip("abc", 2 * np.pi * row, strict=True))) for row in y]
    assert np.sqrt(np.mean((surrogate - true) ** 2)) <= result.surrogate.error_estimate < 0.1


def test_correlated_and_fixed_inputs_and_further_outputs_with_any_workers():
    inputs = {"k": "normal(1, 1)", "n": 2, "h": "normal(0, 2)", "q": "gamma(4, 0.5)"}
    model = Model(
        lambda k, n, h, q: {"sum": k + h + q, "n": n}, inputs, None, None, {"k": {"h": 0.5}}, True
    )
    with pytest.warns(MdfemWarning, match=r"outputs\.n did not vary"):
        one, two = (estimate(model, 0.01, statistics=BOTH, workers=n) for n in (1, 2))
    assert (one.estimate, one.statistics, one.outputs) == (
        two.estimate,
        two.statistics,
        two.outputs,
    )
    assert abs(one.estimate - 3) <= one.error_estimate and one.outputs["n"].estimate == 2
    assert one.statistics.sobol_by_name["k+h"]["total"] == pytest.approx(7 / 8, abs=0.01)


def test_a_model_that_is_not_smooth_after_all_is_named_and_still_answered():
    model = Model(lambda a, b, c: (a + b > 1.2) + c, UNIT, smooth=True, vectorized=True)
    with pytest.warns(MdfemWarning, match="does not behave as a smooth function"):
        result = estimate(model, 5e-3)
    assert result.converged and result.unseen_probability
    assert abs(result.estimate - 0.82) <= result.error_estimate


def test_noise_far_below_the_tolerances_is_no_sign_of_roughness(recwarn):
    def f(a, b, c):
        return {"hard": np.exp(4 * a * b * c), "noisy": a + 1e-9 * np.sin(1e9 * b)}

    result = estimate(Model(f, UNIT, smooth=True, vectorized=True), 1e-6, budget=Budget(solves=330))
    assert result.solves == 330 and not result.warnings


def test_a_tolerance_beyond_the_regression_is_left_to_the_sparse_grid():
    inputs = {f"x{j}": "uniform(0, 1)" for j in range(6)}
    model = Model(lambda **x: np.exp(sum(x.values())), inputs, smooth=True, vectorized=True)
    result = estimate(model, 1e-6)
    assert result.terms and result.estimate == pytest.approx((math.e - 1) ** 6, abs=1e-6)


def test_an_allowance_gives_a_linear_model_its_indices():
    f = counting(lambda a, b, c: a + 2 * b + 3 * c)
    with pytest.warns(MdfemWarning, match="room for 447 of the usual"):
        result = estimate(Model(f, UNIT), statistics=BOTH, budget=Budget(solves=448))
    assert result.converged and f.calls == result.solves == 448 and result.unseen_probability
    assert result.statistics.sobol_total == pytest.approx(np.array([1, 4, 9]) / 14, abs=1e-9)


@pytest.mark.parametrize("solves", [6, 40, 300])
def test_an_allowance_is_spent_whole_and_its_errors_hold_at_a_jump(solves):
    """The law of the output is an equal mixture of those of c and of 1 + c, so it is uniform."""
    f, wanted = (
        counting(lambda a, b, c: (a + b > 1) + c),
        Statistics(True, True, False, [0.7], [0.5]),
    )
    with pytest.warns(MdfemWarning, match="The solves ran out"):
        result = estimate(Model(f, UNIT), statistics=wanted, budget=Budget(solves=solves))
    found = vars(result.statistics)
    assert (
        f.calls == solves and abs(result.estimate - 1) <= result.error_estimate < 15 / solves**0.9
    )
    true = {"variance": 1 / 3, "sobol_first": 0.25, "sobol_total": [0.5, 0.5, 0.25]}
    for name, value in (true | {"quantiles": 1.4, "above": 0.75}).items():
        assert (np.abs(np.subtract(found[name], value)) <= found[f"{name}_error"]).all(), name


def test_an_allowance_too_small_for_any_estimate_is_a_budget_error():
    with pytest.raises(BudgetError, match=r"Try budget\.solves"):
        estimate(Model(lambda a, b, c: a, UNIT), budget=Budget(solves=3))


def diverges(a, b, c, mesh=None):
    if a > 0.9:
        raise ArithmeticError
    return a + b + (0 if mesh is None else mesh.nelements**-2.0)


def test_skipped_failures_give_conditional_statistics_and_are_located():
    wanted = Statistics(variance=True, quantiles=[0.5], above=[1.5], rtol=0.05)
    with pytest.warns(MdfemWarning, match=r"failed on 10%.*conditional.*a from 0\.90\d* to"):
        result = estimate(Model(diverges, UNIT, failures="skip"), 5e-3, statistics=wanted)
    found = result.statistics
    assert result.converged and abs(result.estimate - 0.95) <= result.error_estimate
    assert abs(found.variance - 1.81 / 12) <= found.variance_error
    assert abs(found.quantiles[0] - 0.95) <= found.quantiles_error[0]
    assert abs(found.above[0] - 0.08 / 0.9) <= found.above_error[0]
    assert result.failed_share == pytest.approx(0.1, abs=0.005)
    assert min(own["a"] for own in result.failed_inputs) > 0.9


@pytest.mark.filterwarnings("ignore::mdfem.MdfemWarning")
def test_the_indices_of_a_failing_model_are_those_with_its_gaps_filled():
    model = Model(diverges, UNIT, failures="skip")
    found = estimate(model, statistics=BOTH, budget=Budget(solves=40)).statistics
    assert found.sobol_total == pytest.approx([0.5, 0.5, 0]) and max(found.sobol_total_error) < 1e-9


def test_failures_are_skipped_on_meshes_too():
    model = Model(diverges, UNIT, domain=Interval(), failures="skip")
    with pytest.warns(MdfemWarning, match=r"conditional.*a from 0\.9"):
        result = estimate(model, 0.02)
    assert result.converged and abs(result.estimate - 0.95) <= result.error_estimate <= 0.02
    assert result.failed_share == pytest.approx(0.1, abs=0.02) and not result.outputs
    with pytest.raises(InputError, match=r"statistics\.variance: with failures=skip"):
        estimate(model, statistics=BOTH)


def test_a_model_may_fail_at_its_median_and_in_a_normal_tail():
    model = Model(lambda z: math.sqrt(z - 0.5) * 0 + z, {"z": "normal(0, 1)"}, failures="skip")
    with pytest.warns(MdfemWarning, match="conditional"):
        result = estimate(model, 0.02)
    assert abs(result.estimate - stats.truncnorm(0.5, np.inf).mean()) <= result.error_estimate
    assert result.failed_share == pytest.approx(stats.norm.cdf(0.5), abs=0.01)


def test_a_model_that_breaks_is_not_taken_for_one_that_fails_on_some_inputs():
    with pytest.raises(IntegrandError, match="32 points in a row"):
        estimate(Model(lambda a, b, c: math.nan, UNIT, failures="skip"))
    f = counting(lambda a, b, c: a if f.calls < 200 else math.nan)
    with pytest.warns(MdfemWarning, match="32 points in a row"):
        result = estimate(Model(f, UNIT, failures="skip"))
    assert not result.converged and result.failed_share == 0


def test_a_passing_exception_is_retried():
    f = counting(lambda a, b, c: [a][f.calls % 10 == 0])
    assert estimate(Model(f, UNIT, smooth=True)).estimate == pytest.approx(0.5)
