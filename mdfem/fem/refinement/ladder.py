"""Ladders of finite element spaces: what each level is, what it costs, and what it resolves."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np

from mdfem.errors import InputError
from mdfem.fem.refinement.audit import why_unseen
from mdfem.fem.refinement.initial_mesh import prepare_uniform
from mdfem.fem.refinement.resolution import Resolution
from mdfem.fem.refinement.singularities import corner_rate, cross_point_rate
from mdfem.fem.spaces.conditions import Conditions
from mdfem.fem.spaces.data import Data, varying_data
from mdfem.fem.spaces.lagrange import LagrangeSpace
from mdfem.fem.spaces.line import LineSpace
from mdfem.fem.spaces.space import Space
from mdfem.fields.expansion import Expansion
from mdfem.mesh.features.jumps import Spatial
from mdfem.mesh.hierarchy import LineMeshes, Meshes
from mdfem.mesh.quadrature import Cells
from mdfem.support.checks import check_count
from mdfem.support.deadline import has_estimate
from mdfem.support.memory import run_memory
from mdfem.types import Floats

HIGHEST_ORDER = {1: 4, 2: 4, 3: 3}
MOST_CELLS = {1: 2**22, 2: 2**23, 3: 2**23}
_COARSE_NODES = 30_000
"""Unless told otherwise, cells·order^d stays below this on level 0, to leave room to refine."""
_BYTES_PER_CELL = {
    "local": {1: (950, 1800, 2800, 3800), 2: (3700, 7700, 22000, 45000), 3: (4600, 11000, 33000)},
    "uniform": {1: (950, 1800, 2800, 3800), 2: (2400, 6900, 18000, 34000), 3: (2800, 8500, 28000)},
}
"""The measured peak of building levels up to this one and solving batches on them, for one output
and the dearer of the two laws. By the kind of ladder, the dimension and the order."""
_SECONDS_PER_CELL = {
    1: (3e-9, 6e-9, 1e-8, 2e-8),
    2: (1e-7, 4e-7, 1e-6, 2e-6),
    3: (1e-7, 8e-7, 3e-6),
}
_MOST_SUBDIVISIONS = {1: 5, 2: 2, 3: 1}


class Ladder(ABC):
    """A sequence of ever finer spaces, the levels. Each has a size that is known in advance."""

    uniform: bool
    """Whether each level halves h everywhere."""
    finest: int
    meshes: Meshes
    """The uniform refinements of the coarse mesh, against which modes are measured."""

    def __init__(self, data: Data, expansion: Expansion) -> None:
        self.data, self.dim, self._expansion = data, data.coarse.dim, expansion
        self._resolutions: dict[int, Resolution] = {}

    @abstractmethod
    def space(self, level: int) -> Space: ...

    @abstractmethod
    def order(self, level: int) -> int: ...

    @abstractmethod
    def count(self, level: int) -> float:
        """About how many cells a level has."""

    @abstractmethod
    def width(self, level: int) -> float: ...

    @abstractmethod
    def first_level(self, variable: int | None = None) -> int: ...

    @property
    @abstractmethod
    def tau(self) -> float:
        """The error is expected to fall by 2^−tau from level to level."""

    def halvings(self, level: int) -> int:
        """The level of `meshes` that is about as fine as this one."""
        return level

    def error(self, level: int) -> Floats | None:
        """An estimate of E|G(u) − G(u_ℓ)| for each output, if the ladder has one."""
        return None

    def level_with(self, cells: float) -> int:
        """The coarsest level with at least so many cells, or else the last."""
        return next((n for n in range(self.finest) if self.count(n) >= cells), self.finest)

    def seconds(self, level: int) -> float:
        return self.count(level) * _SECONDS_PER_CELL[self.dim][self.order(level) - 1]

    def memory(self, level: int) -> float:
        """About the peak bytes of working on a level, without the cache of modes."""
        return self.count(level) * self._cell_bytes(self.order(level))

    def _cell_bytes(self, order: int) -> float:
        """The bytes for a cell. Each further output adds an adjoint, in every lane."""
        per_node = 16 if self.uniform and self.dim > 1 else 80
        adjoints = per_node * math.comb(order + self.dim, order) * (len(self.data.forms) - 1)
        table = _BYTES_PER_CELL["uniform" if self.uniform else "local"]
        return table[self.dim][order - 1] + adjoints

    def subdivisions(self, level: int, j: int) -> int:
        """How often a level's cells are halved for the quadrature of mode j, lest it alias."""
        own = self.halvings(level)
        needed = self._resolution(self.order(level)).of_mode(j, own + _MOST_SUBDIVISIONS[self.dim])
        return max(0, needed - own)

    def _resolution(self, order: int) -> Resolution:
        if order not in self._resolutions:
            self._resolutions[order] = Resolution(self.meshes, self._expansion, order)
        return self._resolutions[order]

    def _space_on(self, cells: Cells, order: int) -> Space:
        if has_estimate():  # A mesh can come out with more cells than `count` has predicted.
            own = (1 - 2.0**-self.dim) * (1 if self.uniform else 1.25)  # As in `memory`.
            run_memory().require(own * cells.count * self._cell_bytes(order))
        return (LineSpace if self.dim == 1 else LagrangeSpace)(cells, order, self.data)

    def _least_cells(self, level: int) -> int:
        """Those of a mesh with four nodes across. On fewer, errors fall at no steady rate."""
        return 8 * (4 // self.order(level)) ** self.dim


class UniformLadder(Ladder):
    """Level ℓ halves h ℓ times, and is cut where the data jump."""

    uniform = True

    def __init__(self, data: Data, expansion: Expansion, order: int | None) -> None:
        super().__init__(data, expansion)
        hierarchy = LineMeshes if self.dim == 1 else Meshes
        searched = 0 if expansion.regular else min(expansion.count or 2**31, hierarchy.most_modes)
        searched *= not all(expansion.smooth(j + 1) for j in range(searched))
        modes: list[Spatial] = [partial(expansion.mode, j + 1) for j in range(searched)]
        jumping = [*data.functions, *data.outlines]
        self._varying = varying_data(data, expansion)
        self._showing = prepare_uniform(data, self._varying)
        self.meshes = hierarchy(data.coarse, jumping, modes)
        self._order = self._best_order() if order is None else order
        self.finest = max(1, self.meshes.level_with(MOST_CELLS[self.dim]))

    def _best_order(self) -> int:
        """The highest order that the data's smoothness rewards and the coarsest mesh can afford."""
        unfitted = self._expansion.jump_moves or (self.dim > 1 and self.meshes.interfaces)
        highest = 2 if unfitted else HIGHEST_ORDER[self.dim]
        return max(1, min(highest, int((_COARSE_NODES / self.meshes.count(0)) ** (1 / self.dim))))

    def space(self, level: int) -> Space:
        return self._space_on(self.meshes[level], self._order)

    def order(self, level: int) -> int:
        return self._order

    def count(self, level: int) -> float:
        return self.meshes.count(level)

    def width(self, level: int) -> float:
        return self.meshes.coarse.width * 2.0**-level

    def first_level(self, variable: int | None = None) -> int:
        if variable is None:
            return self._base_level
        return max(self._base_level, self._resolution(self._order).of_mode(variable))

    @cached_property
    def _base_level(self) -> int:
        least = self.meshes.level_with(self._least_cells(0))
        level = max(least, *map(self._resolution(self._order).of_data, self.data.functions))
        while self._order == 1 < self.dim and level < self.finest - 2 and self._is_blind(level):
            level += 1
        while level < self._showing and why_unseen(self.meshes[level], self._order, self._varying):
            level += 1
        return level

    def _is_blind(self, level: int) -> bool:
        """Whether an output's point is free, but lies in a cell whose vertices are all fixed.

        `test_the_first_level_is_not_blind_to_a_point_between_fixed_vertices` needs this.
        """
        for point in self.data.points:
            cells = self.meshes[level]
            boundary, cell = Conditions(cells, 1, self.data), cells.locate(point)[0]
            held = np.isin(cells.mesh.t[:, cell], boundary.facets.vertices[boundary.fixed]).all()
            if held and boundary.clearance(point) > 1e-6 * cells.volumes[cell] ** (1 / self.dim):
                return True
        return False

    @cached_property
    def tau(self) -> float:
        limits = [2.0 * self._order, corner_rate(self.meshes.uniform(0))]
        if self.dim > 1 and self.meshes.interfaces:
            limits.append(2.0)
        if self._expansion.jump_moves:
            limits.append(1.0)
        if self.dim > 1 and self.data.points:
            limits.append(self._order + 1.0)
        if self.dim == 2:
            mesh = self.meshes.uniform(self.meshes.level_with(2000))
            limits.append(cross_point_rate(mesh, self.data.mean))
        return min(limits)


class SingleMesh(UniformLadder):
    """The mesh and the order as given are the model. So there is one level, and it has no error."""

    def __init__(self, data: Data, expansion: Expansion, order: int | None) -> None:
        Ladder.__init__(self, data, expansion)
        self.meshes = (LineMeshes if self.dim == 1 else Meshes)(data.coarse, [], [])
        self._order = self._best_order() if order is None else order
        self.finest = 0

    def space(self, level: int) -> Space:
        return super().space(0)

    def first_level(self, variable: int | None = None) -> int:
        return 0

    @cached_property
    def tau(self) -> float:
        return np.inf


def check_order(order: int, dim: int) -> None:
    check_count("order", order, 1, 4)
    if order > HIGHEST_ORDER[dim]:
        raise InputError(f"fem=p{order}: in {dim}D, choose p1 to p{HIGHEST_ORDER[dim]}.")
