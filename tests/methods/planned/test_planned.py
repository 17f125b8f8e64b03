"""The two planned methods, from a problem to its expected value."""

import math
import tracemalloc
from functools import reduce
from itertools import product

import numpy as np
import pytest

from mdfem import (
    Cubature,
    Cube,
    FormulaField,
    Function,
    IntegrandError,
    Levels,
    MdfemWarning,
    Problem,
    SineField,
    Square,
    Theory,
    estimate,
    plan,
)
from mdfem.cubature.pointsets import PointSets, export_rule
from mdfem.fem.integrand import PdeIntegrand
from mdfem.methods.planned.anchored import anchored_term
from tests.presets import PRESETS

pytestmark = pytest.mark.filterwarnings("error::mdfem.MdfemWarning")
METHODS = ["mdfem", "single_level"]
SINE = PRESETS["sine_1d_sparse"][0]
B = 0.5 * np.arange(1.0, 10**5) ** -4
EXPONENTIAL = {"uniform": np.prod(np.sinh(B / 2) / (B / 2)), "gaussian": np.exp(B @ B / 2)}
QUARTIC = Theory(weights="j^-4")


def exponential(variables, points):
    return np.exp((points * 0.5 * np.array(variables) ** -4.0).sum(axis=1))


def error(name, epsilon, **options):
    problem, reference, _ = PRESETS[name]
    result = estimate(problem, epsilon, **options)
    assert result.converged
    return abs(result.estimate - reference)


@pytest.mark.parametrize(
    ("name", "method", "epsilon"),
    [
        ("sine_1d_sparse", "mdfem", 1e-4),
        ("hat_1d_sparse", "mdfem", 1e-6),
        ("hat_1d_sparse", "mdfem", 1e-10),
        ("sine_1d_sparse", "single_level", 1e-10),
        ("hat_1d_sparse", "single_level", 1e-12),
    ],
)
def test_the_sparse_presets_pass_1e_10_by_default(name, method, epsilon):
    assert error(name, epsilon, method=method) < min(epsilon, 1e-10)


@pytest.mark.parametrize(("name", "epsilon"), [("sine_1d_sparse", 1e-2), ("hat_1d_sparse", 1e-3)])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", ["interlaced", "shifted", "sobol", "gauss"])
def test_every_rule_resolves_the_random_part(name, epsilon, method, rule):
    """The random parts are 1.4e-5 and 1.7e-6, so meeting ε alone would show nothing."""
    epsilon = 1e-4 if method == "single_level" else epsilon
    assert error(name, epsilon, method=method, cubature=rule) < 1e-7


def test_the_theorems_second_case():
    problem, reference, _ = PRESETS["sine_1d_sparse"]
    result = estimate(problem, 3e-2, method="mdfem", order=1, theory=Theory(p_star=0.45))
    assert result.theory["cubature"] == "shifted"
    mesh_error = result.terms[0].value - 1 / 12
    assert mesh_error == pytest.approx(-(result.terms[0].width ** 2) / 12)
    assert abs(result.estimate - mesh_error - reference) < 2e-7


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", ["shifted", "sobol", "monte_carlo"])
def test_the_standard_error_matches_the_spread_over_seeds(method, rule):
    function, theory = Function(exponential, dimension=3), Theory(weights="j^-1.5")
    options = {"method": method, "cubature": rule, "theory": theory}
    results = [estimate(function, 0.1, seed=seed, **options) for seed in range(30)]
    errors = np.array([r.estimate for r in results]) - np.prod(np.sinh(B[:3] / 2) / (B[:3] / 2))
    claimed = math.sqrt(np.mean([r.standard_error**2 for r in results]))
    assert 0.6 < errors.std() / claimed < 1.5
    assert abs(errors.mean()) < 4 * claimed / math.sqrt(30)


def test_each_term_has_shifts_of_its_own():
    same = Function(lambda u, y: (y**2 + y).sum(axis=1), dimension=4)
    theory = Theory(weights="0.5", p_star=0.5, active_set="minimal")
    result = estimate(same, 0.2, method="mdfem", cubature="shifted", theory=theory)
    assert len({t.value for t in result.terms if len(t.variables) == 1}) == 4


