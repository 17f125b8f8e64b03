"""Sobol' indices by sampling pairs of points y and z, where y^j is y with its j-th entry from z.

The estimators are those of Saltelli et al., "Variance based sensitivity analysis of model output.
Design and estimator for the total sensitivity index", and of Jansen, "Analysis of variance designs
for model output". They need no smoothness, but a solve for each listed variable at every point.
"""

import math
from typing import NamedTuple

import numpy as np

from mdfem.integrand.base import Survey
from mdfem.methods.core.arithmetic import quotient
from mdfem.settings import Tolerance
from mdfem.statistics.derived import Change, Derived, Source
from mdfem.statistics.study import Study
from mdfem.statistics.variance import VarianceEstimate
from mdfem.types import Floats, Variables

_ALL, _LEAST, _MOST_LISTED = 32, 8, 32
"""A problem with no more than the first number of variables has them all listed."""
_POINTS = 2


class Indices(NamedTuple):
    """Rows for the first-order indices of y₁ to y_d, their total ones, and that of all the rest."""

    value: Floats
    """Of shape (2d + 1, outputs)."""
    error: Floats
    reason: str | None

    @classmethod
    def of(
        cls, value: Floats, error: Floats, dimension: int | None, reason: str | None
    ) -> "Indices":
        if len(value) // 2 == dimension:
            value[-1] = error[-1] = 0
        return cls(value.clip(0, 1), np.minimum(error, 1), reason)


def listed(shares: Floats, least: float, dimension: int | None, most: int) -> int:
    """How many variables to list: up to the last that has the `least` share of some output."""
    if dimension and dimension <= _ALL:
        return dimension
    return max(_LEAST, 1 + int(np.flatnonzero((shares[:most] >= least).any(axis=1)).max(initial=0)))


class Pairs(Derived):
    """Variable 2j − 1 is y_j and variable 2j is z_j. For each output, with D = F − E[F]:

    D(z)·(D(y^j) − D(y)) for each listed j, ½(D(y^j) − D(y))² for each and for the rest, and the
    mean of D(y)² and D(z)².
    """

    def __init__(self, source: Source, centre: Floats, count: int) -> None:
        origins = np.tile(np.arange(len(centre)), 2 * count + 2)
        super().__init__(source, origins, source.deviation[origins] ** 2)
        self._centre, self._count = centre, count
        self._has_rest = count != self.dimension
        self.solves_per_value = count + 2 + self._has_rest
        self.dimension, self.lookahead = self.dimension and 2 * self.dimension, 2 * self.lookahead

    def values(self, change: Change, variables: Variables, points: Floats) -> Floats:
        given = np.array(variables)
        names, place = np.unique((given + 1) // 2, return_inverse=True)
        pair = np.zeros((2, len(points), len(names)))
        pair[1 - given % 2, :, place] = points.T
        y, z = pair

        def at(taken: np.ndarray | bool) -> Floats:
            return change(tuple(names.tolist()), np.where(taken, z, y)) - self._centre

        first, second = at(False), at(True)
        groups = [*(names == j for j in range(1, self._count + 1)), names > self._count]
        steps = [at(group) - first if group.any() else 0 * first for group in groups]
        return np.hstack(
            [
                *(second * step for step in steps[:-1]),
                *(step**2 / 2 for step in steps),
                (first**2 + second**2) / 2,
            ]
        )

    def survey(self, variables: range, spare: float = math.inf) -> Survey:
        own = (np.array(variables) + 1) // 2
        found = super().survey(range(own[0], own[-1] + 1))
        rows = own - own[0]
        return Survey(found.main_effect[rows] / 2, found.peak[rows], found.solves, found.rest)

    def first_level(self, variable: int | None = None) -> int:
        return super().first_level(variable and (variable + 1) // 2)


def expected_solves(study: Study, known: VarianceEstimate) -> int:
    """About what `pick_freeze` takes: a few times the points of the variance, for each variable."""
    return _POINTS * known.samples * (_count(study, known) + 2)


def _count(study: Study, known: VarianceEstimate) -> int:
    shares = quotient(study.ranking.by_variable[1:], study.source.main_effect)
    return listed(
        shares[:, known.variance > 0], study.rtol, study.integrand.dimension, _MOST_LISTED
    )


def pick_freeze(study: Study, known: VarianceEstimate) -> Indices:
    dimension, rtol, count = study.integrand.dimension, study.rtol, _count(study, known)
    # An index has the error of its numerator, and at most that of the variance.
    allowed = np.where(known.variance > 0, 0.48 * rtol * known.variance, study.noise)
    absolute = np.tile(allowed, 2 * count + 2)
    means = study.sample(
        Pairs(study.source, known.centre, count), Tolerance(absolute, 0 * absolute)
    )
    value, error = (table.reshape(2 * count + 2, -1) for table in means[:2])
    indices = quotient(value[:-1], value[-1]).clip(0, 1)
    doubt = quotient(error[:-1] + np.maximum(indices, rtol) * error[-1], value[-1] - error[-1], 1.0)
    return Indices.of(indices, doubt, dimension, means.reason)
