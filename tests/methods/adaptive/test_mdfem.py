"""The adaptive MDFEM meets its tolerance, or says that it has not."""

import math

import numpy as np
import pytest

from mdfem import (
    Budget,
    Cubature,
    Cube,
    FormulaField,
    Function,
    InputError,
    LShape,
    MdfemWarning,
    PointValue,
    Problem,
    Square,
    estimate,
)
from tests.presets import PRESETS

J = np.arange(1, 1e6)
DECADES = {
    "sine_1d": 9,
    "hat_1d": 10,
    "sine_1d_sparse": 13,
    "hat_1d_sparse": 13,
    "cosine_2d_slow": 8,
    "cosine_2d_fast": 8,
    "lognormal_1d": 8,
    "reciprocal": 11,
}


def check(problem, exact, epsilon, **options):
    result = estimate(problem, epsilon, **options)
    assert result.converged
    assert result.error_estimate <= epsilon
    assert abs(result.estimate - exact) <= epsilon
    return result


def stopped(problem, epsilon, reason, **options):
    with pytest.warns(MdfemWarning, match="not reached"):
        result = estimate(problem, epsilon, **options)
    assert not result.converged
    assert reason in result.reason
    return result


def ridge(function, weight, **options):
    return Function(lambda v, y: function(y @ weight(np.array(v, dtype=float))), **options)


def constant_modes(halves):
    """With φ_j = 2·p_j, E[G] = E[1/a]/12, and E[1/a] = ∫e^−s·Π sinh(s·p_j)/(s·p_j) ds."""
    s = np.exp(np.arange(-40, 12, 0.05))
    z = np.outer(s, halves)
    logs = (z + np.log(-np.expm1(-2 * z) / (2 * z))).sum(axis=1)
    field = FormulaField(modes=[2 * float(p) for p in halves])
    return Problem(field=field), 0.05 * (s * np.exp(logs - s)).sum() / 12


@pytest.mark.parametrize("name", DECADES)
def test_presets_meet_every_decade(name):
    problem, reference, _ = PRESETS[name]
    for digits in range(3, DECADES[name] + 1):
        check(problem, reference, 10.0**-digits)


def test_cookies():
    check(*PRESETS["cookies"][:2], 1e-3)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_lower_orders(order):
    check(*PRESETS["sine_1d"][:2], 1e-7, order=order)


@pytest.mark.parametrize("rule", ["sobol", "interlaced", "shifted", "monte_carlo"])
def test_randomised_rules(rule):
    result = check(*PRESETS["sine_1d"][:2], 1e-4 if rule == "monte_carlo" else 1e-5, cubature=rule)
    assert 0 < result.standard_error < result.error_parts.cubature


def test_one_replication_gives_no_error_estimate():
    with pytest.raises(InputError, match="replications"):
        estimate(Problem(), 1e-3, cubature=Cubature("sobol", replications=1))


@pytest.mark.parametrize("epsilon", [1e-2, 1e-3, 1e-6])
@pytest.mark.parametrize("halves", [[0.999], [0.98, 0.015], [0.4975, 0.4975], [0.6, 0.35, 0.04]])
def test_a_coefficient_close_to_zero(halves, epsilon):
    check(*constant_modes(halves), epsilon)


@pytest.mark.parametrize(
    ("domain", "functional", "at_the_mean", "epsilon"),
    [
        (LShape(), {}, 0.2140758036, 1e-5),
        (Cube(), {}, 0.0201685003, 1e-4),
        (Square(), {"functional": PointValue([0.5, 0.5])}, 0.0736713533, 1e-8),
    ],
)
def test_corners_and_points(domain, functional, at_the_mean, epsilon):
    """For a = 1 + y, E[G] is log 3 times the classical value for the Laplacian."""
    problem = Problem(domain, FormulaField(modes=["1"]), **functional)
    check(problem, math.log(3) * at_the_mean, epsilon)


