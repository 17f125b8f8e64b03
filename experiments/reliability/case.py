"""One problem of the family, and the random ingredients that all kinds share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mdfem import FormulaField, Function, Problem
from mdfem.fields.families import FamilyField
from mdfem.mesh.domain import Domain
from mdfem.types import Floats

Field = FormulaField | FamilyField


@dataclass(frozen=True)
class Known:
    """A mean from a closed form or from the literature, and the tolerance to ask for."""

    value: float
    epsilon: float
    uncertainty: float = 0.0
    relative: bool = False

    @property
    def tolerance(self) -> dict[str, float]:
        """The keyword that asks for ε."""
        if self.relative:
            return {"rtol": self.epsilon / abs(self.value)}
        return {"epsilon": self.epsilon}


@dataclass(frozen=True)
class Case:
    """A problem, and what its reference must be told. Estimators get the problem alone."""

    name: str
    problem: Problem | Function
    share: float = 1e-4
    """The tolerance that is wanted, as a share of the effect of all modes together."""
    breaks: Sequence[Sequence[float]] = ((),)
    """For each axis, where the data or the modes jump or kink."""
    modes: int = 255
    """How many modes of an infinite field the reference takes one by one: 2^k − 1."""
    known: Known | None = None
    """With this, no reference is computed."""
    outputs: Mapping[str, Known] = field(default_factory=dict)
    """The means of the further outputs."""


class Dice:
    """Random choices, rounded so that a problem can be typed again from its printout."""

    def __init__(self, *seed: int) -> None:
        self.random = np.random.default_rng(seed)

    def real(self, low: float, high: float) -> float:
        return rounded(self.random.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return rounded(low * (high / low) ** self.random.random())

    def whole(self, low: int, high: int) -> int:
        return int(self.random.integers(low, high + 1))

    def pick(self, *options: Any) -> Any:
        return options[self.whole(0, len(options) - 1)]


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def with_strength(field: Field, domain: Domain, x: Floats, strength: float) -> Field:
    """Scale the modes to a strength, judged by the first 255 of them at the points x.

    The strength of a uniform field is the largest ½·Σ|φ_j|/a₀, so that a reaches zero at 1.
    That of a lognormal field is the largest standard deviation of log a.
    """
    expansion = field.on(domain)
    modes = np.array([expansion.mode(j + 1, x) for j in range(expansion.count or 255)])
    if field.law == "uniform":
        now = (np.abs(modes).sum(axis=0) / (2 * expansion.mean(x))).max()
    else:
        now = np.linalg.norm(modes, axis=0).max()
    factor = rounded(strength / now)
    if not isinstance(field, FormulaField):
        return replace(field, amplitude=factor * field.amplitude)
    if field.modes:
        return replace(field, modes=[f"{factor}*{mode}" for mode in field.modes])
    return replace(field, mode=f"{factor}*{field.mode}")
