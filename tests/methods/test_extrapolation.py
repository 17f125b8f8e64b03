"""The pieces of the adaptive methods, each against a closed form."""

import numpy as np
import pytest

from mdfem import Function, Levels
from mdfem.methods.core import extrapolation
from mdfem.methods.core.account import Account
from mdfem.methods.core.ranking import Ranking
from mdfem.settings import Settings


def mesh_limit(values, tau):
    solver = Function(print, levels=Levels(1, 20, tau, 1))
    limit = extrapolation.mesh_limit(solver, len(values) - 1, np.array(values)[:, None], 0)
    return extrapolation.Limit(*np.ravel(limit))


def ranked(weight):
    function = Function(lambda v, y: np.exp(y @ weight(np.array(v, dtype=float))))
    return Ranking(function, Account(Settings()))


@pytest.mark.parametrize("rate", [0.5, 1, 4 / 3, 2, 4])
@pytest.mark.parametrize("levels", [3, 4, 5, 7])
def test_the_mesh_error_is_bounded_whatever_the_true_rate(rate, levels):
    h = 2.0 ** -np.arange(2, 2 + levels)
    value, error = mesh_limit(list(1 - h**rate + 0.5 * h ** (rate + 1)), tau=4)
    assert abs(value - 1) <= error < 10 * h[-1] ** rate


def test_a_steady_rate_is_extrapolated():
    h = 2.0 ** -np.arange(2, 6)
    assert abs(mesh_limit(list(1 - h**2 + h**4), tau=2).value - 1) < 0.02 * h[-1] ** 2


def test_one_small_difference_is_not_trusted():
    assert mesh_limit([0.0, 0.1, 0.1 + 1e-12], tau=2).error > 0.01


def test_the_tail_of_a_power_law_is_extrapolated():
    ranking = ranked(lambda j: 0.1 * j**-1.5)
    j = np.arange(ranking.surveyed + 1, 1e6)
    exact = ranking.by_variable[-1] * ((j / ranking.surveyed) ** -3).sum()
    assert ranking.tail == pytest.approx(exact, rel=0.25)


def test_the_survey_goes_on_while_the_main_effects_rise():
    ranking = ranked(lambda j: 0.01 * np.exp(-(((j - 150) / 60) ** 2)))
    assert ranking.decays
    assert ranking.variables[1] == pytest.approx(150, abs=2)
