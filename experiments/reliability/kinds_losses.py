"""A smooth cost plus a loss on a rare event: the commonest output in risk analysis."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri, zeta

from experiments.reliability.case import Case, Dice, Known, rounded
from mdfem import (
    Boundary,
    FormulaField,
    Function,
    Interval,
    Levels,
    Outflow,
    PointValue,
    Problem,
    Square,
)
from mdfem.types import Floats, Measure

Part = tuple[Callable[[Floats], Floats], float]
"""A function of standard normal variables, and its mean."""


def _cost(dice: Dice, size: int) -> tuple[Part, float]:
    """exp(c·y), in one variable, a few or all of them, and its standard deviation."""
    c = dice.random.uniform(0.3, 1, size) * np.arange(1, size + 1.0) ** -dice.pick(0, 1, 2)
    c[dice.pick(1, 3, size) :] = 0
    deviation = dice.scale(0.05, 0.6)
    c, mean = c * deviation / np.linalg.norm(c), math.exp(deviation**2 / 2)
    return (lambda y: np.exp(y @ c), mean), mean * math.sqrt(math.expm1(deviation**2))


def _loss(dice: Dice, size: int) -> tuple[Part, float]:
    """A jump or a kink of about unit size on an event of 0.5 to 3%, and its standard deviation."""
    p, w = dice.scale(0.005, 0.03), dice.random.standard_normal(size)
    w = dice.pick(w, np.ones(size), 1.0 * (np.arange(size) >= size // 2))
    w, t = w / np.linalg.norm(w), -ndtri(p)
    match dice.pick("jump", "kink", "kink", "both sides", "corner"):
        case "kink":
            excess = math.exp(-t * t / 2) / math.sqrt(2 * math.pi) - t * p
            return (lambda y: 3 * np.maximum(y @ w - t, 0), 3 * excess), 1.5 * p**0.5
        case "both sides":
            return (lambda y: np.abs(y @ w) > -ndtri(p / 2), p), p**0.5
        case "corner":
            count = min(size, 3)
            return (lambda y: (y[:, -count:] < ndtri(p ** (1 / count))).all(axis=1), p), p**0.5
    return (lambda y: y @ w > t, p), p**0.5


def rare_loss(name: str, dice: Dice, small: bool = False) -> Case:
    """In up to 20 variables. The function may keep quiet about their number, or have meshes.

    A `small` loss is far below the spread of the cost.
    """
    size = dice.pick(1, 2, 3, 6, 10, 16, 20)
    ((cost, mean), spread), ((loss, risk), scatter) = _cost(dice, size), _loss(dice, size)
    weight = spread * (dice.scale(1e-3, 1) if small else dice.scale(1, 1000))
    measure: Measure = dice.pick("gaussian", "gaussian", "uniform")

    def f(variables: tuple[int, ...], points: Floats, level: int = 60) -> Floats:
        j, y = np.array(variables), np.zeros((len(points), size))
        y[:, j[j <= size] - 1] = points[:, j <= size]
        y = (y if measure == "gaussian" else ndtri(y + 0.5)) * (1 - 0.1 * 4.0**-level)
        return cost(y) + weight * loss(y)

    options = dice.pick(*[{"dimension": size}] * 3, {}, {"dimension": size, "levels": _LEVELS})
    # Leaving the loss out would be a miss, and sampling it takes at most a few million points.
    epsilon = max(
        weight * risk * dice.scale(0.02, 0.5),
        3e-3 * math.hypot(spread * (not small), weight * scatter),
    )
    function = Function(f, measure=measure, **options)
    return Case(name, function, known=Known(mean + weight * risk, epsilon))


_LEVELS = Levels(width=1, finest=12, tau=2, d_prime=1)


def rare_transform(name: str, dice: Dice) -> Case:
    """The same as a transform of a lognormal G, on events down to 0.05%.

    The modes are constant in space. So G is 1/a at the end of a rod with an inflow of 1, and a
    itself as the outflow of a flow cell.
    """
    decay, count = dice.real(1, 2.5), dice.pick(1, 3, 20)
    amplitude = rounded(dice.scale(0.05, 0.6) / math.sqrt(zeta(2 * decay)))
    sigma = amplitude * np.linalg.norm(np.arange(1, count + 1.0) ** -decay)
    field = FormulaField(mode=f"{amplitude}*j^-{decay}", count=count, law="lognormal")
    side, weight = dice.pick(1, -1), rounded(sigma * dice.scale(3, 1000))
    threshold = rounded(math.exp(-side * sigma * ndtri(dice.scale(5e-4, 0.03))), 6)
    t, mean = side * math.log(threshold) / sigma, math.exp(sigma**2 / 2)
    if dice.pick(True, False):
        loss, risk = f"(s {'>' if side > 0 else '<'} {threshold})", ndtr(-t)
    else:
        loss = f"max({side}*(s - {threshold}), 0)/{rounded(sigma)}"
        risk = side * (mean * ndtr(side * sigma - t) - threshold * ndtr(-t)) / rounded(sigma)
    transform, fixed = f"s + {weight}*{loss}", Boundary(value=0)
    if dice.pick(True, True, False):
        ends = {"left": fixed, "right": Boundary(inflow=1)}
        problem = Problem(Interval(), field, 0, PointValue([1], transform=transform), ends)
    else:
        sides = {"left": Boundary(value=1), "right": fixed, "rest": Boundary()}
        problem = Problem(Square(), field, 0, Outflow("right", transform=transform), sides)
    epsilon = max(weight * risk * dice.scale(0.05, 0.5), weight / 10_000)
    return Case(name, problem, known=Known(mean + weight * risk, epsilon))


KINDS = {
    "rare_loss": (90, rare_loss),
    "small_loss": (30, partial(rare_loss, small=True)),
    "rare_transform": (30, rare_transform),
}
