"""The mesh hierarchy: uniform refinement, with nodes added where the problem's data jump.

A jump inside a cell holds every element to first order and makes its error erratic. A mesh
that follows the jump restores the full rate in 1D, and second order otherwise.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from skfem import Mesh

from mdfem.mesh.bisection import Partition
from mdfem.mesh.domain import Simplices
from mdfem.mesh.features.cutting import cut_at_jumps, edges_of
from mdfem.mesh.features.jumps import Spatial, breakpoints, crossings
from mdfem.mesh.quadrature import Cells
from mdfem.support.sharing import one_at_a_time
from mdfem.types import Floats, Ints


class Meshes:
    """Meshes by level. Each depends on its level alone, not on the order of the requests."""

    most_modes = 64
    """Only so many leading modes are searched for jumps."""

    def __init__(
        self, coarse: Simplices, data: Sequence[Spatial], modes: Sequence[Spatial]
    ) -> None:
        self.coarse, self.dim = coarse, coarse.dim
        self._data, self._modes = data, modes[: self.most_modes]
        self._uniform = [Cells.of(coarse.points, coarse.cells).mesh]
        self._ancestors = [np.arange(coarse.cells.shape[1])]
        self._cells: dict[int, Cells] = {}

    def __getitem__(self, level: int) -> Cells:
        if level not in self._cells:
            self._cells[level] = self._fitted(level)
        return self._cells[level]

    @one_at_a_time
    def uniform(self, level: int) -> Mesh:
        while len(self._uniform) <= level:
            self._uniform.append(self._uniform[-1].refined())
            self._ancestors.append(self._ancestors[-1][_parents(*self._uniform[-2:])])
        return self._uniform[level]

    def count(self, level: int) -> int:
        """About how many cells a level has."""
        return self.coarse.cells.shape[1] * 2 ** (self.dim * level)

    def level_with(self, cells: int) -> int:
        """The coarsest level with at least so many cells."""
        return max(0, math.ceil(math.log2(cells / self.coarse.cells.shape[1]) / self.dim))

    def fitting_level(self, j: int) -> int:
        """The coarsest level that follows those jumps of mode j that any level follows."""
        return 0

    @cached_property
    def interfaces(self) -> list[Spatial]:
        """The functions that jump inside cells."""
        mesh = self.uniform(self.level_with(2000))
        tails, heads = mesh.p[:, edges_of(mesh.t.T)].transpose(2, 0, 1)
        functions: list[Spatial] = [*self._data, *self._modes]
        return [f for f in functions if not np.isnan(crossings(f, tails, heads)).all()]

    def _fitted(self, level: int) -> Cells:
        mesh, ancestors = self.uniform(level), self._ancestors[level]
        if not self.interfaces:
            return Cells(mesh, ancestors)
        cut = cut_at_jumps(Partition.of(mesh.p, mesh.t), self.interfaces)
        return Cells.of(cut.points.T, cut.cells.T, ancestors[cut.ancestors])


class LineMeshes(Meshes):
    """Nested meshes of an interval, from left to right. Finer ones follow more modes' breaks."""

    most_modes = 1024

    def __init__(
        self, coarse: Simplices, data: Sequence[Spatial], modes: Sequence[Spatial]
    ) -> None:
        super().__init__(coarse, data, modes)
        self._ends = float(coarse.points.min()), float(coarse.points.max())
        self._gap = 1e-12 * (self._ends[1] - self._ends[0])
        self._breaks: dict[int, Floats] = {}
        self._followed: list[int] = []
        """By level, the number of leading modes whose breaks are nodes."""

    def count(self, level: int) -> int:
        return self[0].count * 2**level

    def fitting_level(self, j: int) -> int:
        if j > len(self._modes) or not len(self._breaks_of(j)):
            return 0
        last = self.level_with(2**15)
        return next((n for n in range(last) if self[n] and self._followed[n] >= j), 0)

    def _breaks_of(self, j: int) -> Floats:
        if j not in self._breaks:
            self._breaks[j] = breakpoints(self._modes[j - 1], *self._ends)
        return self._breaks[j]

    def _fitted(self, level: int) -> Cells:
        if level == 0:
            nodes, j = np.sort(self.coarse.points[0]), 0
            for function in self._data:
                nodes = self._insert(nodes, breakpoints(function, *self._ends))
        else:
            nodes, j = self[level - 1].mesh.p[0], self._followed[level - 1]
            nodes = self._insert(nodes, (nodes[:-1] + nodes[1:]) / 2)
        room = len(nodes) + max(16, 2**level)
        while j < min(len(self._modes), 8 * 2**level):
            finer = self._insert(nodes, self._breaks_of(j + 1))
            if len(finer) > room:
                break
            nodes, j = finer, j + 1
        self._followed.append(j)
        left = np.arange(len(nodes) - 1)
        starts = self.coarse.points[0, self.coarse.cells].min(axis=0)
        order = np.argsort(starts)
        ancestors = order[np.searchsorted(starts[order], nodes[:-1], side="right") - 1]
        return Cells.of(nodes[None], np.array([left, left + 1]), ancestors)

    def _insert(self, nodes: Floats, new: Floats) -> Floats:
        if not len(new):
            return nodes
        right = np.searchsorted(nodes, new).clip(1, len(nodes) - 1)
        apart = np.minimum(nodes[right] - new, new - nodes[right - 1]) > self._gap
        return np.union1d(nodes, new[apart])


def _parents(mesh: Mesh, refined: Mesh) -> Ints:
    """For each cell of scikit-fem's uniform refinement, the cell that it came from."""
    own = np.arange(mesh.t.shape[1])
    if len(mesh.p) < 3:
        return np.repeat(own, 2) if len(mesh.p) == 1 else np.tile(own, 4)
    # Four blocks of corner cells come in their parents' order, four of inner cells in another.
    inner = refined.t[:, 4 * len(own) + own] - mesh.p.shape[1]
    ends = np.sort(mesh.edges[:, inner].reshape(8, -1), axis=0).T
    corners = ends[np.diff(ends, prepend=-1) > 0].reshape(-1, 4)
    parents = np.empty_like(own)
    parents[np.lexsort(corners.T)] = np.lexsort(np.sort(mesh.t, axis=0))
    return np.concatenate([own] * 4 + [parents] * 4)
