"""The orthonormal polynomials and Gauss rules that belong to the law of one variable.

Random points are always drawn from one of two measures. A bounded or skewed input t = T(y) is then
a steep function of a normal y, and F is far closer to a polynomial in t than in y. So a sparse grid
interpolates in t, at the Gauss nodes of t's own law (Xiu and Karniadakis, "The Wiener–Askey
polynomial chaos for stochastic differential equations").
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import ndtr, ndtri

from mdfem.cubature.gauss import MOST_NODES, Rule, gauss_rule
from mdfem.types import Floats, Measure


class Family:
    """Polynomials p_n in an argument t, which is an increasing function of the variable y."""

    most_nodes = 63
    """Further Hermite nodes carry no weight, and make exp(y) overflow."""
    centred = False
    """Whether every rule with an odd number of nodes has one at the anchor y = 0."""

    def recurrence(self, count: int) -> tuple[Floats, Floats]:
        """The first `count` of a_n and b_n in t·p_n = b_(n+1)·p_(n+1) + a_n·p_n + b_n·p_(n−1)."""
        raise NotImplementedError

    def rule(self, count: int) -> Rule:
        """Gauss nodes t and their weights, by the method of Golub and Welsch."""
        a, b = self.recurrence(count)
        nodes, vectors = eigh_tridiagonal(a, b[1:])
        return nodes, vectors[0] ** 2

    def argument(self, y: Floats) -> Floats:
        return y

    def variable(self, t: Floats) -> Floats:
        return t


@dataclass(frozen=True)
class Classical(Family):
    """Legendre's polynomials for the uniform measure, and Hermite's for the Gaussian, in t = y."""

    measure: Measure
    centred = True

    @property
    def most_nodes(self) -> int:  # type: ignore[override]
        return MOST_NODES if self.measure == "uniform" else Family.most_nodes

    def recurrence(self, count: int) -> tuple[Floats, Floats]:
        n = np.arange(float(count))
        b = n / 2 / np.abs(4 * n**2 - 1) ** 0.5 if self.measure == "uniform" else n**0.5
        return 0 * n, b

    def rule(self, count: int) -> Rule:
        return gauss_rule(count, self.measure)


@dataclass(frozen=True)
class LegendreOfNormal(Classical):
    """For a uniform t = Φ(y) − ½ among normal variables."""

    measure: Measure = "uniform"

    def argument(self, y: Floats) -> Floats:
        return ndtr(y) - 0.5

    def variable(self, t: Floats) -> Floats:
        return ndtri(t + 0.5)


class Tabulated(Family):
    """For a function t of a normal y whose tails are light, such as an input with a beta law."""

    def __init__(
        self,
        argument: Callable[[Floats], Floats],
        variable: Callable[[Floats], Floats],
        bounded: bool = False,
    ) -> None:
        """The tails of a `bounded` t are left out where their probability is below rounding."""
        self.argument, self.variable = argument, variable  # type: ignore[method-assign, assignment]
        self._reach = 8.25 if bounded else 12.0

    def recurrence(self, count: int) -> tuple[Floats, Floats]:
        a, b = self._coefficients
        return a[:count], b[:count]

    @cached_property
    def _coefficients(self) -> tuple[Floats, Floats]:
        """By Stieltjes' procedure (Gautschi, "Orthogonal polynomials", section 2.2)."""
        y = np.linspace(-self._reach, self._reach, 2**16 + 1)  # For the trapezoidal rule.
        t, (a, b) = self.argument(y), np.zeros((2, self.most_nodes + 1))
        current = np.exp(-(y**2) / 4)  # Each p_n times the root of the weights.
        before, current = 0 * t, current / np.linalg.norm(current)
        for n in range(self.most_nodes):
            a[n] = t @ current**2
            following = (t - a[n]) * current - b[n] * before
            b[n + 1] = np.linalg.norm(following)
            before, current = current, following / b[n + 1]
        return a, b
