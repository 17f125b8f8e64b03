"""Plans, and the budget that they are held to."""

import math
import re
import time

import numpy as np
import pytest

from mdfem import (
    Budget,
    BudgetError,
    Function,
    InputError,
    Levels,
    MdfemWarning,
    Theory,
    estimate,
    plan,
)
from mdfem.methods.planned import driver
from tests.presets import PRESETS

SINE, HAT, RECIPROCAL = (PRESETS[n][0] for n in ("sine_1d_sparse", "hat_1d_sparse", "reciprocal"))
METHODS = ["mdfem", "single_level"]


def never(*arguments):
    raise AssertionError("a plan solves nothing")


@pytest.mark.parametrize("method", METHODS)
def test_planning_and_refusing_solve_nothing(method):
    options = {"method": method, "theory": Theory(weights="j^-3")}
    assert plan(Function(never), 1e-3, **options).solves > 10
    with pytest.raises(BudgetError):
        estimate(Function(never), 1e-40, **options)


def test_the_single_level_plan_gives_a_third_to_each_error():
    planned, share = plan(SINE, 1e-10, method="single_level"), 1e-10 / 3
    n, h, s = planned.most_points, planned.finest_width, planned.largest_variable
    assert n ** (-1 / 0.36) <= share < (n / 2) ** (-1 / 0.36)
    assert h**4 <= share < (2 * h) ** 4
    assert (s + 1) ** -7 <= share < s**-7
    assert planned.cost == pytest.approx(n / h * s)
    assert planned.theory["alpha"] == 3


@pytest.mark.parametrize(
    ("problem", "method", "exponents"),
    [
        (SINE, "mdfem", (90, 150)),
        (HAT, "mdfem", (200, 290)),
        (RECIPROCAL, "mdfem", (60, 100)),
        (SINE, "single_level", (50, 290)),
        (HAT, "single_level", (50, 290)),
    ],
)
def test_slopes_reach_the_theory_far_below_double_precision(problem, method, exponents):
    """To well within the 0.014 by which a_MDFEM and a_SL differ on the hats.

    The single-level plan takes s from the weights j^−β themselves, so it stays under its bound.
    """
    first, last = (plan(problem, 10.0**-exponent, method=method) for exponent in exponents)
    slope = (last.log10_cost - first.log10_cost) / np.ptp(exponents)
    expected = first.theory["a_plan"]
    if method == "single_level":
        expected -= (first.theory["p_star"] - 1 / (3.5 if problem is SINE else 6.5)) / 2
    assert slope == pytest.approx(expected, abs=0.005)
    assert method != "mdfem" or last.active_set_size < last.theory["size_bound"]


@pytest.mark.parametrize("rule", ["interlaced", "shifted", "gauss"])
def test_a_counted_plan_agrees_with_a_listed_one(monkeypatch, rule):
    listed = plan(SINE, 1e-7, cubature=rule)
    monkeypatch.setattr(driver, "MOST_LISTED", 0)
    counted = plan(SINE, 1e-7, cubature=rule)
    assert (listed.exact, counted.exact) == (True, False)
    assert counted.cost == pytest.approx(listed.cost, rel=0.05)
    assert 0.95 * listed.solves < counted.solves < 3 * listed.solves
    assert sum(row.cost for row in listed.cardinalities) == pytest.approx(listed.cost)


@pytest.mark.filterwarnings("ignore::mdfem.MdfemWarning")
def test_proven_constants_cost_nine_orders_more():
    unit, proven = (
        plan(SINE, 1e-2, order=2, theory=Theory(weights="0.5*j^-5", p_star=0.25, constants=c))
        for c in ("unit", "proven")
    )
    assert 40 < unit.solves < 100
    assert 5e10 < proven.solves < 2e11


