"""The two rivals that are driven by error estimates."""

import math
from dataclasses import astuple

import numpy as np
import pytest

from experiments.reliability.family import case
from experiments.reliability.store import reference_of
from mdfem import (
    Budget,
    Cubature,
    FormulaField,
    Function,
    InputError,
    Levels,
    MaternField,
    MdfemWarning,
    Problem,
    estimate,
)
from mdfem.cubature.pointsets import export_rule
from mdfem.integrand.ridge import Ridge
from tests.presets import PRESETS

pytestmark = pytest.mark.parametrize("method", ["adaptive_single_level", "multilevel"])

SINE, SINE_VALUE, _ = PRESETS["sine_1d"]
EXPONENTIAL = Ridge("exp(s)", "j^-2")
J = np.arange(1, 10**5, dtype=float)
MEANS = {
    "uniform": np.prod(np.sinh(J**-2 / 2) / (J**-2 / 2)),
    "gaussian": math.exp(math.pi**4 / 180),
}


def with_meshes(finest):
    def f(variables, y, level):
        return EXPONENTIAL(variables, y) * (1 + 4.0**-level + 8.0**-level)

    return Function(f, levels=Levels(width=1, finest=finest, tau=2, d_prime=1))


def stopped(problem, epsilon, reason, **options):
    with pytest.warns(MdfemWarning, match=reason):
        result = estimate(problem, epsilon, **options)
    assert not result.converged
    assert epsilon < result.error_estimate < math.inf
    return result


@pytest.mark.parametrize(
    ("name", "epsilon"),
    [
        ("sine_1d", 1e-3),
        ("sine_1d", 1e-7),
        ("sine_1d_sparse", 1e-11),
        ("hat_1d", 1e-7),
        ("lognormal_1d", 1e-5),
        ("reciprocal", 1e-7),
        ("cosine_2d_fast", 1e-5),
    ],
)
def test_presets_meet_the_tolerance(method, name, epsilon):
    problem, value, _ = PRESETS[name]
    result = estimate(problem, epsilon, method=method)
    assert result.converged
    assert abs(result.estimate - value) <= epsilon
    assert result.error_estimate == result.error_parts.total <= epsilon
    assert math.fsum(term.value for term in result.terms) == result.estimate
    assert result.history[-1].solves == result.solves


@pytest.mark.parametrize("measure", MEANS)
@pytest.mark.parametrize("rule", ["auto", "sobol", "interlaced", "shifted", "monte_carlo"])
def test_every_rule_under_either_measure(method, rule, measure):
    epsilon = {"uniform": 1e-3, "gaussian": 2e-2}[measure] / (1 if rule == "monte_carlo" else 20)
    result = estimate(Function(EXPONENTIAL, measure=measure), epsilon, method=method, cubature=rule)
    assert abs(result.estimate - MEANS[measure]) <= epsilon


@pytest.mark.parametrize(("measure", "epsilon"), [("uniform", 1e-4), ("gaussian", 1e-2)])
def test_the_error_estimate_covers_the_error_over_many_seeds(method, measure, epsilon):
    f = Function(EXPONENTIAL, measure=measure)
    results = [estimate(f, epsilon, method=method, seed=seed) for seed in range(40)]
    ratios = [abs(r.estimate - MEANS[measure]) / r.error_estimate for r in results]
    assert len(set(ratios)) == 40
    assert sum(ratio > 1 for ratio in ratios) <= 1
    assert np.median(ratios) > 0.1


def test_mesh_levels_are_extrapolated_and_every_solve_is_counted(method):
    calls, f = [], with_meshes(20)
    counted = Function(
        lambda u, y, level: calls.append(len(y)) or f.f(u, y, level), levels=f.levels
    )
    result = estimate(counted, 1e-5, method=method)
    assert abs(result.estimate - MEANS["uniform"]) <= 1e-5
    assert 0 <= sum(calls) - result.solves <= 3  # Anchors that only the survey needed.
    levels = {term.level for term in result.terms[1:]}
    assert (len(levels) > 1) == (method == "multilevel")


def test_richardson_reaches_beyond_the_finest_mesh(method):
    levels = Levels(width=1, finest=5, tau=2, d_prime=1)
    f = Function(lambda u, y, level: y[:, 0] ** 2 * (1 + 4.0**-level), dimension=1, levels=levels)
    result = estimate(f, 5e-5, method=method)
    assert abs(result.estimate - 1 / 12) <= result.error_estimate <= 5e-5 < 4.0**-5 / 12


