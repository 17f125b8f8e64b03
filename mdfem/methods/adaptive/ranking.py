"""The variables in order of importance, and the mesh that each needs."""

import numpy as np

from mdfem.methods.importance import Importance
from mdfem.methods.monitor import Monitor
from mdfem.types import Floats, Ints


class Ranking:
    """Arrays are indexed by rank, from 1. A wider survey adds ranks and changes none."""

    def __init__(self, importance: Importance, monitor: Monitor) -> None:
        self.importance, self._integrand = importance, monitor.integrand
        self.base = monitor.base_level()
        total = importance.mass.sum(axis=0)
        self.unit: Floats = np.where(total > 0, total, 1)
        """The mass by which outputs are compared."""
        self.variables: Ints = np.zeros(1, dtype=np.int64)
        self._levels = np.zeros(1, dtype=np.int64)
        self._extend()

    def widen(self) -> bool:
        """Survey twice as many variables, if that can be done."""
        if widened := self.importance.widen():
            self._extend()
        return widened

    def levels(self, ranks: Ints) -> Ints:
        """The first level that resolves each variable, counted from the base level."""
        for rank in np.unique(ranks[self._levels[ranks] < 0]):
            first = self._integrand.first_level(int(self.variables[rank]))
            self._levels[rank] = max(0, first - self.base)
        return self._levels[ranks]

    def likely_levels(self, ranks: Ints) -> Ints:
        """The same where it is known, and else that of the rank before, which costs nothing."""
        known = np.maximum.accumulate(np.arange(len(self._levels)) * (self._levels >= 0))
        levels = self._levels[known[ranks]]
        return np.where(self._levels[ranks] < 0, np.minimum(levels, self._usable), levels)

    @property
    def _usable(self) -> int:
        return int(self._levels[self._levels <= self._integrand.finest_level - self.base].max())

    def _extend(self) -> None:
        importance, old = self.importance, len(self.variables)
        weights = (importance.mass / self.unit).max(axis=1)
        self.variables = np.append(self.variables, old + np.argsort(-weights[old:], kind="stable"))
        self._levels = np.append(self._levels, np.full(len(weights) - old, -1))
        self.mass: Floats = importance.mass[self.variables]
        self.peak: Floats = importance.peak[self.variables]
        self.bound: Floats = np.maximum.accumulate(weights[self.variables][::-1])[::-1]
        """The largest mass in units, of any output, from each rank on."""
        self.after: Floats = np.zeros_like(self.mass)
        """The mass of all later ranks that are surveyed."""
        self.after[:-1] = np.cumsum(self.mass[:0:-1], axis=0)[::-1]
