"""Boundary parts and outputs that cannot be used are refused when the problem is built."""

import pickle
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
    Output,
    PointValue,
    Problem,
    Square,
    estimate,
)
from mdfem.mesh.domain import Domain, Simplices
from mdfem.mesh.facets import Facets
from mdfem.problem.parts import Parts

LAYERS = Path(__file__).parents[1] / "mesh/meshes/layers.msh"
ONE, CLOSED = Boundary(value=1), Boundary()


class Kite(Domain):
    """Two triangles with a group between them, and a third that touches them at one vertex."""

    def mesh(self):
        points = np.array([[0, 1, 0, 1.1, 2.3, 2], [0, 0, 1, 0.9, 1.7, 2]])
        cells = np.array([[0, 1, 2], [1, 2, 3], [3, 4, 5]]).T
        return Simplices(points, cells, 1.0, facet_groups={"seam": np.array([[1], [2]])})


@pytest.mark.parametrize(
    ("domain", "boundary", "message"),
    [
        (
            Square(),
            {"lfet": ONE},
            "'lfet' names no part. Use one of 'left', 'right', 'bottom', 'top', 'r",
        ),
        (Interval(), {"top": ONE}, "Use one of 'left', 'right', 'rest'"),
        (LAYERS, {"lake": ONE}, "Use one of 'bedrock', 'drain', 'river', 'surface'"),
        (LAYERS, {"clay": ONE}, "'clay' is a group of cells"),
        (LAYERS, {"river": ONE, "left": CLOSED}, "boundary.left and boundary.river: both"),
        (Square(), {"far": Boundary(where="x > 2")}, "'far' has no facets"),
        (Kite(), {"top": ONE}, "'top' has no facets"),
        (Kite(), {"seam": ONE}, "1 of the 1 facets of the group 'seam' lie inside"),
        (Cube(), {"top": ONE, "a": Boundary(where="x > 0.97", inflow=0)}, "a and boundary.top"),
        (Square(), {"rest": Boundary(inflow=1, transfer=0)}, "the domain has neither"),
        (Kite(), {"left": ONE, "rest": CLOSED}, "piece around x=1.8, .* neither a fixed value"),
        (Square(), {"top": Boundary(transfer="x - 0.01")}, "top.transfer: it is negative"),
        (Square(), {"top": Boundary(value=1, inflow=2)}, "both value and inflow"),
        (Square(), {"top": Boundary(ambient=2)}, "no effect without a transfer"),
        (Square(), {"top": Boundary(value="log(x - 0.5)")}, "boundary.top.value=.*nan at x="),
        (Square(), {"rest": Boundary(where="x < 1")}, "rest is what no other part takes"),
        (Square(), {"bottom": Boundary(where="x < 0.5")}, "a side or a group already"),
        (Kite(), {"a": Boundary(where="x == 1 + 0.1*y/0.9")}, "rounding switches it on and off"),
        (Square(), {"top": 1}, r"boundary.top=1: give one such as Boundary\(value=1\)"),
        (Square(), [ONE], "give a dict"),
    ],
)
def test_bad_conditions_are_refused_with_their_cause(domain, boundary, message):
    with pytest.raises(InputError, match=message):
        Problem(MeshFile(domain) if domain == LAYERS else domain, boundary=boundary)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (Outflow("east"), "outputs.q.through=east: 'east' names no part"),
        (Integral(over="east"), "outputs.q.over=east"),
        (Outflow(None), "outputs.q.through=None"),
        (Outflow("left"), "outflow is infinite, because the fixed value jumps from . to ."),
        (PointValue([2, 2]), "outputs.q.at=.*outside"),
        (Integral(transform="log(u)"), r"outputs.q.transform=log\(u\)"),
        (Integral(transform="2"), "give a formula in s"),
        (Output(Integral(), epsilon=-1), "outputs.q.epsilon=-1"),
        (Output(Integral(), rtol=2), "outputs.q.rtol=2"),
        ("integral", "outputs.q='integral'"),
    ],
)
def test_bad_outputs_are_refused_with_their_key(output, message):
    with pytest.raises(InputError, match=message):
        Problem(Square(), boundary={"left": ONE}, outputs={"q": output})


def test_a_problem_is_still_a_value():
    problem = Problem(Square(), boundary={"left": ONE}, outputs={"q": Outflow("right")})
    copy = pickle.loads(pickle.dumps(problem))
    assert copy == problem != Problem(Square())
    assert hash(copy) == hash(problem)


@pytest.mark.filterwarnings("error")
def test_a_part_with_only_where_measures_and_sets_no_condition():
    """In the flow cell u = 1 − x, so the outflow on the right is 1 for each unit of length."""
    boundary = {"left": ONE, "right": Boundary(value=0), "rest": CLOSED}
    boundary["toe"] = Boundary(where="(x == 1)*(y < 0.3)")
    boundary["roof"] = Boundary(where="(y == 1)*(x < 0.5)")
    outputs = {"head": Integral(over="roof")}
    problem = Problem(Square(), FormulaField(modes=[0]), 0, Outflow("toe"), boundary, outputs)
    result = estimate(problem, rtol=1e-4)
    assert result.estimate == pytest.approx(0.3, rel=1e-4)
    assert result.outputs["head"].estimate == pytest.approx(0.375, rel=1e-4)


def test_a_part_that_used_to_be_a_wall_is_pointed_out():
    """With f = 1, ∫u is 1/12 if both ends of the rod are fixed, and 1/3 if one is closed."""
    rod, end = (Interval(), FormulaField(modes=[0])), "x == 1"
    with pytest.warns(MdfemWarning, match=r"add boundary\.end\.inflow=0"):
        measured = Problem(*rod, boundary={"end": Boundary(where=end)})
    closed = Problem(*rod, boundary={"end": Boundary(where=end, inflow=0)})
    found = [estimate(problem, rtol=1e-4).estimate for problem in (measured, closed)]
    assert found == pytest.approx([1 / 12, 1 / 3], rel=1e-4)


@pytest.mark.parametrize("gap", [3e-3, 1e-4])
@pytest.mark.parametrize("edge", [0, 0.5])
@pytest.mark.parametrize("as_callable", [False, True])
def test_a_patch_that_ends_just_short_of_a_mesh_line_has_its_true_area(gap, edge, as_callable):
    def inside(x):
        return (x[0] == 0) * (abs(x[1] - 0.57) < 0.08) * (abs(x[2] - edge - gap - 0.1) < 0.1)

    where = f"(x == 0)*(0.49 < y < 0.65)*({edge + gap} < z < {edge + gap + 0.2})"
    chip = Boundary(inflow=1, where=inside if as_callable else where)
    parts = Parts(Cube().mesh(), {"chip": chip}, {})
    facets = Facets(parts.coarse.points, parts.coarse.cells)
    members = parts.members(facets, np.arange(parts.coarse.cells.shape[1]))["chip"]
    assert facets.measures[members].sum() == pytest.approx(0.16 * 0.2, rel=1e-9)
    assert not parts.outlines
