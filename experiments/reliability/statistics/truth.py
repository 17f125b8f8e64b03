"""True statistics of an output, and what a run is asked to find of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from scipy.optimize import brentq

from mdfem import Function, Model, Problem
from mdfem.types import Floats, Measure


@dataclass(frozen=True)
class Truth:
    """None stands for what is not known, and so is not asked for."""

    variance: float
    first: Floats | None = None
    total: Floats | None = None
    """By variable, or by name in the order of `sobol_by_name`."""
    above: Callable[[float], float] | None = None
    """t ↦ P(G > t)."""
    span: tuple[float, float] = (0.0, 0.0)
    """It holds all quantiles of interest."""
    fields: Callable[[Floats], Floats] | None = None
    """From n values of x to the mean and standard deviation of u, of shape (2, n)."""
    mean: float | None = None

    def quantile(self, level: float) -> float:
        above = self.above
        assert above is not None
        return brentq(lambda t: above(t) - (1 - level), *self.span, xtol=1e-7 * self.variance**0.5)


Drawn = tuple[Problem | Function | Model, Truth]


def gauss(measure: Measure, count: int) -> tuple[Floats, Floats]:
    nodes, weights = hermegauss(count) if measure == "gaussian" else leggauss(count)
    return nodes if measure == "gaussian" else nodes / 2, weights / weights.sum()


def tensor(measure: Measure, count: int, dimension: int) -> tuple[Floats, Floats]:
    """The product of Gauss rules, with a row for each point."""
    nodes, weights = gauss(measure, count)
    points = np.stack(np.meshgrid(*[nodes] * dimension, indexing="ij"), axis=-1)
    return points.reshape(-1, dimension), reduce(np.kron, [weights] * dimension)


def anova(f: Callable[[Floats], Floats], measure: Measure, dimension: int, count: int) -> Truth:
    """By the definitions: Var E[F | y_j] and E Var[F | all but y_j], over Var F."""
    points, weights = tensor(measure, count, dimension)
    values = f(points)
    values = (values - weights @ values).reshape([count] * dimension)
    variance, own = weights @ values.ravel() ** 2, gauss(measure, count)[1]
    others = own @ weights.reshape(count, -1) / (own @ own)
    tables = [np.moveaxis(values, j, 0).reshape(count, -1) for j in range(dimension)]
    first = np.array([own @ (table @ others) ** 2 for table in tables])
    without = np.array([(own @ table) ** 2 @ others for table in tables])
    return Truth(variance, first / variance, 1 - without / variance)


def product(means: Floats, variances: Floats) -> Truth:
    """Of a product of independent factors."""
    shares = variances / means**2
    whole = np.prod(1 + shares)
    total = shares / (1 + shares) * whole / (whole - 1)
    return Truth(np.prod(means**2) * (whole - 1), shares / (whole - 1), total)
