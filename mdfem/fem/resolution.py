"""Finds the coarsest mesh on which a function is more than noise."""

from functools import partial

import numpy as np

from mdfem.fem.jumps import Spatial
from mdfem.fem.meshes import Meshes
from mdfem.fem.probes import Probes, probe_count
from mdfem.fem.quadrature import Cells, projector, simplex_rule
from mdfem.problem.expansion import Expansion

UNRESOLVED = 60
"""A level past every mesh."""
_RESOLVED = 0.2
"""The share of its variance that a resolved function may lose on a mesh."""
_SCRUTINY = 50_000
"""Meshes with up to so many sample points are searched for a finer scale under a coarse one."""


class Resolution:
    """Measures what gradients of the elements, P_(p−1) on each cell, can follow of a function."""

    def __init__(self, meshes: Meshes, expansion: Expansion, order: int) -> None:
        self._meshes, self._expansion = meshes, expansion
        # With far more points than polynomials, what aliases cannot pass for a polynomial.
        size = 4 * order + 4 if meshes.dim == 1 else order + 2
        self._rule = simplex_rule(meshes.dim, size)
        self._projector = projector(meshes.dim, size, order - 1)
        self._probes: dict[int, Probes] = {}
        self._levels: dict[int, int] = {}
        self.finest = 1 + meshes.level_with(2**22 // len(self._rule.weights))

    def of_mode(self, j: int, limit: int | None = None) -> int:
        """The first level for mode j, or `limit` if that is smaller; `UNRESOLVED` for none."""
        limit = UNRESOLVED if limit is None else limit
        if j not in self._levels:
            regular = self._expansion.regular
            mode = partial(self._expansion.mode, j)
            reach = min(limit, self.finest) if regular else self.finest
            level = self._search(mode, probe_count(self._expansion, j), reach, not regular)
            if level == reach < self.finest:
                return limit
            level = UNRESOLVED if level == self.finest else level
            self._levels[j] = max(level, self._meshes.fitting_level(j))
        return min(self._levels[j], limit)

    def of_data(self, function: Spatial) -> int:
        """The first level for the mean, the source or the weight."""
        values = function(self._sample(2**14).points)
        if np.ptp(values) == 0 and values[0]:
            return 0
        # What seems to vanish may live on a small spot.
        probes = 2**16 if values.any() else 2**20
        return self._search(function, probes, max(0, self.finest - 3), True)

    def _sample(self, count: int) -> Probes:
        if count not in self._probes:
            cells = Cells(self._meshes.uniform(self._meshes.level_with(128)))
            self._probes[count] = Probes.on(cells, count)
        return self._probes[count]

    def _search(self, function: Spatial, probes: int, limit: int, wary: bool) -> int:
        """The first level that resolves a function; if `wary`, the loss must also keep falling."""
        sample = self._sample(probes)
        values = function(sample.points)
        centre = np.average(values, weights=sample.weights)
        variance = sample.weights @ (values - centre) ** 2
        if variance <= 1e-24 * (sample.weights @ values**2):
            return 0
        first, before = None, np.inf
        for level in range(limit):
            points = self._meshes.count(level) * len(self._rule.weights)
            if first is not None and (not wary or before < 1e-9 or points > _SCRUTINY):
                break
            cells = self._meshes[level]
            values = function(cells.points(self._rule)).reshape(cells.count, -1) - centre
            seen = cells.volumes @ (values**2 @ self._rule.weights)
            kept = cells.volumes @ ((values @ self._projector) ** 2).sum(axis=1)
            # A narrow feature between the rule's points shows as variance that is not seen.
            loss = (seen - kept) / variance if seen > 0.3 * variance else 1.0
            if loss > _RESOLVED or loss > 0.7 * before:
                first = None if loss > _RESOLVED else level
            elif first is None:
                first = level
            before = loss
        return limit if first is None else first
