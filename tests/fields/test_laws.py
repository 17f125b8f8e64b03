"""Fields that are not the coefficient, and so may have any mean."""

import numpy as np
import pytest

from mdfem import InputError, Interval, MaternField, Problem, SineField, estimate


@pytest.mark.parametrize("law", ["normal", "uniform"])
@pytest.mark.parametrize(
    ("mean", "exact"), [(0, 0), (-2, -1 / 6), (1e-200, 0), ("1e6*exp(-1000*x)", 0.499)]
)
def test_a_source_may_have_any_mean(law, mean, exact):
    """For −u″ = f with u = 0 at both ends, ∫u = ∫f·x(1 − x)/2."""
    problem = Problem(Interval(), SineField(mean=mean, law=law), "field", coefficient=1)
    result = estimate(problem, 1e-3)
    assert result.converged and abs(result.estimate - exact) < 1e-3


def test_a_normal_field_has_the_modes_of_a_lognormal_one_and_the_mean_zero():
    x = np.array([[0.1, 0.7]])
    normal, lognormal = (MaternField(law=law).on(Interval()) for law in ("normal", "lognormal"))
    np.testing.assert_array_equal(normal.mode(2, x), lognormal.mode(2, x))
    assert normal.count is None and not normal.mean(x).any()


@pytest.mark.parametrize("mean", [1e200, -1e200])
def test_a_source_whose_square_overflows_is_refused(mean):
    with pytest.raises(InputError, match=r"field\.mean reaches.*other units"):
        Problem(Interval(), SineField(mean=mean, law="normal"), "field", coefficient=1)


def test_a_tiny_mean_is_refused_once_a_formula_makes_it_the_coefficient():
    with pytest.raises(InputError, match="coefficient reaches 2e-200"):
        Problem(Interval(), SineField(1e-201, mean=1e-200), coefficient="2*field")
