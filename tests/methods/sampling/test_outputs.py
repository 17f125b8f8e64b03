"""Several outputs, relative tolerances, and taking over a run with a control variate."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from mdfem import Budget, Function, Levels, MdfemWarning, estimate
from mdfem.errors import RangeError
from mdfem.methods.core.monitor import Errors
from mdfem.methods.core.run import Run
from mdfem.methods.sampling import multilevel
from mdfem.methods.sampling.estimator import Estimator
from mdfem.parallel.workers import Workers
from mdfem.settings import Settings, Tolerance

COUNT = 6


def total(variables, y):
    return y[:, np.array(variables) <= COUNT].sum(axis=1)


def waves(variables, y):
    return np.cos(4 * total(variables, y))


def kinked(variables, y):
    return waves(variables, y) + 0.01 * np.abs(y).sum(axis=1)


WAVES = (math.sin(2) / 2) ** COUNT
KINKED = WAVES + 0.01 * COUNT / 4


def test_each_output_meets_its_own_tolerance_with_its_own_variables():
    def f(variables, y):
        j = np.array(variables)
        return np.column_stack([np.exp(y @ (j == 1)), 1e-9 * y**2 @ (j == 40), y**2 @ j**-3.0])

    tolerance = Tolerance(np.array([1e-2, 0, 1e-5]), np.array([0, 1e-4, 0]))
    result = multilevel.multilevel(
        Run(Workers(Function(f, outputs=["tiny", "long"])), tolerance, Settings())
    )
    assert result.converged
    assert result.estimate == pytest.approx(2 * math.sinh(0.5), abs=1e-2)
    assert result.outputs["tiny"].estimate == pytest.approx(1e-9 / 12, rel=1e-4, abs=0)
    assert result.outputs["long"].estimate == pytest.approx(1.2020569032 / 12, abs=1e-5)
    assert all(output.error_estimate <= output.epsilon for output in result.outputs.values())


@pytest.mark.parametrize(
    "zero", [lambda y: y[:, 0] ** 2 - 1 / 12, lambda y: y[:, 0], lambda y: 0 * y[:, 0]]
)
def test_an_output_of_zero_ends_a_relative_run_once_the_others_are_done(zero):
    f = Function(
        lambda u, y: np.column_stack([np.exp(y[:, 0]), zero(y)]), dimension=1, outputs=["z"]
    )
    with pytest.warns(MdfemWarning) as warned:
        result = estimate(f, rtol=1e-6, method="multilevel")
    assert "0 meets no relative tolerance" in str(warned[-1].message)
    assert "outputs.z" in result.reason
    assert abs(result.estimate - 2 * math.sinh(0.5)) <= result.error_estimate <= result.epsilon


def test_an_output_that_needs_a_finer_mesh_does_not_hold_back_the_others():
    def f(variables, y, level):
        return np.exp(y) + np.array([0, 0.7**level * (-1) ** level])

    f = Function(f, dimension=1, levels=Levels(1, 3, 2, 1), outputs=["slow"])
    with pytest.warns(MdfemWarning, match="finer than the finest"):
        result = estimate(f, 1e-7, method="multilevel")
    assert abs(result.estimate - 2 * math.sinh(0.5)) <= result.error_estimate <= 1e-7


@dataclass
class Surrogate:
    """The waves, and `wild` times a polynomial whose mean is 0."""

    wild: float = 0.0
    mean = np.array([WAVES])
    seconds = 1e-7
    variables = tuple(range(1, COUNT + 1))

    def __call__(self, variables, y):
        return (waves(variables, y) + self.wild * (144 * y**2 - 12).prod(axis=1))[:, None]


def take_over(f, epsilon, control, error=1.0, **options):
    workers, settings = Workers(Function(f, dimension=COUNT)), Settings(**options)
    run = Run(workers, Tolerance(np.array([epsilon]), np.zeros(1)), settings)
    run.monitor.record(np.array([KINKED + error / 2]), Errors(*np.c_[[error, 0, 0, 0]]), 7)
    return multilevel.take_over(run, control)


def test_a_good_control_saves_most_of_the_solves():
    plain, controlled = (take_over(kinked, 1e-3, control) for control in (None, Surrogate()))
    for result, known in ((plain, 1), (controlled, WAVES)):
        assert result.converged
        assert abs(result.estimate - KINKED) <= result.error_estimate <= 1e-3
        assert result.sampled_estimate == pytest.approx(result.estimate - known)
        assert math.fsum(term.value for term in result.terms) == result.estimate
    assert controlled.solves < plain.solves / 20


@pytest.mark.parametrize("wild", [1.0, 1e200, math.inf])
def test_a_wild_control_is_left_out(wild):
    result = take_over(kinked, 1e-2, Surrogate(wild))
    assert abs(result.estimate - KINKED) <= 1e-2
    assert result.sampled_estimate == pytest.approx(result.estimate - 1)


def test_a_better_estimate_is_not_replaced_by_a_worse():
    result = take_over(kinked, 1e-9, None, error=1e-6, budget=Budget(solves=10_000))
    assert "budget.solves" in result.reason
    assert (result.estimate, result.error_estimate) == (KINKED + 5e-7, 1e-6)
    assert result.history[-1].solves == result.solves > 1000


def test_values_that_cannot_be_had_leave_the_best_estimate():
    class Failing(Function):
        def change(self, variables, points, level, tolerance=0.0):
            if len(points) > 5000:
                raise RangeError("Too far out.")
            return super().change(variables, points, level, tolerance)

    with pytest.warns(MdfemWarning, match="Too far out"):
        result = estimate(Failing(kinked, dimension=COUNT), 1e-6, method="multilevel")
    assert abs(result.estimate - KINKED) <= result.error_estimate < 0.2


def test_the_weighted_values_of_the_levels_add_up_to_the_estimate():
    def f(variables, y, level):
        return np.exp(y @ np.array(variables) ** -2.0) * (1 + 4.0**-level)

    workers = Workers(Function(f, measure="gaussian", levels=Levels(1, 20, 2, 2)))
    estimator = Estimator(Run(workers, Tolerance(np.array([3e-3]), np.zeros(1)), Settings()))
    result = estimator.estimate(multilevel.cheapest_sum)
    means = [
        np.mean(c.sample.weights * np.tensordot(c.signs, c.sample.values, 1)[0])
        for c in estimator.best.corrections
    ]
    assert len(means) > 1
    assert estimator.best.offset[0] + sum(means) == pytest.approx(result.estimate, abs=1e-12)
