"""What a formula shows of its own regularity, and its values for many j at once."""

import numpy as np
import pytest

from mdfem import InputError, Square
from mdfem.formula.regularity import Regularity
from mdfem.formula.spatial import Spatial

FORMULAS = {
    Regularity.GENTLE: [
        *("j^-2*sin(j*pi*x)*cos(x + y/j)", "(j > 3)*x*y", "exp(-j)", "sin(x*y)", "1 + x^2"),
        *("1/(2 + sin(x))", "cos(j*x)*exp(-2*y)", "sqrt(1 + x)", "exp(sin(j*x))", "e^(-x^2)"),
    ],
    Regularity.CONTINUOUS: [
        *("exp(-20*x)", "sin(x)^1000", "abs(x - 0.3)", "sqrt(x)", "tanh(1e9*(x - 0.5))"),
        *("max(0, 1 - 100*hypot(x, y))", "(sin(x)^8)^8", "exp(-1e6*(x - 0.3)^2)"),
    ],
    Regularity.UNKNOWN: [
        *("sin(1/x)", "sign(sin(x))", "(x < 0.5)*sin(y)", "(x - 0.5)/abs(x - 0.5)", "mod(x, 0.3)"),
        *("1/(1e-8 + (x - 0.3)^2)", "atan2(y - 0.5, x - 0.5)", "0^abs(x - 0.5)", "abs(x - 0.5)^0"),
        *("floor(3*x)", "where(x < 0.5, 1, 2)", "x//0.3", "log(x)", "atan(1/(x - 0.5))"),
    ],
}


def mode(text):
    return Spatial(text, "mode", Square().mesh(), indexed=True)


@pytest.mark.parametrize(
    ("text", "known"), [(text, known) for known, texts in FORMULAS.items() for text in texts]
)
def test_no_more_is_claimed_than_the_formula_proves(text, known):
    assert min(mode(text).regularity(5), Regularity.GENTLE) == known


@pytest.mark.parametrize("text", ["exp(-j*x)", "x^j", "1/(1 + j*x/3)"])
def test_a_layer_that_narrows_with_j_is_gentle_only_at_first(text):
    function = mode(text)
    assert [function.regularity(j) >= Regularity.GENTLE for j in (1, 50, 1)] == [True, False, True]


def test_many_points_have_the_values_of_numpy():
    x = np.array([np.linspace(0, 1, 20_001), np.linspace(-50, 50, 20_001)])
    values = Spatial("sin(j*pi*x) + acos(cos(y))", "mode", 2, indexed=True)(x, 7)
    np.testing.assert_allclose(values, np.sin(7 * np.pi * x[0]) + np.acos(np.cos(x[1])), atol=1e-7)


@pytest.mark.parametrize("text", ["j^-2*sin(j*x)*exp(-y)", "x + y", "1/j", "where(j < 9, x, y^j)"])
@pytest.mark.parametrize("points", [3, 700, 9000])
def test_a_table_has_the_values_of_each_mode(text, points):
    x, numbers = np.random.default_rng(0).random((2, points)), np.arange(1, 60, 2)
    function = mode(text)
    rows = [function(x, j) for j in numbers]
    np.testing.assert_allclose(function.table(numbers, x), rows, rtol=1e-12, atol=1e-16)


def test_a_table_names_the_mode_that_is_not_finite():
    with pytest.raises(InputError, match="it is inf at j=70, x="):
        mode("x/(j - 70)").table(np.arange(60, 80), np.full((2, 5), 0.5))
