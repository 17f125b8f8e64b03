"""The modes that a sample leaves out are replaced by their effective conductivity."""

import math

import numpy as np
import pytest

from mdfem import Boundary, Cube, Interval, MaternField, Outflow, Problem, Square, estimate
from mdfem.fem.homogenisation import effective_factors
from mdfem.fem.integrand import PdeIntegrand
from mdfem.integrand.base import Homogenised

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


def test_a_layered_flow_cell_and_its_dual_have_opposite_mean_logarithms():
    """By Keller's duality, 1/a in the cell turned by 90 degrees has the reciprocal outflow."""
    logarithm = Outflow("right", transform="log(s)")
    along, across = (
        estimate(Problem(Square(), rough(lengths), 0, logarithm, SIDES), 0.01)
        for lengths in ([0.5, 0.1], [0.1, 0.5])
    )
    assert along.converged and across.converged and along.estimate > 0.1
    assert abs(along.estimate + across.estimate) <= 0.02
