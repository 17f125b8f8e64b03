"""Local ladders, judged level by level against closed forms and published values."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest

from mdfem import (
    Boundary,
    Cube,
    FormulaField,
    HaarField,
    InputError,
    Integral,
    Interval,
    LShape,
    MaternField,
    MdfemWarning,
    MeshFile,
    Outflow,
    PointValue,
    Problem,
    SineField,
    Square,
    estimate,
)
from mdfem.fem.integrand import PdeIntegrand
from mdfem.fem.refinement.resolution import Resolution
from mdfem.fields.expansion import Expansion
from mdfem.mesh.domain import Domain, Simplices, kuhn_mesh
from mdfem.mesh.hierarchy import Meshes

ONE = FormulaField(modes=[1])
"""a = 1 + y, which multiplies the mean of u by ln 3."""
L_SHAPE = 0.2140758027
DRAINED = {"right": Boundary(value=0), "rest": Boundary(inflow=0)}
SPOT = "((x-0.31)^2 + (y-0.62)^2)/0.004^2"


def local(problem, order=None):
    return PdeIntegrand(problem, order, "local")


def errors(integrand, truth, levels, column=0):
    return np.abs([integrand.anchor(level)[column] - truth for level in levels])


def flow_cell(field):
    return Problem(Square(), field, 0, Outflow("right"), DRAINED | {"left": Boundary(value=1)})


def torsion(*point):
    """The solution of −Δu = 1 in the unit square or cube, by its series in all axes but one."""
    k = np.pi * np.array(np.meshgrid(*[np.arange(1, 800, 2)] * (len(point) - 1)))
    m, last = np.linalg.norm(k, axis=0), point[-1]
    waves = np.prod([4 / k_i * np.sin(k_i * x) for k_i, x in zip(k, point, strict=False)], axis=0)
    ends = (np.exp(-m * last) + np.exp(-m * (1 - last))) / (1 + np.exp(-m))
    return (waves / m**2 * (1 - ends)).sum()


@pytest.mark.parametrize(("order", "levels"), [(1, range(2, 6)), (2, range(2, 5))])
def test_a_corner_does_not_limit_the_rate_in_the_unknowns(order, levels):
    integrand = local(Problem(LShape(), ONE), order)
    unknowns = [integrand.space(level).unknowns for level in levels]
    rate = -np.polyfit(np.log(unknowns), np.log(errors(integrand, L_SHAPE, levels)), 1)[0]
    assert rate == pytest.approx(order, abs=0.15)  # Uniform meshes have 2/3.


def test_tetrahedra_reach_their_full_rate_despite_the_edges():
    integrand, levels = local(Problem(Cube(), ONE)), range(1, 4)
    unknowns = [integrand.space(level).unknowns for level in levels]
    missed = errors(integrand, 0.0221573623 / math.log(3), levels)
    assert -np.polyfit(np.log(unknowns), np.log(missed), 1)[0] > 1.4  # Uniform meshes have 4/3.


def test_each_level_gains_keeps_to_its_size_and_knows_its_error():
    integrand, levels = local(Problem(LShape(), ONE)), range(6)
    missed = errors(integrand, L_SHAPE, levels)
    assert (missed[:-1] > 2 * missed[1:]).all()
    assert missed[-1] < 1e-8
    for level in levels[2:]:
        assert integrand.mesh_error(level)[0] == pytest.approx(missed[level], rel=0.7)
        assert integrand.space(level).cells.count == pytest.approx(24 * 2**level, rel=0.2)


@pytest.mark.parametrize(
    ("source", "moment", "level", "error"),
    [(f"({SPOT} < 1)", 1 / 8, 3, 1e-5), (f"exp(-{SPOT})", 1 / 4, 2, 1e-9)],
    ids=["disc", "bump"],
)
def test_a_source_between_all_quadrature_points_is_found(source, moment, level, error):
    """By reciprocity, ∫u is the mean over the source of the solution for f = 1."""
    integrand = local(Problem(Square(), ONE, f"{source}/(pi*0.004^2)"))
    assert errors(integrand, torsion(0.31, 0.62) - moment * 0.004**2, [level]) < error


@pytest.mark.parametrize("key", ["inflow", "value"])
def test_narrow_boundary_data_count_although_the_adjoint_is_exact(key):
    bump = Boundary(**{key: "exp(-(y-0.37)^2/0.004^2)/(0.004*sqrt(pi))"})
    integrand = local(Problem(Square(), ONE, 0, boundary=DRAINED | {"left": bump}))
    missed = errors(integrand, 0.5, range(3))
    assert missed[2] < 1e-9
    assert integrand.mesh_error(0)[0] > missed[0] / 2


def test_the_curved_rim_of_a_boundary_part_is_followed():
    disc = Boundary(inflow=1, where="(x == 0)*((y-0.5)^2 + (z-0.45)^2 < 0.3^2)")
    integrand = local(Problem(Cube(), ONE, 0, boundary=DRAINED | {"disc": disc}))
    missed = errors(integrand, math.pi * 0.3**2 / 2, range(3))
    assert (missed[:-1] > 3 * missed[1:]).all()


def test_a_thin_layer_becomes_a_row_of_cells():
    integrand = local(flow_cell(FormulaField(mean="1 - 0.999*(abs(x-0.37) < 0.001)", modes=[0])))
    assert integrand.anchor(0)[0] == pytest.approx(1 / (0.998 + 2), rel=1e-10)


def test_a_point_near_a_corner_of_the_cube():
    at = (0.05, 0.04, 0.03)
    integrand = local(Problem(Cube(), ONE, 1, PointValue(at)))
    assert integrand.anchor(3)[0] == pytest.approx(torsion(*at), rel=3e-4)


def test_a_singular_source_in_1d():
    integrand = local(Problem(Interval(), ONE, "x^-0.5"))
    assert errors(integrand, 2 / 15, [4]) < 1e-11


def test_every_output_is_served():
    outputs = {"corner": PointValue([0.02, 0.03]), "edge": Outflow("top")}
    integrand = local(Problem(Square(), ONE, 1, PointValue([0.9, 0.6]), outputs=outputs))
    truths = [torsion(0.6, 0.9), torsion(0.02, 0.03), 1 / 4]
    assert integrand.anchor(5) == pytest.approx(truths, rel=1e-5)


def test_singularities_that_only_the_modes_make_are_refined():
    """By Keller's duality, the board turned by a right angle with 1/a has the inverse outflow."""
    modes = [f"(floor(3*x) == {i})*(floor(3*y) == {k})" for i in range(3) for k in range(3)]
    integrand = local(flow_cell(FormulaField(modes=modes, law="lognormal")))
    y = np.random.default_rng(3).standard_normal((8, 3, 3))
    points = np.vstack([y, -y.transpose(0, 2, 1)]).reshape(16, 9)
    missed = []
    for level in (1, 3, 5):
        values = integrand.anchor(level) + integrand.change(tuple(range(1, 10)), points, level)
        missed.append(np.abs(values[:8] * values[8:] - 1).mean())
    assert missed[0] > 8 * missed[1] > 64 * missed[2]


