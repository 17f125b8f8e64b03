"""The same problem in other units gets the same plan."""

import meshio
import numpy as np
import pytest

from mdfem import (
    FormulaField,
    Integral,
    Interval,
    MeshFile,
    PointValue,
    Problem,
    SineField,
    Square,
    estimate,
    plan,
)
from tests.presets import PRESETS

pytestmark = pytest.mark.filterwarnings("error::mdfem.MdfemWarning")
METHODS = ["mdfem", "single_level"]


@pytest.fixture
def stretched(tmp_path):
    """A built-in domain as a mesh file in other units."""

    def write(domain, factor):
        mesh, path = domain.mesh(), tmp_path / f"{factor}.vtu"
        points = np.pad(factor * mesh.points.T, [(0, 0), (0, 3 - mesh.dim)])
        meshio.write_points_cells(
            path, points, [(("line", "triangle")[mesh.dim - 1], mesh.cells.T)]
        )
        return MeshFile(path)

    return write


def in_units(stretched, domain, point, length=1.0, a=1.0, f=1.0, g=1.0):
    """A problem, and the factor by which the units multiply its answer."""
    x = f"(x/{length})"
    field = FormulaField(mean=f"{a}*(2+{x})", modes=[f"{a}*0.1*sin({x})", f"{a}*0.001*{x}"])
    functional = PointValue([0.5 * length]) if point else Integral(f"{g}*exp({x})")
    problem = Problem(stretched(domain, length), field, f"{f}*(1+{x})", functional)
    return problem, f * length**2 / a * (1 if point else g * length**domain.dim)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("domain", "point"), [(Interval(), 0), (Interval(), 1), (Square(), 0)])
@pytest.mark.parametrize(
    "units", [{"length": 1e3}, {"length": 0.3048e-6, "a": 7e-9, "f": -3e12, "g": 0.02}]
)
def test_a_plan_does_not_depend_on_units(stretched, method, domain, point, units):
    problem, factor = in_units(stretched, domain, point, **units)
    first = plan(in_units(stretched, domain, point)[0], 1e-5, method=method)
    second = plan(problem, 1e-5 * abs(factor), method=method)
    assert second.cost == pytest.approx(first.cost, rel=1e-9)
    for name in ("solves", "active_set_size", "largest_variable", "most_points", "finest_level"):
        assert getattr(second, name) == getattr(first, name)


@pytest.mark.parametrize("method", METHODS)
def test_a_long_rod_meets_its_tolerance_and_its_terms_their_bounds(stretched, method):
    rod, unit = Problem(stretched(Interval(), 1e3), SineField(0.1, 5)), PRESETS["sine_1d_sparse"][0]
    result, plain = estimate(rod, 1e6, method=method), estimate(unit, 1e-3, method=method)
    assert (result.cost, result.estimate) == pytest.approx(
        (plain.cost, 1e9 * plain.estimate), 1e-12
    )
    assert abs(result.estimate - 1e9 * PRESETS["sine_1d_sparse"][1]) < 1e6
    assert result.converged
    assert method != "mdfem" or all(abs(term.value) <= term.bound for term in result.terms)


@pytest.mark.parametrize("name", ["sine_1d_sparse", "hat_1d_sparse", "reciprocal"])
def test_data_of_size_one_on_a_unit_box_are_planned_as_the_paper_plans_them(name):
    assert plan(PRESETS[name][0], 0.1).theory["norm"] == 1
