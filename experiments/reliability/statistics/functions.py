"""Functions whose statistics have closed forms, or follow from integrals in one variable."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from experiments.reliability.case import Dice
from experiments.reliability.statistics.truth import Drawn, Truth, gauss, product
from mdfem import Function
from mdfem.types import Floats, Measure, Variables


def dense(f: Callable[[Floats], Floats], dimension: int, measure: Measure = "uniform") -> Function:
    """From a function that takes a column for every variable."""

    def on_some(variables: Variables, points: Floats) -> Floats:
        y = np.zeros((len(points), dimension))
        y[:, np.array(variables) - 1] = points
        return f(y)

    return Function(on_some, measure=measure, dimension=dimension)


def ishigami(a: float, b: float) -> Drawn:
    """sin x₁ + a·sin² x₂ + b·x₃⁴·sin x₁, with x uniform on [−π, π]³."""

    def f(y: Floats) -> Floats:
        x = 2 * np.pi * y.T
        return np.sin(x[0]) * (1 + b * np.square(x[2] ** 2)) + a * np.sin(x[1]) ** 2

    def above(t: float) -> float:
        """Given x₂ and x₃, F is a shifted and scaled sin x₁."""
        x = (np.arange(600) + 0.5) / 600 * np.pi
        sines = (t - a * np.sin(x / 2)[:, None] ** 2) / (1 + b * x**4)
        return float(np.arccos(sines.clip(-1, 1)).mean() / np.pi)

    one, two, both = (1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8, 8 * b**2 * np.pi**8 / 225
    variance, reach = one + two + both, 1 + b * np.pi**4
    first, total = np.array([[one, two, 0], [one + both, two, both]]) / variance
    return dense(f, 3), Truth(variance, first, total, above, (-reach, a + reach))


def g_function(a: Floats) -> Drawn:
    """Sobol's Π (|4y_j| + a_j)/(1 + a_j), which has a kink at the anchor in each variable."""
    function = dense(lambda y: np.prod((np.abs(4 * y) + a) / (1 + a), axis=1), len(a))
    return function, product(np.ones(len(a)), 1 / (3 * (1 + a) ** 2))


def lognormal(size: float, decay: float) -> Drawn:
    """exp(Σ c_j·y_j), with c_j = size·j^−decay for all j."""
    c = size * np.arange(1.0, 2**16) ** -decay

    def f(variables: Variables, points: Floats) -> Floats:
        return np.exp(points @ (size * np.array(variables, dtype=float) ** -decay))

    sigma = float(np.linalg.norm(c))
    truth = product(np.exp(c**2 / 2), np.exp(c**2) * np.expm1(c**2))
    span = np.exp(-7 * sigma), np.exp(7 * sigma)
    return Function(f, measure="gaussian"), replace(
        truth, above=lambda t: ndtr(-np.log(t) / sigma), span=span
    )


def lognormal_sum(c: Floats) -> Drawn:
    """Σ exp(c_j·y_j). Its law is a convolution, here of masses on a fine grid."""
    step = c.min() / 400
    edges = step * (np.arange(int(np.exp(6 * c.max()) / step + len(c) * 4 / step)) + 0.5)
    masses = np.diff(ndtr(np.log(edges) / c[:, None]), prepend=0)
    size = 2 ** int(np.log2(3 * len(edges)) + 1)
    law = np.fft.irfft(np.fft.rfft(masses, size).prod(axis=0))[: len(edges)]
    tail, variances = 1 - np.cumsum(law), np.exp(c**2) * np.expm1(c**2)
    shares = variances / variances.sum()
    truth = Truth(
        variances.sum(), shares, shares, lambda t: np.interp(t, edges, tail), (0, edges[-1])
    )
    return dense(lambda y: np.exp(c * y).sum(axis=1), len(c), "gaussian"), truth


def payoff(c: Floats, strike: float) -> Drawn:
    """max(exp(c·y) − strike, 0): a kink across the axes, and an atom at 0."""
    sigma, z = float(np.linalg.norm(c)), np.linspace(-9, 9, 20001)
    weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()

    def explained(known: float) -> float:
        """Var E[F | s], for a part s of c·y with this variance, by the formula of Black."""
        s, left = np.sqrt(known) * z, np.sqrt(max(sigma**2 - known, 1e-16))
        d = (s - np.log(strike)) / left
        mean = np.exp(s + left**2 / 2) * ndtr(d + left) - strike * ndtr(d)
        return weights @ (mean - weights @ mean) ** 2

    def above(t: float) -> float:
        return 1.0 if t < 0 else ndtr(-np.log(strike + t) / sigma)

    variance = explained(sigma**2)
    first = np.array([explained(own**2) for own in c]) / variance
    total = 1 - np.array([explained(sigma**2 - own**2) for own in c]) / variance
    function = dense(lambda y: np.maximum(np.exp(y @ c) - strike, 0), len(c), "gaussian")
    return function, Truth(variance, first, total, above, (-1, np.exp(7 * sigma)))


