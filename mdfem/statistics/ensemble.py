"""Weighted samples of approximations of F, kept sorted so as to give distribution functions.

Tails are reached by importance sampling: each point is also used shifted towards them, in standard
normal coordinates.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mdfem.methods.core.approximations import Approximation, Sampled
from mdfem.methods.core.confidence import standard_error, student_factor
from mdfem.statistics.groundwork import Groundwork
from mdfem.types import Floats, Measure

REPLICATIONS = 16
"""A step function gains less from QMC than a mean does, so more replications suit it."""
_BYTES_PER_VALUE = 64
_SIGNIFICANT = 3.5
"""In standard errors. The noise in the other entries of a shift would only spoil the weights."""
_APART = 1.0
"""A shift this close to another adds nothing."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """Equal parts of the law itself and of shifted ones, so that no weight passes their number."""

    measure: Measure
    shifts: Floats
    """Of shape (parts, leading variables). The first row is 0."""

    def __len__(self) -> int:
        return len(self.shifts)

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """From n points, in the order of the ranking, to all parts' in turn and their weights.

        A weight is the density of the law over that of the mixture.
        """
        points, moved = np.tile(y, (len(self), 1)), self.shifts[:, : y.shape[1]].any(axis=0)
        if not len(columns := np.flatnonzero(moved)):
            return points, np.ones(len(points))
        shifts = self.shifts[:, columns]
        z = (self._normal(y[:, columns]) + shifts[:, None]).reshape(-1, len(columns))
        points[len(y) :, columns] = self._own(z[len(y) :])
        exponents = shifts @ z.T - np.square(shifts).sum(axis=1)[:, None] / 2
        return points, 1 / np.exp(exponents).mean(axis=0)

    def towards(self, tails: list[tuple[Floats, Floats]]) -> "Mixture":
        """With a shift to the centre of each tail, which is given as points and their weights.

        This is the cross-entropy method of Rubinstein, for the means alone.
        """
        shifts = [self.shifts[0]]
        for points, weights in tails:
            z, shares = self._normal(points[:, : self.shifts.shape[1]]), weights / weights.sum()
            shift = shares @ z
            shift *= np.abs(shift) > _SIGNIFICANT * np.sqrt(shares**2 @ (z - shift) ** 2)
            if np.linalg.norm(np.array(shifts) - shift, axis=1).min() > _APART:
                shifts.append(shift)
        return Mixture(self.measure, np.array(shifts))

    def _normal(self, y: Floats) -> Floats:
        return ndtri(np.clip(y + 0.5, 1e-16, 1 - 1e-16)) if self.measure == "uniform" else y

    def _own(self, z: Floats) -> Floats:
        return ndtr(z).clip(1e-15, 1 - 1e-15) - 0.5 if self.measure == "uniform" else z


class Empirical:
    """The distribution of one output of one model. Each replication's weights add up to 1."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        """Both have the shape (replications, n)."""
        order, self._count = np.argsort(values, axis=None), len(values)
        self.values = values.ravel()[order]
        self._weights = (weights / weights.sum(axis=1, keepdims=True)).ravel()[order]
        self._replications = (order // values.shape[1]).astype(np.uint8)
        self._cumulated = np.cumsum(self._weights)
        self._deviations: dict[float, float] = {}

    def cdf(self, t: float) -> float:
        below = int(np.searchsorted(self.values, t, "right"))
        return float(self._cumulated[below - 1] / self._cumulated[-1]) if below else 0.0

    def quantile(self, level: float) -> float:
        place = np.searchsorted(self._cumulated, level * self._cumulated[-1])
        return float(self.values[min(place, len(self.values) - 1)])

    def quantile_error(self, level: float, error: float) -> float:
        """How far the quantile moves if its level is off by `error`."""
        if error >= min(level, 1 - level):
            return np.inf
        t = self.quantile(level)
        return max(self.quantile(level + error) - t, t - self.quantile(level - error))

    def bandwidth(self, level: float) -> float:
        """Half the width of a window about a quantile that holds as much as the tail beyond it."""
        reach = min(level, 1 - level) / 2
        return (self.quantile(level + reach) - self.quantile(level - reach)) / 2

    def least_deviation(self, tail: float) -> float:
        """A lower confidence limit for σ. It is that of the values with both tails clipped."""
        if tail not in self._deviations:
            x = self.values.clip(self.quantile(tail), self.quantile(1 - tail))
            squares = self._sums(slice(None), (x - x @ self._weights / self._count) ** 2)
            least = squares.mean() - student_factor(self._count - 1) * standard_error(squares)
            self._deviations[tail] = float(np.sqrt(max(least, 0)))
        return self._deviations[tail]

    def above(self, t: float, width: float = 0.0) -> Floats:
        """P(X > t) by each replication.

        With a `width`, the step at t is smoothed by the integral of Epanechnikov's kernel.
        """
        low, high = np.searchsorted(self.values, [t - width, t + width], "right")
        x = (self.values[low:high] - t) / (width or 1)
        window, step = slice(low, high), 0.5 + x * (0.75 - 0.25 * x * x)
        if 2 * high > len(self.values):
            return self._sums(slice(high, None)) + self._sums(window, step)
        return 1 - self._sums(slice(low)) - self._sums(window, 1 - step)

    def beyond(self, t: float, upper: bool) -> int:
        """The number of values above t, or else of the others."""
        below = int(np.searchsorted(self.values, t, "right"))
        return len(self.values) - below if upper else below

    def _sums(self, rows: slice, factor: Floats | float = 1.0) -> Floats:
        weights = self._weights[rows] * factor
        return np.bincount(self._replications[rows], weights, self._count).astype(float)


class Ensemble:
    """A sample of one model, or of two at the same points, that keeps all its values.

    They are those of F less the groundwork's anchor, so that they show all of a mesh's error.
    """

    def __init__(
        self, groundwork: Groundwork, mixture: Mixture, models: Sequence[Sampled], m: int
    ) -> None:
        run, anchor, self._account = groundwork.run, groundwork.anchor, groundwork.account
        self.sample = run.sample(run.design(mixture, REPLICATIONS), models, groundwork.accuracy)
        self.sample.most_kept = np.inf
        self._offsets = [
            run.integrand.anchor(own.level) - anchor
            if isinstance(own, Approximation)
            else 0 * anchor
            for own in models
        ]
        self.grow(m)

    def values(self, output: int, model: int = 0) -> Floats:
        """Of shape (parts of the mixture, replications, n)."""
        return self.sample.values[model, output] + self._offsets[model][output]

    def distances(self, output: int) -> Floats:
        """Between the two models, at each point."""
        return np.abs(self.values(output, 1) - self.values(output))

    def law(self, output: int, model: int = 0) -> Empirical:
        if (output, model) not in self._laws:
            tables = self.values(output, model), self.sample.weights
            by_replication = (table.swapaxes(0, 1).reshape(REPLICATIONS, -1) for table in tables)
            self._laws[output, model] = Empirical(*by_replication)
        return self._laws[output, model]

    def difference(self, output: int, t: float, width: float) -> Floats:
        """The smoothed P(F > t) of the second model less that of the first, by each replication."""
        return self.law(output, 1).above(t, width) - self.law(output).above(t, width)

    def grow(self, m: int) -> None:
        numbers = 2**m * np.prod(self.sample.values.shape[:-1])
        self._account.require(memory=_BYTES_PER_VALUE * numbers)
        self.sample.grow(m)
        self._laws: dict[tuple[int, int], Empirical] = {}
