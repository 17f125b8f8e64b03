"""Several outputs from one solve, their transforms, and the solution itself."""

import numpy as np
import pytest

from mdfem import (
    Boundary,
    Cube,
    FormulaField,
    Integral,
    IntegrandError,
    Interval,
    Outflow,
    Output,
    PointValue,
    Problem,
    SineField,
    Square,
    estimate,
)
from mdfem.fem.integrand import PdeIntegrand
from mdfem.fem.spaces import line

HEADS = {"left": Boundary(value=1), "right": Boundary(value=0), "rest": Boundary()}
MODES = ["0.8*cos(pi*x)*cos(pi*y)", "0.5*cos(2*pi*x)", "0.4*cos(pi*y)"]
SCALED = FormulaField(modes=["1"], law="lognormal")
Y = np.array([[0.7], [-1.3], [0.01]])


def mixed(domain, field, left):
    """Every kind of condition and of output."""
    boundary = {"left": left, "right": Boundary(transfer=3, ambient=2, inflow=0.5)}
    if domain.dim > 1:
        boundary |= {"top": Boundary(inflow="x"), "rest": Boundary(value="1 + x*y")}
    outputs = {name: Outflow(name) for name in boundary}
    outputs |= {"point": PointValue([0.3] * domain.dim), "mean": Integral("1 + x", over="right")}
    return Problem(domain, field, "1 + x", Integral("x"), boundary, outputs)


@pytest.mark.parametrize(
    ("domain", "order", "left"),
    [
        (Interval(), 1, Boundary(inflow=2)),
        (Interval(), 3, Boundary(transfer=0.5)),
        (Interval(), 4, Boundary(value=1)),
        (Square(), 3, Boundary(value=1)),
        (Cube(), 2, Boundary(value=1)),
    ],
)
def test_a_change_leads_to_the_anchor_of_the_changed_problem(domain, order, left):
    integrand = PdeIntegrand(
        mixed(domain, FormulaField(modes=["sin(3*x)"], law="lognormal"), left), order
    )
    values = integrand.anchor(1) + integrand.change((1,), Y, 1)
    solutions = _solutions(integrand, 1)
    for (y,), value, solution in zip(Y[:2], values, solutions, strict=False):
        field = FormulaField(mean=f"{y}*sin(3*x)", modes=["0"], law="lognormal")
        space = PdeIntegrand(mixed(domain, field, left), order).space(1)
        np.testing.assert_allclose(value, space.anchor, rtol=1e-10)
        np.testing.assert_allclose(solution, space.at_vertices(space.local[0]), rtol=1e-10)


@pytest.mark.parametrize("domain", [Interval(), Square()])
def test_the_solution_is_the_exact_one(domain):
    heads = {"left": Boundary(value=101), "right": Boundary(value=100), "rest": Boundary()}
    integrand = PdeIntegrand(Problem(domain, SCALED, 2, boundary=heads), 2)
    x = integrand.space(2).cells.mesh.p[0]
    exact = 101 - x + np.exp(-Y) * x * (1 - x)
    np.testing.assert_allclose(_solutions(integrand, 2), exact, rtol=1e-13)


def test_each_output_keeps_to_its_own_tolerance():
    field = FormulaField(modes=["0.5*sin(7*x)*y", "0.4*(x > 0.75)*(y < 0.25)"])
    integrand = PdeIntegrand(mixed(Square(), field, Boundary(value=1)), 2)
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (16, 2))
    exact = integrand.change((1, 2), points, 3)
    for column in range(integrand.columns):
        for tolerance in (1e-4, 1e-8):
            tolerances = np.where(np.arange(integrand.columns) == column, tolerance, 1.0)
            errors = np.abs(integrand.change((1, 2), points, 3, tolerances) - exact)
            assert errors.max() > 0 and errors[:, column].max() <= tolerance


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_the_flow_cell(tolerance):
    head = {"head": Output(PointValue([0.25, 0.25]), rtol=5 * tolerance)}
    field = FormulaField(modes=MODES, law="lognormal")
    result = estimate(Problem(Square(), field, 0, Outflow("right"), HEADS, head), tolerance)
    assert result.converged
    assert result.estimate == pytest.approx(0.98385589, abs=tolerance)
    assert result.outputs["head"].estimate == pytest.approx(0.7499496, abs=4 * tolerance)
    assert result.outputs["head"].epsilon == pytest.approx(3.75 * tolerance, rel=0.01)


