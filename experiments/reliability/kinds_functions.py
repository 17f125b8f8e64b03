"""Test functions with no PDE, each with its mean in closed form."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import erf, ndtr, roots_legendre, zeta

from experiments.reliability.case import Case, Dice, Known
from mdfem import Function, Levels
from mdfem.types import Floats, Measure

Drawn = tuple[Function, float, float]
"""A function, its mean, and the least tolerance to ask, as a share of its deviation."""


def _dense(f: Callable[[Floats], Floats], size: int, measure: Measure = "uniform") -> Function:
    """A function of all its variables at once. Uniform ones are moved to the unit cube."""

    def spread(variables: tuple[int, ...], points: Floats) -> Floats:
        y = np.zeros((len(points), size))
        y[:, np.array(variables) - 1] = points
        return f(y + 0.5 * (measure == "uniform"))

    return Function(spread, measure=measure, dimension=size)


def _genz(dice: Dice, difficulty: float, most: int = 10) -> tuple[Floats, Floats]:
    """Coefficients that add up to about `difficulty`, of like size or decaying, and a place."""
    size = dice.whole(2, most)
    c = dice.random.uniform(0.2, 1, size) * np.arange(1, size + 1.0) ** -dice.pick(0, 0, 1, 2)
    return c * difficulty * dice.real(0.4, 1.2) / c.sum(), dice.random.random(size)


def oscillatory(dice: Dice) -> Drawn:
    c, w = _genz(dice, 9)
    mean = math.cos(2 * math.pi * w[0] + c.sum() / 2) * np.sinc(c / 2 / math.pi).prod()
    return _dense(lambda x: np.cos(2 * math.pi * w[0] + x @ c), len(c)), mean, 1e-6


def product_peak(dice: Dice) -> Drawn:
    c, w = _genz(dice, 7.25)
    mean = ((np.arctan(c * (1 - w)) + np.arctan(c * w)) / c).prod()
    return _dense(lambda x: (1 / (1 + (c * (x - w)) ** 2)).prod(axis=1), len(c)), mean, 1e-5


def corner_peak(dice: Dice) -> Drawn:
    c, _ = _genz(dice, 1.85)
    # (1 + s)^−(d+1) is the integral of t^d·e^(−t(1+s))/d!, under which the variables separate.
    t = np.exp(np.arange(-25, 6, 0.05))
    factors = (-np.expm1(-np.outer(t, c)) / c).prod(axis=1)
    mean = 0.05 * (t * np.exp(-t)) @ factors / math.factorial(len(c))
    return _dense(lambda x: (1 + x @ c) ** -(len(c) + 1.0), len(c)), mean, 1e-5


def bell(dice: Dice) -> Drawn:
    c, w = _genz(dice, 7.03)
    mean = (math.sqrt(math.pi) / 2 / c * (erf(c * (1 - w)) + erf(c * w))).prod()
    return _dense(lambda x: np.exp(-((c * (x - w)) ** 2).sum(axis=1)), len(c)), mean, 1e-5


def continuous(dice: Dice) -> Drawn:
    c, w = _genz(dice, 10)
    mean = ((2 - np.exp(-c * w) - np.exp(-c * (1 - w))) / c).prod()
    return _dense(lambda x: np.exp(-np.abs(x - w) @ c), len(c)), mean, 3e-4


def discontinuous(dice: Dice) -> Drawn:
    c, w = _genz(dice, 4.3)
    w[2:] = 1
    mean = (np.expm1(c * w) / c).prod()
    return _dense(lambda x: np.exp(x @ c) * (x <= w).all(axis=1), len(c)), mean, 2e-3


def together(dice: Dice) -> Drawn:
    """Variables that do nothing on their own, alone or beside a smooth function of them all."""
    size, c, beside = dice.whole(2, 6), dice.real(1, 4), dice.pick(0, 0, 1)
    t, w = roots_legendre(40)
    match dice.whole(0, 3):
        case 0:
            size += 4
            step = np.linalg.matrix_power(np.exp(c * np.outer(t, t) / 4) * w / 2, size - 1)
            mean = w @ step.sum(axis=1) / 2
            f = lambda y: np.exp(c * (y[:, 1:] * y[:, :-1]).sum(axis=1))  # noqa: E731
        case 1:
            mean, f = 1.0, lambda y: (12 * y**2).prod(axis=1)
        case 2:
            mean, f = 0.5**size, lambda y: (np.sin(2 * math.pi * y) ** 2).prod(axis=1)
        case _:
            size, x = size + 3, (t + 1) / 2
            mean = 10 * w @ np.sin(c * np.outer(x, x)) @ w / 4 + 20 / 12
            f = lambda y: 10 * np.sin(c * (y[:, :2] + 0.5).prod(axis=1)) + 20 * y[:, 2] ** 2  # noqa: E731
    g = np.arange(1, size + 1.0) ** -1
    mean += beside * (2 * np.sinh(g / 2) / g).prod()
    return _dense(lambda x: f(x - 0.5) + beside * np.exp((x - 0.5) @ g), size), mean, 3e-4


def near_pole(dice: Dice) -> Drawn:
    """Smooth factors, and a weak one or two with a singularity just beyond the interval."""
    size, weak = dice.whole(3, 8), dice.whole(1, 2)
    c = dice.random.uniform(0.2, 2, size - weak)
    gaps, powers, sizes = np.array(
        [[dice.scale(1e-3, 0.1), dice.real(-0.5, 0.7), dice.scale(1e-4, 0.1)] for _ in range(weak)]
    ).T
    means = ((1 + gaps) ** (powers + 1) - gaps ** (powers + 1)) / (powers + 1)

    def f(x: Floats) -> Floats:
        return np.exp(x[:, weak:] @ c) * (1 + sizes * (x[:, :weak] + gaps) ** powers).prod(axis=1)

    return _dense(f, size), (np.expm1(c) / c).prod() * (1 + sizes * means).prod(), 1e-6


def neighbours(dice: Dice) -> Drawn:
    """Σ j^−θ·y_j²·y_(j+1)², which has no last variable."""
    decay, measure = dice.real(2.7, 4), dice.pick("uniform", "gaussian")

    def f(variables: tuple[int, ...], y: Floats) -> Floats:
        j = np.array(variables, dtype=float)
        return 1 + (y[:, 1:] * y[:, :-1]) ** 2 @ (j[:-1] ** -decay * (np.diff(j) == 1))

    mean = 1 + zeta(decay) / (144 if measure == "uniform" else 1)
    return Function(f, measure=measure), mean, 1e-3


def _normal_sum(dice: Dice) -> tuple[Callable[[Callable[[Floats], Floats]], Function], float]:
    """Makes functions of Σ j^−θ·y_j, which is normal with the deviation returned."""
    decay, size = dice.real(1.3, 3), dice.pick(1, 2, 5, 20, None, None)
    variance = zeta(2 * decay) - (zeta(2 * decay, size + 1) if size else 0)

    def of(g: Callable[[Floats], Floats]) -> Function:
        def f(variables: tuple[int, ...], y: Floats) -> Floats:
            return g(y @ np.array(variables, dtype=float) ** -decay)

        return Function(f, measure="gaussian", dimension=size)

    return of, math.sqrt(variance)


def kink(dice: Dice) -> Drawn:
    if dice.pick(True, False):
        a = np.array([dice.pick(0, 0.5, 3, 9, 99) for _ in range(dice.whole(1, 8))])
        a[0] = min(a[0], 3)
        return _dense(lambda x: ((np.abs(4 * x - 2) + a) / (1 + a)).prod(axis=1), len(a)), 1, 5e-4
    of, deviation = _normal_sum(dice)
    c, strike = dice.real(0.1, 0.6), dice.real(0.7, 1.5)
    s, d = c * deviation, -math.log(strike) / (c * deviation)
    mean = math.exp(s * s / 2) * ndtr(d + s) - strike * ndtr(d)
    return of(lambda t: np.maximum(np.exp(c * t) - strike, 0)), mean, 5e-4


def probability(dice: Dice) -> Drawn:
    of, deviation = _normal_sum(dice)
    level, blur = dice.real(-1, 3) * deviation, dice.pick(0, 0, dice.scale(0.03, 0.5))
    mean = ndtr(-level / math.hypot(deviation, blur))
    return of(lambda s: ndtr((s - level) / blur) if blur else 1.0 * (s > level)), mean, 3e-3


def ridge(dice: Dice) -> Drawn:
    of, deviation = _normal_sum(dice)
    c, phase = dice.real(0.3, 1.5), dice.real(0, 6)
    if dice.pick(True, False):
        return of(lambda s: np.exp(c * s)), math.exp((c * deviation) ** 2 / 2), 1e-5
    mean = math.cos(phase) * math.exp(-2 * (c * deviation) ** 2)
    return of(lambda s: np.cos(2 * c * s + phase)), mean, 1e-5


def own_solver(name: str, dice: Dice) -> Case:
    """The resistance of a lognormal rod by the midpoint rule, whose coarse meshes miss modes."""
    j = np.arange(1, dice.pick(2, 4, 8, 20, 40) + 1)[:, None]
    sizes, shape = dice.real(0.3, 0.8) * j ** -dice.real(1, 2.5), dice.pick(np.cos, np.sin)

    def modes(cells: int) -> Floats:
        return sizes * shape(j * math.pi * (np.arange(cells) + 0.5) / cells)

    def f(variables: tuple[int, ...], y: Floats, level: int) -> Floats:
        return np.exp(-y @ modes(coarsest << level)[np.array(variables) - 1]).mean(axis=1)

    coarsest, mean = dice.pick(2, 4, 8), np.exp((modes(2**14) ** 2).sum(axis=0) / 2).mean()
    levels = Levels(1 / coarsest, 10, 2, 1)
    function = Function(f, measure="gaussian", dimension=len(j), levels=levels)
    return Case(name, function, known=Known(mean, (mean - 1) * dice.scale(1e-4, 0.1)))


def _draw(make: Callable[[Dice], Drawn], name: str, dice: Dice) -> Case:
    function, mean, least = make(dice)
    size = function.dimension or 64
    shape = (2**14, size)
    normal = function.measure == "gaussian"
    y = dice.random.standard_normal(shape) if normal else dice.random.random(shape) - 0.5
    deviation = np.std(function.f(tuple(range(1, size + 1)), y)) or abs(mean)
    return Case(name, function, known=Known(mean, deviation * dice.scale(least, 0.05)))


_GENZ = (oscillatory, product_peak, corner_peak, bell, continuous, discontinuous)
KINDS = {
    make.__name__: (count, partial(_draw, make))
    for makers, count in (
        (_GENZ, 40),
        ((together, kink, probability), 60),
        ((neighbours,), 20),
        ((ridge, near_pole), 40),
    )
    for make in makers
} | {"own_solver": (40, own_solver)}
