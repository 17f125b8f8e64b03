"""Boundary conditions and boundary outputs, against manufactured and published solutions."""

from pathlib import Path

import numpy as np
import pytest

from mdfem import (
    Boundary,
    Cube,
    FormulaField,
    Integral,
    Interval,
    MeshFile,
    Outflow,
    PointValue,
    Problem,
    Square,
)
from mdfem.fem.spaces.data import Data
from mdfem.fem.spaces.lagrange import LagrangeSpace
from mdfem.fem.spaces.line import LineSpace
from mdfem.mesh.domain import Domain, Simplices
from mdfem.mesh.hierarchy import LineMeshes, Meshes

MESHES = Path(__file__).parents[1] / "mesh/meshes"
DOMAINS = {1: Interval(), 2: Square(), 3: Cube()}
SIDES = ("left", "right", "bottom", "top", "front", "back")
CLOSED = Boundary()
HEADS = {"left": Boundary(value=1), "right": Boundary(value=0), "rest": CLOSED}


def constant(mean=1, **more):
    return FormulaField(mean=mean, modes=["0"], **more)


def outputs(problem, order, *levels):
    """The outputs at the anchor on uniform meshes, a row for each level."""
    data = Data.of(problem, problem.field.on(problem.domain))
    meshes, space = (LineMeshes, LineSpace) if data.coarse.dim == 1 else (Meshes, LagrangeSpace)
    meshes = meshes(data.coarse, data.parts.outlines, [])
    return np.squeeze([space(meshes[level], order, data).anchor for level in levels])


def rate(errors):
    return -np.polyfit(range(len(errors)), np.log2(np.abs(errors)), 1)[0]


class Box(Domain):
    def __init__(self, low, high):
        self.low, self.high = np.array(low)[:, None], np.array(high)[:, None]

    def mesh(self):
        mesh = Square().mesh()
        return Simplices(self.low + (self.high - self.low) * mesh.points, mesh.cells, 0.5)


def manufactured(dim, kind):
    """u = exp(Σ k_i·x_i) for a = (1 + x)·diag(factors), and the weight for which z is smooth."""
    k, factors, names = (1.5, -1.0, 0.7)[:dim], (1.0, 2.0, 0.5)[:dim], "xyz"[:dim]
    u = "exp(" + "+".join(f"{c}*{x}" for c, x in zip(k, names, strict=True)) + ")"
    source = f"-({k[0]} + (1 + x)*{np.dot(factors, np.square(k))})*{u}"
    inflows = [
        f"{sign * c * f}*(1 + x)*{u}" for c, f in zip(k, factors, strict=True) for sign in (-1, 1)
    ]
    conditions = {
        "value": lambda inflow: Boundary(value=u),
        "inflow": lambda inflow: Boundary(inflow=inflow),
        "transfer": lambda inflow: Boundary(transfer="2 + x", ambient=f"{u} + {inflow}/(2 + x)"),
    }
    # The sides across take an inflow, so that the adjoint depends on x alone and is smooth.
    kinds = ["value" if kind == "inflow" else kind, kind, *["inflow"] * 4]
    boundary = {side: conditions[c](q) for side, c, q in zip(SIDES, kinds, inflows, strict=False)}
    means = np.expm1(k) / k
    problem = Problem(
        DOMAINS[dim],
        constant("1 + x", anisotropy=factors),
        source,
        Integral(),
        boundary,
        {"outflow": Outflow("left"), "mean": Integral(over="right")},
    )
    return problem, np.array([means[0], k[0], np.exp(k[0])]) * means[1:].prod()


