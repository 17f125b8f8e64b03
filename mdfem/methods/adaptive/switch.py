"""When sampling F less the surrogate is cheaper than computing more terms."""

import numpy as np

from mdfem.methods.adaptive.checks import Residual
from mdfem.methods.adaptive.forecast import SECONDS_PER_INDEX
from mdfem.methods.adaptive.grid import Grid
from mdfem.methods.adaptive.sizes import quotient
from mdfem.settings import Settings
from mdfem.types import Floats

_LEAST_SECONDS, _LEAST_SOLVES = 0.01, 500
"""What sampling takes at any tolerance, for its pilots."""
_SAMPLING_RATE = 2 / 3
"""Its error is taken to fall like n^−rate: between Monte Carlo and the best of QMC."""
_PATIENCE = 0.25
"""Terms get this share of the time that sampling would take, since their decay may yet set in."""


class Switch:
    """All times are by the integrand's fixed model, so that a seed fixes every decision."""

    def __init__(self, grid: Grid, settings: Settings) -> None:
        self._grid, self._budget = grid, settings.budget.seconds
        self._marks: list[tuple[float, Floats]] = []
        """The work and the error at each comparison."""
        self._least = _LEAST_SECONDS + _LEAST_SOLVES * grid.integrand.seconds(grid.ranking.base)
        self._next = _PATIENCE * self._least

    @property
    def spent(self) -> float:
        return self._grid.solver.seconds + SECONDS_PER_INDEX * len(self._grid.indices)

    @property
    def due(self) -> bool:
        """Whether it is time to compare again."""
        return self.spent >= self._next

    @property
    def round_seconds(self) -> float:
        """The most that one round may take: one wild forecast must not commit the run."""
        return max(2 * self.spent, _PATIENCE * self._least)

    def pays(self, residual: Residual, error: Floats, allowed: Floats) -> bool:
        """Whether to sample, if the terms leave this `error` apart from that of the meshes."""
        spent, over = self.spent, error > allowed
        width = np.minimum(residual.half_width, residual.plain_half_width)
        points = residual.points * quotient(2 * width, allowed, 0).max() ** (1 / _SAMPLING_RATE)
        sampling = self._least + points * residual.point_seconds
        patience = _PATIENCE * min(sampling, self._budget)
        self._marks.append((spent, error))
        self._next = max(2 * spent, min(patience / 2, 16 * spent))
        earlier = [mark for mark in self._marks if 2 * mark[0] <= spent]
        if not (over.any() and earlier and spent >= patience):
            return False
        then, before = earlier[-1]
        with np.errstate(all="ignore"):
            rate = np.maximum(np.log(before / error), 1e-3) / np.log(spent / then)
            remaining = spent * np.expm1(np.log(error / allowed) / rate)
        return bool(remaining[over].max() > sampling)
