import numpy as np
import pytest

from mdfem import FormulaField, InputError, Interval, MaternField, Problem, SineField, Square


def test_the_factors_reach_the_expansion():
    assert SineField().on(Square()).anisotropy.tolist() == [1, 1]
    field = FormulaField(modes=["x"], anisotropy=np.array([10, 1]))
    assert field.on(Square()).anisotropy.tolist() == [10, 1]
    assert field == FormulaField(modes=["x"], anisotropy=[10, 1])


@pytest.mark.parametrize("factors", [2, "12", [], [1, 0], [1, np.inf], [1, "2"], [[1, 2]], [1] * 4])
def test_bad_factors_are_refused(factors):
    with pytest.raises(InputError, match=r"field\.anisotropy"):
        MaternField(anisotropy=factors)


def test_the_factors_must_match_the_dimension():
    with pytest.raises(InputError, match=r"field\.anisotropy.*1D"):
        Problem(Interval(), SineField(anisotropy=[1, 2]))
