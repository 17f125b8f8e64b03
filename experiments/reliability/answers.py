"""Cases from closed forms of G(u(y)): their means, transforms and tolerances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal

import numpy as np
from scipy.linalg import block_diag
from scipy.special import roots_hermitenorm, roots_legendre

from experiments.reliability.case import Case, Dice, Known, rounded
from experiments.reliability.reference import MARGIN
from mdfem import FormulaField, Integral, Outflow, Output, PointValue, Problem
from mdfem.types import Floats

Law = Literal["uniform", "lognormal"]
Functional = Integral | Outflow | PointValue
Answer = tuple[Functional, Floats]
"""A functional, and its exact values at the points of a `Rule`."""

_TRANSFORMS = {"s^2": np.square, "log(s)": np.log, "sqrt(s)": np.sqrt, "1/s": np.reciprocal}


@dataclass(frozen=True)
class Rule:
    """Two tensor Gauss rules. The finer gives a mean, and their difference its uncertainty."""

    points: Floats
    """(n, variables)"""
    weights: Floats
    """(2, n)"""

    @classmethod
    def gauss(cls, law: Law, variables: int) -> "Rule":
        points, weights = [], []
        for size in (12, 14) if variables > 2 else (20, 24):
            y, w = roots_legendre(size) if law == "uniform" else roots_hermitenorm(size)
            axes = np.meshgrid(*[y / 2 if law == "uniform" else y] * variables, indexing="ij")
            points.append(np.reshape(axes, (variables, -1)).T)
            weights.append(reduce(np.kron, [w / w.sum()] * variables))
        return cls(np.vstack(points), block_diag(*weights))


def constant_field(dice: Dice, scale: float = 1) -> tuple[FormulaField, Rule, Floats]:
    """A field that does not vary in space, a rule, and a at its points.

    A sum of normal variables is normal, so one variable stands for any number of lognormal modes.
    """
    if dice.pick(True, False):
        sizes = [dice.real(0.1, 0.8) for _ in range(dice.whole(1, 2))]
        rule = Rule.gauss("uniform", len(sizes))
        field = FormulaField(modes=[scale * size for size in sizes], mean=scale)
        return field, rule, scale * (1 + rule.points @ sizes)
    top, mean = dice.real(0.2, 1), rounded(np.log(scale))
    sizes = [rounded(top / j**2) for j in range(1, dice.whole(1, 3) + 1)]
    rule = Rule.gauss("lognormal", 1)
    field = FormulaField(modes=sizes, mean=mean, law="lognormal")
    return field, rule, np.exp(mean + np.linalg.norm(sizes) * rule.points[:, 0])


def posed(
    name: str, dice: Dice, problem: Problem, rule: Rule, answers: Sequence[Answer], least: float
) -> Case:
    """The problem with one to three of the answers as its outputs.

    Each may get a transform. Its tolerance is from `least` to 1e-2 of its root mean square.
    """
    chosen = dice.random.permutation(len(answers))[: dice.pick(1, 1, 2, 3)]
    (functional, known), *others = (_output(dice, rule, answers[k], least) for k in chosen)
    further = {f"output{k}": pair for k, pair in enumerate(others, 1)}
    outputs = {key: Output(g, **mean.tolerance) for key, (g, mean) in further.items()}
    return Case(
        name,
        replace(problem, functional=functional, outputs=outputs),
        known=known,
        outputs={key: mean for key, (_, mean) in further.items()},
    )


def _output(dice: Dice, rule: Rule, answer: Answer, least: float) -> tuple[Functional, Known]:
    functional, values = answer
    if dice.pick(True, False, False):
        transform = dice.pick(*_TRANSFORMS) if values.min() > 0 else "s^2"
        functional = replace(functional, transform=transform)
        values = _TRANSFORMS[transform](values)
    rough, mean = (rule.weights @ values).tolist()
    size = float(np.sqrt(rule.weights[1] @ values**2))
    doubt = abs(mean - rough)
    epsilon = rounded(max(size * dice.scale(least, 1e-2), 1.01 * MARGIN * doubt), 3)
    return functional, Known(mean, epsilon, doubt, dice.pick(True, False) and abs(mean) > size / 4)
