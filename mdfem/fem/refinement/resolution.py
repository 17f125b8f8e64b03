"""Finds the coarsest mesh on which polynomials keep most of a function's variance."""

from functools import partial

import numpy as np

from mdfem.fem.refinement.probes import Probes, probe_count
from mdfem.fields.expansion import Expansion, Stationary
from mdfem.mesh.features.jumps import Spatial
from mdfem.mesh.hierarchy import Meshes
from mdfem.mesh.quadrature import Cells, projector, simplex_rule
from mdfem.types import Floats, Ints

UNRESOLVED = 60
"""A level past every mesh."""
_RESOLVED = 0.2
"""The share of its variance that a resolved function may lose on a mesh."""
_SUDDEN = 1e-6
"""A loss that falls by this factor shows jumps or kinks that only the finer mesh follows, as in
`test_work_starts_on_a_mesh_that_follows_a_checkerboard`."""
_CHUNK = 2**18
_SCRUTINY = 50_000
"""Meshes with up to so many sample points are searched for a finer scale under a coarse one."""


class Resolution:
    """Measures what gradients of the elements, P_(p−1) on each cell, can follow of a function."""

    def __init__(self, meshes: Meshes, expansion: Expansion, order: int) -> None:
        self._meshes, self._expansion, self._order = meshes, expansion, order
        # With far more points than polynomials, what aliases cannot pass for a polynomial.
        size = 4 * order + 4 if meshes.dim == 1 else order + 2
        self._rule = simplex_rule(meshes.dim, size)
        self._projector = projector(meshes.dim, size, order - 1)
        self._probes: dict[int, Probes] = {}
        self._levels: dict[int, int] = {}
        self._of_fields: dict[Expansion, Resolution] = {}
        self._wave_levels: list[int] = []
        self.finest = 1 + meshes.level_with(2**22 // len(self._rule.weights))

    def of_mode(self, j: int, limit: int = UNRESOLVED) -> int:
        """The first level for mode j, or `limit` if that is smaller; `UNRESOLVED` for none."""
        field, mode_number = self._expansion.origin(j)
        if field is not self._expansion:
            if field not in self._of_fields:
                self._of_fields[field] = Resolution(self._meshes, field, self._order)
            return self._of_fields[field].of_mode(mode_number, limit)
        if isinstance(self._expansion, Stationary):
            return min(self._of_wave(self._expansion, j), limit)
        if j not in self._levels:
            mode, probes = partial(self._expansion.mode, j), probe_count(self._expansion, j)
            level = self._search(mode, probes, limit, not self._expansion.regular)
            if level is None and limit < self.finest:
                return limit
            fitting = self._meshes.fitting_level(j)
            self._levels[j] = UNRESOLVED if level is None else max(level, fitting)
        return min(self._levels[j], limit)

    def _of_wave(self, expansion: Stationary, j: int) -> int:
        if j > len(self._wave_levels):
            run = range(1, min(1 << (j - 1).bit_length(), expansion.count or 2**62) + 1)
            self._wave_levels = wave_levels(
                self._meshes[0], self._order, expansion.spectrum(run).wavenumbers
            ).tolist()
        return self._wave_levels[j - 1] if j <= len(self._wave_levels) else 0

    def resolves(self, j: int, cells: Cells) -> bool:
        """Whether a mesh that need not be in the hierarchy resolves mode j."""
        field, j = self._expansion.origin(j)
        mode = partial(field.mode, j)
        centre, variance, _ = self._moments(mode, probe_count(self._expansion, j))
        return not variance or self._loss(mode, cells, centre, variance) <= _RESOLVED

    def of_data(self, function: Spatial) -> int:
        """The first level for the mean, the source or the weight."""
        values = function(self._sample(2**14).points)
        if np.ptp(values) == 0 and values[0]:
            return 0
        # What seems to vanish may live on a small spot.
        probes, limit = 2**16 if values.any() else 2**20, max(1, self.finest - 2)
        level = self._search(function, probes, limit, True)
        return limit if level is None else level

    def _sample(self, count: int) -> Probes:
        if count not in self._probes:
            cells = Cells(self._meshes.uniform(self._meshes.level_with(128)))
            self._probes[count] = Probes.on(cells, count)
        return self._probes[count]

    def _moments(self, function: Spatial, probes: int) -> tuple[float, float, bool]:
        """The mean and the variance of a function, and whether it vanishes somewhere."""
        sample = self._sample(probes)
        values = function(sample.points)
        centre = np.average(values, weights=sample.weights)
        variance = sample.weights @ (values - centre) ** 2
        constant = variance <= 1e-24 * (sample.weights @ values**2)
        return float(centre), 0.0 if constant else float(variance), not values.all()

    def _loss(self, function: Spatial, cells: Cells, centre: float, variance: float) -> float:
        """The share of the variance that projection onto P_(p−1) on each cell loses."""
        seen, kept, step = 0.0, 0.0, _CHUNK // len(self._rule.weights)
        for some in (slice(start, start + step) for start in range(0, cells.count, step)):
            volumes = cells.volumes[some]
            values = function(cells.points(self._rule, some)).reshape(len(volumes), -1) - centre
            seen += float(volumes @ (values**2 @ self._rule.weights))
            kept += volumes @ ((values @ self._projector) ** 2).sum(axis=1)
        # A narrow feature between the rule's points shows as variance that is not seen.
        return float((seen - kept) / variance) if seen > 0.3 * variance else 1.0

    def _search(self, function: Spatial, probes: int, limit: int, strict: bool) -> int | None:
        """The first level that resolves a function, or None if none below `limit` does.

        If `strict`, or if it has local support, the loss must also go on falling evenly from there.
        """
        centre, variance, local = self._moments(function, probes)
        if not variance:
            return 0
        first, before, strict = None, np.inf, strict or local
        for level in range(self.finest):
            if first is None and level >= limit:
                break
            points = self._meshes.count(level) * len(self._rule.weights)
            if first is not None and (not strict or before < 1e-9 or points > _SCRUTINY):
                break
            loss = self._loss(function, self._meshes[level], centre, variance)
            if loss > _RESOLVED or loss > 0.7 * before:
                first = None if loss > _RESOLVED else level
            elif first is None or loss < _SUDDEN * before:
                first = level
            before = loss
        return first


def wave_levels(cells: Cells, order: int, wavenumbers: Floats) -> Ints:
    """How often cells must be halved to resolve waves whose wavenumbers have shape (d, n).

    P_(p−1) loses the share `_RESOLVED` of a wave whose phase has a standard deviation of about
    0.66·p − 0.19 over a cell.
    """
    corners = cells.mesh.p[:, cells.mesh.t]
    spreads = corners.var(axis=1) @ cells.volumes / cells.volumes.sum() / (cells.dim + 2)
    phases = np.sqrt(spreads @ wavenumbers**2) / (0.66 * order - 0.19)
    return np.ceil(np.log2(np.maximum(phases, 1))).astype(np.int64)
