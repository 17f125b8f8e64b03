"""Weighted samples of approximations of F, kept sorted so as to give distribution functions."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mdfem.cubature.pointsets import PointSets
from mdfem.integrand.base import Integrand
from mdfem.methods.adaptive.surrogate import Surrogate
from mdfem.methods.sampling.points import Points
from mdfem.methods.sampling.samples import power_of_two
from mdfem.statistics.derived import shifted
from mdfem.statistics.mixture import Mixture
from mdfem.statistics.study import Study
from mdfem.types import Floats, Ints

REPLICATIONS = 16
_TASK_SECONDS, _TASK_NUMBERS, _BATCH = 0.04, 2**19, 8
_BYTES_PER_VALUE = 64


class Model(NamedTuple):
    """F − reference on a mesh with some variables, or else a surrogate of that."""

    variables: Ints
    """The most important first."""
    level: int
    surrogate: Surrogate | None = None

    def seconds(self, integrand: Integrand) -> float:
        count = len(self.variables)
        if self.surrogate is not None:
            return self.surrogate.seconds + 2e-8 * count
        solve = integrand.seconds(self.level) + integrand.variable_seconds(self.level, count)
        return solve + 2e-8 * count


class Empirical:
    """The distribution of one output of one model. Each replication's weights add up to 1."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        """Both have the shape (replications, n)."""
        order = np.argsort(values, axis=None)
        self.values = values.ravel()[order]
        self._weights = (weights / weights.sum(axis=1, keepdims=True)).ravel()[order]
        self._copies = (order // values.shape[1]).astype(np.uint8)
        self._cumulated = np.cumsum(self._weights) / REPLICATIONS

    def cdf(self, t: float) -> float:
        below = int(np.searchsorted(self.values, t, "right"))
        return float(self._cumulated[below - 1] / self._cumulated[-1]) if below else 0.0

    def quantile(self, level: float) -> float:
        place = np.searchsorted(self._cumulated, level * self._cumulated[-1])
        return float(self.values[min(place, len(self.values) - 1)])

    def bandwidth(self, level: float) -> float:
        """Half the width of a window about a quantile that holds as much as the tail beyond it."""
        reach = min(level, 1 - level) / 2
        return (self.quantile(level + reach) - self.quantile(level - reach)) / 2

    def above(self, t: float, width: float = 0.0) -> Floats:
        """P(X > t) by each replication, with the step smoothed over t ± `width`."""
        low, high = np.searchsorted(self.values, [t - width, t + width], "right")
        window = slice(low, high)
        share = step((self.values[window] - t) / (width or 1))
        if 2 * high > len(self.values):
            return self._sums(slice(high, None)) + self._sums(window, share)
        return 1 - self._sums(slice(low)) - self._sums(window, 1 - share)

    def beyond(self, t: float, upper: bool) -> int:
        """The number of values above t, or else of the others."""
        below = int(np.searchsorted(self.values, t, "right"))
        return len(self.values) - below if upper else below

    def _sums(self, rows: slice, factor: Floats | float = 1.0) -> Floats:
        weights = self._weights[rows] * factor
        return np.bincount(self._copies[rows], weights, REPLICATIONS).astype(float)


def step(x: Floats) -> Floats:
    """Rises smoothly from 0 at −1 to 1 at 1: the integral of Epanechnikov's kernel."""
    x = x.clip(-1, 1)
    return 0.5 + x * (0.75 - 0.25 * x * x)


class _Design(NamedTuple):
    points: Points
    mixture: Mixture
    variables: Ints
    models: tuple[Model, ...]
    reference: Floats
    accuracy: Floats

    def at(self, m: int, copies: range, span: range) -> tuple[Floats, Floats]:
        y, _ = self.points.at(len(self.variables), m, 0, copies, span)
        return self.mixture.spread(self.variables, y)


class Ensemble:
    """Some models at the same 2^m scrambled Sobol' points of each replication, in each part."""

    def __init__(
        self, study: Study, mixture: Mixture, models: Sequence[Model], reference: Floats, m: int
    ) -> None:
        self._study, self.m = study, -1
        names = np.concatenate([model.variables for model in reversed(models)])
        variables = names[np.sort(np.unique(names, return_index=True)[1])]
        points = Points(PointSets("sobol", study.integrand.measure, study.seed()))
        accuracy = study.source.accuracy
        self._design = _Design(points, mixture, variables, tuple(models), reference, accuracy)
        self._point_seconds = len(mixture) * sum(one.seconds(study.integrand) for one in models)
        self.values = np.empty((len(models), len(reference), REPLICATIONS, len(mixture), 0))
        self.weights = np.empty(self.values.shape[2:])
        self._sorted: dict[tuple[int, int], Empirical] = {}
        self.grow(m)

    @property
    def points(self) -> int:
        """Those of the law itself."""
        return REPLICATIONS * 2**self.m

    @property
    def seconds(self) -> float:
        """By the fixed model."""
        return self.points * self._point_seconds

    def of(self, output: int, model: int = 0) -> Empirical:
        if (output, model) not in self._sorted:
            tables = self.values[model, output], self.weights
            self._sorted[output, model] = Empirical(*(t.reshape(REPLICATIONS, -1) for t in tables))
        return self._sorted[output, model]

    def replay(self) -> Floats:
        """The points of an ensemble that has not grown, in the shape of `weights` and then y."""
        shape = self.weights.shape
        y = np.empty((*shape, len(self._design.variables)))
        for design, m, copies, span in self._tasks(self.m, 0):
            block = design.at(m, copies, span)[0].reshape(shape[1], len(copies), len(span), -1)
            y[copies.start : copies.stop, :, span.start : span.stop] = block.swapaxes(0, 1)
        return y

    def grow(self, m: int) -> None:
        """If the budget runs out meanwhile, the ensemble stays as it was."""
        study, start = self._study, self.weights.shape[-1]
        solved = [model for model in self._design.models if model.surrogate is None]
        count = REPLICATIONS * len(self._design.mixture)
        memory = _BYTES_PER_VALUE * 2**m * np.prod(self.values.shape[:-1])
        study.check(len(solved) * count * (2**m - start), memory)
        values, weights = (
            np.concatenate([old, np.empty((*old.shape[:-1], 2**m - start))], axis=-1)
            for old in (self.values, self.weights)
        )
        for copies, span, new, scale in study.workers.map(_evaluate, self._tasks(m, start)):
            place = slice(copies.start, copies.stop), slice(None), slice(span.start, span.stop)
            values[..., *place], weights[place] = new, scale
            for model in solved:
                study.monitor.charge(scale.size, model.level, len(model.variables))
            study.check()
        self.m, self.values, self.weights, self._sorted = m, values, weights, {}

    def _tasks(self, m: int, start: int) -> Iterator[tuple[_Design, int, range, range]]:
        numbers = len(self._design.variables) * len(self._design.mixture)
        room = min(_TASK_SECONDS / self._point_seconds, _TASK_NUMBERS / numbers)
        size = power_of_two(max(room, _BATCH))
        together = max(1, size // (2**m - start))
        for copy in range(0, REPLICATIONS, together):
            for first in range(start, 2**m, size):
                copies = range(copy, min(copy + together, REPLICATIONS))
                yield self._design, m, copies, range(first, min(first + size, 2**m))


def _evaluate(
    integrand: Integrand, task: tuple[_Design, int, range, range]
) -> tuple[range, range, Floats, Floats]:
    design, m, copies, span = task
    y, weights = design.at(m, copies, span)
    shape, values = (len(design.mixture), len(copies), len(span)), []
    for model in design.models:
        names, _, columns = np.intersect1d(model.variables, design.variables, return_indices=True)
        change = model.surrogate or shifted(
            integrand, model.level, design.reference, design.accuracy
        )
        values.append(change(tuple(names.tolist()), y[:, columns]).T.reshape(-1, *shape))
    return copies, span, np.array(values).swapaxes(2, 3), weights.reshape(shape).swapaxes(0, 1)
