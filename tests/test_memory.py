"""The memory budget: its model, its measurement, and the work that is done in pieces for it."""

import pickle
import re
import tracemalloc

import numpy as np
import pytest

from mdfem import (
    Budget,
    BudgetError,
    Cube,
    Interval,
    MaternField,
    MdfemWarning,
    Problem,
    Square,
    estimate,
)
from mdfem.fem.integrand import PdeIntegrand
from mdfem.fem.spaces import space
from mdfem.fields import nystrom, synthesis
from mdfem.fields.mode_table import ModeTable
from mdfem.support import memory
from mdfem.support.memory import GB, memory_limit, room, shortage

METHODS = ["adaptive_mdfem", "adaptive_single_level", "multilevel"]
ROUGH = MaternField(1, 0.05, 0.5, law="lognormal")


@pytest.fixture
def resident(monkeypatch):
    """The resident set is the test's own, so nothing rests on what ran before it."""
    size = [0.2 * GB]
    monkeypatch.setattr(memory, "resident", lambda: size[0])
    return size


def peak_of(function, *arguments):
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_larger_budget_never_leaves_less_room_and_the_advice_is_enough():
    budgets = np.geomspace(1e-5, 100, 200)
    assert (np.diff([room(budget) for budget in budgets]) >= 0).all()
    for budget in budgets:
        assert shortage(budget, room(budget)) is None
        for size in (1.01 * room(budget), 50 * room(budget)):
            advised = float(re.search(r"memory_gb=(\S+)\.$", shortage(budget, size))[1])
            assert advised > budget and room(advised) >= size


def test_the_resident_set_shows_an_array():
    before, array = memory.resident(), np.ones(2**24)
    assert memory.resident() - before > array.nbytes / 2


@pytest.mark.parametrize("domain", [Interval(), Square(), Cube()])
def test_a_sum_of_modes_is_the_same_in_slabs(domain, monkeypatch):
    modes, random = ROUGH.on(domain), np.random.default_rng(0)
    x, y = random.random((domain.dim, 500)), random.standard_normal((3000, 8))
    x[:, :2] = 0, 1
    whole, sliced = np.empty((2, 500, 8))
    for out, slab in ((whole, 2**40), (sliced, 1)):
        monkeypatch.setattr(synthesis, "_SLAB", slab)
        modes.add_up(np.arange(1, 3001), y, x, out)
    assert sliced == pytest.approx(whole, abs=1e-12)


def test_a_sum_of_many_modes_in_3d_takes_what_it_announces():
    """Its whole grid of splines has 400 MB."""
    modes, count = ROUGH.on(Cube()), 2**16
    x, announced = np.random.default_rng(0).random((3, 100)), modes.memory(count)
    arguments = np.arange(1, count + 1), np.ones((count, 8)), x, np.empty((100, 8))
    modes.add_up(*arguments)
    assert 0.7 * announced < peak_of(modes.add_up, *arguments) < 1.2 * announced < 120e6


def test_modes_on_sub_cells_are_assembled_in_runs_of_cells(monkeypatch):
    own = PdeIntegrand(Problem(Square()), 2).space(4)
    functions, found, peaks = [lambda x: np.cos(90 * x[0]) + x[1]], [], []
    for points in (2**40, 1):
        monkeypatch.setattr(space, "_POINTS", points)
        found.append(own.matrices(functions, own.rule(2))[0])
        peaks.append(peak_of(own.matrices, functions, own.rule(2)))
    assert found[1] == pytest.approx(found[0], abs=1e-13)
    assert peaks[1] < peaks[0] / 4


@pytest.mark.parametrize(
    ("domain", "order", "refine", "level"),
    [(Interval(), 4, "uniform", 12), (Square(), 2, "uniform", 5), (Square(), 4, "local", 4)],
)
def test_a_level_takes_about_its_price(domain, order, refine, level):
    problem, y = Problem(domain, ROUGH), np.random.default_rng(0).normal(0, 2, (8, 3))
    PdeIntegrand(problem, order, refine).change((1, 2, 3), y, level)  # Loads the kernels.
    integrand = PdeIntegrand(problem, order, refine)
    assert 0.5 < peak_of(integrand.change, (1, 2, 3), y, level) / integrand.memory(level) < 1.25


@pytest.mark.parametrize("sent", [False, True])
def test_modes_are_evicted_at_the_budget_and_come_back_the_same(resident, monkeypatch, sent):
    monkeypatch.setattr(memory, "_LEAST_CACHE", 0)
    with memory_limit(1):
        integrand = PdeIntegrand(Problem(Square(), ROUGH), 2)
    if sent:
        integrand = pickle.loads(pickle.dumps(integrand))
    laid, mode = [], ModeTable.mode
    monkeypatch.setattr(ModeTable, "mode", lambda own, k: laid.append(k + 1) or mode(own, k))

    def twice():
        return [integrand.change((j,), np.ones((1, 1)), 3)[0, 0] for j in (1, 2, 1, 2)]

    kept = twice()
    assert laid == [1, 2]
    resident[0] = GB
    assert twice() == kept and laid[2:] == [1, 2, 1, 2]


@pytest.mark.parametrize("method", METHODS)
def test_a_process_that_outgrows_its_budget_stops_with_its_estimate(resident, method):
    def grow(fraction):
        resident[0] = 1.5 * GB

    with pytest.warns(MdfemWarning, match=r"memory ran out. Try budget.memory_gb=2\."):
        result = estimate(Problem(), 1e-9, method=method, budget=Budget(memory_gb=1), progress=grow)
    assert 0.08 < result.estimate < 0.09


@pytest.mark.parametrize(("held", "budget"), [(0.45, 0.05), (20, 0.05), (20, 8)])
def test_neither_the_libraries_nor_the_callers_data_stop_a_run(resident, held, budget):
    plain = estimate(Problem(), 1e-6)
    resident[0] = held * GB
    result = estimate(Problem(), 1e-6, budget=Budget(memory_gb=budget))
    assert result.converged and result.estimate == plain.estimate


def test_an_eigenproblem_beyond_the_budget_is_not_begun(resident, monkeypatch):
    monkeypatch.delattr(nystrom, "karhunen_loeve")
    with pytest.raises(BudgetError, match=r"Try budget.memory_gb=1\.\d"):
        estimate(Problem(Cube(), MaternField(0.001, count=2000)), budget=Budget(memory_gb=0.5))