@pytest.mark.parametrize("kind", ["value", "inflow", "transfer"])
@pytest.mark.parametrize(
    ("dim", "order", "levels"),
    [
        (1, 1, (3, 4)),
        (1, 2, (2, 3)),
        (1, 3, (1, 2)),
        (1, 4, (1, 2)),
        (2, 1, (3, 4)),
        (2, 2, (3, 4)),
        (2, 3, (2, 3)),
        (2, 4, (1, 2)),
        (3, 1, (2, 3)),
        (3, 2, (1, 2)),
        (3, 3, (0, 1)),
    ],
)
def test_each_condition_and_output_converges_at_twice_the_order(dim, order, levels, kind):
    problem, exact = manufactured(dim, kind)
    errors = outputs(problem, order, *levels) - exact
    measurable = np.abs(errors[-1]) > 1e-14
    if kind == "value":  # The mean of a fixed value is only a quadrature.
        assert abs(errors[-1, 2]) < 1e-7
        measurable[2] = False
    if kind == "inflow":  # So is the outflow through the only fixed part.
        assert abs(errors[-1, 1]) < 1e-6
        measurable[1] = False
    assert measurable[0]
    assert rate(errors[:, measurable]) == pytest.approx(2 * order, abs=0.45)


@pytest.mark.parametrize(
    ("dim", "order", "levels"), [(2, 3, (2, 3)), (2, 2, (3, 4)), (2, 4, (2, 3)), (3, 2, (1, 2))]
)
def test_outflows_of_touching_fixed_parts_converge_and_balance(dim, order, levels):
    across = np.e - 1 if dim == 3 else 1
    u = "exp(x + 2*y + z)" if dim == 3 else "exp(x + 2*y)"
    flows = {side: Outflow(side) for side in SIDES[: 2 * dim]}
    source, boundary = f"-{3 + dim}*{u}", {"rest": Boundary(value=u)}
    problem = Problem(DOMAINS[dim], constant(), source, Outflow("rest"), boundary, flows)
    values = outputs(problem, order, *levels)
    assert rate(values[:, 1] - np.expm1(2) / 2 * across) > order + 0.7
    np.testing.assert_allclose(values[:, 1:].sum(axis=1), values[:, 0], rtol=1e-10)
    total = -(3 + dim) * (np.e - 1) * np.expm1(2) / 2 * across
    assert values[-1, 0] == pytest.approx(total, rel=1e-8)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_outflows_through_all_kinds_of_part_add_up_to_the_source(dim):
    boundary = {"left": Boundary(transfer=3, ambient=2, inflow="1 + x"), "right": Boundary(value=5)}
    if dim > 1:
        boundary |= {"top": Boundary(inflow="x^2"), "rest": Boundary(value="5*x")}
    flows = {name: Outflow(name) for name in boundary}
    problem = Problem(DOMAINS[dim], constant("1 + x"), "3*x^2", Integral(), boundary, flows)
    values = outputs(problem, 2, 1)[1:]
    assert values.sum() == pytest.approx(1, abs=1e-10)
    assert dim == 1 or values[2] == pytest.approx(-1 / 3)


@pytest.mark.parametrize(
    ("file", "mean"),
    [
        ("layers.msh", '3*region(clay) + 40*region("Coarse sand")'),
        ("layers.vtu", "3*region(1) + 40*region(2)"),
    ],
)
def test_layers_in_parallel_and_in_series(file, mean):
    domain = MeshFile(MESHES / file)
    names = ("river", "drain", "surface", "bedrock")
    if file == "layers.vtu":
        names = ("left", "right", "top", "bottom")
    exact = (25 * 3 + 75 * 40) / 400, 400 / (25 / 3 + 75 / 40)
    for high, low, outflow in zip(names[::2], names[1::2], exact, strict=True):
        boundary = {high: Boundary(value=1), low: Boundary(value=0), "rest": CLOSED}
        problem = Problem(domain, constant(mean), 0, Outflow(low), boundary)
        assert outputs(problem, 1, 0, 1) == pytest.approx(outflow, rel=1e-11)


def test_nafems_t4():
    boundary = {"bottom": Boundary(value=100), "left": CLOSED, "rest": Boundary(transfer=750)}
    problem = Problem(Box((0, 0), (0.6, 1)), constant(52), 0, PointValue((0.6, 0.2)), boundary)
    assert outputs(problem, 4, 3) == pytest.approx(18.25, abs=0.005)


def test_motz_s_problem():
    boundary = {
        "right": Boundary(value=500),
        "ground": Boundary(value=0, where="(y == 0)*(x < 0)"),
        "rest": CLOSED,
    }
    problem = Problem(Box((-1, 0), (1, 1)), constant(), 0, Outflow("ground"), boundary)
    values = outputs(problem, 3, 2, 3, 4)
    assert rate(values - 340.317087) == pytest.approx(1, abs=0.02)
    limits = 2 * values[1:] - values[:-1]
    assert (4 * limits[1] - limits[0]) / 3 == pytest.approx(340.317087, abs=1e-4)


