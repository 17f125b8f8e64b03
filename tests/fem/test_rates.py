"""Convergence on manufactured solutions."""

import numpy as np
import pytest

from mdfem import Cube, FormulaField, Integral, Interval, LShape, PointValue, Problem, Square
from mdfem.fem.integrand import PdeIntegrand

DOMAINS = {1: Interval(), 2: Square(), 3: Cube()}
Y = np.array([[0.4]])


def manufactured(dim):
    """u = Π sin(πx_i) solves the problem for a = 1 + 0.4·x, and ∫u·Π sin(πx_i) = 2^−d."""
    others = "".join(f"*sin(pi*{name})" for name in "yz"[: dim - 1])
    source = f"({dim}*pi^2*(1 + 0.4*x)*sin(pi*x) - 0.4*pi*cos(pi*x)){others}"
    return Problem(DOMAINS[dim], FormulaField(modes=["x"]), source, Integral(f"sin(pi*x){others}"))


def value(integrand, level, y=Y):
    return integrand.anchor(level)[0] + integrand.change((1,), y, level)[0, 0]


def rate(errors):
    return -np.polyfit(range(len(errors)), np.log2(np.abs(errors)), 1)[0]


@pytest.mark.parametrize(
    ("dim", "order", "levels"),
    [
        (1, 1, (3, 4, 5)),
        (1, 2, (3, 4, 5)),
        (1, 3, (2, 3, 4)),
        (1, 4, (1, 2, 3)),
        (2, 1, (3, 4, 5)),
        (2, 2, (3, 4)),
        (2, 3, (2, 3)),
        (2, 4, (2, 3)),
        (3, 1, (2, 3)),
        (3, 2, (2, 3)),
    ],
)
def test_each_element_reaches_twice_its_order(dim, order, levels):
    integrand = PdeIntegrand(manufactured(dim), order)
    errors = [value(integrand, level) - 2.0**-dim for level in levels]
    assert rate(errors) == pytest.approx(2 * order, abs=0.2)


def test_the_reentrant_corner_sets_the_rate():
    integrand = PdeIntegrand(Problem(LShape(), FormulaField(modes=["0.1"])), 2)
    measured = rate(np.diff([integrand.anchor(level)[0] for level in range(2, 6)]))
    assert integrand.tau == pytest.approx(4 / 3)
    assert measured == pytest.approx(4 / 3, abs=0.1)


def test_a_jump_off_the_mesh_lines_costs_nothing_in_1d():
    cut, y = 0.3137, Y[0, 0]
    integrand = PdeIntegrand(Problem(field=FormulaField(modes=[f"x < {cut}"])), 2)
    m0, m1, m2 = ((1 - cut**k * y / (1 + y)) / k for k in (1, 2, 3))  # ∫x^(k−1)/a
    assert value(integrand, integrand.first_level(1)) == pytest.approx(m2 - m1**2 / m0, abs=1e-12)


def test_a_point_value_in_1d_is_exact_off_the_nodes():
    problem = Problem(field=FormulaField(modes=["1"]), functional=PointValue([0.37]))
    assert value(PdeIntegrand(problem, 1), 2) == pytest.approx(0.37 * 0.63 / 2 / 1.4, abs=1e-12)


def test_a_curved_interface_converges_at_second_order():
    field = FormulaField(modes=["1.5*((x-0.47)^2 + (y-0.52)^2 < 0.3^2)"])
    integrand = PdeIntegrand(Problem(Square(), field), 2)
    changes = [integrand.change((1,), Y, level)[0, 0] for level in range(3, 7)]
    assert integrand.tau == 2
    assert rate(np.diff(changes)) > 1.7


def test_a_fast_mode_does_not_alias_on_a_coarse_mesh():
    """On 8 cells, sin(64πx) averages out in each cell, and P1 elements must not notice it."""
    integrand = PdeIntegrand(Problem(field=FormulaField(modes=["sin(64*pi*x + 1)"])), 1)
    assert abs(integrand.change((1,), Y, 2)[0, 0]) < 1e-6
    first = integrand.first_level(1)
    exact = (1 / np.sqrt(1 - 0.4**2) - 1) / 12  # The harmonic mean of a takes its place.
    assert integrand.change((1,), Y, first)[0, 0] == pytest.approx(exact, rel=0.3)


def test_work_starts_on_a_mesh_that_follows_a_checkerboard():
    """The coarser mesh holds most of its variance, but its error shows no rate."""
    board = "(floor(4*x) + floor(4*y))%2"
    integrand = PdeIntegrand(Problem(Square(), FormulaField(mean=f"1 + 9*({board})", modes=["0"])))
    assert integrand.width(integrand.first_level()) == 1 / 4


@pytest.mark.parametrize("squares", [2, 5])
def test_cross_points_set_the_rate(squares):
    mean = f"1 + 9*((floor({squares}*x) + floor({squares}*y))%2)"
    integrand = PdeIntegrand(Problem(Square(), FormulaField(mean=mean, modes=["0"])), 2)
    assert integrand.tau == pytest.approx(0.78, abs=0.01)


def test_that_rate_is_the_measured_one():
    field = FormulaField(mean="1 + 9*((floor(2*x) + floor(2*y))%2)", modes=["0"])
    integrand = PdeIntegrand(Problem(Square(), field, "x - y", Integral("x - y")), 4)
    measured = rate(np.diff([integrand.anchor(level)[0] for level in range(2, 5)]))
    assert measured == pytest.approx(integrand.tau, abs=0.1)


@pytest.mark.parametrize("mean", ["2 + sin(9*x)*sin(9*y)", "1 + 9*(x < 0.5)*(y < 0.5)"])
def test_saddles_and_plain_corners_are_no_cross_points(mean):
    assert PdeIntegrand(Problem(Square(), FormulaField(mean=mean, modes=["0"]))).tau == 4