def test_a_ladder_that_stalls_does_not_converge():
    """Kellogg's board has the outflow √contrast, and an error of h^0.2 down to the last bit."""
    kellogg = FormulaField(mean="1 + 160*((x < 0.5) == (y < 0.5))", modes=[0])
    with pytest.warns(MdfemWarning, match=r"so singular at \(0.5, 0.5\)"):
        result = estimate(flow_cell(kellogg), rtol=1e-3)
    assert not result.converged
    assert abs(result.estimate - math.sqrt(161)) < result.error_estimate < 0.2


def test_finer_levels_resolve_finer_modes_wherever_the_indicator_points():
    integrand = local(Problem(Square(), ONE, 1, PointValue([0.01, 0.01])))
    widths = [np.ptp(integrand.space(n).cells.corners, axis=1).max() for n in (1, 3, 5)]
    assert (widths <= np.array([1 / 2, 1 / 4, 1 / 8])).all()
    sines = local(Problem(Square(), SineField(1, 2)))
    assert sines.first_level(1) < sines.first_level(30) < sines.first_level(500)


def test_cells_keep_within_the_boxes_of_wavelets():
    field = HaarField(0.8, 1.5, anisotropy=[1, 0.07])
    corners = local(Problem(Square(), field)).space(2).cells.corners
    boxes = np.floor(4 * (0.99 * corners + 0.01 * corners.mean(axis=1, keepdims=True)))
    assert not np.ptp(boxes, axis=1).any()