def test_merged_terms_equal_terms_computed_alone():
    problem = Problem(field=SineField(0.15, 5))
    result, integrand = estimate(problem, 3e-3, method="mdfem"), PdeIntegrand(problem, 2)
    sets, unmerged = PointSets("interlaced", "uniform", decay=0), 0
    for term in (t for t in result.terms[1:] if t.points):
        y = sets.points(len(term.variables), term.points.bit_length() - 1, None)
        alone = anchored_term(integrand, term.variables, y, term.level).mean()
        assert term.value == pytest.approx(alone, abs=1e-17)
        assert term.bound == pytest.approx(
            math.prod(0.263482 * j**-3.5 for j in term.variables), 1e-5
        )
        unmerged += term.points * (2 ** len(term.variables) - 1)
    assert result.solves - result.theory["check_solves"] < unmerged
    assert result.active_set_size == len(result.terms)
    pounds = [max(1, 2 ** len(t.variables) * len(t.variables)) for t in result.terms]
    cost = sum(t.points / t.width * each for t, each in zip(result.terms, pounds, strict=True))
    assert result.cost == pytest.approx(cost)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "rule", ["interlaced", "shifted", "gauss", Cubature("interlaced", replications=3)]
)
def test_a_solver_with_levels_gets_the_planned_solves(method, rule):
    calls, fractions = [], []

    def solver(variables, points, level):
        calls.append(len(points))
        return exponential(variables, points) * (1 + 0.5 * 16.0 ** -(level + 1))

    function = Function(solver, levels=Levels(width=0.5, finest=12, tau=4, d_prime=1))
    options = {"method": method, "cubature": rule, "theory": QUARTIC}
    planned = plan(function, 2e-3, **options)
    result = estimate(function, 2e-3, progress=fractions.append, **options)
    assert abs(result.estimate - EXPONENTIAL["uniform"]) < 2e-3
    assert result.solves - result.theory["check_solves"] == planned.solves
    assert 0.95 * result.solves < sum(calls) <= result.solves
    assert result.cost == pytest.approx(planned.cost)
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


@pytest.mark.parametrize(
    "theory",
    [
        {},
        {"active_set": "minimal"},
        {"q": 2, "rho": 3, "rate": 1.5, "lambda_1": 1},
        {"q": math.inf, "rate": 1.5, "cost": "3^k"},
    ],
)
def test_the_general_mdm_on_the_reciprocal(theory):
    assert error("reciprocal", 1e-4, method="mdfem", theory=Theory(**theory)) < 1e-4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("rule", "epsilon"), [("auto", 1e-4), ("sobol", 1e-2), ("interlaced", 1e-2)]
)
def test_a_gaussian_measure(method, rule, epsilon):
    function = Function(exponential, measure="gaussian")
    result = estimate(function, epsilon, method=method, cubature=rule, theory=QUARTIC)
    assert abs(result.estimate - EXPONENTIAL["gaussian"]) < epsilon


@pytest.mark.parametrize("method", METHODS)
def test_rules_from_a_file(method, tmp_path):
    export_rule(tmp_path / "rule.txt", "interlaced", 6, 9)
    with pytest.warns(MdfemWarning, match="shows no order"):
        found = error(
            "hat_1d_sparse",
            1e-4,
            method=method,
            cubature=Cubature("file", path=tmp_path / "rule.txt"),
        )
    assert found < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_a_lattice_with_a_prime_number_of_points_is_used_whole(method, tmp_path):
    """This F is periodic, so the whole lattice is exact and no part of it is."""
    (tmp_path / "z").write_text("# Parameters for a lattice rule\n2\n1021\n1\n374")
    wave = Function(lambda u, y: np.cos(2 * np.pi * y).prod(axis=1) + 1, dimension=2)
    rule = Cubature("file", path=tmp_path / "z", replications=2)
    options = {"method": method, "cubature": rule, "theory": Theory(weights="1", rate=0.9)}
    result = estimate(wave, 0.05, **options)
    assert result.estimate == pytest.approx(1, abs=1e-13)
    assert result.terms[-1].points == 2 * 1021
    assert result.solves - result.theory["check_solves"] == plan(wave, 0.05, **options).solves