def test_the_users_cost_moves_points_to_the_cheap_terms():
    flat, steep = (plan(RECIPROCAL, 1e-4, theory=Theory(cost=c)) for c in (1, lambda k: 30.0**k))
    assert flat.cost == pytest.approx(sum(row.points for row in flat.cardinalities))
    assert steep.cardinalities[1].points > flat.cardinalities[1].points
    assert steep.cardinalities[4].points < flat.cardinalities[4].points


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("budget", "key"),
    [
        (Budget(solves=3000), "budget.solves"),
        (Budget(seconds=0.001), "budget.seconds"),
        (Budget(memory_gb=0.001), "budget.memory_gb"),
    ],
)
def test_a_refusal_says_what_would_fit(method, budget, key):
    with pytest.raises(BudgetError, match=key) as refusal:
        estimate(HAT, 1e-19, method=method, budget=budget)
    fitting = float(re.search(r"epsilon=(\S+) would fit", str(refusal.value))[1])
    if key != "budget.seconds":
        assert plan(HAT, fitting, method=method).solves <= budget.solves
    with pytest.raises(BudgetError):
        estimate(HAT, fitting / 100, method=method, budget=budget)


def test_a_plan_that_needs_a_finer_mesh_than_there_is_is_refused():
    coarse = Function(never, levels=Levels(width=0.5, finest=4, tau=2, d_prime=1))
    with pytest.raises(BudgetError, match=r"the finest there is 4\. epsilon=0\.\d+ would fit"):
        estimate(coarse, 1e-3, method="single_level", theory=Theory(weights="j^-3"))


@pytest.mark.parametrize("kind", ["paper", "minimal"])
def test_a_huge_tolerance_keeps_the_empty_set(kind):
    theory = Theory(weights="j^-4", q=math.inf, p_star=0.4, active_set=kind)
    assert plan(Function(never), 2, theory=theory).active_set_size == 1


def test_a_hopeless_plan_is_refused():
    with pytest.raises(BudgetError, match="No epsilon up to 1 would fit"):
        estimate(PRESETS["hat_1d"][0], 1e-3, method="mdfem")


@pytest.mark.parametrize(
    ("method", "rule", "epsilon"),
    [("mdfem", "auto", 1e-4), ("mdfem", "sobol", 1e-3), ("single_level", "auto", 1e-10)],
)
def test_a_run_that_is_slower_than_its_model_stops_at_the_budget(
    method, rule, epsilon, monkeypatch
):
    clock = [time.perf_counter()]

    def slow(variables, points):
        clock[0] += len(points)
        return np.exp(points @ np.array(variables) ** -3.0)

    monkeypatch.setattr(
        "mdfem.methods.core.account.time", type("Clock", (), {"perf_counter": lambda: clock[0]})
    )
    options = {"method": method, "theory": Theory(weights="j^-3"), "budget": Budget(seconds=1e4)}
    with pytest.warns(MdfemWarning, match=r"Try budget.seconds=\d{5,}. Unfinished terms"):
        result = estimate(Function(slow), epsilon, cubature=rule, **options)
    assert not result.converged
    assert "check" not in result.theory
    assert 1 <= result.estimate < 1.044


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": 0}, "epsilon=0"),
        ({"epsilon": math.nan}, "epsilon=nan"),
        ({"epsilon": "1e-3"}, "epsilon=1e-3"),
        ({"method": "mlmc"}, "method=mlmc: choose"),
        ({"cubature": "halton"}, "cubature=halton"),
        ({"cubature": "file"}, "give a path"),
        ({"order": 7}, "order=7"),
        ({"problem": RECIPROCAL, "order": 2}, "no finite elements"),
        ({"problem": never}, r"Function\(f\)"),
        ({"theory": {"p_star": 0.3}}, "give a Theory"),
        ({"budget": 60}, "give a Budget"),
        ({"seed": -1}, "seed=-1"),
        ({"workers": 0}, "workers=0"),
        ({"progress": True}, "progress=True"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        estimate(**{"problem": SINE, "epsilon": 1e-2, "method": "mdfem"} | options)


def test_an_adaptive_method_has_no_plan():
    with pytest.raises(InputError, match="choose one of mdfem, single_level"):
        plan(SINE, 1e-2, method="adaptive_mdfem")