def test_a_level_is_the_same_in_any_process_and_any_order():
    first = local(Problem(LShape(), SineField(1, 2)))
    second = pickle.loads(pickle.dumps(first))
    first.first_level(40), first.change((1, 2), np.array([[0.3, -0.2]]), 1), first.mesh_error(2)
    assert np.array_equal(first.space(3).cells.corners, second.space(3).cells.corners)
    assert first.anchor(3) == second.anchor(3)


def test_on_a_large_mesh_the_order_rises_first_unless_it_is_given():
    plate = Problem(MeshFile(Path(__file__).parents[1] / "mesh/meshes/plate.msh"), ONE)
    free, given = local(plate), local(plate, 2)
    assert [free.space(level).order for level in range(3)] == [2, 3, 3]
    assert free.space(1).cells.count < 1.5 * free.space(0).cells.count
    assert given.space(1).order == 2
    missed = errors(free, 5.5686164e-6 / math.log(3), range(3))
    assert (missed[:-1] > 4 * missed[1:]).all()


def test_with_no_refinement_the_mesh_is_the_model():
    """P1 elements on the square's eight triangles have one unknown, and ∫u = 1/64."""
    result = estimate(Problem(Square(), ONE, 1, Integral()), 1e-9, order=1, refine="none")
    assert result.estimate == pytest.approx(math.log(3) / 64, abs=1e-9)
    assert result.error_parts.finite_element == 0


@pytest.mark.parametrize("refine", ["auto", "local"])
def test_the_l_shape_to_seven_digits(refine):
    result = estimate(Problem(LShape(), ONE), 1e-8, refine=refine)
    assert result.converged
    assert result.estimate == pytest.approx(L_SHAPE * math.log(3), abs=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"refine": "red"}, "fem.refine"), ({"refine": "local", "method": "mdfem"}, "uniform meshes")],
)
def test_a_refinement_that_cannot_be_had_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        estimate(Problem(Square(), SineField(0.1, 4)), 1e-3, **arguments)


@pytest.mark.parametrize("order", [2, 3])
def test_the_outflow_of_a_side_that_abuts_on_a_bent_part_is_exact_for_a_linear_solution(order):
    problem = Problem(Cube(), ONE, 0, Outflow("right"), {"rest": Boundary(value="x + 2*y + 3*z")})
    assert errors(local(problem, order), -1, [0, 1]).max() < 1e-10


def test_the_error_of_dividing_a_flux_between_two_parts_is_not_underrated():
    held = {"rest": Boundary(value="exp(x)*sin(y) + z")}
    integrand = local(Problem(Cube(), ONE, 0, Outflow("right"), held))
    for level, error in enumerate(errors(integrand, math.e * (math.cos(1) - 1), range(3))):
        assert error < 2 * integrand.mesh_error(level)[0]


@pytest.mark.parametrize("refine", ["local", "uniform"])
def test_the_first_level_is_not_blind_to_a_point_between_fixed_vertices(refine):
    at = [0.97, 0.02]
    integrand = PdeIntegrand(Problem(Square(), ONE, functional=PointValue(at)), 1, refine)
    assert integrand.anchor(integrand.first_level())[0] > torsion(*at) / 4


def test_a_point_on_the_fixed_boundary_asks_for_no_refinement():
    integrand = local(Problem(Square(), ONE, functional=PointValue([0.3, 1])))
    assert integrand.anchor(0)[0] == pytest.approx(0, abs=1e-15) == integrand.mesh_error(0)[0]
    assert integrand.first_level() == 0


