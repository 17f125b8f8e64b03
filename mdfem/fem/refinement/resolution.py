"""Finds the coarsest mesh on which polynomials keep most of a function's variance."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mdfem.fem.refinement.probes import Probes, probe_count
from mdfem.fields.expansion import Expansion, Stationary
from mdfem.mesh.domain import random_points
from mdfem.mesh.features.jumps import Spatial
from mdfem.mesh.hierarchy import Meshes
from mdfem.mesh.quadrature import Cells, projector, simplex_rule
from mdfem.support.sharing import one_at_a_time
from mdfem.types import Floats, Ints, Mask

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
_TOGETHER, _SPECIMENS, _FEW_PROBES = 16, 32, 512
"""Widespread modes are measured so many at a time, on so many cells and at so many probes."""
_WIDESPREAD = 0.2
"""A mode is widespread if it is notable on this share of the domain. Three sines have 0.3."""

Table = Callable[[Floats], Floats]
"""From points (d, n) to the values of some functions, with a row for each."""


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
        self._runs_searched: set[int] = set()
        self._shrunk: dict[int, Cells] = {}
        self._of_fields: dict[Expansion, Resolution] = {}
        self._wave_levels: list[int] = []
        self.finest = 1 + meshes.level_with(2**22 // len(self._rule.weights))

    @one_at_a_time
    def of_mode(self, j: int, limit: int = UNRESOLVED) -> int:
        """The first level for mode j, or `limit` if that is smaller; `UNRESOLVED` for none."""
        field, mode_number = self._expansion.origin(j)
        if field is not self._expansion:
            if field not in self._of_fields:
                self._of_fields[field] = Resolution(self._meshes, field, self._order)
            return self._of_fields[field].of_mode(mode_number, limit)
        if isinstance(self._expansion, Stationary):
            return min(self._of_wave(self._expansion, j), limit)
        if j not in self._levels and self._expansion.broad(j):
            self._search_widespread(j)
        if j not in self._levels:
            mode, probes = partial(self._expansion.mode, j), probe_count(self._expansion, j)
            (level,) = self._search(_one_row(mode), probes, limit, not self._expansion.regular)
            if level == UNRESOLVED and limit < self.finest:
                return limit
            self._levels[j] = max(int(level), self._meshes.fitting_level(j))
        return min(self._levels[j], limit)

    def _search_widespread(self, j: int) -> None:
        """Find the levels of the widespread modes around j, on a few cells of each size.

        Of a function φ, less its mean, about the share (E φ²)²/E φ⁴ of the domain carries the
        variance. A mode for which that is small is left to the search on whole meshes.
        """
        expansion, start = self._expansion, 1 + (j - 1) // _TOGETHER * _TOGETHER
        if start in self._runs_searched:
            return
        run = range(start, min(start + _TOGETHER, 1 + (expansion.count or j + _TOGETHER)))
        numbers, probes = np.array([*filter(expansion.broad, run)], int), self._sample(_FEW_PROBES)
        if len(numbers):
            values, shares = (
                expansion.modes(numbers, probes.points),
                probes.weights / probes.weights.sum(),
            )
            squares = (values - (values @ shares)[:, None]) ** 2
            numbers = numbers[(squares @ shares) ** 2 >= _WIDESPREAD * (squares**2 @ shares)]
        if len(numbers):
            modes, strict = partial(expansion.modes, numbers), not expansion.regular
            levels = self._search(modes, _FEW_PROBES, UNRESOLVED, strict, few_cells=True)
            self._levels |= zip(numbers.tolist(), levels.tolist(), strict=True)
        self._runs_searched.add(start)

    def _specimens(self, level: int) -> Cells:
        """A random choice of cells like those of a level.

        They are cells of level 0, each shrunk towards a point in it. So the level is never built.
        """
        if level not in self._shrunk:
            coarse = Cells(self._meshes.uniform(0))
            places = (np.arange(_SPECIMENS) + 0.5) / _SPECIMENS * coarse.volumes.sum()
            corners = coarse.corners[np.searchsorted(np.cumsum(coarse.volumes), places)]
            centres = random_points(corners, _SPECIMENS).T[:, None]
            points = (centres + (corners - centres) / 2**level).reshape(-1, coarse.dim)
            cells = Cells.of(points.T, np.arange(len(points)).reshape(_SPECIMENS, -1).T)
            cells.volumes = np.full(_SPECIMENS, coarse.volumes.sum() / _SPECIMENS)
            self._shrunk[level] = cells
        return self._shrunk[level]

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
        mode = _one_row(partial(field.mode, j))
        centre, variance, _ = self._moments(mode, probe_count(self._expansion, j))
        return bool(self._losses(mode, cells, centre, variance)[0] <= _RESOLVED)

    def of_data(self, function: Spatial) -> int:
        """The first level for the mean, the source or the weight."""
        values = function(self._sample(2**14).points)
        if np.ptp(values) == 0 and values[0]:
            return 0
        # What seems to vanish may live on a small spot.
        probes, limit = 2**16 if values.any() else 2**20, max(1, self.finest - 2)
        (level,) = self._search(_one_row(function), probes, limit, True)
        return limit if level == UNRESOLVED else int(level)

    def _sample(self, count: int) -> Probes:
        if count not in self._probes:
            cells = Cells(self._meshes.uniform(self._meshes.level_with(128)))
            self._probes[count] = Probes.on(cells, count)
        return self._probes[count]

    def _moments(self, table: Table, probes: int) -> tuple[Floats, Floats, Mask]:
        """The mean and the variance of each function, and whether it vanishes somewhere."""
        sample = self._sample(probes)
        values = table(sample.points)
        centres = values @ sample.weights / sample.weights.sum()
        variances = (values - centres[:, None]) ** 2 @ sample.weights
        varies = variances > 1e-24 * (values**2 @ sample.weights)
        return centres, variances * varies, np.count_nonzero(values, axis=1) < values.shape[1]

    def _losses(
        self, table: Table, cells: Cells, centres: Floats, variances: Floats, whole: bool = True
    ) -> Floats:
        """The share of each variance that projection onto P_(p−1) on each cell loses.

        If the cells are not the `whole` mesh, it is the share of the variance that they have.
        """
        (seen, kept), size = np.zeros((2, len(centres))), len(self._rule.weights)
        for start in range(0, cells.count * bool(variances.any()), _CHUNK // size):
            some = slice(start, start + _CHUNK // size)
            values = (table(cells.points(self._rule, some)) - centres[:, None]).reshape(-1, size)
            squares = values**2 @ self._rule.weights, ((values @ self._projector) ** 2).sum(axis=1)
            for total, own in zip((seen, kept), squares, strict=True):
                total += own.reshape(len(centres), -1) @ cells.volumes[some]
        variances = variances if whole else seen
        # A narrow feature between the rule's points shows as variance that is not seen.
        lost = np.where(seen > 0.3 * variances, seen - kept, variances)
        return np.divide(lost, variances, out=0 * lost, where=variances > 0)

    def _search(
        self,
        table: Table,
        probes: int,
        limit: int,
        strict: bool,
        few_cells: bool = False,
    ) -> Ints:
        """The first level that resolves each function, or `UNRESOLVED` if none below `limit` does.

        If `strict`, or if it has local support, the loss must also go on falling evenly from there.
        """
        centres, variances, local = self._moments(table, probes)
        first, before = np.where(variances > 0, UNRESOLVED, 0), np.where(variances > 0, np.inf, 0)
        searched = variances > 0
        for level in range(self.finest):
            affordable = self._meshes.count(level) * len(self._rule.weights) <= _SCRUTINY
            suspect = (strict | local) & (before >= 1e-9) & affordable
            searched &= np.where(first == UNRESOLVED, level < limit, suspect)
            if not searched.any():
                break
            whole = not few_cells or self._meshes.count(level) <= _SPECIMENS
            cells = self._meshes[level] if whole else self._specimens(level)
            loss = self._losses(table, cells, centres, variances, whole)
            uneven = (first == UNRESOLVED) | (loss > 0.7 * before) | (loss < _SUDDEN * before)
            first[searched & uneven] = level
            first[searched & (loss > _RESOLVED)] = UNRESOLVED
            before = loss
        return first


def _one_row(function: Spatial) -> Table:
    return lambda x: function(x)[None]


def wave_levels(cells: Cells, order: int, wavenumbers: Floats) -> Ints:
    """How often cells must be halved to resolve waves whose wavenumbers have shape (d, n).

    P_(p−1) loses the share `_RESOLVED` of a wave whose phase has a standard deviation of about
    0.66·p − 0.19 over a cell.
    """
    corners = cells.mesh.p[:, cells.mesh.t]
    spreads = corners.var(axis=1) @ cells.volumes / cells.volumes.sum() / (cells.dim + 2)
    phases = np.sqrt(spreads @ wavenumbers**2) / (0.66 * order - 0.19)
    return np.ceil(np.log2(np.maximum(phases, 1))).astype(np.int64)