def transformed(transform, field=SCALED):
    """The outflow is 3·exp(y), unless the field is another."""
    heads = HEADS | {"left": Boundary(value=3)}
    return PdeIntegrand(Problem(Interval(), field, 0, Outflow("right", transform=transform), heads))


@pytest.mark.parametrize("transform", ["log(s)", np.log])
def test_a_transform_keeps_the_digits_of_small_changes(transform):
    y = np.array([[3.0], [1e-2], [-1e-5], [1e-9], [1e-18]])
    integrand = transformed(transform)
    assert integrand.anchor(2) == pytest.approx(np.log(3))
    np.testing.assert_allclose(integrand.change((1,), y, 2), y, rtol=1e-11)


def test_a_threshold_beside_the_anchor_is_not_smoothed():
    y = np.array([[-1e-3], [0.9e-4], [1.1e-4], [1e-3]])
    assert transformed("s > 3.0003").change((1,), y, 2).ravel().tolist() == [0, 0, 1, 1]


def test_values_near_a_threshold_are_solved_again():
    field = FormulaField(modes=["sin(5*x)*y"])
    points = np.linspace(0.3, 0.3001, 64)[:, None]
    plain = PdeIntegrand(Problem(Square(), field), 2)
    values = plain.anchor(3) + plain.change((1,), points, 3)
    cut = float(values[30:32].mean())
    indicator = PdeIntegrand(Problem(Square(), field, 1, Integral(transform=f"s > {cut}")), 2)
    rough = indicator.anchor(3) + indicator.change((1,), points, 3, 0.1)
    np.testing.assert_array_equal(rough, values > cut)


@pytest.mark.parametrize(
    ("transform", "message"),
    [("log(s - 2)", r"nan for s = 0\.817.* at y_1 = -1\.3"), ("log(2 - s)", "s = 3, .* at y = 0")],
)
def test_a_transform_that_is_not_finite_is_reported_with_its_point(transform, message):
    with pytest.raises(IntegrandError, match=f"functional.transform=.*{message}"):
        transformed(transform).change((1,), Y, 2)


@pytest.mark.parametrize("transform", ["s > 3.2", "s > 300", "(s - 3)^2", "1e9*s"])
def test_the_survey_ranks_variables_alike_under_any_transform(transform):
    field = SineField(1, 2, law="lognormal")
    plain, ours = (
        transformed(t, field).survey(range(1, 20)).main_effect for t in (None, transform)
    )
    factors = ours / plain
    assert factors.min() > 0
    np.testing.assert_allclose(factors, 1e9 if transform == "1e9*s" else factors[0, 0])


def test_the_survey_has_a_column_for_each_output():
    field = FormulaField(modes=["0.5*(x < 0.25)", "0.5*(x > 0.75)"])
    problem = Problem(Interval(), field, 1, PointValue(0.1), outputs={"far": PointValue(0.9)})
    integrand = PdeIntegrand(problem)
    mass = integrand.survey(range(1, 3)).main_effect
    assert mass[0, 0] == pytest.approx(mass[1, 1], rel=0.05)
    assert mass[0, 0] > 2 * mass[0, 1]
    assert integrand.omitted().shape == (2,)


def test_long_sums_keep_their_digits_in_plain_doubles(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    assert line._running_sums(np.full((1, 10**6), 0.1))[0, -1] == 1e5
    integrand = PdeIntegrand(Problem(field=SCALED, source=0.1), 2)
    assert abs(integrand.anchor(15)[0] * 120 - 1) <= integrand.rounding(15)


def _solutions(integrand, level):
    space, changes = integrand.space(level), integrand.solution_changes((1,), Y, level)
    return [space.at_vertices(space.local[0] + change) for change in changes]