@pytest.mark.parametrize(
    ("function", "exact", "epsilon"),
    [
        (ridge(lambda s: 1000 + np.cos(s), lambda j: 5 / j**2),
         1000 + np.sinc(5 / J**2 / (2 * np.pi)).prod(), 1e-5),
        (ridge(np.exp, lambda j: 2 / j**2, measure="gaussian"), math.exp(math.pi**4 / 45), 1e-3),
        (ridge(np.exp, lambda j: 0.5 + 0 * j, dimension=30), (4 * math.sinh(0.25)) ** 30, 1e-2),
        (ridge(lambda s: s**4, lambda j: j**-2),
         (math.pi**4 / 90) ** 2 / 48 - (J**-8).sum() / 120, 1e-7),
        (Function(lambda v, y: (abs(y - 0.1) - 0.1) @ np.array(v, float) ** -3),
         0.16 * (J**-3).sum(), 1e-3),
        (Function(lambda v, y: 7 + (v[:3] == (1, 2, 3)) * y[:, :3].prod(axis=1) ** 2, dimension=5),
         7 + 12.0**-3, 1e-5),
    ],
    ids=["signs", "gaussian", "equal", "polynomial", "kinks", "only-together"],
)  # fmt: skip
def test_functions_unlike_the_growth_model(function, exact, epsilon):
    check(function, exact, epsilon)


def test_the_record_adds_up():
    reports = []
    result = check(*PRESETS["sine_1d"][:2], 1e-7, progress=reports.append)
    assert math.fsum(term.value for term in result.terms) == pytest.approx(
        result.estimate, abs=1e-16
    )
    spent = sum(term.cost for term in result.terms) + result.sampled_cost
    assert spent == pytest.approx(result.cost)
    assert len({term.variables for term in result.terms}) == result.active_set_size
    last = result.history[-1]
    assert (last.estimate, last.solves) == (result.estimate, result.solves)
    assert last.error_parts.total == result.error_estimate
    assert 0 <= min(reports) < 0.5 < max(reports) < 1


def test_rounds_grow_like_the_logarithm_of_the_work():
    results = [estimate(PRESETS["reciprocal"][0], epsilon) for epsilon in (1e-6, 1e-11)]
    assert results[1].active_set_size > 10 * results[0].active_set_size
    assert len(results[1].history) < 2.5 * len(results[0].history)


@pytest.mark.parametrize("solves", [1, 10, 500])
def test_the_budget_of_solves_is_kept(solves):
    problem, reference, _ = PRESETS["sine_1d"]
    result = stopped(problem, 1e-9, "budget.solves", budget=Budget(solves=solves))
    assert result.solves <= solves
    assert abs(result.estimate - reference) <= result.error_estimate


@pytest.mark.parametrize(
    ("budget", "reason"),
    [(Budget(seconds=1e-3), "budget.seconds"), (Budget(memory_gb=0.004), "budget.memory_gb")],
)
def test_time_and_memory_stop_a_run_with_an_honest_estimate(budget, reason):
    problem, reference, _ = PRESETS["cosine_2d_fast"]
    result = stopped(problem, 1e-9, reason, budget=budget)
    assert abs(result.estimate - reference) <= result.error_estimate


def test_a_tolerance_below_rounding():
    problem, reference, uncertainty = PRESETS["sine_1d_sparse"]
    result = stopped(problem, 1e-20, "Rounding")
    assert abs(result.estimate - reference) <= 2 * uncertainty


def test_a_mode_that_no_mesh_resolves_is_named():
    problem = Problem(field=FormulaField(modes=["0.1*sin(pi*x)", "0.5*sin(1e8*x)"]))
    stopped(problem, 1e-5, "Mode 2 is not resolved")


@pytest.mark.parametrize("height", [1.98, 1.9998])
def test_an_inclusion_close_to_zero_where_little_flows(height):
    exact = 1 / 12 + 0.002 / 3 * (math.atanh(height / 2) / (height / 2) - 1)
    for epsilon in (1e-3, 3e-4, 1e-4):
        check(Problem(field=FormulaField(modes=[f"{height}*(0.4 < x < 0.6)"])), exact, epsilon)


def test_nodes_beyond_double_precision_lose_no_estimate():
    result = stopped(Problem(field=FormulaField(modes=["4"], law="lognormal")), 1e-6, "precision")
    assert abs(result.estimate - math.exp(8) / 12) <= result.error_estimate
