"""Each way to solve a batch, against SciPy, and the iterations that it takes."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from skfem import MeshTet

from mdfem import Boundary, Cube, FormulaField, Interval, Outflow, PointValue, Problem, Square
from mdfem.fem.integrand import PdeIntegrand
from mdfem.fem.linalg import krylov, multigrid, solver
from mdfem.fem.linalg.cholesky import Cholesky
from mdfem.fem.linalg.combination import combine
from mdfem.fem.linalg.elimination import Elimination
from mdfem.fem.linalg.sparse import Rows
from mdfem.mesh.domain import Domain, Simplices
from mdfem.support import lanes

HEADS = {"left": Boundary(value=1), "right": Boundary(value=0), "rest": Boundary()}
ROUGH = [f"cos({3 * j}*x + {j * j})*cos({17 - 2 * j}*y + {j})" for j in range(1, 9)]
VARIABLES = tuple(range(1, 9))
POINTS = np.random.default_rng(0).standard_normal((8, 8))


def flow(domain, order, modes=ROUGH, **more):
    field = FormulaField(modes=modes, law="lognormal", **more)
    head = {"head": PointValue([0.3] * domain.dim)}
    return PdeIntegrand(Problem(domain, field, 0, Outflow("right"), HEADS, head), order)


@pytest.fixture
def iterations(monkeypatch):
    counts, run = [], krylov.ConjugateGradients.run

    def counted(*arguments):
        counts.append(run(*arguments))
        return counts[-1]

    monkeypatch.setattr(krylov.ConjugateGradients, "run", counted)
    return counts


@pytest.mark.parametrize(("size", "density"), [(1, 1), (7, 0), (60, 1), (300, 0.01)])
def test_factorisations_agree_with_scipy(size, density):
    random = np.random.default_rng(size)
    below = sparse.tril(sparse.random_array((size, size), density=density, rng=random), -1)
    pattern = Rows.of(sparse.csr_array(below + sparse.eye_array(size)).sorted_indices())
    entries, (b, x) = lanes.zeros(len(pattern.columns)), lanes.zeros(2, size)
    entries[:], b[:] = random.uniform(-1, 1, entries.shape), random.random(b.shape)
    entries[pattern.starts[1:] - 1] = size
    entries[-1, 5] = -1
    elimination = Elimination(pattern)
    factor = Cholesky(elimination, entries)
    factor.apply(b, x)
    assert factor.definite.tolist() == [lane != 5 for lane in range(8)]
    np.testing.assert_allclose(factor.form(b), (b * x).sum(axis=0), rtol=1e-12)
    for lane in range(8):
        lower = pattern.matrix(entries[:, lane])
        exact = spsolve(lower + sparse.triu(lower.T, 1), b[:, lane])
        np.testing.assert_allclose(x[:, lane], exact, rtol=1e-10)
    Cholesky(elimination, entries[:, 7].copy()).apply(b, x)
    np.testing.assert_allclose(x[:, 7], exact, rtol=1e-10)


@pytest.mark.parametrize(("domain", "order", "level"), [(Square(), 3, 3), (Cube(), 2, 1)])
def test_all_ways_to_solve_agree(domain, order, level, monkeypatch):
    monkeypatch.setattr(multigrid, "_COARSEST", 20)

    def changes(direct, cost=0.0, **constants):
        with monkeypatch.context() as patch:
            patch.setattr(solver.Solver, "_cheapest_apart", lambda *_: (direct, cost))
            for name, value in constants.items():
                patch.setattr(solver, name, value)
            return flow(domain, order).change(VARIABLES, POINTS / 2, level)

    factorised = changes(True)
    no_factors = {domain.dim: [0] * 4}
    for other in (
        changes(False),
        changes(True, cost=np.inf),
        changes(False, cost=np.inf, MOST_FACTORISED=no_factors),
        changes(False, _PATIENCE=1, MOST_FACTORISED=no_factors),
        changes(False, _PATIENCE=1, MOST_FACTORISED=no_factors, _MOST_UNKNOWNS=0),
    ):
        np.testing.assert_allclose(other, factorised, rtol=0, atol=1e-10)


def test_a_solve_that_is_handed_over_midway_is_right(monkeypatch):
    smooth = ["cos(2*x + y)"]
    exact = flow(Square(), 2, smooth).change((1,), POINTS[:, :1], 3)
    choose = solver.Solver._choose
    monkeypatch.setattr(solver.Solver, "_cheapest_apart", lambda *_: (True, np.inf))
    monkeypatch.setattr(solver.Solver, "_choose", lambda *given: choose(*given)._replace(most=2))
    handed_over = flow(Square(), 2, smooth).change((1,), POINTS[:, :1], 3)
    np.testing.assert_allclose(handed_over, exact, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("domain", "order", "level"), [(Square(), 1, 6), (Cube(), 2, 2)])
def test_contrasts_of_a_million_take_few_iterations(domain, order, level, iterations):
    flow(domain, order).change(VARIABLES, 1.5 * POINTS, level, 1e-6)
    assert 0 < iterations[-1] <= 35


def test_a_layered_medium_that_defeats_multigrid_is_factorised(iterations, monkeypatch):
    monkeypatch.setattr(solver, "MOST_FACTORISED", {3: [0] * 4})
    integrand = flow(Cube(), 2, ["1"], anisotropy=[1, 1, 1e6])
    assert integrand.anchor(2) == pytest.approx([1, 0.7], rel=1e-7)
    assert iterations == [0]
    changes = integrand.change((1,), POINTS[:, :1], 2, 1e-7)
    np.testing.assert_allclose(changes[:, 0], np.expm1(POINTS[:, 0]), atol=1e-6)


class Sheet(Domain):
    """The cube, with two layers of cells that are 2000 times as wide as thick."""

    def mesh(self):
        even = np.linspace(0, 1, 6)
        mesh = MeshTet.init_tensor(even, even, np.r_[0, 1e-4, 2e-4, even[1:]])
        return Simplices(mesh.p, mesh.t.astype(np.int64), 0.2)


def test_flat_cells_are_solved_for_exactly_where_the_whole_is_too_large(iterations, monkeypatch):
    def values():
        boundary = {"lid": Boundary(value=0, where="x == 1"), "rest": Boundary()}
        field = FormulaField(modes=["0.5*cos(3*x + z)"])
        integrand = PdeIntegrand(Problem(Sheet(), field, boundary=boundary), 2, "none")
        return np.append(integrand.anchor(0), integrand.change((1,), np.array([[0.5]]), 0))

    factorised = values()
    monkeypatch.setattr(solver, "MOST_FACTORISED", {3: [0] * 4})
    monkeypatch.setattr(solver, "_MOST_UNKNOWNS", 1000)
    iterations.clear()
    np.testing.assert_allclose(values(), factorised, rtol=1e-9)
    assert iterations[0] == 0 and 0 < min(iterations[1:]) <= max(iterations[1:]) < 30


def test_further_outputs_cost_no_further_iterations(iterations):
    field = FormulaField(modes=["0.3*cos(5*x)*y"])
    heads = {f"head {k}": PointValue([0.15 * k, 0.4]) for k in range(2, 6)}
    for outputs in ({}, heads):
        problem = Problem(Square(), field, 1, PointValue([0.5, 0.5]), outputs=outputs)
        PdeIntegrand(problem, 2).change((1,), np.array([[0.5]]), 4, 1e-9)
    assert len(iterations) == 2 and iterations[0] == iterations[1] > 0


@pytest.mark.parametrize("contrast", [1e4, 1e8, 1e10])
def test_a_conductive_lens_costs_no_digits(contrast):
    """Three layers in series, of which the middle one touches no fixed value."""
    layers = ["x < 0.25", "0.25 < x < 0.75", "x > 0.75"]
    mean = f"-log({contrast})*(abs(x - 0.5) > 0.25)"
    integrand = flow(Square(), 4, layers, mean=mean)
    resistances = np.exp(-POINTS[:, :3]) * [contrast / 4, 1 / 2, contrast / 4]
    outflow = 1 / resistances.sum(axis=1)
    head = 1 - outflow * (resistances[:, 0] + resistances[:, 1] / 10)
    values = integrand.anchor(3) + integrand.change((1, 2, 3), POINTS[:, :3], 3)
    np.testing.assert_allclose(values, np.column_stack([outflow, head]), rtol=1e-10)


def test_a_faint_transfer_costs_no_digits():
    boundary = {"right": Boundary(transfer=1e-9), "rest": Boundary()}
    field = FormulaField(modes=["1"], law="lognormal")
    integrand = PdeIntegrand(Problem(Square(), field, boundary=boundary), 3)
    assert integrand.anchor(3) == pytest.approx(1e9 + 1 / 3, abs=1e-5)
    changes = integrand.change((1,), POINTS[:, :1], 3)
    np.testing.assert_allclose(changes, np.expm1(-POINTS[:, :1]) / 3, atol=1e-5)


def test_a_lens_far_from_the_anchor_costs_few_digits():
    integrand = flow(Square(), 2, ["abs(x - 0.5) < 0.25"])
    y = np.array([[-20.0], [-8.0], [8.0], [20.0]])
    outflow = integrand.anchor(3)[0] + integrand.change((1,), y, 3)[:, :1]
    np.testing.assert_allclose(outflow, 2 / (1 + np.exp(-y)), rtol=0, atol=1e-6)


@pytest.mark.parametrize("count", [1, 4, 7])
def test_vectors_are_combined_in_runs(count):
    random = np.random.default_rng(count)
    vectors, y = random.random((count + 2, 5)), random.random((3, count + 2, 8))
    out = np.full((3, 5, 8), np.nan)
    combine(list(vectors[:count]), y, 0, out)
    combine(list(vectors[count:]), y, count, out)
    np.testing.assert_allclose(out, vectors.T @ y, rtol=1e-14)


def test_a_slow_cycle_gives_way_to_small_factors(iterations, monkeypatch):
    monkeypatch.setattr(solver, "MOST_FACTORISED", {3: [0] * 4})
    counts = {}
    for stretch in (1, 30):
        integrand = flow(Cube(), 2, ["0.1*x"], anisotropy=[1, 1, stretch])
        assert integrand.anchor(2) == pytest.approx([1, 0.7], rel=1e-7)
        integrand.change((1,), POINTS[:, :1], 2, 1e-10)
        counts[stretch] = iterations[-1]
    assert counts[30] < counts[1]


@pytest.mark.parametrize("domain", [Interval(), Square(), Cube()])
def test_outputs_from_rough_solutions_have_the_square_of_their_error(domain, monkeypatch):
    monkeypatch.setattr(solver.Solver, "_direct_cost", np.inf)
    field, point = FormulaField(modes=["x"]), {"u": PointValue([0.3] * domain.dim)}
    space = PdeIntegrand(Problem(domain, field, "1 + x", Outflow("right"), HEADS, point), 2).space(
        2
    )
    change = lanes.zeros(space.cells.count * len(space.rule().weights))
    change[:] = np.outer(np.sin(15 * space.cells.points(space.rule()).sum(axis=0)), POINTS[0] / 2)
    deltas = lanes.zeros(2, space.entries)
    for delta in deltas:
        space.assemble(change, space.rule(), delta)
    exact = space.changes(deltas[:1], np.zeros(2)).T
    np.testing.assert_allclose(space.with_adjoints(deltas[1], 0.1)[1], exact, atol=1e-4)
