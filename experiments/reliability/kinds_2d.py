"""Random problems on the square and the L-shape."""

from dataclasses import replace

import numpy as np

from experiments.reliability.case import Case, Dice, Field, with_strength
from mdfem import CosineField, FormulaField, Integral, LShape, Problem, SineField, Square

KINDS = {"smooth_2d": 6, "unsorted_2d": 4, "jumping_2d": 4, "corner_2d": 5, "lognormal_2d": 5}
"""How many problems of each kind the family has."""


def _family(dice: Dice) -> Field:
    return dice.pick(SineField, CosineField)(1, dice.real(2.5, 4))


def _few(dice: Dice, count: int, frequency: float) -> Field:
    def shape() -> str:
        first, second = dice.real(0, frequency), dice.real(0, frequency)
        bump = f"exp(-((x-{dice.real(0, 1)})^2 + (y-{dice.real(0, 1)})^2)/{dice.real(0.05, 0.3)})"
        return dice.pick(bump, f"sin({first}*x + {second}*y)", f"cos({first}*x)*cos({second}*y)")

    return FormulaField(modes=[f"{dice.scale(0.1, 1)}*{shape()}" for _ in range(count)])


def _with_gaps(dice: Dice) -> Field:
    modes = [*_few(dice, 4, 20).modes, *["0"] * dice.whole(2, 12)]
    return FormulaField(modes=[modes[i] for i in dice.random.permutation(len(modes))])


def _blocks(dice: Dice) -> tuple[Field, list[list[float]]]:
    """A block, and the parts of the square beyond two of its sides."""
    (left, right), (low, high) = breaks = [
        [dice.real(0.15, 0.4), dice.real(0.6, 0.85)] for _ in range(2)
    ]
    shapes = [f"({left} < x < {right})*({low} < y < {high})", f"(x > {right})", f"(y < {low})"]
    return FormulaField(modes=[f"{dice.scale(0.3, 1)}*{shape}" for shape in shapes]), breaks


def draw(kind: str, name: str, dice: Dice) -> Case:
    domain = LShape() if kind == "corner_2d" else Square()
    breaks: list[list[float]] = [[], []]
    share, strength = dice.scale(1e-4, 3e-2), dice.real(0.4, 0.85)
    if kind == "jumping_2d":
        (field, breaks), share = _blocks(dice), dice.scale(5e-3, 1e-1)
    elif kind == "corner_2d":
        field, share = _few(dice, dice.whole(1, 4), 4), dice.scale(5e-3, 1e-1)
    elif kind == "unsorted_2d":
        field = _with_gaps(dice)
    else:
        field = dice.pick(_family(dice), _few(dice, dice.whole(2, 5), 8))
    if kind == "lognormal_2d":
        field = replace(field, law="lognormal")
    corners = domain.mesh().points
    x = np.reshape(np.meshgrid(*np.linspace(corners.min(axis=1), 1, 65).T), (2, -1))
    source = dice.pick("1", "1", "exp(x - y)", "x - 0.3", "10*sin(3*x)*cos(2*y)")
    functional = Integral(dice.pick("1", "1", "1 + x*y", "cos(2*x)"))
    field = with_strength(field, domain, x, strength)
    return Case(name, Problem(domain, field, source, functional), share, breaks, 63)
