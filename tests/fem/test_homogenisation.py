"""The modes that a sample leaves out are replaced by their effective conductivity."""

import math
import time

import numpy as np
import pytest

from mdfem import (
    Boundary,
    Budget,
    Cube,
    Interval,
    MaternField,
    MdfemWarning,
    Outflow,
    Problem,
    Square,
    Statistics,
    estimate,
)
from mdfem.fem.homogenisation import effective_factors
from mdfem.fem.integrand import PdeIntegrand
from mdfem.integrand.base import Homogenised
from mdfem.methods.core.account import Account

SIDES = {"left": Boundary(value=1), "right": Boundary(value=0), "rest": Boundary()}


def rough(length):
    return MaternField(1, length, 0.5, law="lognormal")


@pytest.mark.parametrize("domain", [Interval(), Square(), Cube()])
def test_an_isotropic_field_has_the_factor_of_landau_and_matheron(domain):
    field, active = rough(0.3).on(domain), range(1, 65)
    exponent = field.spectrum(active).rest * (1 / 2 - 1 / domain.dim)
    factors = effective_factors(field, np.array(active))
    np.testing.assert_allclose(np.log(factors), exponent, atol=5e-3)


def test_layers_have_the_arithmetic_mean_along_them_and_the_harmonic_one_across():
    problem = Problem(Square(), rough([1e3, 0.01]), 0, Outflow("right"), SIDES)
    integrand, y = PdeIntegrand(problem), np.full((1, 1), 1e-9)
    half = integrand.expansion.spectrum(range(1, 2)).rest / 2
    assert np.log(effective_factors(integrand.expansion, np.array([1]))) == pytest.approx(
        [half, -half], rel=0.02
    )
    assert integrand.change(Homogenised([1]), y, 0) == pytest.approx(math.expm1(half), rel=0.02)
    assert integrand.change((1,), y, 0) == pytest.approx(0, abs=1e-8)


def test_a_layered_flow_cell_and_its_dual_have_opposite_logarithms():
    """By Keller's duality, 1/a in the cell turned by 90 degrees has the reciprocal outflow."""
    logarithm, median = Outflow("right", transform="log(s)"), Statistics(quantiles=[0.5], rtol=0.1)
    along, across = (
        estimate(Problem(Square(), rough(lengths), 0, logarithm, SIDES), 0.01, statistics=median)
        for lengths in ([0.5, 0.1], [0.1, 0.5])
    )
    assert along.converged and across.converged and along.estimate > 0.1
    assert abs(along.estimate + across.estimate) <= 0.02
    medians = along.statistics, across.statistics
    assert abs(sum(m.quantiles[0] for m in medians)) <= sum(m.quantiles_error[0] for m in medians)
    assert along.cost < 4e7  # With the fine modes at 0, the median needs four times as many.


def test_a_run_that_cannot_finish_has_an_estimate_from_the_meshes_that_it_can_afford(monkeypatch):
    """The clock is the model's, so that the machine does not matter."""
    spent, charge = [0.0], Account.charge

    def timed(account, integrand, count, level, variables):
        spent[0] += count * integrand.seconds(level)
        return charge(account, integrand, count, level, variables)

    monkeypatch.setattr(Account, "charge", timed)
    monkeypatch.setattr(time, "perf_counter", lambda: spent[0])
    problem = Problem(Square(), rough(0.05), 0, Outflow("right", transform="log(s)"), SIDES)
    with pytest.warns(MdfemWarning, match="not reached"):
        small, large = (
            estimate(problem, 1e-3, budget=Budget(seconds=2, memory_gb=gb)) for gb in (0.5, 4)
        )
    assert abs(large.estimate) <= large.error_estimate <= min(0.1, small.error_estimate)
