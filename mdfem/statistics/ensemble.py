"""Weighted samples of approximations of F, kept sorted so as to give distribution functions."""

from collections.abc import Sequence

import numpy as np

from mdfem.methods.core.approximations import Approximation, Sampled
from mdfem.statistics.mixture import Mixture
from mdfem.statistics.study import Study
from mdfem.types import Floats

REPLICATIONS = 16
_BYTES_PER_VALUE = 64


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


class Ensemble:
    """A sample of some approximations that keeps all its values, as F less a `reference`."""

    def __init__(
        self, study: Study, mixture: Mixture, models: Sequence[Sampled], reference: Floats, m: int
    ) -> None:
        run, self._account = study.run, study.account
        self.sample = run.sample(run.design(mixture, REPLICATIONS), models, study.source.accuracy)
        self.sample.most_kept = np.inf
        anchors = [
            run.integrand.anchor(model.level) if isinstance(model, Approximation) else reference
            for model in models
        ]
        self._offsets = np.array(anchors) - reference
        self._sorted: dict[tuple[int, int], Empirical] = {}
        self.grow(m)

    def values(self, output: int, model: int = 0) -> Floats:
        """Of shape (parts of the mixture, replications, n)."""
        return self.sample.values[model, output] + self._offsets[model, output]

    def of(self, output: int, model: int = 0) -> Empirical:
        if (output, model) not in self._sorted:
            tables = self.values(output, model), self.sample.weights
            by_replication = (table.swapaxes(0, 1).reshape(REPLICATIONS, -1) for table in tables)
            self._sorted[output, model] = Empirical(*by_replication)
        return self._sorted[output, model]

    def grow(self, m: int) -> None:
        numbers = 2**m * np.prod(self.sample.values.shape[:-1])
        self._account.require(memory=_BYTES_PER_VALUE * numbers)
        self.sample.grow(m)
        self._sorted = {}
