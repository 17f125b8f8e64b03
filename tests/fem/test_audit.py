"""Wells wherever they lie, the test that the meshes showed them, and the balance."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest

from mdfem import (
    Boundary,
    Cube,
    FormulaField,
    InputError,
    Integral,
    Interval,
    MdfemWarning,
    MeshFile,
    Outflow,
    PointValue,
    Problem,
    SineField,
    Square,
    Statistics,
    api,
    estimate,
)
from mdfem.fem.integrand import PdeIntegrand
from mdfem.fem.refinement import initial_mesh
from mdfem.fem.refinement.audit import audit
from mdfem.mesh.features import boundary_fitting
from mdfem.methods.adaptive.mdfem import adaptive_mdfem
from mdfem.support.deadline import end_budget

MESHES = Path(__file__).parents[1] / "mesh" / "meshes"
DOMAINS = {1: Interval(), 2: Square(), 3: Cube()}
BALL = {1: 2, 2: math.pi, 3: 4 * math.pi / 3}
FIELD = FormulaField(modes=[0.5], law="lognormal")
HEADS = {"left": Boundary(value=1), "right": Boundary(value=0), "rest": Boundary()}


def distance(centre):
    return f"sqrt({' + '.join(f'({x} - {c})^2' for x, c in zip('xyz', centre, strict=False))})"


def well(centre, radius, shape="ball"):
    """A source whose integral over all space is 1."""
    r, dim = f"({distance(centre)}/{radius})", len(centre)
    box = "*".join(
        f"({x} > {c - radius})*({x} < {c + radius})" for x, c in zip("xyz", centre, strict=False)
    )
    text, mass = {
        "ball": (f"({r} < 1)", BALL[dim]),
        "ring": (f"(0.6 < {r} < 1)", BALL[dim] * (1 - 0.6**dim)),
        "box": (box, 2**dim),
        "bell": (f"exp(-{r}^2)", math.pi ** (dim / 2)),
    }[shape]
    return f"{text}/{mass * radius**dim}"


@pytest.mark.filterwarnings("ignore:.*hold no 2D cells")
def test_wells_on_the_nodes_of_a_map_drain_into_the_river():
    wells = f"1000*{well((512900, 5403600), 0.15)} + 600*{well((513400, 5404000), 0.15)}"
    boundary = {"river": Boundary(value=0), "noflow": Boundary(inflow=0)}
    problem = Problem(MeshFile(MESHES / "aquifer.msh"), FIELD, wells, Outflow("river"), boundary)
    result = estimate(problem, rtol=1e-2)
    assert result.converged
    assert result.estimate == pytest.approx(1600, rel=1e-2)
    assert result.balance.source == pytest.approx(1600, rel=1e-2)
    assert result.balance.inflow == pytest.approx({"river": -result.balance.source, "noflow": 0})


@pytest.mark.parametrize("refine", ["local", "uniform"])
@pytest.mark.parametrize("shape", ["ball", "ring", "box", "bell"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_well_is_in_the_first_mesh_wherever_it_lies(dim, shape, refine):
    """Each coordinate is that of the boundary, of a mesh line, or of nothing in particular.

    The first mesh need only have the well's rate within a factor of 2. Refinement does the rest.
    """
    random = np.random.default_rng([dim, len(refine), *shape.encode()])
    for _ in range({1: 6, 2: 3, 3: 1}[dim]):
        centre = [random.choice([0, 0.5, 0.5, 0.25, random.uniform(0.1, 0.9)]) for _ in range(dim)]
        source = f"1 + {well(centre, 10 ** random.uniform(dim - 6, -2.5), shape)}"
        integrand = PdeIntegrand(Problem(DOMAINS[dim], FIELD, source), 1, refine)
        found = integrand.space(0).source - 1
        assert 0.5 < found / 0.5 ** centre.count(0) < 2, source


def green(x, y, centre):
    """That of −Δ on the unit square, for y above the centre."""
    k = np.pi * np.arange(1, 100)
    across = np.sinh(k * centre[1]) * np.sinh(k * (1 - y)) / (k * np.sinh(k))
    return 2 * np.sin(k * x) * np.sin(k * centre[0]) @ across


@pytest.mark.parametrize(("shape", "refine"), [("ball", "local"), ("box", "uniform")])
def test_a_well_on_a_node_gives_greens_function(shape, refine):
    problem = Problem(Square(), FIELD, well((0.5, 0.5), 3e-6, shape), PointValue([0.7, 0.8]))
    result = estimate(problem, rtol=1e-2, refine=refine)
    assert result.converged
    assert result.estimate == pytest.approx(math.exp(1 / 8) * green(0.7, 0.8, (0.5, 0.5)), rel=1e-2)


def test_every_well_of_a_lattice_is_found():
    source = "(abs(mod(x, 0.005) - 0.0025) < 1e-7)/2e-7"
    result = estimate(Problem(Interval(), FIELD, source, Outflow("rest")), rtol=1e-6)
    assert result.converged
    assert result.estimate == pytest.approx(200, rel=1e-6)


SPOT = well((0.5, 0.5), 1e-4)
HIDING = {
    "source": Problem(Square(), FIELD, f"1e3*(x < 0.7) + 1e-3*{SPOT}"),
    "functional.weight": Problem(Square(), FIELD, 1, Integral(f"1 + {SPOT}")),
    "field.mean": Problem(Square(), FormulaField(mean=f"1 + {SPOT}", modes=[0.5])),
    r"field.modes\[1\]": Problem(Square(), FormulaField(modes=[0.5, f"1e-8*{SPOT}"])),
}


@pytest.mark.parametrize("key", HIDING)
def test_a_mesh_that_is_taken_as_it_is_must_show_the_data(key):
    with pytest.warns(MdfemWarning, match=rf"{key}=.* at \(0\.(49|50)\d*, 0\.(49|50)\d*\)"):
        assert not estimate(HIDING[key], rtol=0.1, refine="none").converged


@pytest.mark.parametrize(
    "method", ["adaptive_mdfem", "adaptive_single_level", "multilevel", "mdfem", "single_level"]
)
def test_no_method_converges_if_the_search_fails(method, monkeypatch):
    monkeypatch.setattr(initial_mesh, "hidden_spots", lambda switch, view: None)
    problem = Problem(Interval(), SineField(0.1, 4), f"1 + {well([0.3], 1e-9)}")
    with pytest.warns(MdfemWarning, match="source=.* lies between the quadrature points"):
        assert not estimate(problem, 1e-2, method=method).converged


def test_nor_if_it_fails_on_the_boundary(monkeypatch):
    monkeypatch.setattr(boundary_fitting, "hidden_spots", lambda switch, view: None)
    boundary = HEADS | {"top": Boundary(inflow="1e8*(abs(x - 0.3) < 1e-8)")}
    with pytest.warns(MdfemWarning, match=r"boundary.top.inflow=.* at \(0.3, 1\)"):
        assert not estimate(Problem(Square(), FIELD, 0, boundary=boundary), 1e-2).converged


@pytest.mark.parametrize("refine", ["local", "none"])
@pytest.mark.parametrize(
    "source",
    [
        "hypot(x - 0.5, y - 0.5) >= 0.5",
        "100*(hypot(x, y) < 0.7) + 101*(hypot(x, y) >= 0.7)",
        "(y < x^2)*(y > x^3)",
        "1/sqrt(x)",
        "atan(y/x)",
        "1/(1 + exp((0.5 - x)/0.03))",
        "sin(40*x)*cos(33*y)",
        "1 + (x > 0.9)*(hypot(x - 0.5, y - 0.5) < 1e-4)",
    ],
)
def test_ordinary_formulas_raise_no_alarm_and_cost_few_cells(source, refine):
    integrand = PdeIntegrand(Problem(Square(), FIELD, source), None, refine)
    assert integrand.ladder.count(0) < 100
    assert audit(integrand, integrand.first_level()).reason is None


def needle(x):
    return 1.0 * (np.abs(x - 0.31).max(axis=0) < 1e-9)


@pytest.mark.parametrize(
    ("key", "problem"),
    [
        ("source", Problem(Interval(), FIELD, needle)),
        ("functional.weight", Problem(Interval(), FIELD, 1, Integral(needle))),
        (
            "boundary.rest.value",
            Problem(Square(), FIELD, 0, boundary={"rest": Boundary(value=needle)}),
        ),
    ],
)
def test_data_that_vanish_wherever_they_were_tried_are_no_answer(key, problem):
    with pytest.warns(MdfemWarning, match=f"{key}: 0 at every point that was tried"):
        assert not estimate(problem, 1e-3).converged


def test_a_source_that_vanishes_beside_other_data_is_warned_of():
    with pytest.warns(MdfemWarning, match="source: 0 at every point"):
        assert estimate(Problem(Square(), FIELD, needle, boundary=HEADS), 1e-3).converged


@pytest.mark.parametrize("source", [0, "0*x", "0*(x < 0.3)"])
def test_data_that_are_0_give_0(source):
    result = estimate(Problem(Interval(), FIELD, source), 1e-3)
    assert (result.estimate, result.converged) == (0, True)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_balance_of_a_wall(dim):
    """u = 1 + x − 3x², for a = 2. The fixed side `bottom` abuts on `left`."""
    u = "1 + x - 3*x^2"
    boundary = {"left": Boundary(value=u), "right": Boundary(transfer=5, ambient=-3)}
    inflows = {"left": -2, "right": -10}
    if dim > 1:
        boundary |= {"bottom": Boundary(value=u), "rest": Boundary()}
        inflows |= {"bottom": 0, "rest": 0}
    problem = Problem(DOMAINS[dim], FormulaField(mean=2, modes=[1]), 12, boundary=boundary)
    balance = estimate(problem, 1e-2).balance
    assert balance.source == pytest.approx(12)
    assert balance.inflow == pytest.approx(inflows, abs=1e-7)


@pytest.mark.parametrize("statistics", [None, Statistics(variance=True)])
def test_the_audit_is_made_although_the_time_ends_with_the_mean(statistics, monkeypatch):
    def last_minute(run):
        result = adaptive_mdfem(run)
        end_budget("The time is up.")
        return result

    monkeypatch.setitem(api.ADAPTIVE_METHODS, "adaptive_mdfem", last_minute)
    with warnings.catch_warnings(action="ignore"):
        result = estimate(Problem(Interval(), FIELD, "x < 0.3"), 1e-3, statistics=statistics)
    assert result.balance.source == pytest.approx(0.3)
    assert result.converged or result.reason.startswith("statistics.variance")


def test_a_point_on_a_slit_is_refused():
    slit = MeshFile(MESHES / "slit.vtu", merge=False)
    for at in ([-0.5, 0], [-0.01, 0], [-1, 0]):
        with pytest.raises(InputError, match="ambiguous"):
            Problem(slit, FIELD, 1, PointValue(at))
    for at in ([0, 0], [0.5, 0], [-0.5, 1e-9]):
        assert Problem(slit, FIELD, 1, PointValue(at)).functional.at == tuple(at)
