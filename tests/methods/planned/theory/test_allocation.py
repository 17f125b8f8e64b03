import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize

from mdfem.methods.planned.theory.allocation import allocate_points, allocate_points_and_widths
from mdfem.methods.planned.theory.rates import Rates, highest_rate, kernel_mean, log_proven_constant

SIZES = np.array([1, 1, 1, 2, 2, 3])
GAMMA = np.array([1, 0.2, 0.03, 0.2, 0.03, 0.006])
COUNTS = np.array([1.0, 1, 3, 1, 2, 1])
EPSILON = 1e-3


def optimum(cost, error, unknowns):
    """Minimise cost(x) subject to error(x) ≤ ε/2, over x > 0."""
    found = minimize(
        lambda t: np.log(cost(np.exp(t))),
        np.zeros(unknowns),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda t: np.log(EPSILON / 2 / error(np.exp(t)))},
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    return np.exp(found.x)


def terms(rates):
    """A_u by its definition, and the allocation's arguments by our route."""
    a = GAMMA * 2**rates.rate * SIZES ** (rates.lambda_1 * SIZES)
    log_bounds = np.log(GAMMA * rates.kernel_mean**SIZES)
    return a, (rates.log_amplitudes(SIZES, log_bounds), rates.log_costs(SIZES), COUNTS)


@pytest.mark.parametrize(
    ("rate", "tau", "d_prime", "lambda_1"), [(1.4, 4, 1, 0), (0.6, 2, 3, 0), (3.9, 6, 1, 0.7)]
)
def test_points_and_widths_match_an_optimiser(rate, tau, d_prime, lambda_1):
    rates = Rates(
        p_star=0.1, rate=rate, alpha=2, rho=2, tau=tau, d_prime=d_prime, lambda_1=lambda_1
    )
    a, arguments = terms(rates)
    expected = optimum(
        lambda x: COUNTS @ (x[:6] * x[6:] ** -d_prime * 2**SIZES * SIZES),
        lambda x: COUNTS @ (a * x[:6] ** -rate + 2**SIZES * x[6:] ** tau),
        12,
    )
    ours = np.exp(np.hstack(allocate_points_and_widths(*arguments, SIZES, rates, EPSILON)))
    assert ours == pytest.approx(expected, rel=1e-4)


def test_the_empty_set_takes_a_share_for_its_mesh_alone():
    rates = Rates(p_star=0.1, rate=1.4, alpha=2, rho=2, tau=4, d_prime=1)
    sizes, a = np.array([0, 1, 2]), np.array([2.0, 1.0, 0.1])
    arguments = np.log(a), rates.log_costs(sizes), np.ones(3), sizes
    k, h = np.exp(allocate_points_and_widths(*arguments, rates, EPSILON))
    assert k[0] == 1
    assert a[1:] @ k[1:] ** -1.4 + 2**sizes @ h**4 == pytest.approx(EPSILON / 2)


@pytest.mark.parametrize("q", [1, 2, 3.5, math.inf])
@pytest.mark.parametrize("lambda_1", [0, 0.8])
def test_points_match_an_optimiser(q, lambda_1):
    rates = Rates(p_star=0.3, rate=1.7, alpha=2, rho=2, q=q, lambda_1=lambda_1, cost=lambda k: 5**k)
    a, arguments = terms(rates)

    def error(k):
        each = a * k**-1.7
        return each if q == math.inf else (COUNTS @ each**q) ** (1 / q)

    expected = optimum(lambda k: COUNTS @ (k * 5**SIZES), error, 6)
    assert np.exp(allocate_points(*arguments, rates, EPSILON)) == pytest.approx(expected, rel=1e-4)


def test_kernel_means():
    means = [kernel_mean(alpha) for alpha in (1, 2, 3, 4)]
    assert means == pytest.approx([0.471405, 0.263482, 0.254172, 0.253941], abs=5e-7)
    half = quad(lambda y: math.sqrt(y**2 + y**3 / 3) * math.exp(-(y**2) / 2), 0, 20)[0]
    assert kernel_mean(2, "gaussian") == pytest.approx(half * math.sqrt(2 / math.pi))


def test_rounding_does_not_decide_the_case():
    assert highest_rate(0.4, 1, 4, 2) == 1
    assert highest_rate(4 / 7, 1, 4, 2) == 0.5


def test_proven_constants():
    def constant(alpha, rate):
        return math.exp(log_proven_constant(alpha, rate, np.array([2]))[0])

    assert constant(1, 0.5) == pytest.approx(2**0.5 * 1.25)
    base = (13 / 12) ** 0.625 + 1 / (3**0.625 * (2**1.25 - 2))
    assert constant(1, 0.8) == pytest.approx(2**0.8 * base**1.6)
    assert constant(2, 1) == pytest.approx(4 * (2 * 2 * 2**0.5 * 2.25 * 5 / 3 * 2.25) ** 2)
    assert 709 < log_proven_constant(6, 5.9, np.array([5]))[0] < math.inf
