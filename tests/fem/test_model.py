"""`Model`: a user's function of named inputs and fields, against closed forms."""

import math
import subprocess
import sys
import time
from functools import cache

import numpy as np
import pytest
from scipy import stats
from skfem import Basis, ElementTriP1, ElementTriP2, condense, solve
from skfem.models import laplace, unit_load

import mdfem
from mdfem import Budget, InputError, IntegrandError, Model, Statistics, estimate

METHODS = ["adaptive_mdfem", "adaptive_single_level", "multilevel"]
BOREHOLE = {
    "rw": "normal(0.1, 0.0161812)",
    "r": "lognormal(7.71, 1.0056)",
    "tu": "uniform(63070, 115600)",
    "hu": "uniform(990, 1110)",
    "tl": "uniform(63.1, 116)",
    "hl": "uniform(700, 820)",
    "length": "uniform(1120, 1680)",
    "kw": "uniform(9855, 12045)",
}


def borehole(log):
    def flow(rw, r, tu, hu, tl, hl, length, kw):
        ratio = log(r / rw)
        return 2 * np.pi * tu * (hu - hl) / (ratio * (1 + tu / tl) + 2 * length * tu / rw**2 / kw)

    return flow


@cache
def sampled_borehole():
    unit = stats.qmc.Sobol(8, seed=0).random(2**17)
    ends = np.array([[63070, 990, 63.1, 700, 1120, 9855], [115600, 1110, 116, 820, 1680, 12045]])
    rw, r = (
        stats.norm(0.1, 0.0161812).ppf(unit[:, 0]),
        np.exp(stats.norm(7.71, 1.0056).ppf(unit[:, 1])),
    )
    return borehole(np.log)(rw, r, *(ends[0] + (ends[1] - ends[0]) * unit[:, 2:]).T)


@pytest.mark.parametrize(
    ("log", "vectorized"), [(math.log, False), (np.log, False), (np.log, True)]
)
def test_the_borehole_works_although_its_radius_can_be_negative(log, vectorized):
    model = Model(borehole(log), BOREHOLE, smooth=True, vectorized=vectorized)
    result = estimate(model, 0.01, statistics=Statistics(variance=True, rtol=1e-3))
    assert result.converged
    assert result.estimate == pytest.approx(sampled_borehole().mean(), abs=0.01)
    assert result.statistics.variance == pytest.approx(sampled_borehole().var(), rel=1e-3)
    far, held = model.values((1,), np.array([[-7.0], [-5.0]]), 0)
    assert far == held


