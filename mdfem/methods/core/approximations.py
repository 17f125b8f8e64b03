"""What a sample evaluates: F on one mesh with some of its variables, or a surrogate of F."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mdfem.integrand.base import Homogenised, Integrand
from mdfem.types import Floats, Ints, Variables

_SECONDS_PER_COORDINATE = 1e-8


@dataclass(frozen=True, eq=False)
class Approximation:
    """ΔF = F_ℓ(y) − F_ℓ(0), with some variables active and the others at 0."""

    level: int
    coordinates: Ints
    """The coordinates of the points that are used, in increasing order."""
    variables: Ints
    """The variable that takes each of them."""
    negated: int = 0
    """So many of the last variables have their signs changed."""
    homogenised: bool = False
    """Whether the integrand may put the mean effect of the other variables in their place."""

    def __len__(self) -> int:
        return len(self.variables)

    def on(self, level: int) -> "Approximation":
        return replace(self, level=level)

    def only(self, chosen: slice | Ints) -> "Approximation":
        return replace(
            self, coordinates=self.coordinates[chosen], variables=self.variables[chosen], negated=0
        )

    def seconds(self, integrand: Integrand) -> float:
        """A fixed model of one evaluation's time: the solve, its matrix and its point."""
        matrix = integrand.variable_seconds(self.level, len(self))
        return integrand.seconds(self.level) + matrix + _SECONDS_PER_COORDINATE * len(self)

    def evaluate(self, integrand: Integrand, y: Floats, accuracy: Floats) -> Floats:
        """The values at n points, of shape (n, outputs). A solver may be off by `accuracy`."""
        if not len(self):
            return np.zeros((len(y), integrand.columns))
        return integrand.change(*self.arguments(y), self.level, accuracy)

    def arguments(self, y: Floats) -> tuple[Variables, Floats]:
        """The variables in increasing order, and their values at n points."""
        order = np.argsort(self.variables)
        points = y.take(self.coordinates[order], axis=1)
        points[:, order >= len(self) - self.negated] *= -1
        return (Homogenised if self.homogenised else tuple)(self.variables[order].tolist()), points


class Control(Protocol):
    """A cheap approximation S of F whose mean is known. It can be pickled."""

    @property
    def mean(self) -> Floats:
        """E[S], of shape (outputs,)."""

    @property
    def seconds(self) -> float:
        """A fixed model of the time for one point."""

    @property
    def variables(self) -> Variables:
        """Those that it depends on, in increasing order."""

    def __call__(self, variables: Variables, points: Floats) -> Floats:
        """S with all other variables at 0, of shape (n, outputs)."""


@dataclass(frozen=True, eq=False)
class ControlVariate:
    """S(y) − `anchor`, which stands for ΔF and takes no solve."""

    control: Control
    coordinates: Ints
    """The coordinate of the points for each of the control's variables."""
    anchor: Floats

    @property
    def mean(self) -> Floats:
        return self.control.mean - self.anchor

    def seconds(self, integrand: Integrand) -> float:
        return self.control.seconds + _SECONDS_PER_COORDINATE * len(self.coordinates)

    def evaluate(self, integrand: Integrand, y: Floats, accuracy: Floats) -> Floats:
        return self.control(self.control.variables, y.take(self.coordinates, axis=1)) - self.anchor


Sampled = Approximation | ControlVariate
