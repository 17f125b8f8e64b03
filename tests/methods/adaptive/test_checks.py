"""Functions that mislead a forecast, and what the checks and the sampling make of them."""

import math

import numpy as np
import pytest
from scipy.special import erf, zeta

from mdfem import Budget, FormulaField, Function, HaarField, Levels, MdfemWarning, Problem, estimate
from mdfem.methods.adaptive.mdfem import Refinement


def dense(f, size, measure="uniform", **options):
    def padded(variables, points):
        y = np.zeros((len(points), size))
        y[:, np.array(variables) - 1] = points
        return f(y)

    return Function(padded, measure=measure, dimension=size, **options)


def friedman(y):
    x = y + 0.5
    return 10 * np.sin(math.pi * x[:, 0] * x[:, 1]) + 20 * y[:, 2] ** 2 + x[:, 3:] @ [10, 5]


def neighbours(variables, y):
    j = np.array(variables, dtype=float)
    return 1 + (y[:, 1:] * y[:, :-1]) ** 2 @ (j[:-1] ** -3 * (np.diff(j) == 1))


def smoothed_step(variables, y):
    return 0.5 + 0.5 * erf((y @ np.array(variables, dtype=float) ** -2 - 0.55) / 0.05)


def option(y):
    return math.exp(-0.05) * np.maximum(100 * np.exp(0.03 + 0.2 * y[:, 0]) - 100, 0)


def borehole(y):
    """Harper and Gupta's flow through a borehole. The second variable is weak, but very slow."""
    low = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
    high = np.array([0.15, 5e4, 115600, 1110, 116, 820, 1680, 12045])
    well, reach, upper, top, lower, bottom, length, k = (low + (y + 0.5) * (high - low)).T
    resistance = np.log(reach / well) * (1 / upper + 1 / lower) + 2 * length / (well**2 * k)
    return 2 * math.pi * (top - bottom) / resistance


ROD = Problem(field=FormulaField(modes=["1.1*(x<0.5)", "1.1*(x>0.5)"], law="lognormal"))
CASES = {
    "rod": (ROD, 0.1067698962, 1e-5),
    "friedman": (dense(friedman, 5), 14.41329734, 1e-6),
    "borehole": (dense(borehole, 8), 77.6513165, 4.6e-5),
    "chain": (dense(lambda y: np.exp(4 * (y[:, 1:] * y[:, :-1]).sum(1)), 10), 1.68373425, 1e-3),
    "neighbours": (Function(neighbours, measure="gaussian"), 1 + zeta(3), 1e-3),
    "squares": (dense(lambda y: (y**2).prod(axis=1), 5, "gaussian"), 1, 1e-3),
    "sines": (dense(lambda y: (np.sin(2 * math.pi * y) ** 2).prod(axis=1), 4), 0.0625, 1e-3),
    "option": (dense(option, 1, "gaussian"), 10.45058357, 1e-2),
    "kinks": (dense(lambda y: np.abs(4 * y).prod(axis=1), 4), 1, 1e-2),
    "step": (Function(smoothed_step), 0.01689805, 1e-3),
    "radial": (
        dense(lambda y: np.cos(np.linalg.norm(y, axis=1) / 2**0.5), 25, "gaussian"),
        -0.8282833779,
        1e-2,
    ),
    "strip": (dense(lambda y: np.exp(y.sum(1)) * (y[:, 0] < 0.49), 2), 1.06906408, 1e-3),
}


@pytest.mark.parametrize("factor", [1, 2.3])
@pytest.mark.parametrize("name", CASES)
def test_converged_is_true(name, factor):
    problem, exact, epsilon = CASES[name]
    result = estimate(problem, factor * epsilon, seed=int(factor))
    assert result.converged
    assert abs(result.estimate - exact) <= factor * epsilon


def test_it_is_the_points_that_catch_a_hidden_strip(monkeypatch):
    problem, exact, epsilon = CASES["strip"]
    monkeypatch.setattr(Refinement, "_check_points", lambda self: True)
    monkeypatch.setattr(Refinement, "_check_terms", lambda self: True)
    with pytest.warns(MdfemWarning, match="at 0 of the usual"):
        assert abs(estimate(problem, epsilon).estimate - exact) > 10 * epsilon


