"""The batched kernels against plain scikit-fem."""

import pickle

import numpy as np
import pytest
from skfem import MeshTri

from experiments.bench.loop import Loop
from mdfem import (
    CosineField,
    Cube,
    FormulaField,
    InputError,
    Integral,
    IntegrandError,
    Interval,
    LShape,
    PointValue,
    Problem,
    SineField,
    Square,
)
from mdfem.fem.integrand import PdeIntegrand
from mdfem.fem.linalg import solver
from mdfem.mesh.domain import Domain, Simplices

VARIABLES = (1, 2, 3)
MODES = ["0.5*cos(x)", "0.4*x^2", "0.3*sin(2*x)"]
CASES = [
    *[(Interval(), order, 3) for order in (1, 2, 3, 4)],
    *[(Square(), order, 2) for order in (1, 2, 3, 4)],
    (LShape(), 2, 2),
    (Cube(), 1, 2),
    (Cube(), 2, 1),
]


def compare(problem, order, level, points):
    """Our values and scikit-fem's, on the same mesh and with the same quadrature."""
    integrand = PdeIntegrand(problem, order)
    space = integrand.space(level)
    rule, volume = space.rule(), {1: 1, 2: 1 / 2, 3: 1 / 6}[space.cells.dim]
    loop = Loop(problem, space.cells.mesh, order, VARIABLES, (rule.points, rule.weights * volume))
    return integrand.anchor(level) + integrand.change(VARIABLES, points, level)[:, 0], loop(points)


def sample(count):
    return np.random.default_rng(0).uniform(-0.5, 0.5, (count, 3))


@pytest.mark.parametrize("law", ["uniform", "lognormal"])
@pytest.mark.parametrize(("domain", "order", "level"), CASES)
def test_batches_agree_with_scikit_fem(domain, order, level, law):
    field = FormulaField(mean="1.5 + 0.2*x", modes=MODES, law=law)
    ours, theirs = compare(
        Problem(domain, field, "1 + x", Integral("2 - x")), order, level, sample(11)
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-11)


@pytest.mark.parametrize("domain", [Interval(), Square(), Cube()])
def test_point_values_agree_with_scikit_fem(domain):
    problem = Problem(
        domain, FormulaField(modes=MODES), "1", PointValue([0.31, 0.6, 0.42][: domain.dim])
    )
    np.testing.assert_allclose(*compare(problem, 2, 1, sample(3)), rtol=1e-11)


@pytest.mark.parametrize(
    ("domain", "order", "level"), [(Square(), 1, 5), (Square(), 3, 3), (Cube(), 2, 2)]
)
def test_multigrid_gives_the_same_values(domain, order, level, monkeypatch):
    monkeypatch.setitem(solver.MOST_FACTORISED, domain.dim, [0] * 4)
    problem = Problem(domain, FormulaField(modes=MODES), "1 + x")
    np.testing.assert_allclose(*compare(problem, order, level, sample(2)), rtol=1e-10)


@pytest.mark.parametrize("domain", [Interval(), Square()])
def test_contrasts_of_a_million(domain):
    field = FormulaField(modes=["cos(2*pi*x)", "x", "0.1*x^2"], law="lognormal")
    points = np.array([[7.0, 0.0, 0.0], [-7.0, 1.0, 0.0], [0.1, 0.1, 0.1]])
    np.testing.assert_allclose(*compare(Problem(domain, field), 2, 3, points), rtol=1e-8)


def test_the_solver_keeps_to_its_tolerance():
    integrand = PdeIntegrand(Problem(Square(), CosineField(1.094, 2)), 2)
    exact = integrand.change(VARIABLES, sample(16) / 2, 5)
    for tolerance in (1e-5, 1e-8, 1e-11):
        rough = integrand.change(VARIABLES, sample(16) / 2, 5, tolerance)
        assert 0 < np.abs(rough - exact).max() <= tolerance


@pytest.mark.parametrize("domain", [Interval(), Square()])
def test_rounding_scales_with_the_change(domain):
    """For a constant mode, F(y) = F(0)/(1 + y) on any mesh."""
    integrand = PdeIntegrand(Problem(domain, FormulaField(modes=["1"])), 2)
    level, y = {1: 10, 2: 4}[domain.dim], 1e-12
    expected = -integrand.anchor(level) * y / (1 + y)
    assert integrand.change((1,), np.array([[y]]), level)[0] == pytest.approx(
        expected, rel=1e-10, abs=0
    )


def test_a_pickled_integrand_gives_the_same_bits_whatever_it_did_before():
    integrand = PdeIntegrand(Problem(Square(), SineField(1, 2)), 2)
    copy = pickle.loads(pickle.dumps(integrand))
    integrand.first_level(40), integrand.change((2, 40, 41), sample(5), 1)
    for level in (0, 2):
        ours, theirs = (f.change((1, 2, 40), sample(9), level, 1e-9) for f in (integrand, copy))
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("field", "cause"),
    [
        (SineField(2.5, 2), "not positive"),
        (SineField(0.01, 0.9), "no sign of converging"),
        (FormulaField(modes=["1", "1"]), "not positive"),
        (FormulaField(mean="x - 0.1", modes=["0"]), "field.mean"),
        (FormulaField(modes=["2.1*(abs(x - 0.7) < 0.001)"]), "not positive"),
    ],
)
def test_a_coefficient_that_can_reach_zero_is_refused(field, cause):
    with pytest.raises(InputError, match=cause):
        PdeIntegrand(Problem(field=field))


@pytest.mark.parametrize("domain", [Interval(), Square()])
def test_a_negative_coefficient_at_a_point_is_reported(domain):
    integrand = PdeIntegrand(Problem(domain, FormulaField(modes=["1"])), 2)
    with pytest.raises(IntegrandError, match="y_1 = -3"):
        integrand.change((1,), np.array([[0.1], [-3.0]]), 2)


def test_an_order_that_the_dimension_lacks_is_refused():
    with pytest.raises(InputError, match="fem=p4"):
        PdeIntegrand(Problem(Cube()), 4)


@pytest.mark.parametrize("law", ["uniform", "lognormal"])
def test_the_survey_bounds_each_modes_effect_without_a_solve(law):
    integrand = PdeIntegrand(Problem(field=SineField(0.5, 2, law=law)))
    step = np.array([[-1.0], [1.0]]) * {"uniform": 12**-0.5, "lognormal": 1}[law]
    effects = [integrand.change((j,), step, 6).mean() for j in range(1, 9)]
    ratios = np.abs(effects) / integrand.survey(range(1, 9)).main_effect.sum(axis=1)
    assert 0.2 < ratios.min() <= ratios.max() < 1.1


@pytest.mark.parametrize(("order", "level"), [(1, 0), (2, 0), (3, 0), (3, 1)])
def test_a_thin_strip_with_few_or_no_inner_vertices(order, level, monkeypatch):
    class Strip(Domain):
        def mesh(self):
            strip = MeshTri.init_tensor(np.linspace(0, 1, 5), np.array([0.0, 0.2]))
            points = np.hstack([strip.p, [[0.5], [0.4]]])
            return Simplices(points, np.hstack([strip.t, [[3], [5], [10]]]), 0.25)

    problem = Problem(Strip(), FormulaField(modes=MODES))
    direct = PdeIntegrand(problem, order).change(VARIABLES, sample(2), level)
    monkeypatch.setitem(solver.MOST_FACTORISED, 2, [0] * 4)
    integrand = PdeIntegrand(problem, order)
    np.testing.assert_allclose(integrand.change(VARIABLES, sample(2), level), direct, rtol=1e-9)
    assert direct.any() == (order > 1)
