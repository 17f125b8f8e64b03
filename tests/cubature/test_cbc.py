from fractions import Fraction

import numpy as np
import pytest

from mdfem.cubature.cbc import construct
from mdfem.cubature.nets import ONE
from mdfem.cubature.pointsets import PointSets
from mdfem.cubature.polynomials import (
    PolynomialLattice,
    power_of_x,
    powers_of_x,
    primitive_polynomial,
)


def coordinate(n, z, modulus):
    """The first m digits of n·z/p, by schoolbook multiplication and division."""
    m, product = modulus.bit_length() - 1, 0
    for place in range(n.bit_length()):
        product ^= (n >> place & 1) * z << place
    remainder, quotient = product << m, 0
    while (shift := remainder.bit_length() - 1 - m) >= 0:
        remainder, quotient = remainder ^ modulus << shift, quotient | 1 << shift
    return quotient % 2**m / 2**m


def leading(x):
    return np.where(x > 0, 2 ** np.floor(np.log2(np.maximum(x, 1e-300))), 0)


def merit(columns, alpha, weights):
    t = leading(np.array(columns))
    omega = (1 - (2**alpha - 1) * t ** (alpha - 1)) / (2**alpha - 2) if alpha > 1 else 1 / 4 - t / 2
    groups = [np.prod(1 + omega[i : i + alpha], axis=0) for i in range(0, len(t), alpha)]
    return np.prod([1 + w * (g - 1) for w, g in zip(weights, groups, strict=False)], axis=0).mean()


@pytest.mark.parametrize("alpha", [1, 2, 3])
@pytest.mark.parametrize("weights", [(1.0, 1.0, 1.0), (0.9, 0.2, 0.05, 0.001)])
@pytest.mark.parametrize("m", [4, 7])
def test_each_component_is_as_good_as_that_of_naive_cbc(m, alpha, weights):
    rule = construct(m, alpha, weights)
    column = {z: [coordinate(n, z, rule.modulus) for n in range(2**m)] for z in range(1, 2**m)}
    for step, chosen in enumerate(rule.vector):
        earlier = [column[z] for z in rule.vector[:step]]
        free = set(column) - set(rule.vector[:step])
        merits = {z: merit([*earlier, column[z]], alpha, weights) for z in free}
        assert merits[chosen] == pytest.approx(min(merits.values()), rel=1e-14)


def test_the_merit_that_latnet_builder_publishes_is_reached():
    # 1 + Γ·(¼ − t/2) is a multiple of 1 + 0.1·(2 − 6t) for Γ = 4/3.
    x = construct(10, 1, (4 / 3,) * 10).net().digits(0, 1024) / ONE
    value = np.prod(1 + 0.1 * (2 - 6 * leading(x)), axis=1).mean() - 1
    assert value == pytest.approx(0.00081814774, abs=1e-11)


@pytest.mark.parametrize("alpha", [1, 2, 3, 11])
def test_points_follow_the_definition(alpha):
    vector = tuple(range(3, 3 + 2 * alpha))
    points = PolynomialLattice(67, vector, alpha).net().digits(0, 64)
    for n, j in np.ndindex(64, 2):
        digits = [f"{int(coordinate(n, z, 67) * 64):06b}" for z in vector[j * alpha :][:alpha]]
        woven = "".join(map("".join, zip(*digits, strict=True)))
        assert points[n, j] == int(Fraction(int(woven, 2), 2 ** len(woven)) * ONE)


@pytest.mark.parametrize("m", [1, 2, 3, 8, 9, 12, 18])
def test_x_generates_the_field(m):
    assert np.array_equal(np.sort(powers_of_x(primitive_polynomial(m))), np.arange(1, 2**m))


def test_an_irreducible_modulus_that_is_not_primitive_is_passed_over():
    assert power_of_x(51, 283) == 1
    assert primitive_polynomial(8) == 285


def test_fast_decaying_weights_repeat_no_component_until_all_are_taken():
    weights = tuple(float(j) ** -12 for j in range(1, 201))
    assert len(set(construct(9, 2, weights).vector)) == 400
    assert len(set(construct(4, 2, weights).vector[:15])) == 15


def test_thousands_of_unit_weights_do_not_overflow():
    with np.errstate(over="raise", invalid="raise"):
        assert len(construct(3, 2, (50.0,) * 2000).vector) == 4000


@pytest.mark.parametrize(
    ("alpha", "dimension", "rate"), [(2, 1, 1.9), (2, 2, 1.8), (3, 2, 2.5), (2, 3, 1.6), (3, 3, 2)]
)
def test_interlaced_rules_reach_higher_order(alpha, dimension, rate):
    sets, ms = PointSets("interlaced", "uniform", interlacing=alpha, decay=0), np.arange(6, 16)
    exact = (2 * np.sinh(0.5) - 1) ** dimension
    values = [np.expm1(sets.points(dimension, int(m), None)).prod(axis=1).mean() for m in ms]
    assert -np.polyfit(ms, np.log2(np.abs(np.array(values) - exact)), 1)[0] > rate