def test_the_sampled_share_is_recorded():
    smooth, rough = estimate(ROD, 1e-5), estimate(CASES["kinks"][0], 1e-3)
    assert smooth.sampled_estimate == 0 < smooth.sampled_cost < smooth.cost
    assert rough.sampled_estimate != 0
    assert rough.cost / 4 < rough.sampled_cost < rough.cost


def test_each_output_meets_its_own_relative_tolerance():
    def f(y):
        return np.column_stack(
            [np.exp(y[:, 0]), 1e-9 * np.exp(3 * y[:, 1]), 1e6 * np.cos(y.sum(1))]
        )

    result = estimate(dense(f, 3, outputs=["small", "large"]), rtol=1e-7)
    exact = [2 * math.sinh(0.5), 1e-9 * math.sinh(1.5) / 1.5, 1e6 * (2 * math.sin(0.5)) ** 3]
    found = [result.estimate, *(output.estimate for output in result.outputs.values())]
    assert result.converged
    assert found == pytest.approx(exact, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    "problem",
    [
        dense(lambda y: np.sin(y.sum(1)), 3),
        Problem(field=FormulaField(modes=[1]), source="x - 0.5"),
    ],
)
def test_a_relative_tolerance_on_zero_ends_with_its_reason(problem):
    with pytest.warns(MdfemWarning, match="Give an epsilon"):
        result = estimate(problem, rtol=1e-3)
    assert not result.converged
    assert abs(result.estimate) < 1e-9


@pytest.mark.filterwarnings("ignore:The answer had one value")
@pytest.mark.parametrize("method", ["adaptive_mdfem", "multilevel"])
def test_a_coarsest_mesh_that_sees_nothing_hides_no_variable(method):
    def f(variables, y, level):
        return np.exp(y @ np.array(variables, dtype=float) ** -2) * (1 - 4.0**-level)

    j = np.arange(1, 1e4) ** 2
    result = estimate(Function(f, levels=Levels(1, 12, 2, 1)), 1e-3, method=method)
    assert result.estimate == pytest.approx((2 * j * np.sinh(0.5 / j)).prod(), abs=1e-3)


def test_a_mode_that_vanishes_on_the_coarsest_mesh_is_found():
    sizes = np.array([0.6, 0.3, 0.2, 0.15])

    def modes(j, cells):
        return sizes[j - 1, None] * np.cos(np.outer(j, np.arange(cells) + 0.5) * math.pi / cells)

    def resistance(variables, y, level):
        return np.exp(-y @ modes(np.array(variables), 4 << level)).mean(axis=1)

    rod = Function(resistance, measure="gaussian", dimension=4, levels=Levels(0.25, 8, 2, 1))
    exact = np.exp((modes(np.arange(1, 5), 64) ** 2).sum(axis=0) / 2).mean()
    assert estimate(rod, 1e-3).estimate == pytest.approx(exact, abs=1e-3)


def test_a_coarse_mesh_that_smooths_a_near_zero_away_is_not_trusted():
    field = FormulaField(modes=["0.08646408*x^5", "0.15093137*cos(21.53*x)"], mean=0.1126)
    # The reference is the closed form of the flux, under a sparse grid of Gauss rules.
    assert estimate(Problem(field=field), 6.8e-7).estimate == pytest.approx(0.817957086, abs=3e-7)


def test_a_rule_that_a_coarse_mesh_shows_as_0_counts():
    field = FormulaField(modes=["10.18*0.1919*exp(-((x-0.5806)/0.02479)^2)"])
    result = estimate(Problem(field=field, source="exp(-2.568*x)"), 9.6e-10, seed=44)
    # The reference is the closed form of the flux, under Gauss rules.
    assert result.estimate == pytest.approx(0.027193473746, abs=9.6e-10)


def test_what_only_a_coarse_mesh_shows_does_not_raise_the_error():
    """A Haar wavelet that jumps inside a cell acts more strongly there than it truly does."""
    field = HaarField(0.2944, 1.178, mean="log(1 + 1.874*x)", law="lognormal")
    result = estimate(
        Problem(field=field, source="10*(x > 0.1124)"), 6e-7, budget=Budget(solves=30_000)
    )
    assert result.converged