def spectral_mean(problem, dim, degree, modes):
    """E[∫u] − ∫u at y = 0, and the latter, by a polynomial Galerkin method and Gauss rules."""
    t, w = np.polynomial.legendre.leggauss(2 * degree + 6)
    basis = [np.polynomial.Legendre.basis(k).integ(lbnd=-1) for k in range(1, degree)]
    value, slope = np.array([b(t) for b in basis]), np.array([2 * b.deriv()(t) for b in basis])
    x, dx = np.array([*product((t + 1) / 2, repeat=dim)]).T, reduce(np.kron, [w / 2] * dim)
    gradients = [
        reduce(np.kron, [slope if i == d else value for i in range(dim)]) for d in range(dim)
    ]
    field = problem.field.on(problem.domain)
    coefficients = [field.mean(x), *(field.mode(j + 1, x) for j in range(modes))]
    matrices = [sum(g * (a * dx) @ g.T for g in gradients) for a in coefficients]
    load = reduce(np.kron, [value] * dim) @ dx

    def solve(y):
        return load @ np.linalg.solve(np.tensordot([1, *y], matrices, 1), load)

    nodes = [*zip(*np.polynomial.legendre.leggauss(3), strict=True)]
    grid = (np.array(point).T / 2 for point in product(nodes, repeat=modes))
    anchor = solve([0] * modes)
    return sum(weights.prod() * solve(y) for y, weights in grid) - anchor, anchor


@pytest.mark.parametrize(
    ("domain", "degree", "method", "epsilon", "tolerance"),
    [
        (Square(), 14, "mdfem", 2e-2, 2e-3),
        (Square(), 14, "single_level", 1e-6, 1e-4),
        (Cube(), 7, "mdfem", 0.2, 5e-2),
        (Cube(), 7, "single_level", 1e-3, 3e-2),
    ],
)
def test_2d_and_3d_agree_with_a_spectral_method(domain, degree, method, epsilon, tolerance):
    problem = Problem(domain, SineField(0.1, 5))
    random_part, anchor = spectral_mean(problem, domain.dim, degree, modes=3)
    result = estimate(
        problem, epsilon, method=method, cubature="gauss" if domain.dim == 3 else "auto"
    )
    assert abs(result.estimate - anchor - random_part) < epsilon / 10
    at_zero = PdeIntegrand(problem, 2).anchor(result.terms[0].level)[0]
    assert result.estimate - at_zero == pytest.approx(random_part, rel=tolerance)


def test_finitely_many_formula_modes_need_no_theory():
    problem = Problem(field=FormulaField(modes=["0.1", "0.001"]))
    y = np.polynomial.legendre.leggauss(8)
    exact = y[1] @ (1 / (1 + 0.05 * y[0][:, None] + 0.0005 * y[0])) @ y[1] / 48
    assert estimate(problem, 1e-6, method="mdfem").estimate == pytest.approx(exact, abs=1e-10)


def test_a_tolerance_below_rounding_does_not_converge():
    with pytest.warns(MdfemWarning, match="not reached: rounding"):
        assert not estimate(PRESETS["hat_1d_sparse"][0], 1e-18, method="single_level").converged


def test_a_failing_function_is_reported_with_the_point():
    broken = Function(lambda u, y: np.where(y[:, -1] * (u[-1] == 3) > 0.1, np.nan, 1.0))
    with pytest.raises(IntegrandError, match=r"nan for variables \(3\) at the point"):
        estimate(broken, 1e-4, method="mdfem", theory=QUARTIC)


def test_memory_does_not_grow_with_the_points():
    peaks, function = [], Function(exponential, dimension=2)
    for epsilon in (3e-5, 3e-6):
        options = {"cubature": Cubature("sobol", replications=2), "theory": QUARTIC}
        tracemalloc.start()
        solves = estimate(function, epsilon, method="single_level", **options).solves
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert solves > 1e7
    assert peaks[1] < 1.2 * peaks[0] < 4e7
