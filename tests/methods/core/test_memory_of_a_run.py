"""A loss that a run has seen binds all that it does later, and its checks fit the budget."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

from mdfem import (
    Boundary,
    Budget,
    FormulaField,
    Interval,
    MdfemWarning,
    PointValue,
    Problem,
    estimate,
)
from mdfem.methods.core.confidence import CONFIDENCE, UNSEEN, half_width_of_sum, student_factor
from mdfem.methods.core.evidence import Evidence
from tests.methods.adaptive.test_checks import dense

METHODS = ["adaptive_mdfem", "adaptive_single_level", "multilevel"]
THRESHOLD = 2.0537489  # A standard normal passes it with a probability of 2%.


def cost_and_loss(loss, size):
    def f(y):
        return np.exp(0.1 * y[:, 0]) + loss(y.sum(axis=1) / math.sqrt(size) - THRESHOLD)

    return dense(f, size, "gaussian")


def rod(transform=None):
    """u(1) = exp(−0.1·y)."""
    ends = {"left": Boundary(value=0), "right": Boundary(inflow=1)}
    field = FormulaField(modes=["0.1"], law="lognormal")
    return Problem(Interval(), field, 0, PointValue([1], transform=transform), ends)


LOSSES = {
    "jump": (cost_and_loss(lambda z: 100 * (z > 0), 6), 3.0050125),
    "kink": (cost_and_loss(lambda z: 30 * np.maximum(z, 0), 16), 1.2253073),
    "transform": (rod("s + 100*(s > 1.36)"), math.exp(0.005) + 100 * ndtr(-10 * math.log(1.36))),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", LOSSES)
def test_a_rare_loss_beside_a_smooth_cost_is_counted(name, method):
    problem, true = LOSSES[name]
    result = estimate(problem, rtol=0.01, method=method, seed=5)
    assert result.converged and abs(result.estimate - true) <= 0.01 * true
    assert result.unseen_probability <= 0.003


@pytest.mark.parametrize("method", METHODS)
def test_an_analytic_output_has_no_unseen_events(method):
    assert estimate(rod(), 1e-4, method=method).unseen_probability is None


def exponential():
    return dense(lambda y: np.exp(y[:, 0]), 1)


def test_a_smaller_budget_gives_a_smaller_check_and_still_converges():
    full, unseen = estimate(exponential(), 1e-6), []
    assert 0 < full.unseen_probability <= 0.003 and not full.warnings
    for solves in (2000, 200, 19):
        with pytest.warns(MdfemWarning, match="The budget left"):
            result = estimate(exponential(), 1e-6, budget=Budget(solves=solves))
        assert result.converged and result.solves <= solves
        assert result.estimate == pytest.approx(2 * math.sinh(0.5), abs=1e-6)
        unseen.append(result.unseen_probability)
    assert full.unseen_probability < unseen[0] < unseen[1] < unseen[2] == 1


def test_the_cost_without_the_checks_is_that_of_the_terms():
    small, large = (estimate(exponential(), epsilon) for epsilon in (1e-3, 1e-12))
    assert 13 <= small.cost - small.check_cost < large.cost - large.check_cost < 60
    assert small.check_cost >= 2048


def test_the_rule_of_three_holds_at_the_confidence_of_the_intervals():
    assert abs((1 - UNSEEN / 10**6) ** 10**6 + CONFIDENCE - 1) < 1e-6


def test_an_interval_for_a_sum_has_the_freedom_of_its_terms():
    one, none = np.ones(1), np.zeros(1)
    assert half_width_of_sum([one, none], 8) == pytest.approx(4.029, abs=1e-3)  # Student's tables
    assert half_width_of_sum([one, one], 8) == pytest.approx(2**0.5 * student_factor(14))


def test_an_extreme_that_was_seen_bounds_a_later_sample_that_misses_it():
    evidence, values = Evidence(np.array([True, False])), np.zeros((2, 2048))
    values[:, :40] = 100
    evidence.note_range(values)
    evidence.note_sample(values, np.ones(2048))
    evidence.note_sample(values[:, -32:], np.ones(32))
    rough, analytic = evidence.unseen_bound(32)
    assert rough >= 100 * 40 / 2048 and analytic == 0
    assert not evidence.unseen_bound(4096).any()


W = 0.3 * np.arange(1, 13.0) ** -1.5
EXCESS = 5 * ndtr(-2) - 2 * math.exp(-2) / math.sqrt(2 * math.pi)
SMALL_LOSSES = {
    "corner": (lambda y: (y[:, 7] > 1.3) * (y[:, 10] < -1), ndtr(-1.3) * ndtr(-1)),
    "square": (lambda y: 2 * np.maximum(y[:, 5:9].sum(axis=1) / 2 - 2, 0) ** 2, 2 * EXCESS),
}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("name", SMALL_LOSSES)
def test_a_small_loss_does_not_hide_in_the_residual_of_a_large_smooth_part(name, seed):
    loss, mean = SMALL_LOSSES[name]
    f = dense(lambda y: 300 * np.exp(y @ W) + loss(y), 12, "gaussian")
    result = estimate(f, 3e-3, seed=seed)
    assert result.converged and abs(result.estimate - 300 * math.exp(W @ W / 2) - mean) <= 3e-3
