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
from mdfem.fem.refinement.audit import coordinates
from mdfem.fem.refinement.indicator import Measurement, effectivity, measure
from mdfem.fem.refinement.initial_mesh import (
    InitialMesh,
    aligned_grid,
    cut_coarse_mesh,
    formula_planes,
    jump_planes,
    layer_planes,
)
from mdfem.fem.refinement.ladder import HIGHEST_ORDER, MOST_CELLS, Ladder
from mdfem.fem.refinement.resolution import UNRESOLVED
from mdfem.fem.refinement.samples import CoefficientSamples
from mdfem.fem.spaces.data import Data, varying_data
from mdfem.fem.spaces.space import Space
from mdfem.fields.expansion import Expansion
from mdfem.mesh.bisection import Partition
from mdfem.mesh.domain import Cube, LShape, Square
from mdfem.mesh.grading import Grading
from mdfem.mesh.hierarchy import LineMeshes, Meshes
from mdfem.mesh.quadrature import Cells
from mdfem.problem.problem import Problem
from mdfem.support.sharing import one_at_a_time
from mdfem.types import Floats

_GROWTH = {1: (2, 2, 2, 2), 2: (4, 4, 2.5, 2), 3: (8, 4, 3)}
"""Cells from level to level by dimension and order. The error falls by its power 2p/d."""
_ROUGH = 0.05
"""A field with this share of its variance in finer modes than those sampled has levels further
apart, as its error falls slowly: see `test_each_level_of_a_rough_field_halves_h`."""
_GROWTH_WITH_ORDER = 1.15
"""The growth in cells where the order rises, since that does little at singular points."""
_FEW_NODES = 4000
"""Up to this cells·order^d, a lower order saves nothing worth a level."""
_CUT = {1: 1.0, 2: 1.5, 3: 3.0}
"""About the factor by which cutting along interfaces multiplies the new cells."""
_LEAST_GAIN, _RETRIES, _RETRY_GROWTH, _RETRY_BYTES = 3.0, 2, 1.4, 2**28
"""A level of under so many bytes is refined again if its indicator has fallen by less than the
least gain. `test_singularities_that_only_the_modes_make_are_refined` needs this."""
_SMOOTH_EFFECTIVITY, _UNSTEADY_EFFECTIVITY = 1 / 16, 1 / 2
"""The least ratio of error to indicator that is believed: see `test_levels_may_agree_by_accident`.
The second is for errors that fall unsteadily: those of chords along a curved interface, and those
in `test_the_error_of_dividing_a_flux_between_two_parts_is_not_underrated`."""
_COARSE_ERROR, _COARSE_EFFECTIVITY = 0.05, 2.0
"""Above this relative indicator at y = 0, G(u) may stand still while the indicator falls. Such a
level is not the first unless it is large, and has that least effectivity.
`test_a_barrier_that_the_mesh_has_not_closed_shows_in_the_error` needs both."""
_ALL_ERROR = 0.999
"""With this relative indicator the discrete u or z is 0, and the survey would rate every mode 0.
No such level is the first, as `test_a_large_first_level_is_not_blind_to_a_point` needs."""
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
        self._samples = samples = CoefficientSamples(expansion, data.coarse)
        # Other grid lines, or bisection by other lengths, would cross the kinks of wavelets.
        stretch = data.anisotropy ** (0 if expansion.dyadic else -0.5)
        varying, mesh = varying_data(data, expansion, samples.count), problem.domain.mesh()
        if not expansion.dyadic:
            jumping = [datum.function for datum in varying if datum.may_jump]
            planes = formula_planes(data.coarse, varying)
            if isinstance(problem.domain, Square | Cube | LShape):
                lines, flatness = layer_planes(mesh, expansion)
                stretch = np.maximum(stretch / stretch.min(), flatness)
                if (grid := aligned_grid(mesh, jumping, planes + lines)) is not mesh:
                    data = Data.of(problem, expansion, grid)
            elif mesh.dim > 1:
                planes = planes + jump_planes(data.coarse, jumping)
            cut_coarse_mesh(data, planes)
        super().__init__(data, expansion)
        partition = Partition.of(data.coarse.points, data.coarse.cells, stretch)
        if mesh.cell_groups or mesh.cell_data:
            partition = replace(partition, smallest=_LOCATED)
        self._initial = InitialMesh.of(data, partition, varying)
        hierarchy = LineMeshes if self.dim == 1 else Meshes
        self.meshes = hierarchy(data.coarse, self._initial.interfaces, [])
        self._orders = self._best_orders() if order is None else [order]
        self._growth = _GROWTH[self.dim][self._orders[-1] - 1]
        if expansion.dyadic or samples.left_out > _ROUGH:
            self._growth = max(self._growth, min(4, 2**self.dim))
        self.finest = next(n for n in range(1, 99) if self._uncut_count(n) >= MOST_CELLS[self.dim])
        self._levels: list[_Level] = []
        self._early_levels: dict[int, int | None] = {}
        self._errors: dict[int, Floats] = {}
        self._first_levels: dict[tuple[int, int], int] = {}

    @property
    def _curved(self) -> bool:
        return bool(self.data.parts.outlines) or self._initial.curved

    def _best_orders(self) -> list[int]:
        highest = 2 if self._curved else HIGHEST_ORDER[self.dim]
        orders = sorted({1, 2, highest})
        cheap = [p for p in orders if len(self._initial.partition) * p**self.dim <= _FEW_NODES]
        return orders[max(0, len(cheap) - 1) :]

    def space(self, level: int) -> Space:
        return self._level(level).space

    def order(self, level: int) -> int:
        return self._orders[min(level, len(self._orders) - 1)]

    def count(self, level: int) -> float:
        added = self._uncut_count(level) - self._uncut_count(0)
        return self._first_count + added * (_CUT[self.dim] if self._initial.interfaces else 1)

    @cached_property
    def _first_count(self) -> int:
        return self._initial.fitted(self._initial.partition)[0].count

    def _uncut_count(self, level: int) -> float:
        """The cells of a level before it is cut."""
        rises = min(level, len(self._orders) - 1)
        growth = _GROWTH_WITH_ORDER**rises * float(self._growth) ** (level - rises)
        return len(self._initial.partition) * growth

    def memory(self, level: int) -> float:
        """The bytes of all levels up to this one, and a quarter more for the indicator."""
        return 1.25 * (1 - 2.0**-self.dim) * sum(map(super().memory, range(level + 1)))

    def width(self, level: int) -> float:
        """The width h of a uniform mesh with as many unknowns, at the last order."""
        ratio = (self._uncut_count(level) / self.meshes.count(0)) ** (1 / self.dim)
        return self.data.coarse.width / ratio * self._orders[-1] / self.order(level)

    def halvings(self, level: int) -> int:
        return int(self._cell_doublings(level) / self.dim + 0.5)

    def _cell_doublings(self, level: int) -> int:
        return int(math.log2(self._uncut_count(level) / self.meshes.count(0)) + 1e-9)

    @cached_property
    def tau(self) -> float:
        power = 2 / (self.dim - 1) if self._curved else 2 * self._orders[-1] / self.dim
        return min(5.0, math.log2(self._growth) * min(power, 2 * self._orders[-1] / self.dim))

    def first_level(self, variable: int | None = None) -> int:
        if variable is None:
            return self._base_level
        if (level := self._refined_for(variable)) is not None:
            return level
        level = self._base_level
        while level < len(self._orders) - 1:
            if not self._resolution(self.order(level)).of_mode(variable, 1):
                return level
            level += 1
        return self._level_after(level, self._resolution(self._orders[-1]).of_mode(variable))

    def subdivisions(self, level: int, j: int) -> int:
        first = self._refined_for(j)
        return 0 if first is not None and first <= level else super().subdivisions(level, j)

    def _refined_for(self, j: int) -> int | None:
        """A small level that resolves a narrow mode because the indicator has refined for it.

        `test_a_mode_on_a_spot_is_resolved_early` needs this.
        """
        if j > self._samples.count or self._expansion.smooth(j):
            return None
        if j not in self._early_levels:
            small = range(self._base_level, max(self._base_level + 1, self.level_with(_SMALL)))
            found = (
                n for n in small if self._resolution(self.order(n)).resolves(j, self.space(n).cells)
            )
            self._early_levels[j] = next(found, None)
        return self._early_levels[j]

    def _level_after(self, level: int, halvings: int) -> int:
        if (key := (level, halvings)) not in self._first_levels:
            levels = range(level, self.finest + 1)
            later = (n for n in levels if self._cell_doublings(n) >= self.dim * halvings)
            self._first_levels[key] = next(later, UNRESOLVED)
        return self._first_levels[key]

    @cached_property
    def _base_level(self) -> int:
        level = next(n for n in range(self.finest) if self.count(n) >= self._least_cells(n))
        last = max(self.level_with(_SMALL), len(self._orders) - 1)
        while level <= last:
            allowed = _COARSE_ERROR if level < last else _ALL_ERROR
            if self._level(level).measurement.at_anchor.max() <= allowed:
                break
            level += 1
        return level

    def error(self, level: int) -> Floats | None:
        """The indicator times its effectivity. Unlike a step, it stays large if levels stall."""
        if level not in self._errors:
            self._errors[level] = self._error(level)
        return self._errors[level]

    def _error(self, level: int) -> Floats:
        self._level(level)
        seen = [own.measurement for own in self._levels[: level + 1]]
        factors = np.fmax(effectivity(seen), effectivity(seen[:-1] or seen))
        unsteady = self._curved | self.space(0).boundary.abutting
        least = np.where(unsteady, _UNSTEADY_EFFECTIVITY, _SMOOTH_EFFECTIVITY)
        least[seen[-1].at_anchor > _COARSE_ERROR] = _COARSE_EFFECTIVITY
        return seen[-1].errors.mean(axis=1) * np.nan_to_num(factors, nan=1.0).clip(least)

    def _level(self, level: int) -> _Level:
        while len(self._levels) <= level:
            self._extend(level)
        return self._levels[level]

    @one_at_a_time
    def _extend(self, level: int) -> None:
        if len(self._levels) <= level:
            self._levels.append(self._next())

    def _next(self) -> _Level:
        level = len(self._levels)
        order, count = self.order(level), self._uncut_count(level)
        smooth = 1 + 2 * order / self.dim
        if not level:
            return self._measured(Grading.of(self._initial.partition), order, None)
        last = current = self._levels[-1]
        if self.count(level - 1) > _SMALL and (place := last.grading.stuck) is not None:
            raise UnavailableError(
                f"The solution is so singular at {coordinates(place)} that no mesh in double "
                "precision resolves it further. Raise the tolerance, or lower the contrast there."
            )
        grading = last.grading.capped(
            self._largest * 2.0 ** (1 - self._cell_doublings(level)), smooth
        )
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
        cells, owners = self._initial.fitted(grading.partition)
        space = self._space_on(cells, order)
        earlier = before.measurement if before else None
        measurement = measure(space, self._samples, self._initial.interfaces, earlier)
        errors = np.bincount(owners, measurement.cells).astype(float)
        comparable = before.grading if before and before.space.order == order else None
        grading = grading.measured(errors, comparable, 1 + 2 * order / self.dim)
        return _Level(space, grading, measurement)
