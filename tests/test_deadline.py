"""Set-up within the time budget. The clock is the test's own, so nothing rests on wall time."""

import re
import time

import numpy as np
import pytest

from mdfem import (
    Boundary,
    Budget,
    BudgetError,
    Cube,
    FormulaField,
    Interval,
    MaternField,
    MdfemWarning,
    Problem,
    Square,
    Statistics,
    estimate,
)
from mdfem.fem.integrand import PdeIntegrand
from mdfem.fem.linalg import solver
from mdfem.fem.linalg.multigrid import Multigrid
from mdfem.fields import nystrom, waves
from mdfem.support.deadline import GRACE_SECONDS, advice, deadline, end_budget, note_estimate


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    return now


def slow_modes(clock, law, seconds=lambda j: 0.1):
    def mode(j, x):
        clock[0] += seconds(j)
        return np.cos(j * x[0]) / j**2

    return FormulaField(mode=mode, law=law)


def test_a_problem_is_built_without_its_modes(monkeypatch):
    monkeypatch.delattr(nystrom, "karhunen_loeve")
    monkeypatch.delattr(waves, "leading_modes")
    for count in (None, 2000):
        Problem(Cube(), MaternField(count=count, law="lognormal"))


@pytest.mark.parametrize("method", ["adaptive_mdfem", "multilevel", "mdfem"])
def test_an_eigenproblem_beyond_the_budget_is_not_begun(method, monkeypatch):
    monkeypatch.delattr(nystrom, "karhunen_loeve")
    problem = Problem(Cube(), MaternField(0.001, count=2000))
    with pytest.raises(BudgetError, match=r"eigenproblem.*budget\.seconds=77.*field\.count"):
        estimate(problem, method=method, budget=Budget(seconds=5))


def test_a_mesh_beyond_the_budget_is_not_built():
    integrand = PdeIntegrand(Problem(Square()))
    with deadline(time.perf_counter(), 5), pytest.raises(BudgetError, match="mesh of about"):
        integrand.anchor(9)


def test_iterations_that_do_not_converge_end_soon_after_the_budget(clock, monkeypatch):
    apply = Multigrid.apply

    def slow(*arguments):
        clock[0] += 0.005
        apply(*arguments)

    monkeypatch.setattr(Multigrid, "apply", slow)
    monkeypatch.setattr(solver, "_MOST_UNKNOWNS", 0)
    monkeypatch.setattr(solver, "MOST_FACTORISED", {3: [0] * 4})
    boundary = {"left": Boundary(value=0), "rest": Boundary()}
    layered = Problem(Cube(), FormulaField(modes=[0.1], anisotropy=[1, 1, 1e6]), boundary=boundary)
    with deadline(0, 1), pytest.raises(BudgetError, match="iterating"):
        PdeIntegrand(layered, 2).anchor(2)
    assert clock[0] < 1.5 + GRACE_SECONDS


@pytest.mark.parametrize("law", ["uniform", "lognormal"])
@pytest.mark.parametrize("domain", [Interval(), Square()])
def test_slow_modes_end_the_set_up_soon_after_the_budget(clock, domain, law):
    problem = Problem(domain, slow_modes(clock, law))
    clock[0] = 0
    with pytest.raises(BudgetError, match="The time ran out while"):
        estimate(problem, budget=Budget(seconds=5))
    assert 5 < clock[0] < 5.3 + GRACE_SECONDS


@pytest.mark.parametrize("method", ["adaptive_mdfem", "multilevel"])
def test_a_run_that_has_an_estimate_keeps_it_and_tells_its_true_time(clock, method):
    running = []
    field = slow_modes(clock, "lognormal", lambda j: 0.4 * bool(running))
    with pytest.warns(MdfemWarning, match="time ran out"):
        result = estimate(
            Problem(field=field),
            1e-10,
            method=method,
            budget=Budget(seconds=1),
            progress=running.append,
        )
    assert not result.converged and 0.08 < result.estimate < 0.2
    assert 1 < result.seconds == clock[0] < 1.5


@pytest.mark.parametrize(
    ("method", "epsilon"),
    [("adaptive_mdfem", 1e-13), ("multilevel", 1e-10), ("mdfem", 1e-8), ("single_level", 1e-8)],
)
def test_a_budget_that_is_ended_early_stops_that_run_only(method, epsilon):
    problem = Problem(field=FormulaField(modes=["0.1*sin(x)", "0.05*x"]))
    with pytest.warns(MdfemWarning, match="The job is ending"):
        result = estimate(
            problem, epsilon, method=method, progress=lambda _: end_budget("The job is ending.")
        )
    assert not result.converged and 0.05 < result.estimate < 0.2
    assert estimate(problem, 1e-2, method=method).converged


def test_a_budget_that_is_ended_during_the_statistics_keeps_the_mean():
    def progress(fraction):
        if fraction >= 0.5:
            end_budget("The job is ending.")

    wanted = Statistics(quantiles=[0.9], rtol=1e-6)
    with pytest.warns(MdfemWarning, match="The job is ending"):
        result = estimate(Problem(), 1e-4, statistics=wanted, progress=progress)
    assert result.error_estimate < 1e-4


@pytest.mark.parametrize("work", ["anchor", "change"])
def test_with_an_estimate_in_hand_no_mesh_or_batch_outlasts_the_budget(clock, work):
    integrand = PdeIntegrand(Problem(Square()), 2)
    integrand.anchor(2)
    steps = {
        "anchor": lambda: integrand.anchor(3),
        "change": lambda: integrand.change((1,), np.full((8, 1), 0.1), 2),
    }
    with deadline(0, 20), pytest.raises(BudgetError, match=r"Try budget.seconds=40\."):
        note_estimate()
        clock[0] = 20.1
        steps[work]()


def test_advice_is_a_round_value_that_covers_the_need():
    assert advice("solves", 10**8) == "Try budget.solves=200000000."
    assert advice("seconds", 600, 4321) == "Try budget.seconds=4400."
    assert advice("memory_gb", 0.1, 0.613) == "Try budget.memory_gb=0.62."


@pytest.mark.parametrize("method", ["mdfem", "single_level"])
def test_a_refused_plan_runs_on_the_budgets_that_it_advises(method):
    problem = Problem(field=FormulaField(modes=["0.1*sin(x)", "0.05*x"]))
    with pytest.raises(BudgetError) as refusal:
        estimate(problem, 1e-6, method=method, budget=Budget(seconds=1e-9, memory_gb=1e-9))
    advised = dict(re.findall(r"budget\.(\w+)=(\S+)\. ", str(refusal.value)))
    budget = Budget(**{key: float(value) for key, value in advised.items()})
    assert len(advised) == 2 and estimate(problem, 1e-6, method=method, budget=budget).converged