def test_outputs_and_all_statistics_of_inputs_called_x_and_y():
    def f(x, y, shift):
        return {"sum": x + 2 * y + shift, "square": x**2}

    model = Model(f, {"x": stats.norm(), "shift": 3, "y": "normal(0, 1)"}, smooth=True)
    wanted = Statistics(variance=True, sobol=True, quantiles=[0.9], above=[4], rtol=0.03)
    result, law = estimate(model, 1e-6, statistics=wanted), stats.norm(3, 5**0.5)
    found = result.statistics
    assert result.converged and list(result.outputs) == ["square"]
    assert [result.estimate, result.outputs["square"].estimate] == pytest.approx([3, 1], abs=1e-6)
    assert found.variance == pytest.approx(5, rel=0.03)
    assert found.sobol_first == pytest.approx([0.2, 0, 0.8], abs=0.03)
    assert found.quantiles[0] == pytest.approx(law.ppf(0.9), abs=0.07)
    assert found.above[0] == pytest.approx(law.sf(4), rel=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_correlated_inputs_and_a_field_with_no_domain(method):
    def f(k, a, b):
        return k([[0.2, 0.7]]).prod(axis=0) * np.exp(a + b)

    field = mdfem.MaternField(0.1, 0.5, 2.5, law="lognormal")
    inputs = {"a": "normal(0, 0.1)", "b": "normal(0, 0.2)"}
    model = Model(f, inputs, {"k": field}, None, {"a": {"b": 0.5}}, smooth=True, vectorized=True)
    covariance = 0.1 * (1 + 5**0.5 + 5 / 3) * math.exp(-(5**0.5))
    result = estimate(model, 1e-2, method=method)
    assert result.converged
    assert abs(result.estimate - math.exp(0.1 + covariance + 0.07 / 2)) <= result.error_estimate


def test_jumps_are_looked_for_unless_the_model_and_its_laws_are_smooth():
    def rough(law, **options):
        return estimate(Model(lambda a: a, {"a": law}, **options), 0.1).unseen_probability

    assert rough("uniform(0, 1)") and rough(stats.poisson(3), smooth=True)
    assert rough("uniform(0, 1)", smooth=True) is None


_SOLVED = {}


def torsion(mesh, element):
    """∫u for −Δu = 1."""
    key = element, mesh.nelements
    if key not in _SOLVED:
        basis = Basis(mesh, element())
        load = unit_load.assemble(basis)
        _SOLVED[key] = load @ solve(*condense(laplace.assemble(basis), load, D=basis.get_dofs()))
    return _SOLVED[key]


def linear_elements(mesh, a):
    return torsion(mesh, ElementTriP1) / 0.0351442537 / a


def corner(mesh, a):
    return torsion(mesh, ElementTriP2) / 0.2140758036 / a


def euler_behind_quadratic_elements(mesh, a):
    """On coarse meshes, the first-order error in e = lim (1 + 1/n)^n hides behind the other."""
    steps = 40 * (mesh.nelements / 2) ** 0.5
    return torsion(mesh, ElementTriP2) / 0.0351442537 * (1 + 1 / steps) ** steps / math.e / a


@pytest.mark.parametrize("method", METHODS[::2])
@pytest.mark.parametrize("f", [linear_elements, corner, euler_behind_quadratic_elements])
def test_the_mesh_error_is_not_understated(f, method):
    domain = mdfem.LShape() if f is corner else mdfem.Square()
    model = Model(f, {"a": "lognormal(0, 0.1)"}, domain=domain, smooth=True, vectorized=True)
    for epsilon in (0.3, 0.1, 0.03, 0.01, 0.005):
        result = estimate(model, epsilon, method=method)
        assert result.converged
        assert abs(result.estimate - math.exp(0.005)) <= result.error_estimate


@pytest.mark.parametrize("slope", [1, 0])
def test_a_mode_that_vanishes_on_coarse_meshes_gets_a_fine_one(slope):
    def f(mesh, k):
        return np.mean(k(mesh.p[:, mesh.t].mean(axis=1)) ** 2)

    field = mdfem.FormulaField(modes=["x"] * slope + ["sin(256*pi*x)"], law="normal")
    model = Model(f, fields={"k": field}, domain=mdfem.Interval(), smooth=True)
    assert model.width(model.first_level(1 + slope)) < 1 / 256
    assert estimate(model, 1e-3).estimate == pytest.approx(slope / 3 + 1 / 2, abs=1e-3)


def test_an_exception_names_the_inputs_and_leads_into_the_function():
    def f(depth, width):
        return math.sqrt(depth)

    model = Model(f, {"depth": "normal(0.5, 1)", "width": 2})
    text = r"raised ValueError.*test_model.py, line \d+\) for depth = -\S+, width = 2\."
    with pytest.raises(IntegrandError, match=text) as caught:
        estimate(model, 1e-3)
    assert isinstance(caught.value.__cause__, ValueError)


def moves_its_mesh(mesh, a):
    mesh.p[0] *= 2


def renames_its_mesh(mesh, a):
    mesh.boundaries["inlet"] = mesh.boundaries["left"]
    return a


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        (lambda a: {"u": a, "v": np.log(a - 1.4)}, {}, r"returned nan as v for a = 1\.[0-3]"),
        (lambda a: 1 / (a - 1.5), {}, "returned inf for a = 1.5"),
        (lambda a: [][0], {}, "raised IndexError.* for a = 1.5"),
        (lambda a: None, {}, "For a = 1.5, the model returned None"),
        (lambda a: {"u": np.ones(3)}, {}, r"shape \(3,\) as u"),
        (lambda a: 1j * a, {}, "one real number"),
        (lambda a: {"u": a} if a == 1.5 else {"v": a}, {}, r"\['v'\], and at first.*\['u'\]"),
        (lambda a: a if a > 0 else 0, {"vectorized": True}, "must take arrays"),
        (lambda a: a[:2], {"vectorized": True}, r"array of shape \(\d+,\)"),
        (moves_its_mesh, {"domain": mdfem.Square()}, "read-only.*32 cells for a = 1.5"),
        (renames_its_mesh, {"domain": mdfem.Square()}, "changed its mesh"),
    ],
)
def test_a_function_that_goes_wrong_is_named(f, options, message):
    with pytest.raises(IntegrandError, match=message):
        estimate(Model(f, {"a": "uniform(1, 2)"}, **options), 1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": {"mesh": 1}, "domain": mdfem.Square()}, "inputs.mesh"),
        ({"inputs": {"b": 1}}, r"keywords \(b\)"),
        ({"inputs": {"a": 1}, "domain": mdfem.Square()}, r"keywords \(a, mesh\)"),
        ({"inputs": {"a": "normal(0, -1)"}}, "inputs.a=.*s > 0"),
        ({"inputs": {"a": 1}, "fields": {"a": mdfem.SineField()}}, "same name"),
        ({"fields": {"a": 3}}, "fields.a=3"),
        ({"fields": {"a": mdfem.SineField(mean="q")}}, "fields.a.mean"),
        ({"fields": {"a": mdfem.SineField(anisotropy=[2])}}, "weak form"),
        ({"inputs": {"a": 1}, "correlation": {"a": {"b": 0.5}}}, "b is no input.*are a"),
        ({"inputs": {"a": 1}, "domain": "square"}, "give a domain"),
        ({"inputs": {"a": 1}, "smooth": "no"}, "True or False"),
    ],
)
def test_a_mistake_is_refused_before_any_call(arguments, message):
    with pytest.raises(InputError, match=message):
        Model(lambda a: 1 / 0, **arguments)


def test_a_run_keeps_nothing_from_the_last():
    scale = [1]
    model = Model(lambda a: scale[0] * a**2, {"a": "normal(1, 1)"}, smooth=True)
    first, scale[0] = estimate(model, 1e-6), 2
    second = estimate(model, 2e-6)
    assert second.estimate == pytest.approx(4) and second.solves == first.solves


def test_no_call_is_begun_long_after_the_budget(monkeypatch):
    """On a clock that only the model moves."""
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def slow(a, b):
        now[0] += 1
        return float(a + b > 1)

    model = Model(slow, {"a": "uniform(0, 1)", "b": "normal(0, 1)"})
    with pytest.warns(mdfem.MdfemWarning, match="time"):
        assert not estimate(model, 1e-6, budget=Budget(seconds=100)).converged
    assert now[0] <= 102


def test_importing_it_loads_no_solver():
    code = "import sys; from mdfem import Model; assert not {'numba', 'skfem'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
