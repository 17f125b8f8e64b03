"""When sampling F less the surrogate is cheaper than computing more terms."""

import numpy as np

from mdfem.methods.adaptive.checks import Residual
from mdfem.methods.adaptive.grid import Grid
from mdfem.methods.adaptive.sizes import quotient
from mdfem.settings import Settings
from mdfem.types import Floats

_LEAST_SECONDS, _LEAST_SOLVES = 0.01, 500
"""What sampling takes at any tolerance, for its pilots."""
_SAMPLING_RATE = 2 / 3
"""Its error is taken to fall like n^−rate: between Monte Carlo and the best of QMC."""
_PATIENCE = 0.2
"""Terms get this share of the time that sampling would take, since their decay may yet set in."""


class Switch:
    """All times are by the integrand's fixed model, so that a seed fixes every decision."""

    def __init__(self, grid: Grid, settings: Settings) -> None:
        self._grid, self._budget = grid, settings.budget.seconds
        self._marks: list[tuple[float, Floats]] = []
        """The work and the error of the terms after each round."""
        self._least = _LEAST_SECONDS + _LEAST_SOLVES * grid.integrand.seconds(grid.ranking.base)
        self._next = _PATIENCE * self._least

    @property
    def spent(self) -> float:
        return self._grid.seconds

    @property
    def round_seconds(self) -> float:
        """The most that one round may take: one wild forecast must not commit the run."""
        return max(2 * self.spent, _PATIENCE * self._least)

    def _sampling_seconds(self, residual: Residual, allowed: Floats) -> float:
        """With or without the surrogate. A coarse sample brings about its like on finer meshes."""
        integrand, base = self._grid.integrand, self._grid.ranking.base
        each = integrand.seconds(base) * (2 if integrand.finest_level else 0.5)
        each += integrand.variable_seconds(base, residual.variables)
        options = (
            (residual.half_width, each + residual.surrogate_seconds),
            (residual.plain_half_width, each),
        )
        return self._least + residual.points * min(
            seconds * quotient(width, allowed, 0).max() ** (1 / _SAMPLING_RATE)
            for width, seconds in options
        )

    def note(self, error: Floats) -> None:
        """The terms now leave this `error`, apart from that of the meshes."""
        self._marks.append((self.spent, error))

    def due(self, allowed: Floats) -> bool:
        """Whether it is time to compare again, which takes random points."""
        return self.spent >= self._next and self._remaining(allowed) > max(self._least, self.spent)

    def pays(self, residual: Residual, allowed: Floats) -> bool:
        """Whether to sample."""
        sampling = self._sampling_seconds(residual, allowed)
        patience = _PATIENCE * min(sampling, self._budget)
        self._next = max(2 * self.spent, min(patience / 2, 16 * self.spent))
        return self.spent >= patience and self._remaining(allowed) > sampling

    def _remaining(self, allowed: Floats) -> float:
        """The time that the terms still need, at their rate over the last half of the work."""
        spent, error = self._marks[-1]
        earlier, over = [mark for mark in self._marks if 0 < 2 * mark[0] <= spent], error > allowed
        if not (over.any() and earlier):
            return 0.0
        then, before = earlier[-1]
        with np.errstate(all="ignore"):
            rate = np.maximum(np.log(before / error), 1e-3) / np.log(spent / then)
            return float(spent * np.expm1(np.log(error / allowed) / rate)[over].max())
