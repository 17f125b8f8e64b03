import numpy as np
import pytest

from mdfem.problem.transform import Transform


@pytest.mark.parametrize("text", ["s", "2*s - s/3", "log(s)", "1/s", "(s - sin(1))^2/2", "s*s"])
def test_one_power_or_logarithm_is_smooth(text):
    assert not Transform(text, "transform").rough


@pytest.mark.parametrize(
    "given",
    ["s > 1", "abs(s)", "s % 1", "erf(99*s)", "2^s", "1/(1 + s^99)", "sqrt(s^2)", np.log],
)
def test_any_other_transform_may_hide_a_feature(given):
    assert Transform(given, "transform").rough
