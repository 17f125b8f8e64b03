"""Interval bounds on formulas, against their values at many points."""

import numpy as np
import pytest

from mdfem.formula.parser import _FUNCTIONS, Formula
from mdfem.formula.switches import switches

A, B = "(3*x - y)", "(x*y + 0.3)"
CALLS = [
    f"{name}({', '.join([A, B, 'y'][: count or 3])})" for name, (_, count) in _FUNCTIONS.items()
]
SIGNS = "+ - * / // % ^ < <= > >= == !="
OPERATIONS = [f"{A} {sign} {B}" for sign in SIGNS.split()]
OTHERS = [
    f"{A}^2",
    f"{A}^-3",
    "(-1)^floor(x)",
    "where(x < y, x, 2)",
    "0 < x < y^2",
    "floor(x) == 1",
]


@pytest.mark.parametrize("text", CALLS + OPERATIONS + OTHERS)
def test_the_bounds_hold_and_close_in(text):
    *_, whole = switches(Formula(text, "f", "xy"), 0)
    random = np.random.default_rng(0)
    weights = random.dirichlet(np.full(3, 0.5), 200)
    for size in (2, 0.1, 1e-9):
        corners = random.uniform(-2, 2, (2, 1, 300)) + size * random.uniform(-1, 1, (2, 3, 300))
        low, high = whole.enclose(corners)
        values = whole((weights @ corners).reshape(2, -1)).reshape(200, -1)
        slack = 1e-12 * (1 + np.abs(values))
        with np.errstate(invalid="ignore"):
            assert not ((values < low - slack) | (values > high + slack)).any()
    defined = np.isfinite(values[0])
    assert np.median((high - low)[defined] / (1 + np.abs(values[0, defined]))) < 1e-6
