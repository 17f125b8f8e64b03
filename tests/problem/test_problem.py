"""Fields against their definitions, and the checks that building a problem makes."""

import math

import numpy as np
import pytest
from numpy import cos, pi, sin
from numpy.testing import assert_allclose

from mdfem import (
    CosineField,
    Cube,
    FormulaField,
    HaarField,
    HatField,
    InputError,
    Integral,
    Interval,
    LShape,
    PointValue,
    Problem,
    SineField,
    Square,
)
from mdfem.integrand.ridge import Ridge

POINTS = np.random.default_rng(0).random((3, 400))
X, Y, Z = POINTS


def mode(field, j, domain):
    return field.on(domain).mode(j, POINTS[: domain.dim])


def hat(s):
    return np.interp(s, [0, 0.5, 1], [0, 1, 0])


def haar(s):
    return 1.0 * ((s >= 0) & (s < 0.5)) - ((s >= 0.5) & (s < 1))


@pytest.mark.parametrize(
    ("domain", "size"), [(Interval(), 1), (Square(), 1), (Cube(), 1), (LShape(), 3)]
)
def test_domains_have_their_volume(domain, size):
    mesh = domain.mesh()
    corners = mesh.points[:, mesh.cells].transpose(2, 0, 1)
    volumes = abs(np.linalg.det(corners[..., 1:] - corners[..., :1]))
    assert volumes.sum() / math.factorial(mesh.dim) == pytest.approx(size)


def test_sines_come_in_order_of_frequency():
    field = SineField(0.7, 2.5)
    assert_allclose(mode(field, 37, Interval()), 0.7 * 37**-2.5 * sin(37 * pi * X))
    for j, (k, m) in enumerate([(1, 1), (1, 2), (2, 1), (2, 2), (1, 3), (3, 1), (2, 3)], 1):
        assert_allclose(mode(field, j, Square()), 0.7 * j**-2.5 * sin(k * pi * X) * sin(m * pi * Y))
    assert_allclose(
        mode(field, 2, Cube()), 0.7 * 2**-2.5 * sin(pi * X) * sin(pi * Y) * sin(2 * pi * Z)
    )


def test_no_sine_is_repeated_where_the_table_of_frequencies_grows():
    x = np.reshape(np.meshgrid(*[(np.arange(40) + 0.5) / 40] * 2), (2, -1))
    shapes = np.array([SineField().shape(j, x) for j in range(1, 600)])
    assert_allclose(shapes @ shapes.T / 400, np.eye(599), atol=1e-12)


def test_cosines_run_along_diagonals():
    for j in range(1, 60):
        k = math.floor(-0.5 + math.sqrt(0.25 + 2 * j))
        first = j - k * (k + 1) / 2
        exact = 1.1 * j**-2 * cos(2 * pi * first * X) * cos(2 * pi * (k - first) * Y)
        assert_allclose(mode(CosineField(1.1, 2), j, Square()), exact)


@pytest.mark.parametrize(("kind", "profile"), [(HatField, hat), (HaarField, haar)])
def test_wavelets_come_in_levels(kind, profile):
    for j in range(1, 40):
        level = j.bit_length() - 1
        exact = 0.8 * 2 ** (-1.5 * level) * profile(2**level * X - (j - 2**level))
        assert_allclose(mode(kind(0.8, 1.5), j, Interval()), exact, atol=1e-15)
    second_level = sum(mode(kind(0.8, 1.5), j, Square()) for j in range(6, 22))
    assert_allclose(second_level, 0.1 * profile(4 * X % 1) * profile(4 * Y % 1), atol=1e-15)


def test_families_lie_on_the_bounding_box():
    assert_allclose(
        SineField().on(LShape()).mode(3, 2 * POINTS[:2] - 1),
        mode(SineField(), 3, Square()),
        atol=1e-14,
    )


def test_formulas_and_callables_give_the_same_modes():
    exact = [j**-2.0 * sin(j * pi * X) for j in (1, 2)]
    for field in (
        FormulaField(mode="j^-2*sin(j*pi*x)", count=2),
        FormulaField(mode=lambda j, x: j**-2 * sin(j * pi * x[0]), count=2),
        FormulaField(modes=["sin(pi*x)", lambda x: sin(2 * pi * x) / 4]),
        FormulaField(modes=["j^-2*sin(j*pi*x)"] * 3, count=2),
    ):
        assert_allclose([mode(field, j, Interval()) for j in (1, 2, 3)], [*exact, 0 * X])


def test_the_default_mean_makes_the_coefficient_one():
    assert SineField().on(Interval()).mean(POINTS[:1, :1]) == 1
    assert SineField(law="lognormal").on(Interval()).mean(POINTS[:1, :1]) == 0


def test_a_ridge_is_a_function_of_a_weighted_sum():
    y = np.array([[0.5, -0.25], [0, 0]])
    assert_allclose(Ridge("exp(s)", "1/j")((2, 5), y), [math.exp(0.2), 1])
    assert Ridge("2", "1")((2, 5), y).tolist() == [2, 2]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SineField(-1), "field.amplitude=-1"),
        (lambda: SineField(1, math.nan), "field.decay=nan"),
        (lambda: SineField(law="gaussian"), "field.law=gaussian: choose"),
        (lambda: FormulaField(), "exactly one"),
        (lambda: FormulaField(modes="x"), "give a list"),
        (lambda: FormulaField(mode="sin(x)"), "without j"),
        (lambda: FormulaField(modes=["x"], count=2), "field.count=2"),
        (lambda: Problem(field=CosineField()), "defined in 2D"),
        (lambda: Problem(field=SineField), "field=.*give a field"),
        (lambda: Problem("square"), "domain='square'"),
        (lambda: Problem(field=FormulaField(mode="x/(j-2)")), "inf at j=2, x="),
        (lambda: Problem(field=FormulaField(modes=["x"] * 9 + ["z"])), r"modes\[9\]=z"),
        (lambda: Problem(source="log(x - 0.5)"), "source=.*nan at x=0"),
        (lambda: Problem(source=None), "source=None"),
        (lambda: Problem(source=lambda x: math.sin(x)), "raised TypeError"),
        (lambda: Problem(Square(), source=lambda x: x), r"returned float64 of shape \(2, "),
        (lambda: Problem(functional=Integral("u")), "functional.weight=u"),
        (lambda: Problem(Square(), functional=PointValue(0.5)), "Give 2 coordinate"),
        (lambda: Problem(LShape(), functional=PointValue([0.5, 0.5])), "outside the domain"),
        (lambda: PointValue(["a"]), "functional.at=a"),
        (lambda: Ridge("x"), "integrand.function=x"),
        (lambda: Ridge("s", "1/(j-1)"), "finite at j=1"),
    ],
)
def test_mistakes_are_named_when_a_problem_is_built(build, message):
    with pytest.raises(InputError, match=message):
        build()
