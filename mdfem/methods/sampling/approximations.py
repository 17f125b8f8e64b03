"""The things whose means are sampled: F on one mesh with some variables, or a surrogate of F."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.types import Floats, Ints, Variables


@dataclass(frozen=True, eq=False)
class Approximation:
    """ΔF = F_ℓ(y) − F_ℓ(0) with some variables active."""

    level: int
    coordinates: Ints
    """The coordinates of the points that are used, in increasing order."""
    variables: Ints
    """The variable that each feeds."""
    mirrored: int = 0
    """So many of the last variables have their signs changed."""

    def __len__(self) -> int:
        return len(self.variables)

    def on(self, level: int) -> "Approximation":
        return Approximation(level, self.coordinates, self.variables)

    def only(self, chosen: slice | Ints) -> "Approximation":
        return Approximation(self.level, self.coordinates[chosen], self.variables[chosen])

    def seconds(self, integrand: Integrand) -> float:
        """A fixed model of one evaluation's time: the solve, its matrix and its point."""
        matrix = integrand.variable_seconds(self.level, len(self))
        return integrand.seconds(self.level) + matrix + 1e-8 * len(self)

    def evaluate(self, integrand: Integrand, y: Floats, tolerance: Floats) -> Floats:
        """The values at the n points y and then at −y, of shape (2n, outputs)."""
        if not len(self):
            return np.zeros((2 * len(y), integrand.columns))
        order = np.argsort(self.variables)
        points = y.take(self.coordinates[order], axis=1)
        points[:, order >= len(self) - self.mirrored] *= -1
        variables = tuple(self.variables[order].tolist())
        return integrand.change(variables, np.vstack([points, -points]), self.level, tolerance)


class Control(Protocol):
    """A cheap approximation P of F whose mean is known. It can be pickled."""

    @property
    def mean(self) -> Floats:
        """E[P], of shape (outputs,)."""

    @property
    def seconds(self) -> float:
        """A fixed model of the time for one point."""

    @property
    def variables(self) -> Variables:
        """Those that it depends on."""

    def __call__(self, variables: Variables, points: Floats) -> Floats:
        """P with all other variables at 0, of shape (n, outputs)."""


@dataclass(frozen=True, eq=False)
class ControlVariate:
    """ΔP = P(y) − P(0)."""

    control: Control
    coordinates: Ints
    """The coordinate of the points for each of `variables`."""
    variables: Variables
    anchor: Floats

    @property
    def mean(self) -> Floats:
        return self.control.mean - self.anchor

    def seconds(self, integrand: Integrand) -> float:
        return self.control.seconds + 1e-8 * len(self.variables)

    def evaluate(self, integrand: Integrand, y: Floats, tolerance: Floats) -> Floats:
        points = y.take(self.coordinates, axis=1)
        return self.control(self.variables, np.vstack([points, -points])) - self.anchor


Sampled = Approximation | ControlVariate
