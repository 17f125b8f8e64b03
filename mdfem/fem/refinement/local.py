"""A ladder of locally refined meshes.

Each level has a fixed number of cells, so its cost is known in advance. Up to half of them refine
the whole domain evenly. So whatever the indicator cannot see, such as a mode far down the list,
is resolved in the end and shows in the differences between levels. The rest go where the
indicator is largest. On a mesh that is large to begin with, the order rises first.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mdfem.errors import UnavailableError
from mdfem.fem.refinement.audit import shown
from mdfem.fem.refinement.indicator import Measurement, effectivity, measure
from mdfem.fem.refinement.initial_mesh import (
    InitialMesh,
    aligned,
    cut_along,
    formula_planes,
    jump_planes,
    strata,
)
from mdfem.fem.refinement.ladder import HIGHEST_ORDER, MOST_CELLS, Ladder, outlines
from mdfem.fem.refinement.resolution import UNRESOLVED
from mdfem.fem.refinement.samples import Samples
from mdfem.fem.spaces.data import Data, varying_data
from mdfem.fem.spaces.space import Space
from mdfem.fields.expansion import Expansion
from mdfem.mesh.bisection import Partition
from mdfem.mesh.domain import Cube, LShape, Square
from mdfem.mesh.grading import Grading
from mdfem.mesh.hierarchy import LineMeshes, Meshes
from mdfem.mesh.quadrature import Cells
from mdfem.problem.problem import Problem
from mdfem.types import Floats

_GROWTH = {1: (2, 2, 2, 2), 2: (4, 4, 2.5, 2), 3: (8, 4, 3)}
"""Cells from level to level by dimension and order. The error falls by its power 2p/d."""
_ROUGH = 0.05
"""A field with this share of its variance in finer modes than those sampled sets the error by how
many of them a level resolves. That falls slowly, so its levels lie further apart."""
_GROWTH_WITH_ORDER = 1.15
"""The same where the order rises, which does little at singular points."""
_FEW_NODES = 4000
"""Up to this cells·order^d, a lower order saves nothing worth a level."""
_CUT = {1: 1.0, 2: 1.5, 3: 3.0}
"""About the factor by which cutting along interfaces multiplies the new cells."""
_LEAST_GAIN = 3.0
_RETRIES, _RETRY_GROWTH = 2, 1.4
"""A level that cuts the indicator by less than the least gain takes more cells, so often."""
_RETRY_BYTES = 2**28
"""Larger levels keep to their cost model."""
_LEAST_EFFECTIVITY = {"smooth": 1 / 16, "rough": 1 / 2, "coarse": 2.0}
"""A change of G(u) that is a smaller share of the indicator's may be an accident. Two errors are
rough, in that they neither cancel nor fall steadily: that of chords along a curved interface, and
that of dividing a flux between two parts that abut."""
_COARSE_ERROR = 0.05
"""The first level has at most this relative indicator at y = 0. Above it, G(u) may stand still
while the indicator falls, as behind a barrier that the mesh has not closed yet."""
_BLIND = 0.999
"""Not even a large level may be first with this: it gives 0, and so would a survey on it."""
_LOCATED = 1e-11
"""In smaller cells, `region` and `data` could take a point for one of the cell next door."""
_SMALL = 5000
"""Levels with up to so many cells may be built just to look at them."""


@dataclass(frozen=True, eq=False)
class _Level:
    space: Space
    grading: Grading
    measurement: Measurement


class LocalLadder(Ladder):
    uniform = False

    def __init__(
        self, problem: Problem, data: Data, expansion: Expansion, order: int | None
    ) -> None:
        self._samples = samples = Samples(expansion, data.mean)
        given = [f for f in data.functions if not (f is data.mean and expansion.constant(0))]
        # Other grid lines, or bisection by other lengths, would cross the kinks of wavelets.
        stretch = data.anisotropy ** (0 if expansion.dyadic else -0.5)
        varying, mesh = varying_data(data, expansion), problem.domain.mesh()
        if not expansion.dyadic:
            jumping = [*given, *samples.rough]
            planes = formula_planes(data.coarse, varying)
            if isinstance(problem.domain, Square | Cube | LShape):
                lines, flatness = strata(mesh, expansion)
                stretch = np.maximum(stretch / stretch.min(), flatness)
                if (grid := aligned(mesh, jumping, planes + lines)) is not mesh:
                    data = Data.of(problem, expansion, grid)
            else:
                planes = planes + jump_planes(data.coarse, jumping)
            cut_along(data, planes)
        super().__init__(data, expansion)
        partition = Partition.of(data.coarse.points, data.coarse.cells, stretch)
        if mesh.cell_groups or mesh.cell_data:
            partition = replace(partition, smallest=_LOCATED)
        seed = InitialMesh.of(partition, varying, samples.rough)
        self._seed = seed = replace(seed, interfaces=[*outlines(data), *seed.interfaces])
        self.meshes = (LineMeshes if self.dim == 1 else Meshes)(data.coarse, seed.interfaces, [])
        self._orders = self._best_orders() if order is None else [order]
        self._growth = _GROWTH[self.dim][self._orders[-1] - 1]
        if expansion.dyadic or samples.left_out > _ROUGH:
            self._growth = max(self._growth, min(4, 2**self.dim))
        self.finest = next(n for n in range(1, 99) if self._share(n) >= MOST_CELLS[self.dim])
        self._levels: list[_Level] = []
        self._first_levels: dict[tuple[int, int], int] = {}

    @property
    def _curved(self) -> bool:
        return bool(self.data.parts.outlines) or self._seed.curved

    def _best_orders(self) -> list[int]:
        highest = 2 if self._curved else HIGHEST_ORDER[self.dim]
        orders = sorted({1, 2, highest})
        cheap = [p for p in orders if len(self._seed.partition) * p**self.dim <= _FEW_NODES]
        return orders[max(0, len(cheap) - 1) :]

    def space(self, level: int) -> Space:
        return self._level(level).space

    def order(self, level: int) -> int:
        return self._orders[min(level, len(self._orders) - 1)]

    def count(self, level: int) -> float:
        added = self._share(level) - self._share(0)
        return self._first_count + added * (_CUT[self.dim] if self._seed.interfaces else 1)

    @cached_property
    def _first_count(self) -> int:
        return self._seed.fitted(self._seed.partition)[0].count

    def _share(self, level: int) -> float:
        """The cells of a level before it is cut."""
        rises = min(level, len(self._orders) - 1)
        growth = _GROWTH_WITH_ORDER**rises * float(self._growth) ** (level - rises)
        return len(self._seed.partition) * growth

    def memory(self, level: int) -> float:
        """Coarser levels weigh more than on a uniform ladder, and the indicator adds a quarter."""
        return 1.25 * (1 - 2.0**-self.dim) * sum(map(super().memory, range(level + 1)))

    def width(self, level: int) -> float:
        """That of a uniform mesh with as many unknowns, at the last order."""
        ratio = (self._share(level) / self.meshes.count(0)) ** (1 / self.dim)
        return self.data.coarse.width / ratio * self._orders[-1] / self.order(level)

    def halvings(self, level: int) -> int:
        return int(self._doublings(level) / self.dim + 0.5)

    def _doublings(self, level: int) -> int:
        return int(math.log2(self._share(level) / self.meshes.count(0)) + 1e-9)

    @cached_property
    def tau(self) -> float:
        power = 2 / (self.dim - 1) if self._curved else 2 * self._orders[-1] / self.dim
        return min(5.0, math.log2(self._growth) * min(power, 2 * self._orders[-1] / self.dim))

    def first_level(self, variable: int | None = None) -> int:
        if variable is None:
            return self._base_level
        level = self._base_level
        if variable <= self._samples.count and not self._expansion.regular:
            # The indicator has refined for this mode, which may live on a small spot.
            for small in range(level, max(level + 1, self.level_with(_SMALL))):
                resolution = self._resolution(self.order(small))
                if resolution.resolves(variable, self.space(small).cells):
                    return small
        while level < len(self._orders) - 1:
            if not self._resolution(self.order(level)).of_mode(variable, 1):
                return level
            level += 1
        return self._level_after(level, self._resolution(self._orders[-1]).of_mode(variable))

    def _level_after(self, level: int, halvings: int) -> int:
        if (key := (level, halvings)) not in self._first_levels:
            levels = range(level, self.finest + 1)
            later = (n for n in levels if self._doublings(n) >= self.dim * halvings)
            self._first_levels[key] = next(later, UNRESOLVED)
        return self._first_levels[key]

    @cached_property
    def _base_level(self) -> int:
        level = next(n for n in range(self.finest) if self._enough_cells(n))
        last = max(self.level_with(_SMALL), len(self._orders) - 1)
        while level <= last:
            allowed = _COARSE_ERROR if level < last else _BLIND
            if self._level(level).measurement.at_anchor.max() <= allowed:
                break
            level += 1
        return level

    def error(self, level: int) -> Floats | None:
        """The indicator, calibrated. Where refinement stalls and levels agree, it does not fall."""
        self._level(level)
        seen = [own.measurement for own in self._levels[: level + 1]]
        factors = np.fmax(effectivity(seen), effectivity(seen[:-1] or seen))
        rough = self._curved | self.space(0).boundary.abutting
        least = np.where(rough, _LEAST_EFFECTIVITY["rough"], _LEAST_EFFECTIVITY["smooth"])
        least[seen[-1].at_anchor > _COARSE_ERROR] = _LEAST_EFFECTIVITY["coarse"]
        return seen[-1].errors.mean(axis=1) * np.nan_to_num(factors, nan=1.0).clip(least)

    def _level(self, level: int) -> _Level:
        while len(self._levels) <= level:
            self._levels.append(self._next())
        return self._levels[level]

    def _next(self) -> _Level:
        level = len(self._levels)
        order, count = self.order(level), self._share(level)
        smooth = 1 + 2 * order / self.dim
        if not level:
            return self._measured(Grading.of(self._seed.partition), order, None)
        last = current = self._levels[-1]
        if self.count(level - 1) > _SMALL and (place := last.grading.stuck) is not None:
            raise UnavailableError(
                f"The solution is so singular at {shown(place)} that no mesh in double precision "
                "resolves it further. Raise the tolerance, or lower the contrast there."
            )
        grading = last.grading.capped(self._largest * 2.0 ** (1 - self._doublings(level)), smooth)
        for retry in range(1 + _RETRIES * (self.memory(level) < _RETRY_BYTES)):
            grading = grading.refined(count * _RETRY_GROWTH**retry, smooth)
            current = self._measured(grading, order, current)
            if current.measurement.gain(last.measurement) >= _LEAST_GAIN:
                break
            grading = current.grading
        return current

    @cached_property
    def _largest(self) -> float:
        return float(Cells(self.meshes.uniform(0)).volumes.max())

    def _measured(self, grading: Grading, order: int, before: _Level | None) -> _Level:
        cells, owners = self._seed.fitted(grading.partition)
        space = self._space_on(cells, order)
        earlier = before.measurement if before else None
        measurement = measure(space, self._samples, self._seed.interfaces, earlier)
        errors = np.bincount(owners, measurement.cells).astype(float)
        comparable = before.grading if before and before.space.order == order else None
        grading = grading.measured(errors, comparable, 1 + 2 * order / self.dim)
        return _Level(space, grading, measurement)