def test_values_that_disagree_where_parts_meet():
    """The four turns of the square add up to u = 1, and the outflow opposite is ln(2)/π."""
    further = {"centre": PointValue((0.5, 0.5)), "opposite": Outflow("right")}
    problem = Problem(Square(), constant(), 0, Integral(), {"left": Boundary(value=1)}, further)
    assert outputs(problem, 3, 3) == pytest.approx([0.25, 0.25, np.log(2) / np.pi], abs=5e-6)


@pytest.mark.parametrize(
    ("domain", "where", "measure", "error"),
    [
        (Square(), "(y == 1)*(x > 0.313)*(x < 0.377)", 0.064, 1e-12),
        (Square(), "x < 1e-9", 1, 1e-12),
        (Square(), "x + y > 1.7", 0.6, 1e-12),
        (Cube(), "(z > 1 - 1e-9)*(abs(x - 0.4) < 0.17)*(y > 0.71)", 0.34 * 0.29, 1e-10),
        (Cube(), "(z == 0)*(hypot(x - 0.3, y - 0.3) < 0.05)", np.pi * 0.05**2, 2e-4),
    ],
)
def test_parts_end_where_their_formulas_do(domain, where, measure, error):
    """Whether it is a part or a factor of the inflow, all that enters there leaves elsewhere."""
    sink = Boundary(transfer=1)
    for boundary in (
        {"spot": Boundary(inflow=1, transfer=1e-14, where=where), "rest": sink},
        {"rest": Boundary(inflow=where, transfer=1)},
    ):
        problem = Problem(domain, constant(), 0, Integral(over="rest"), boundary)
        assert outputs(problem, 1, 2) == pytest.approx(measure, abs=error)


def test_a_narrow_smooth_inflow_is_seen_on_the_first_mesh():
    boundary = {"top": Boundary(inflow="exp(-((x - 0.37)/0.002)^2)")}
    problem = Problem(Square(), constant(), 0, Outflow("rest"), boundary)
    assert outputs(problem, 3, 0) == pytest.approx(0.002 * np.pi**0.5, rel=0.01)


def test_the_lips_of_a_slit_are_told_apart():
    class Slit(Domain):
        def mesh(self):
            points = np.array([[0, 1, 0, 1, 0, 1, 0, 1], [0, 0, 1, 1, 1, 1, 2, 2]], dtype=float)
            cells = np.array([[0, 1, 2], [1, 2, 3], [4, 5, 6], [5, 6, 7]]).T
            lips = {"lower": np.array([[2], [3]]), "upper": np.array([[4], [5]])}
            return Simplices(points, cells, 1.0, facet_groups=lips)

    heads = {"lower": 3, "upper": 7, "bottom": 0, "top": 0}
    boundary = {name: Boundary(value=head) for name, head in heads.items()} | {"rest": CLOSED}
    problem = Problem(Slit(), constant(), 0, Outflow("bottom"), boundary, {"up": Outflow("top")})
    assert outputs(problem, 2, 2) == pytest.approx([3, 7])


@pytest.mark.parametrize(
    ("size", "origin", "a", "head"),
    [(1e-6, (0, 0), 1e-12, 0), (300, (612345.678, 5432109.876), 1e-12, 1e6), (1, (0, 0), 1e12, -5)],
)
def test_units_and_origins_do_not_matter(size, origin, a, head):
    def flow(size, origin, a, head):
        boundary = {
            "well": Boundary(
                value=head + 1, where=f"(x == {origin[0]})*(y < {origin[1] + 0.7 * size})"
            ),
            "right": Boundary(transfer=2 * a / size, ambient=head),
            "rest": CLOSED,
        }
        problem = Problem(
            Box(origin, np.add(origin, size)), constant(a), 0, Outflow("well"), boundary
        )
        return outputs(problem, 2, 2) / a

    assert flow(size, origin, a, head) == pytest.approx(flow(1, (0, 0), 1, 0), rel=1e-9)
