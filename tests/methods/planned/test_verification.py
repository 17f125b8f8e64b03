"""A planned run has converged only if an independent estimate confirms it."""

import numpy as np
import pytest

from mdfem import Budget, Function, Levels, MdfemWarning, Theory, estimate, plan
from tests.presets import PRESETS

pytestmark = pytest.mark.filterwarnings("error::mdfem.MdfemWarning")
RECIPROCAL, TRUTH, _ = PRESETS["reciprocal"]
QUARTIC = Theory(weights="j^-4")


@pytest.mark.usefixtures("recwarn")
@pytest.mark.parametrize("method", ["mdfem", "single_level"])
def test_the_verdict_is_the_truth_on_both_sides_of_the_tolerance(method):
    verdicts = set()
    for epsilon in np.geomspace(1e-1, 1e-3 if method == "mdfem" else 1e-6, 13):
        result = estimate(RECIPROCAL, epsilon, method=method, cubature="interlaced")
        error = abs(result.estimate - TRUTH)
        assert result.converged == (error <= epsilon)
        assert result.theory["check"] == ("passed" if result.converged else "missed")
        assert error <= result.error_estimate
        verdicts.add(result.converged)
    assert verdicts == {True, False}


def test_a_miss_warns_and_leaves_the_cost_and_the_estimate_to_the_plan():
    with pytest.warns(MdfemWarning, match="not reached: an independent estimate.*differs by"):
        result = estimate(RECIPROCAL, 1e-4, method="single_level")
    planned = plan(RECIPROCAL, 1e-4, method="single_level")
    assert abs(result.estimate - TRUTH) == pytest.approx(4.9e-4, abs=1e-5)
    assert result.cost == planned.cost
    assert result.solves == planned.solves + result.theory["check_solves"]


@pytest.mark.parametrize("method", ["mdfem", "single_level"])
def test_a_variable_that_the_weights_call_negligible_is_found(method):
    def late(variables, points):
        return points**2 @ (np.array(variables) == 30)

    with pytest.warns(MdfemWarning, match="differs by 0.083"):
        result = estimate(Function(late, dimension=40), 1e-2, method=method, theory=QUARTIC)
    assert result.estimate == 0


@pytest.mark.parametrize(("epsilon", "level"), [(0.5, 0), (1e-3, 2)])
def test_a_mesh_short_of_its_rate_is_found(epsilon, level):
    def solver(variables, points, on):
        return np.full(len(points), 2 * epsilon * 2.0 ** (level - on))

    function = Function(solver, levels=Levels(width=0.5, finest=12, tau=4, d_prime=1))
    with pytest.warns(MdfemWarning, match="not reached"):
        result = estimate(function, epsilon, method="single_level", theory=QUARTIC)
    assert result.estimate == 2 * epsilon


def test_a_check_that_the_budget_cuts_short_says_so():
    options = {"method": "single_level", "cubature": "gauss"}
    problem = PRESETS["sine_1d_sparse"][0]
    budget = Budget(solves=int(plan(problem, 1e-9, **options).solves) + 3)
    with pytest.warns(MdfemWarning, match="could not be confirmed.*budget.solves"):
        result = estimate(problem, 1e-9, budget=budget, **options)
    assert (result.converged, result.theory["check"]) == (False, "undecided")
