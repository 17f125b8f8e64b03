"""The one set of points at which an outside model is evaluated, and its values there."""

import numpy as np

from mdfem.cubature.pointsets import PointSets
from mdfem.integrand.outside import OutsideModel
from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.core.account import Account
from mdfem.methods.core.arithmetic import power_of_two
from mdfem.methods.core.points import RandomisedRule
from mdfem.methods.core.run import REPLICATIONS
from mdfem.parallel.workers import Workers
from mdfem.settings import Settings
from mdfem.statistics.samples import interleaved, values_or_nan
from mdfem.types import Floats, Ints


class Evaluated:
    """Grows by any number of points, and keeps each value as it arrives.

    A polynomial is farthest off in the tails and corners, where plain points would neither fit nor
    test it. So a variable with no bounds is drawn wider than its law, and each point gets a weight.
    For a smooth model, the points of a bounded variable crowd towards its ends too.
    """

    def __init__(
        self, model: OutsideModel, workers: Workers, account: Account, settings: Settings
    ) -> None:
        self.model, self._workers, self._account = model, workers, account
        uncertainty = model.uncertainty
        self.variables = tuple(1 + uncertainty.names.index(name) for name in uncertainty.laws)
        smooth, uniform = not (model.rough.any() or model.skips), model.measure == "uniform"
        widened = [
            not uniform and (smooth or not law.bounded or name in uncertainty.correlated)
            for name, law in uncertainty.laws.items()
        ]
        sets = PointSets("sobol", model.measure, settings.seed)
        self.rule = RandomisedRule(sets, steep=tuple(np.flatnonzero(widened).tolist()))
        # A weight has the second moment (1 + a²/5)^d, which is held to 3 as for normal variables.
        self._crowding = min(1, (5 * (3 ** (1 / len(widened)) - 1)) ** 0.5) * (smooth and uniform)
        self.y, self.weights = np.empty((0, len(self.variables))), np.empty(0)
        self.values = np.empty((0, model.columns))
        """F, with a row of NaN where the model has failed."""

    def __len__(self) -> int:
        return len(self.values)

    def grow(self, size: int) -> None:
        """Go on to `size` points. Whatever stops it, those before the stop are kept."""
        start, model, arrived = len(self), self.model, [self.values]
        y, weights = interleaved(self.rule, len(self.variables), range(start, size))
        if a := self._crowding:  # This maps [−½, ½] onto itself, and its derivative is the weight.
            y, weights = y + a * (y / 2 - 2 * y**3), (1 + a * (0.5 - 6 * y**2)).prod(axis=1)
        # A task is one point at first, since it may take minutes, and a small share later.
        step = max(power_of_two(start / 256), REPLICATIONS if model.vectorized else 1)
        tasks = ((self.variables, y[k : k + step], 0) for k in range(0, len(y), step))
        try:
            for values in self._workers.map(values_or_nan, tasks):
                arrived.append(values)
                self._account.charge(model, len(values), 0, len(self.variables))
                if len(arrived) <= len(y) / step and start:
                    self._account.require()
        finally:
            self.values = np.vstack(arrived)
            self.y, self.weights = np.vstack([self.y, y]), np.append(self.weights, weights)
            self.truncate(len(self))

    def truncate(self, size: int) -> None:
        self.y, self.weights, self.values = self.y[:size], self.weights[:size], self.values[:size]

    def expansion(self, degrees: Ints, coefficients: Floats) -> ChaosExpansion:
        """The polynomial whose terms have these degrees in the `variables`, a row for each."""
        factors = np.tile(self.variables, (len(degrees), 1))
        families = {j: self.model.family(j) for j in self.variables}
        return ChaosExpansion(factors, degrees, coefficients, self.model.measure, families)
