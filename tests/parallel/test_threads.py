"""Threads that share the meshes and modes of one problem."""

import sys
from collections import Counter

import numpy as np
import pytest

from mdfem import (
    Boundary,
    Cube,
    FormulaField,
    IntegrandError,
    MaternField,
    Problem,
    Square,
    Statistics,
    estimate,
)
from mdfem.api import integrand_of
from mdfem.fem.linalg import solver
from mdfem.fem.refinement.ladder import Ladder
from mdfem.parallel.pools import open_workers
from mdfem.parallel.threads import ThreadWorkers

SINES = FormulaField(mode="0.8*j^-2*sin(j*pi*x)*sin(j*pi*y)")
PROBLEMS = {
    "factors": (Problem(Square(), SINES), 5),
    "multigrid": (Problem(Cube(), FormulaField(mode="2*cos(j*x + z)/j", law="lognormal")), 3),
    "waves": (Problem(Square(), MaternField(1, 0.2, 0.5, law="lognormal")), 2),
    "names": (
        Problem(
            Square(),
            source="1 + q*x",
            boundary={"left": Boundary(value="q")},
            inputs={"q": "normal(0, 1)"},
            fields={"k": MaternField(law="lognormal")},
            coefficient="k",
        ),
        2,
    ),
}


@pytest.fixture
def often_interrupted():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(before)


def evaluate(integrand, task):
    level, count, seed = task
    points = np.random.default_rng(seed).uniform(-0.5, 0.5, (9, count))
    return integrand.change(tuple(range(1, count + 1)), points, level, 1e-8).tolist()


@pytest.mark.parametrize("name", PROBLEMS)
def test_many_threads_on_new_meshes_give_the_bits_of_one(name, often_interrupted, monkeypatch):
    (problem, finest), built, build = PROBLEMS[name], Counter(), Ladder._space_on
    monkeypatch.setitem(solver.MOST_FACTORISED, 3, [0] * 4)
    counts = (3, 40, 700, 1500) if name in ("waves", "names") else (1, 2, 4, 7)
    tasks = [(finest - seed // 8, counts[seed % 4], seed) for seed in range(16)]
    alone = integrand_of(problem, None, "auto", None)
    with open_workers(alone) as workers:
        expected = list(workers.map(evaluate, tasks))

    def counted(ladder, cells, order):
        built[cells.count, order] += 1
        return build(ladder, cells, order)

    monkeypatch.setattr(Ladder, "_space_on", counted)
    with open_workers(integrand_of(problem, None, "auto", None), 6) as workers:
        assert isinstance(workers, ThreadWorkers)
        assert list(workers.map(evaluate, tasks)) == expected
    assert set(built.values()) == {1}


def test_statistics_have_the_same_bits():
    wanted = Statistics(sobol=True, quantiles=[0.9], fields=True, rtol=0.1)
    one, three = (
        estimate(Problem(Square(), SINES), 1e-5, statistics=wanted, workers=n) for n in (1, 3)
    )
    assert one.statistics == three.statistics and one.solves == three.solves
    np.testing.assert_array_equal(one.fields.mean, three.fields.mean)


def test_an_error_reaches_the_caller_and_the_threads_go_on():
    with open_workers(integrand_of(Problem(Square(), SINES), None, "auto", None), 2) as workers:
        with pytest.raises(IntegrandError, match="not positive"):
            list(workers.map(lambda f, y: f.change((1,), np.array([[y]]), 1), [0.1, -9.0] * 20))
        assert list(workers.map(lambda _, n: -n, [1, 2])) == [-1, -2]


def test_python_code_of_a_user_never_runs_in_two_threads():
    problem = Problem(Square(), SINES, source=lambda x: 1 + x[0])
    with open_workers(integrand_of(problem, None, "auto", None), 2) as workers:
        assert not isinstance(workers, ThreadWorkers)