def test_leading_variables_amplify_the_truncation_error(method):
    # For constant modes, E[G] = exp(½·Σφ_j²)/12: the first one triples the effect of the others.
    modes = np.array([1.5, *0.1 * 0.7 ** np.arange(20)])
    field = FormulaField(modes=modes.tolist(), law="lognormal")
    result = estimate(Problem(field=field), 1e-4, method=method)
    kept = modes[np.array(result.terms[-1].variables) - 1]
    lost = (math.exp(modes @ modes / 2) - math.exp(kept @ kept / 2)) / 12
    assert 0.6 * lost < result.error_parts.truncation < 3 * lost


def test_a_peak_at_the_end_of_a_variable_is_not_missed(method):
    drawn = case("near_zero-17")  # One mode, x⁵, which takes a down to 1% of its mean.
    value, _, epsilon = astuple(reference_of(drawn))
    runs = [estimate(drawn.problem, epsilon, method=method, seed=seed) for seed in range(20)]
    assert sum(abs(run.estimate - value) > epsilon for run in runs) <= 1


def test_a_contrast_beyond_double_precision_keeps_the_estimate(method):
    problem = Problem(field=FormulaField(modes=[9], law="lognormal"))
    stopped(problem, 1e-3, "beyond double precision", method=method)


def test_variables_are_taken_by_size_not_by_index(method):
    field = FormulaField(modes=["0"] * 30 + ["1e-7*x", "1"])
    result = estimate(Problem(field=field), 1e-8, method=method)
    assert result.terms[-1].variables == (32,)
    assert result.estimate == pytest.approx(math.log(3) / 12, abs=1e-8)


def test_a_problem_with_no_source_or_no_modes(method):
    for problem, value in (
        (Problem(source=0), 0),
        (Problem(field=FormulaField(modes=[0])), 1 / 12),
    ):
        result = estimate(problem, 1e-9, method=method)
        assert (result.converged, result.warnings) == (True, ())
        assert result.estimate == pytest.approx(value, abs=1e-15)


def test_a_budget_of_solves_leaves_a_fair_estimate(method):
    result = stopped(SINE, 1e-12, "budget.solves", method=method, budget=Budget(solves=20_000))
    assert result.solves <= 20_000
    assert abs(result.estimate - SINE_VALUE) <= result.error_estimate < 1e-5


@pytest.mark.parametrize("limit", [{"seconds": 1e-9}, {"memory_gb": 1e-5}, {"solves": 1}])
def test_tiny_budgets_still_give_an_answer(method, limit):
    result = stopped(
        SINE, 1e-9, f"budget.{next(iter(limit))}", method=method, budget=Budget(**limit)
    )
    assert abs(result.estimate - SINE_VALUE) <= result.error_estimate


def test_the_finest_mesh_and_rounding_are_floors(method):
    result = stopped(with_meshes(3), 1e-8, "finer than the finest", method=method)
    assert abs(result.estimate - MEANS["uniform"]) <= result.error_estimate < 0.1
    result = stopped(Function(EXPONENTIAL), 1e-300, "Rounding", method=method)
    assert abs(result.estimate - MEANS["uniform"]) <= result.error_estimate < 1e-5


def test_modes_that_do_not_decay_are_never_called_converged(method):
    with pytest.warns(MdfemWarning, match="decay|ran out"):
        f = Function(Ridge("cos(s)", "1e-6"))
        assert not estimate(f, 1e-3, method=method, budget=Budget(solves=10**4)).converged


def test_the_error_estimate_covers_the_modes_that_a_field_leaves_out(method):
    few, many = (Problem(field=MaternField(1, 0.3, 1.5, n, law="lognormal")) for n in (4, 100))
    result = stopped(few, 1e-4, "field.count", method=method)
    gap = abs(result.estimate - estimate(many, 1e-4, method=method).estimate)
    assert 1e-3 < gap <= result.error_estimate < 5 * gap


def test_a_rule_file_is_used_up_to_its_size(method, tmp_path):
    export_rule(tmp_path / "rule.txt", "sobol", 40, 7)
    options = {"method": method, "cubature": Cubature("file", path=tmp_path / "rule.txt")}
    assert abs(estimate(SINE, 1e-5, **options).estimate - SINE_VALUE) <= 1e-5
    stopped(SINE, 1e-10, "rule has", **options)


@pytest.mark.parametrize("cubature", [Cubature("gauss"), Cubature(replications=1)])
def test_rules_with_no_error_estimate_are_refused(method, cubature):
    with pytest.raises(InputError, match="cubature"):
        estimate(SINE, 1e-3, method=method, cubature=cubature)