def test_a_large_first_level_is_not_blind_to_a_point():
    class Fine(Domain):
        def mesh(self):
            points, cells = kuhn_mesh(np.indices((52, 52)).reshape(2, -1).T)
            return Simplices(points / 52, cells, 1 / 52)

    at = [0.996, 0.004]
    integrand = local(Problem(Fine(), ONE, functional=PointValue(at)), 1)
    assert integrand.anchor(integrand.first_level())[0] > torsion(*at) / 4


def test_a_kink_beside_a_mesh_line_shows_in_the_error():
    problem = Problem(Square(), ONE, "max(x - 0.502, 0)", Outflow("rest"))
    integrand = local(problem, 2)
    assert 1e-6 < errors(integrand, 0.498**2 / 2, [0])[0] < integrand.mesh_error(0)[0]


def test_a_mode_on_a_spot_is_resolved_early():
    spot = FormulaField(modes=["2*(hypot(x - 0.3, y - 0.4) < 0.004)"], law="lognormal")
    integrand = local(flow_cell(spot))
    assert integrand.ladder.count(integrand.first_level(1)) < 5000


def test_the_whole_outflow_is_its_own_scale():
    """Its adjoint is 1, and has no energy. Levels that gain must not be taken to have stalled."""
    integrand = local(Problem(Square(), ONE, f"{SPOT} < 1", Outflow("rest")))
    assert integrand.space(2).cells.count < 1.3 * integrand.ladder.count(2)


def test_each_level_of_a_rough_field_halves_h():
    """Its error is about h^(2ν), so closer levels would make steps that understate it."""
    integrand = local(flow_cell(MaternField(law="lognormal", smoothness=0.5, length=0.3)))
    assert integrand.width(2) == pytest.approx(2 * integrand.width(3))


def test_levels_may_agree_by_accident():
    at = [0.72, 0.31]
    integrand = local(Problem(Square(), ONE, 1, PointValue(at)), 2)
    assert errors(integrand, torsion(*at), [1]) < 2 * integrand.mesh_error(1)


@pytest.mark.parametrize("domain", [Interval(), Square()])
@pytest.mark.parametrize("mode", ["sin(j*pi*x)/j^2", "(cos(x) + 0.3*cos(4*j*x))/j^2"])
def test_a_few_cells_tell_the_level_of_a_wave_as_the_whole_mesh_does(domain, mode, monkeypatch):
    def levels():
        expansion = FormulaField(mode=mode).on(domain)
        resolution = Resolution(Meshes(domain.mesh(), [], []), expansion, 4)
        return np.array([resolution.of_mode(j) for j in range(1, 40, 3)])

    by_few = levels()
    monkeypatch.setattr(Expansion, "broad", lambda *_: False)
    assert np.abs(by_few - levels()).mean() < 0.2 and np.ptp(by_few) >= 3


def _resistance(modes):
    """E[∫1/a] over (0, 1) for a lognormal a that depends on x alone."""
    x = (np.arange(200_000)[None] + 0.5) / 200_000
    field = FormulaField(modes=modes).on(Interval())
    return np.exp(sum(field.mode(j + 1, x) ** 2 for j in range(len(modes))) / 2).mean()


@pytest.mark.parametrize("last", ["2*x^8*x^8*x^8", "2*x^4*sin(20*x)", "x^8*x^8*x^8*x^8*x^8"])
@pytest.mark.parametrize(("domain", "before"), [(Square(), 16), (Interval(), 0)])
def test_a_large_smooth_mode_counts_wherever_it_lies_and_is_listed(domain, before, last):
    modes = [*(f"0.4*cos({j}*pi*x)/{j * j}" for j in range(1, 1 + before)), last]
    sides = {"left": Boundary(inflow=1), "right": Boundary(value=0), "rest": Boundary()}
    field = FormulaField(modes=modes, law="lognormal")
    result = estimate(Problem(domain, field, 0, Integral(over="left"), sides), rtol=1e-3)
    assert result.converged
    assert result.estimate == pytest.approx(_resistance(modes), rel=1e-3)


def test_waves_that_live_near_one_end_have_finite_levels():
    integrand = PdeIntegrand(Problem(field=FormulaField(mode="x^8*sin(j*pi*x)/j^2")))
    assert max(map(integrand.first_level, range(1, 100))) < 9
