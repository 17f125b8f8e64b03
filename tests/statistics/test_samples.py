"""Samples of inputs, outputs and fields, against what the equation says of them."""

import meshio
import numpy as np
import pandas
import pytest
from scipy import stats

from mdfem import (
    Boundary,
    Budget,
    FormulaField,
    InputError,
    MdfemWarning,
    Model,
    PointValue,
    Problem,
    Samples,
    SineField,
    estimate,
)
from tests.commands import artifacts, refused


def test_rows_are_true_solves_with_the_laws_of_the_inputs():
    """The mean alone would fix the load q, in which u(1/2) = q/(8k) is linear."""
    inputs = {"k": "lognormal(0, 0.5)", "q": "uniform(1, 3)"}
    problem = Problem(inputs=inputs, coefficient="k", source="q", functional=PointValue([0.5]))
    result = estimate(problem, 1e-3, samples=Samples(300, fields=2))
    table, fields = result.samples, result.sample_fields
    assert [*table] == ["k", "q", "functional"] and len(table) == 300
    assert np.allclose(table.functional, table.q / (8 * table.k), rtol=1e-6)
    assert stats.kstest(table.k, stats.lognorm(0.5).cdf).statistic < 0.03
    assert stats.kstest(table.q, stats.uniform(1, 2).cdf).statistic < 0.03
    x, k, q = fields.points[0], table.k[1], table.q[1]
    assert np.allclose(fields.coefficient[1], k)
    assert np.allclose(fields.solution[1], q * x * (1 - x) / (2 * k), atol=1e-6)


@pytest.mark.parametrize("method", ["adaptive_mdfem", "multilevel"])
def test_a_and_u_belong_to_the_same_row(method):
    """With a = 1 + y₁·x and a unit flux, u = log(1 + y₁·x)/y₁."""
    ends = {"left": Boundary(value=0), "right": Boundary(inflow=1)}
    problem = Problem(field=FormulaField(modes=["x"]), source=0, boundary=ends)
    result = estimate(problem, 1e-2, method=method, samples=Samples(3, 3))
    x, y = result.sample_fields.points[0], result.samples.y1.to_numpy()[:, None]
    assert np.allclose(result.sample_fields.coefficient, 1 + y * x, atol=1e-5)
    assert np.allclose(result.sample_fields.solution, np.log1p(y * x) / y, atol=1e-5)


def test_a_planned_method_gives_samples_too():
    result = estimate(
        Problem(field=SineField(0.5, 4)), 0.1, method="single_level", samples=Samples(20)
    )
    assert result.samples.shape == (20, 17)
    assert result.samples.functional.mean() == pytest.approx(0.085, abs=0.02)


@pytest.mark.filterwarnings("ignore::mdfem.MdfemWarning")
@pytest.mark.parametrize("law", ["uniform(0, 1)", "normal(0, 1)"])
def test_samples_stay_within_an_allowance(law):
    model = Model(lambda a, b: {"a": a + b, "gap": a - b}, {"a": law, "b": law})
    result = estimate(model, samples=Samples(40), budget=Budget(solves=100))
    table = result.samples
    assert result.solves <= 100 and len(table) == 40
    assert np.allclose(table["outputs.a"], table.a + table.b)
    assert np.allclose(table.gap, table.a - table.b)


def test_a_short_table_is_announced():
    model = Model(lambda a: a, {"a": "normal(1, 1)"}, smooth=True)
    with pytest.warns(MdfemWarning, match=r"samples: there are 59 of 500 rows. The solves ran"):
        result = estimate(model, samples=Samples(500), budget=Budget(solves=100))
    assert result.converged and len(result.samples) == 59
    with pytest.raises(InputError, match="only a PDE"):
        estimate(model, samples=Samples(fields=1))


def test_the_command_writes_files_that_other_programs_read(project):
    keys = ["domain=square", "field.law=lognormal", "field.decay=4", "epsilon=1e-2"]
    result = project.result(*keys, "samples.count=64", "samples.fields=2")
    (folder,) = project.folders()
    table, mesh = pandas.read_csv(folder / "samples.csv"), meshio.read(folder / "samples.vtu")
    assert len(table) == 64 and table.functional.mean() == pytest.approx(result["estimate"], 0.1)
    assert [*mesh.point_data] == ["a_0", "u_0", "a_1", "u_1"]
    corners = mesh.points[mesh.cells[0].data]
    areas = np.abs(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1))[:, 2]) / 2
    integral = areas @ mesh.point_data["u_1"][mesh.cells[0].data].mean(axis=1)
    assert integral == pytest.approx(table.functional[1], rel=0.05)
    assert {"samples.csv", "samples.vtu"} <= artifacts(project.store(), project.runs()[0])
    refused(project.run("samples.count=-1"), "samples.count=-1")
