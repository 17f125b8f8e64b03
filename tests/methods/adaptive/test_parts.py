"""The pieces of the adaptive methods, each against a closed form."""

import math
from itertools import product

import numpy as np
import pytest

from mdfem import Function
from mdfem.cubature.gauss import gauss_rule
from mdfem.methods.adaptive.blocks import Blocks
from mdfem.methods.adaptive.rules import NODES, GaussRules
from mdfem.methods.extrapolation import mesh_limit
from mdfem.methods.importance import Importance
from mdfem.methods.monitor import Monitor
from mdfem.parallel.workers import Workers
from mdfem.settings import Settings


def exponential(weight, **options):
    return Function(lambda v, y: np.exp(y @ weight(np.array(v, dtype=float))), **options)


@pytest.mark.parametrize("measure", ["uniform", "gaussian"])
def test_gauss_differences_add_up_to_the_tensor_rule(measure):
    integrand = exponential(lambda j: 2 / j, measure=measure)
    rules, top = GaussRules(measure), {1: 4, 2: 2, 3: 1}
    indices = [
        tuple((j, rule) for j, rule in zip(top, choice, strict=True) if rule)
        for choice in product(*(range(rule + 1) for rule in top.values()))
    ][1:]
    blocks = Blocks(Workers(integrand), rules, Monitor(integrand, 1e-9, Settings()))
    blocks.compute({(0, block) for index in indices for _, block in rules.stencil(index)})
    total = 1 + sum(blocks.combine(rules.stencil(index), 0)[0][0] for index in indices)
    factors = {j: gauss_rule(NODES[rule], measure) for j, rule in top.items()}
    tensor = math.prod(w @ np.exp(2 / j * y) for j, (y, w) in factors.items())
    assert total == pytest.approx(tensor, rel=1e-13)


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
    importance = Importance(Monitor(exponential(lambda j: 0.1 * j**-1.5), 1e-9, Settings()))
    j = np.arange(importance.size + 1, 1e6)
    exact = importance.mass[-1] * ((j / importance.size) ** -3).sum()
    assert importance.tail == pytest.approx(exact, rel=0.25)


def test_the_survey_goes_on_while_the_masses_rise():
    integrand = exponential(lambda j: 0.01 * np.exp(-(((j - 150) / 60) ** 2)))
    importance = Importance(Monitor(integrand, 1e-9, Settings()))
    assert importance.decays
    assert importance.mass.argmax() == pytest.approx(150, abs=2)
