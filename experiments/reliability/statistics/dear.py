"""Smooth models of a few named inputs, which the regression answers from one set of points.

That method was developed on the functions of the benchmark. Two of its rules, the crowded corners
and the second round, answer misses on the corner peaks of seed 0. Other seeds draw other models.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import ndtr

from experiments.reliability.case import Dice
from experiments.reliability.statistics.named import positive_law
from experiments.reliability.statistics.truth import Drawn, Truth, anova, gauss, product, tensor
from mdfem import Model
from mdfem.types import Floats, Measure

Formula = Callable[[Floats], Floats]
"""From a row of inputs for each point to the values."""


def _model(f: Formula, laws: Sequence[str]) -> Model:
    inputs = {f"x{j}": law for j, law in enumerate(laws, 1)}
    return Model(
        lambda **x: f(np.column_stack([*x.values()])), inputs, smooth=True, vectorized=True
    )


def _by_gauss_rules(f: Formula, measure: Measure, dimension: int) -> Drawn:
    count = min(24, round(4e5 ** (1 / dimension)))
    points, weights = tensor(measure, count, dimension)
    truth = replace(anova(f, measure, dimension, count), mean=float(weights @ f(points)))
    law = "uniform(-0.5,0.5)" if measure == "uniform" else "normal(0,1)"
    return _model(f, [law] * dimension), truth


def genz(dice: Dice) -> Drawn:
    """Genz's four smooth families: oscillatory, product peak, corner peak and Gaussian."""
    dimension = dice.whole(2, 5)
    c = np.array([dice.scale(0.2, 1) for _ in range(dimension)])
    w = np.array([dice.real(-0.5, 0.5) for _ in range(dimension)])
    c *= dice.real(0.5, 1.5) / c.sum()
    f = dice.pick(
        lambda y: np.cos(2 * np.pi * w[0] + 6 * y @ c),
        lambda y: (1 / (1 + (4 * c * (y - w)) ** 2)).prod(axis=1),
        lambda y: (1 + (y + 0.5) @ c) ** -(dimension + 1.0),
        lambda y: np.exp(-((4 * c * (y - w)) ** 2).sum(axis=1)),
    )
    return _by_gauss_rules(f, "uniform", dimension)


def network(dice: Dice) -> Drawn:
    """Three ridge functions of normal inputs that level off, which no polynomial does."""
    dimension = dice.whole(2, 4)
    directions = np.array([[dice.real(-0.5, 0.5) for _ in range(3)] for _ in range(dimension)])
    offsets, heights = np.array([[dice.real(-1, 1) for _ in range(3)] for _ in range(2)])
    bend = dice.pick(np.tanh, np.sin, lambda s: np.logaddexp(0, 2 * s))
    return _by_gauss_rules(
        lambda y: bend(y @ directions + offsets) @ heights, "gaussian", dimension
    )


def powers(dice: Dice) -> Drawn:
    """A product of powers of up to ten inputs with mixed laws, as engineering formulas are."""
    texts, laws = zip(*(positive_law(dice) for _ in range(dice.whole(3, 10))), strict=True)
    exponents = np.array([dice.pick(-1, 1) * dice.scale(0.05, 1) for _ in laws])
    z, weights = gauss("uniform", 600)
    values = [
        np.where(z < 0, law.ppf(ndtr(14 * z)), law.isf(ndtr(-14 * z))) ** exponent
        for law, exponent in zip(laws, exponents, strict=True)
    ]
    weights = 14 * weights * stats.norm.pdf(14 * z)
    means, squares = np.array(values) @ weights, np.square(values) @ weights
    truth = replace(product(means, squares - means**2), mean=float(means.prod()))
    return _model(lambda x: (x**exponents).prod(axis=1), texts), truth


def monotone(dice: Dice) -> Drawn:
    """An increasing function of a sum of normal inputs, whose quantiles are known."""
    c = np.array([dice.scale(0.05, 1) for _ in range(dice.whole(2, 6))])
    c /= np.linalg.norm(c)
    a = dice.real(0.1, 0.8)
    g, inverse = dice.pick(
        (lambda s: np.exp(a * s), lambda t: np.log(t) / a),
        (lambda s: np.sinh(a * s), lambda t: np.arcsinh(t) / a),
        (lambda s: np.logaddexp(0, a * s), lambda t: np.log(np.expm1(t)) / a),
    )
    s, weights = gauss("gaussian", 80)
    mean = float(weights @ g(s))
    truth = Truth(float(weights @ (g(s) - mean) ** 2), mean=mean, span=(g(-7.0), g(7.0)))
    model = _model(lambda x: g(x @ c), ["normal(0,1)"] * len(c))
    return model, replace(truth, above=lambda t: ndtr(-inverse(t)))


KINDS: dict[str, tuple[int, Callable[[Dice], Drawn]]] = {
    "dear_genz": (80, genz),
    "dear_network": (40, network),
    "dear_powers": (60, powers),
    "dear_monotone": (40, monotone),
}
