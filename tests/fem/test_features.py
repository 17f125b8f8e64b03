"""Layers and spots that no sampling would hit, against closed forms."""

import math
from pathlib import Path

import pytest

from mdfem import (
    Boundary,
    Cube,
    FormulaField,
    Interval,
    MaternField,
    MdfemWarning,
    MeshFile,
    Outflow,
    PointValue,
    Problem,
    Square,
    estimate,
)
from mdfem.fem.integrand import PdeIntegrand

HEADS = {"left": Boundary(value=1), "right": Boundary(value=0), "rest": Boundary()}
BOX = Path(__file__).parents[1] / "mesh" / "meshes" / "box_default.msh"
RADIUS = "hypot(x - 0.5, y - 0.48)"


def field(mean, mode=0):
    return FormulaField(mean=mean, modes=[mode], law="uniform")


def first_value(problem):
    integrand = PdeIntegrand(problem, None, "auto")
    return integrand.anchor(integrand.first_level())[0]


@pytest.mark.parametrize("domain", [Interval(), Square(), Cube()])
@pytest.mark.parametrize(
    ("resistance", "total"),
    [
        ("1e6*(0.37 < x < 0.370001)", 2),
        ("1e6*(abs(x - 0.37) < 1e-6)", 3),
        ("1e5*exp(-((x - 0.37)/1e-5)^2)", 1 + math.sqrt(math.pi)),
    ],
)
def test_a_very_thin_barrier_is_followed(domain, resistance, total):
    problem = Problem(domain, field(f"1/(1 + {resistance})"), 0, Outflow("right"), HEADS)
    assert first_value(problem) == pytest.approx(
        1 / total, rel=1e-2 if "exp" in resistance else 1e-8
    )


def test_a_thin_slanted_layer_is_followed():
    layer = "1e6*(0.3 < x - 0.5*y < 0.300001)"
    assert first_value(Problem(Square(), field(1), layer, Outflow("rest"))) == pytest.approx(1)


def test_a_very_thin_layer_in_a_mode_counts():
    layer = "(0.37 < x < 0.370001)"
    random = FormulaField(mean=f"log(1e-6)*{layer}", modes=[f"0.5*{layer}"], law="lognormal")
    result = estimate(Problem(Square(), random, 0, PointValue([0.2, 0.5]), HEADS), 1e-6)
    # u = 1 − 0.2/(1 + exp(−y/2)), and the mean of that logistic function is ½.
    assert result.converged
    assert result.estimate == pytest.approx(0.9, abs=1e-6)


def test_a_fracture_conducts_as_much_as_the_rock_around_it():
    fracture = field("1 + 1e4*(abs(y - 0.37) < 5e-5)")
    problem = Problem(Square(), fracture, 0, Outflow("right"), HEADS)
    assert first_value(problem) == pytest.approx(2, rel=1e-7)


def test_a_mesh_file_is_cut_along_a_slanted_layer():
    t = "(0.8*x + 0.6*y)"
    exact = Boundary(value=f"{t} + 100*min(max({t} - 0.63, 0), 0.01)")
    mean = f"1/(1 + 100*(0.63 < {t} < 0.64))"
    problem = Problem(MeshFile(BOX), field(mean), 0, PointValue([0.8, 0.8, 0.5]), {"rest": exact})
    assert first_value(problem) == pytest.approx(2.12, rel=1e-8)


@pytest.mark.parametrize(
    ("shape", "mass"),
    [
        ("(r < 1)", math.pi),
        ("(2//(1 + r)%2)", math.pi),
        ("e^(-r^2)", math.pi),
        ("max(0, 1 - r)", math.pi / 3),
        ("(abs(1 - r) + (1 - r))", 2 * math.pi / 3),
    ],
)
def test_a_well_of_a_hundred_thousandth_of_the_domain_is_found(shape, mass):
    source = "1 + 1e10*" + shape.replace("r", f"({RADIUS}/1e-5)")
    problem = Problem(Square(), field(1), source, Outflow("rest"))
    assert PdeIntegrand(problem, None, "local").anchor(1)[0] == pytest.approx(1 + mass, rel=1e-2)


def ring(resistance):
    outside = {"rest": Boundary(value=f"-{RADIUS}^2/4")}
    return Problem(Square(), field(f"1/(1 + {resistance})"), 1, PointValue([0.5, 0.48]), outside)


def test_a_barrier_that_the_mesh_has_not_closed_shows_in_the_error():
    integrand = PdeIntegrand(ring(f"1e3*exp(-(({RADIUS} - 0.3)/1e-3)^2)"), None, "local")
    for level in range(3):
        missed = 0.15 * math.sqrt(math.pi) - integrand.anchor(level)[0]
        assert 0.1 < missed < 2 * integrand.mesh_error(level)[0]


def test_a_curved_layer_that_no_mesh_can_afford_stops_the_run():
    with pytest.warns(MdfemWarning, match="too narrow to mesh"):
        assert not estimate(ring(f"1e6*(0.3 < {RADIUS} < 0.300001)"), 0.05).converged


def test_a_layered_field_takes_no_more_cells_than_a_round_one_with_as_many_modes():
    def cells(length):
        layers = MaternField(length=length, law="lognormal")
        integrand = PdeIntegrand(Problem(Square(), layers), None, "local")
        return integrand.ladder.count(integrand.first_level(64))

    assert cells([1, 0.02]) <= 4 * cells(0.14)


@pytest.mark.parametrize(
    ("domain", "spot", "measure", "share"),
    [
        (Square(), "(0.3 < y < 0.300001)", 1e-6, 1e-6),
        (Cube(), "(hypot(y - 0.5, z - 0.5) < 5e-4)", math.pi * 25e-8, 0.4),
    ],
)
@pytest.mark.parametrize("as_part", [False, True])
def test_a_tiny_spot_on_the_boundary_is_found(domain, spot, measure, share, as_part):
    heated = {"left": Boundary(inflow=f"{spot}/{measure}")}
    if as_part:
        heated = {"spot": Boundary(inflow=1 / measure, where=f"(x == 0)*{spot}")}
    boundary = heated | {"right": Boundary(value=0), "rest": Boundary()}
    problem = Problem(domain, field(1), 0, Outflow("right"), boundary)
    assert PdeIntegrand(problem, 1, "local").anchor(0)[0] == pytest.approx(1, rel=share)


def test_several_functions_that_jump_along_one_circle_make_no_planes():
    disc = "(hypot(x - 0.47, y - 0.36) < 0.3)"
    field = FormulaField(mean=f"-2*{disc}", modes=[f"0.5*{disc}", f"x*{disc}"], law="lognormal")
    assert PdeIntegrand(Problem(Square(), field), None, "local").ladder.count(0) < 500