def rare_loss(dimension: int, chance: float, size: float, kink: bool) -> Drawn:
    """exp(y₁/10) + size·[z > c], or with a kink size·max(z − c, 0), for z = Σ y_j/√dimension.

    z passes c with the given chance. Given y₁ it is normal, which leaves an integral over y₁.
    """
    c, y = -ndtri(chance), np.linspace(-9, 9, 2**17 + 1)
    weights, smooth = np.exp(-(y**2) / 2) / np.exp(-(y**2) / 2).sum(), np.exp(y / 10)
    s = np.sqrt(1 - 1 / dimension)
    d = (y / np.sqrt(dimension) - c) / s
    hit, density = ndtr(d), np.exp(-(d**2) / 2) / np.sqrt(2 * np.pi)
    first = size * (s * (d * hit + density) if kink else hit)
    second = size**2 * (s**2 * ((d**2 + 1) * hit + d * density) if kink else hit)

    def f(points: Floats) -> Floats:
        excess = points.sum(axis=1) / np.sqrt(dimension) - c
        return np.exp(points[:, 0] / 10) + size * (np.maximum(excess, 0) if kink else excess > 0)

    def above(t: float) -> float:
        needed = (t - smooth) / size
        passes = ndtr(d - needed / s) if kink else hit * (needed < 1)
        return weights @ np.where(needed < 0, 1, passes)

    variance = (
        weights @ (smooth**2 + 2 * smooth * first + second) - (weights @ (smooth + first)) ** 2
    )
    return dense(f, dimension, "gaussian"), Truth(variance, above=above, span=(0, 8 * size))


def factors(shapes: list[Callable[[Floats], Floats]]) -> Drawn:
    """A product of functions of one uniform variable each, which may jump."""
    nodes, weights = gauss("uniform", 4)
    y = ((np.arange(1000)[:, None] + 0.5 + nodes) / 1000 - 0.5).ravel()
    table, weights = np.array([shape(y) for shape in shapes]), np.tile(weights, 1000) / 1000
    means = table @ weights
    function = dense(
        lambda y: np.prod([shape(own) for shape, own in zip(shapes, y.T, strict=True)], axis=0),
        len(shapes),
    )
    return function, product(means, table**2 @ weights - means**2)


def _shape(dice: Dice) -> Callable[[Floats], Floats]:
    size, place, rate = dice.scale(0.1, 2), dice.whole(-40, 40) / 100, dice.real(2, 9)
    return dice.pick(
        lambda y: 1 + size * (y > place),
        lambda y: 1 + size * np.sin(rate * y + place),
        lambda y: 1 + size * np.exp(-((rate * (y - place)) ** 2)),
        lambda y: 1 + 4 * size * y**2,
        lambda y: np.exp(size * y),
    )


def _sizes(dice: Dice, low: float, high: float, most: int) -> Floats:
    return np.array([dice.scale(low, high) for _ in range(dice.whole(2, most))])


KINDS: dict[str, tuple[int, Callable[[Dice], Drawn]]] = {
    "ishigami": (16, lambda dice: ishigami(dice.real(2, 9), dice.scale(0.02, 0.2))),
    "g_function": (16, lambda dice: g_function(_sizes(dice, 1, 30, 8) - 1)),
    "lognormal": (24, lambda dice: lognormal(dice.real(0.2, 1), dice.real(1.5, 3))),
    "lognormal_sum": (20, lambda dice: lognormal_sum(_sizes(dice, 0.2, 0.9, 8))),
    "payoff": (16, lambda dice: payoff(_sizes(dice, 0.05, 0.4, 4), dice.real(0.8, 1.2))),
    "rare_loss": (
        24,
        lambda dice: rare_loss(
            dice.whole(2, 20), dice.scale(0.005, 0.03), dice.scale(3, 100), dice.pick(True, False)
        ),
    ),
    "factors": (16, lambda dice: factors([_shape(dice) for _ in range(dice.whole(2, 5))])),
}
