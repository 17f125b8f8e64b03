"""Functions that look harmless from the anchor, or whose samples mislead."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

from mdfem import Budget, FormulaField, Function, Levels, MdfemWarning, Problem, estimate
from mdfem.integrand.ridge import Ridge


def dense(g, count, measure="uniform", finite=True, **options):
    """A function of all of y₁ … y_count, which may keep quiet about having no others."""

    def f(variables, points, *level):
        j, y = np.array(variables), np.zeros((len(points), count))
        y[:, j[j <= count] - 1] = points[:, j <= count]
        return g(y, *level)

    return Function(f, measure=measure, dimension=count if finite else None, **options)


def neighbours(variables, y):
    j = np.array(variables, dtype=float)
    k = np.flatnonzero(np.diff(j) == 1)
    return 1 + (y[:, k] * y[:, k + 1]) ** 2 @ j[k] ** -3


def call(y):
    return math.exp(-0.05) * np.maximum(100 * np.exp(0.03 + 0.2 * y[:, 0]) - 100, 0)


LAYERS = FormulaField(modes=["1.1*(x<0.5)", "1.1*(x>0.5)"], law="lognormal")
SMOOTHED = Function(Ridge("0.5+0.5*erf((s-0.55)/0.05)", "j^-2"))
CASES = {
    "layers": (Problem(field=LAYERS), 0.1067698962, 1e-5),
    "chain": (dense(lambda y: np.exp(4 * (y[:, 1:] * y[:, :-1]).sum(1)), 10), 1.68373425, 3e-2),
    "neighbours": (Function(neighbours, measure="gaussian"), 2.20205690, 1e-2),
    "squares": (dense(lambda y: (y**2).prod(1), 5, "gaussian", finite=False), 1, 3e-2),
    "sines": (dense(lambda y: (np.sin(2 * np.pi * y) ** 2).prod(1), 4), 0.0625, 1e-3),
    "call": (dense(call, 1, "gaussian"), 10.45058357, 1e-2),
    "kinks": (dense(lambda y: np.abs(4 * y).prod(1), 4), 1, 1e-2),
    "smoothed": (SMOOTHED, 0.01689805, 1e-3),
    "half": (Function(Ridge("s>0", "j^-3")), 0.5, 1e-2),
    "far apart": (dense(lambda y: (12 * y[:, 1500] * y[:, 2900]) ** 2, 3000), 1, 0.1),
}


@pytest.mark.parametrize("method", ["adaptive_single_level", "multilevel"])
@pytest.mark.parametrize("name", CASES)
def test_what_hides_from_the_anchor_is_found(name, method):
    problem, value, epsilon = CASES[name]
    result = estimate(problem, epsilon, method=method)
    assert result.converged
    assert abs(result.estimate - value) <= epsilon


def jump(random):
    u = random.uniform(-0.5, 0.5)
    return dense(lambda y: np.exp(y[:, 0]) * (y[:, 0] > u), 1), math.exp(0.5) - math.exp(u), 2e-3


def heavy_tails(random):
    mean = 4 * math.exp(2.5**2 / 2)
    return dense(lambda y: np.exp(2.5 * y).sum(1), 4, "gaussian"), mean, 0.1 * mean


def rare_payoff(random):
    t = random.uniform(2.5, 3.5)
    mean = 1e4 * (math.exp(-(t**2) / 2) / math.sqrt(2 * math.pi) - t * ndtr(-t))
    f = dense(lambda y: 1e4 * np.maximum(y.sum(1) / 3**0.5 - t, 0), 3, "gaussian")
    return f, mean, 0.3 * mean


def rare_corner(random):
    return dense(lambda y: (y > 0.4).all(axis=1), 3), 1e-3, 5e-4


@pytest.mark.parametrize("draw", [jump, heavy_tails, rare_payoff, rare_corner])
def test_intervals_hold_over_many_seeds(draw):
    ratios = []
    for seed in range(40):
        f, mean, epsilon = draw(np.random.default_rng(seed))
        result = estimate(f, epsilon, method="multilevel", seed=seed)
        assert result.converged
        ratios.append(abs(result.estimate - mean) / result.error_estimate)
    assert sorted(ratios)[-2] < 1
    assert 0.1 < max(ratios) < 2


def test_a_narrow_strip_in_a_smooth_function_is_met():
    f, mean = dense(lambda y: np.exp(y[:, 0]) * (y[:, 0] > -0.499), 1), math.e**0.5 - math.e**-0.499
    for seed in range(5):
        assert abs(estimate(f, 1e-4, method="multilevel", seed=seed).estimate - mean) <= 1e-4


def test_an_indicator_that_never_fires_has_the_rule_of_three():
    f = dense(lambda y: y[:, 0] > 1, 2)
    with pytest.warns(MdfemWarning, match="assumed to jump by at most 1"):
        result = estimate(f, 1e-3, method="multilevel")
    assert (result.estimate, result.converged) == (0, True)
    assert result.error_estimate == pytest.approx(math.log(200) / (result.terms[1].points / 2))


def test_a_constant_ends_and_says_what_was_assumed():
    f = Function(lambda u, y: np.full(len(y), 3.0), dimension=2)
    with pytest.warns(MdfemWarning, match="assumed to be constant"):
        result = estimate(f, 1e-9, method="multilevel")
    assert (result.estimate, result.converged) == (3, True)


def test_an_indicator_that_flips_at_the_anchor_on_a_fine_mesh():
    levels = Levels(width=1, finest=12, tau=2, d_prime=1)
    f = dense(lambda y, level: y[:, 0] + 0.1 * 4.0**-level > 1e-4, 1, levels=levels)
    result = estimate(f, 2e-2, method="multilevel")
    assert abs(result.estimate - 0.5) <= result.error_estimate <= 2e-2


def test_a_run_that_stops_early_does_not_claim_that_a_rare_event_is_impossible():
    f = Function(Ridge("s>3", "j^-2"), measure="gaussian")
    with pytest.warns(MdfemWarning, match="budget.solves"):
        result = estimate(f, 1e-5, method="multilevel", budget=Budget(solves=30_000))
    assert abs(result.estimate - ndtr(-3 * 90**0.5 / math.pi**2)) <= result.error_estimate


def test_levels_that_stall_are_not_called_converged():
    class Stalled(Function):
        def mesh_error(self, level):
            return np.array([0.1])

    levels = Levels(width=1, finest=4, tau=2, d_prime=1)
    f = Stalled(lambda u, y, level: y[:, 0] ** 2, dimension=1, levels=levels)
    with pytest.warns(MdfemWarning, match="finer than the finest"):
        assert estimate(f, 1e-3, method="multilevel").error_estimate >= 0.1


def test_more_variables_than_any_rule_has():
    count = 30_000
    f = Function(lambda u, y: (y**2).sum(axis=1) / count, measure="gaussian", dimension=count)
    result = estimate(f, 1e-2, method="adaptive_single_level")
    assert abs(result.estimate - 1) <= 1e-2
    assert len(result.terms[-1].variables) > 0.99 * count
