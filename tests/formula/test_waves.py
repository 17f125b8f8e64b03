"""Formulas that need no search for jumps, and the compiled sine in formulas."""

import numpy as np
import pytest

from mdfem.formula.spatial import Spatial


@pytest.mark.parametrize(
    ("text", "wave"),
    [
        *((text, True) for text in ("j^-2*sin(j*pi*x)*cos(x + y/j)", "(j > 3)*x*y", "exp(-j)")),
        *((text, False) for text in ("sin(1/x)", "sin(x*y)", "x^j", "exp(-j*x)", "sign(sin(x))")),
        *((text, False) for text in ("1/(2 + sin(x))", "sin(x)^1000", "(x < 0.5)*sin(y)")),
    ],
)
def test_only_sums_and_products_of_waves_count(text, wave):
    assert Spatial(text, "mode", 2, indexed=True).wave == wave


def test_many_points_have_the_values_of_numpy():
    x = np.array([np.linspace(0, 1, 20_001), np.linspace(-50, 50, 20_001)])
    values = Spatial("sin(j*pi*x) + acos(cos(y))", "mode", 2, indexed=True)(x, 7)
    np.testing.assert_allclose(values, np.sin(7 * np.pi * x[0]) + np.acos(np.cos(x[1])), atol=1e-7)
