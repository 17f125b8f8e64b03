import numpy as np
import pytest

from mdfem import Function, InputError, IntegrandError, Levels
from mdfem.integrand.ridge import Ridge

LEVELS = Levels(width=0.5, finest=6, tau=2, d_prime=1)
POINTS = np.array([[0.1, 0.2], [0.3, -0.4], [0.25, 0.5]])


def test_changes_are_measured_from_the_anchor_of_their_own_level():
    f = Function(lambda u, y, level: level + (y @ np.array(u)) * 2.0**-level, levels=LEVELS)
    assert f.anchor(3) == 3
    assert f.change((2, 5), POINTS, 1)[:, 0] == pytest.approx([0.6, -0.7, 1.5])
    assert (f.width(2), f.cost(2), f.finest_level) == (0.125, 8, 6)


def test_a_function_may_write_to_its_points():
    def f(variables, y):
        y += 1
        return y[:, 0]

    points = POINTS.copy()
    assert Function(f).change((1, 2), points, 0)[:, 0] == pytest.approx(POINTS[:, 0])
    assert np.array_equal(points, POINTS)


def raises_below_zero(variables, y, level):
    if (y < 0).any():
        raise ValueError("no root")
    return y[:, 0]


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (raises_below_zero, r"raised ValueError\('no root'\)"),
        (lambda u, y, level: np.where(y[:, -1] < 0, np.nan, 1), "returned nan"),
    ],
)
def test_a_failure_names_the_variables_the_point_and_the_level(f, message):
    place = r" for variables \(2, 5\) at the point \(0.3, -0.4\) on level 4"
    with pytest.raises(IntegrandError, match=message + place):
        Function(f, levels=LEVELS).change((2, 5), POINTS, 4)


@pytest.mark.parametrize(
    "f",
    [lambda u, y: y, lambda u, y: 1.0, lambda u, y: None, lambda u, y: 1j * y[:, 0]],
)
def test_a_wrong_shape_or_type_says_what_to_return(f):
    with pytest.raises(IntegrandError, match=r"variables \(2, 5\).*in shape \(3,\)"):
        Function(f).change((2, 5), POINTS, 0)


@pytest.mark.parametrize(("measure", "variance"), [("uniform", 1 / 12), ("gaussian", 1)])
def test_the_survey_finds_each_variables_effect(measure, variance):
    def f(variables, y):
        return 100 + y**2 @ np.array(variables, float) ** -3

    mass = Function(f, measure=measure).survey(range(1, 101)).main_effect[:, 0]
    np.testing.assert_allclose(mass, variance * np.arange(1, 101.0) ** -3, rtol=0.05)


def test_the_survey_sees_variables_that_act_only_together_and_not_absent_ones():
    def f(variables, y):
        columns = dict(zip(variables, y.T, strict=True))
        return np.ones(len(y)) + sum(
            (columns.get(j, 0) * columns.get(k, 0)) ** 2 for j, k in [(1, 20), (30, 31)]
        )

    assert np.flatnonzero(Function(f).survey(range(10, 40)).main_effect).tolist() == [10, 20, 21]


@pytest.mark.parametrize(("measure", "threshold"), [("uniform", 0.45), ("gaussian", 2)])
def test_the_survey_sees_a_variable_that_acts_only_far_from_zero(measure, threshold):
    f = Function(Ridge(f"max(0, s - {threshold})^3", "1"), measure=measure, dimension=1)
    assert f.survey(range(1, 2)).main_effect > 0


def test_rounding_does_not_pass_for_a_tail():
    mass = Function(Ridge("1/(1+s)", "2^-j")).survey(range(1, 200)).main_effect[:, 0]
    assert mass[100:].sum() < 1e-30 < mass[10]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Function(3), "f=3"),
        (lambda: Function(max, measure="normal"), "measure=normal"),
        (lambda: Function(max, dimension=0), "dimension=0"),
        (lambda: Function(max, levels=3), "levels=3"),
        (lambda: Levels(0.5, 0, 2, 1), "levels.finest=0"),
        (lambda: Levels(0.5, 3, -2, 1), "levels.tau=-2"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize("function", ["s > 0", "s > 3.5", "max(0, s - 3.5)"])
def test_the_survey_ranks_the_variables_of_a_flat_output(function):
    weights = "(j == 30) + 0.2*(j == 2) + 0.04*(j == 70)"
    mass = (
        Function(Ridge(function, weights), measure="gaussian")
        .survey(range(1, 101))
        .main_effect[:, 0]
    )
    assert np.count_nonzero(mass) == 3
    assert mass[29] > mass[1] > mass[69] > 0
