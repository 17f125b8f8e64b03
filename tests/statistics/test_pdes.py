"""Statistics of PDEs, against a spectral Galerkin method and against exact solutions."""

import meshio
import numpy as np
import pytest

import mdfem
from experiments.reliability.statistics.pdes import Rod
from mdfem import Boundary, FormulaField, Problem, Statistics, estimate
from tests.statistics.test_functions import held

CELL = Problem(
    mdfem.Square(),
    FormulaField(
        modes=["0.8*cos(pi*x)*cos(pi*y)", "0.5*cos(2*pi*x)", "0.4*cos(pi*y)"], law="lognormal"
    ),
    source=0,
    functional=mdfem.Outflow("right"),
    boundary={"left": Boundary(value=1), "right": Boundary(value=0), "rest": Boundary()},
    outputs={"head": mdfem.PointValue([0.25, 0.25])},
)
MODES = ("0.6*sin(pi*x)", "0.5*(x<0.3)", "0.4*cos(3*pi*x)")


def test_the_flow_cell_meets_its_table():
    wanted = Statistics(variance=True, sobol=True, quantiles=[0.05, 0.5, 0.95, 0.99])
    result = estimate(CELL, 1e-2, statistics=wanted)
    found, head = result.statistics, result.outputs["head"].statistics
    assert result.converged
    for own, name, table, rounding, allowed in (
        (found, "variance", 0.00789051, 5e-9, 0.0079),
        (found, "sobol_first", [0.000157, 0.61158, 0.32700], 5e-6, 1),
        (found, "sobol_total", [0.05912, 0.66639, 0.33613], 5e-6, 1),
        (found, "quantiles", [0.8229, 0.9962, 1.1105, 1.2185], 1e-4, 0.089),
        (head, "variance", 0.0084879, 5e-8, 0.0085),
    ):
        error = np.array(getattr(own, f"{name}_error"))
        assert (np.abs(np.subtract(getattr(own, name), table)) <= error + rounding).all(), name
        assert (error <= 0.01 * allowed).all(), name


@pytest.mark.parametrize(
    ("method", "law", "measure"),
    [
        ("adaptive_mdfem", "uniform", "uniform"),
        ("adaptive_single_level", "lognormal", "gaussian"),
        ("multilevel", "uniform", "uniform"),
    ],
)
def test_a_rod_has_the_statistics_of_its_exact_solution(method, law, measure):
    problem = Problem(field=FormulaField(modes=MODES, law=law))
    wanted = Statistics(variance=True, sobol=True, fields=True, quantiles=[0.9], above=[0.09])
    result = estimate(problem, 1e-2, method=method, statistics=wanted)
    held(result, Rod(MODES, measure, flow=False).truth(), 7)


def test_the_surrogate_has_the_mesh_error_in_its_estimate():
    surrogate = estimate(Problem(field=FormulaField(modes=MODES)), 1e-1).surrogate
    rod, y = Rod(MODES, "uniform", flow=False), np.random.default_rng(0).random((4000, 3)) - 0.5
    error = np.sqrt(np.mean((surrogate(y) - rod(y)) ** 2))
    assert error <= surrogate.error_estimate <= 0.01 * rod(y).std()


def test_fields_that_would_take_too_many_linear_cells_get_quadratic_ones(monkeypatch, tmp_path):
    monkeypatch.setattr("mdfem.statistics.fields._MOST_LINEAR", 1000)
    source = "3*pi^2*sin(pi*x)*sin(pi*y)*sin(pi*z)"
    problem = Problem(mdfem.Cube(), FormulaField(modes=["0.5"], law="lognormal"), source)
    result = estimate(problem, 0.1, statistics=Statistics(fields=True, rtol=0.1))
    result.fields.write(tmp_path / "fields.vtu")
    mesh = meshio.read(tmp_path / "fields.vtu")
    x = mesh.points[mesh.cells_dict["tetra10"]]
    assert result.converged and (np.linalg.det(x[:, 1:4] - x[:, :1]) > 0).all()
    np.testing.assert_allclose(x[:, 4:], (x[:, [0, 1, 0, 0, 1, 2]] + x[:, [1, 2, 2, 3, 3, 3]]) / 2)
    mean = np.exp(0.125) * np.sin(np.pi * mesh.points).prod(axis=1)
    deviation = mean * np.expm1(0.25) ** 0.5
    for name, true in (("mean", mean), ("standard_deviation", deviation)):
        assert np.linalg.norm(mesh.point_data[name] - true) <= 0.1 * np.linalg.norm(deviation)


def test_workers_change_no_bit():
    problem = Problem(field=FormulaField(modes=MODES))
    wanted = Statistics(sobol=True, fields=True, quantiles=[0.9], rtol=0.05)
    one, two = (estimate(problem, 1e-2, statistics=wanted, workers=count) for count in (1, 2))
    assert one.statistics == two.statistics
    np.testing.assert_array_equal(one.fields.standard_deviation, two.fields.standard_deviation)


def test_a_close_surrogate_takes_the_points_of_quantiles_and_of_a_far_threshold():
    modes = ["0.8*(x<0.35)", "0.5*cos(3*pi*x)", "0.3*x"]
    field, point = FormulaField(modes=modes, law="lognormal"), mdfem.PointValue([0.6, 0.4])
    ends = {"left": Boundary(value=0), "right": Boundary(value=0), "rest": Boundary()}
    strip = Problem(mdfem.Square(), field, functional=point, boundary=ends)
    budget = mdfem.Budget(solves=40_000)
    for problem, wanted in (
        (strip, Statistics(quantiles=[0.25, 0.5, 0.95])),
        (CELL, Statistics(above=[5], rtol=0.2)),
    ):
        result = estimate(problem, 1e-2, statistics=wanted, budget=budget, seed=33)
        assert result.converged, result.reason


def test_a_threshold_that_only_coarse_meshes_cannot_reach_is_found():
    modes = ("0.9*sin(16*pi*x)", "0.6*cos(22*pi*x)")
    wanted = Statistics(above=[0.0982573], rtol=0.1)
    result = estimate(Problem(field=FormulaField(modes=modes)), 1e-3, statistics=wanted, seed=95)
    # ∫u = ∫(x − c)²/a, where c is the mean of x under the weight 1/a.
    x, y = (np.arange(400) + 0.5) / 400, (np.arange(200) + 0.5) / 200 - 0.5
    r = 1 / (
        1
        + y[:, None, None] * 0.9 * np.sin(16 * np.pi * x)
        + y[:, None] * 0.6 * np.cos(22 * np.pi * x)
    )
    values = (r @ x**2 - (r @ x) ** 2 / r.sum(axis=2)) / len(x)
    assert result.converged
    assert result.statistics.above[0] == pytest.approx((values > 0.0982573).mean(), rel=0.1)
