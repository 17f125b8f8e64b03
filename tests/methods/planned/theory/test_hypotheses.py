"""`hypotheses_hold` is true only where the theorem's conditions are met."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from mdfem import (
    Boundary,
    Cube,
    FormulaField,
    Function,
    HaarField,
    HatField,
    InputError,
    Integral,
    LShape,
    MdfemWarning,
    Outflow,
    PointValue,
    Problem,
    SineField,
    Square,
    Theory,
    estimate,
    plan,
)
from mdfem.fem.integrand import PdeIntegrand
from mdfem.methods.planned.theory.geometry import is_convex
from tests.presets import PRESETS

pytestmark = pytest.mark.filterwarnings("error::mdfem.MdfemWarning")
SINE, HAT = PRESETS["sine_1d_sparse"][0], PRESETS["hat_1d_sparse"][0]
FAST = SineField(0.05, 6)


def modes(*formulas, **more):
    return FormulaField(modes=[f"0.01*({formula})" for formula in formulas], **more)


def figures(problem, order=None, **theory):
    return plan(problem, 0.1, order=order, theory=Theory(**theory)).theory


@pytest.mark.parametrize(
    ("problem", "choices", "cause"),
    [
        (Problem(LShape(), FAST), {}, "not convex"),
        (Problem(Square(), FAST, functional=PointValue([0.5, 0.5])), {}, "not a bounded"),
        (Problem(field=HaarField(0.05, 7)), {}, "jumps"),
        (Problem(field=modes("1", "x < 0.3")), {}, "jumps"),
        (Problem(field=modes("x < 0.5")), {}, "jumps"),
        (Problem(field=modes("sqrt(x)")), {}, "not Lipschitz"),
        (Problem(field=modes("1", mean="1 + sqrt(abs(x - 0.3))")), {}, "not Lipschitz"),
        (Problem(Square(), modes("(x-0.3)^2 + (y-0.6)^2 < 0.02")), {}, "jumps"),
        (Problem(Cube(), modes("1", mean="1 + (z > 0.5)")), {}, "jumps"),
        (Problem(Square(), modes("abs(x - 0.3)")), {}, "the modes have kinks.*theory.tau=2,"),
        (Problem(Square(), FAST, source="x < 0.3"), {"order": 2, "tau": 4}, "is assumed"),
        (SINE, {"order": 4}, "only 3 of the modes' derivatives.*theory.tau=6,"),
        (SINE, {"order": 1, "tau": 4}, "order 1"),
        (
            Problem(field=FormulaField(mode="0.01*j^-5*sin(j^2*x)")),
            {"weights": "j^-3"},
            "only 1 of the modes' derivatives",
        ),
        (SINE, {"d_prime": 0.5}, "below the dimension"),
        (SINE, {"cost": "k^k"}, "faster than exponentially"),
        (SINE, {"cost": math.factorial}, "faster than exponentially"),
        (SINE, {"cost": "2^(k^2)"}, "faster than exponentially"),
    ],
)
def test_a_failed_condition_is_named(problem, choices, cause):
    with pytest.warns(MdfemWarning, match=cause):
        assert not figures(problem, **choices)["hypotheses_hold"]


@pytest.mark.parametrize(
    ("problem", "choices", "proven"),
    [
        (SINE, {}, 4),
        (SINE, {"cost": "1000 + 30^k/k"}, 4),
        (Problem(Cube(), FAST), {}, 4),
        (Problem(Square(), modes("sin(40*x*y)", "x^2", mean="exp(y)"), source="1+x"), {}, 4),
        (Problem(field=FormulaField(mode="0.1*j^-5*cos(j*pi*x)")), {"weights": "j^-3"}, 4),
        (Problem(Square(), modes("abs(x - 0.3)")), {"tau": 2}, 2),
        (Problem(field=FAST, functional=PointValue([0.3])), {"order": 2}, 2.5),
        (Problem(field=FAST, source="x < 0.3"), {"order": 2}, 3.5),
        (Problem(Square(), HatField(0.01, 12)), {}, 2),
        (HAT, {}, 2),
    ],
)
def test_what_holds_raises_no_alarm_and_records_the_proven_rate(problem, choices, proven):
    found = figures(problem, **choices)
    assert found["hypotheses_hold"]
    assert found["tau_proven"] == proven


def test_a_slit_is_not_convex():
    mesh = Square().mesh()
    (end,) = np.flatnonzero((mesh.points.T == [1, 0.5]).all(axis=1))
    above = mesh.points[1, mesh.cells].mean(axis=0) > 0.5
    cells = np.where(above & (mesh.cells == end), mesh.points.shape[1], mesh.cells)
    slit = replace(mesh, points=np.hstack([mesh.points, [[1], [0.5]]]), cells=cells)
    assert (is_convex(mesh), is_convex(slit)) == (True, False)


@pytest.mark.parametrize(("amplitude", "order", "levels"), [(0.05, 2, 5), (0.05, 3, 3), (1, 3, 6)])
def test_the_hats_keep_the_rate_of_their_elements(amplitude, order, levels):
    """Their kinks are nodes of the meshes. The exact F needs only the integrals of x^k/a."""
    integrand, count = PdeIntegrand(Problem(field=HatField(amplitude, 7)), order), 63
    nodes, weights = np.polynomial.legendre.leggauss(8)
    x, dx = ((np.arange(64)[:, None] + (nodes + 1) / 2) / 64).ravel(), np.tile(weights, 64) / 128
    hats = np.array([integrand.expansion.mode(j + 1, x[None]) for j in range(count)])
    y = np.random.default_rng(0).choice([-0.5, 0.5], (32, count))
    moments = [(x**k / (1 + y @ hats)) @ dx for k in range(3)]
    exact, worst = moments[2] - moments[1] ** 2 / moments[0], []
    for level in range(levels):
        changes = integrand.change(tuple(range(1, count + 1)), y, level)
        worst.append(np.abs((integrand.anchor(level) + changes)[:, 0] - exact).max())
    assert np.log2(worst[-2] / worst[-1]) == pytest.approx(2 * order, abs=0.15)


@pytest.mark.parametrize(
    ("choices", "key"),
    [
        ({"boundary": {"left": Boundary(value=1)}}, "boundary.left"),
        ({"boundary": {"rest": Boundary(transfer=2)}}, "boundary.rest"),
        ({"boundary": {"top": Boundary(inflow=0)}}, "boundary.top"),
        ({"functional": Outflow("left")}, "functional=outflow"),
        ({"functional": Integral(over="left")}, "functional.over"),
        ({"functional": Integral(transform="log(s)")}, "functional.transform"),
        ({"outputs": {"head": PointValue([0.5, 0.5])}}, "outputs.head"),
        ({"field": SineField(0.05, 6, anisotropy=[1, 10])}, "field.anisotropy"),
        ({"field": SineField(0.05, 6, law="lognormal")}, "field.law=lognormal"),
    ],
)
def test_what_the_theory_does_not_cover_is_refused_by_name(choices, key):
    problem = Problem(**{"domain": Square(), "field": FAST} | choices)
    for run, method in product((plan, estimate), ("mdfem", "single_level")):
        with pytest.raises(InputError, match=f"^{key}.*adaptive_mdfem"):
            run(problem, 0.1, method=method)


def test_meshes_are_uniform_or_as_given():
    with pytest.raises(InputError, match=r"^fem\.refine=local"):
        plan(SINE, 0.1, refine="local")
    rough = Problem(LShape(), FAST)
    result = estimate(rough, 0.1, method="mdfem", refine="none")
    assert result.theory["hypotheses_hold"]
    assert {term.level for term in result.terms} == {0}


def test_the_papers_boundary_condition_may_be_spelt_out():
    zero = {"left": Boundary(value="0"), "rest": Boundary(value=0)}
    assert plan(Problem(field=SINE.field, boundary=zero), 1e-3) == plan(SINE, 1e-3)


def test_a_function_with_further_outputs_is_refused():
    both = Function(lambda u, y: y[:, [0, 0]], outputs=["other"])
    with pytest.raises(InputError, match=r"^outputs\.other"):
        estimate(both, 0.1, method="mdfem", theory=Theory(weights="j^-3"))
