"""The mesh hierarchy: uniform refinement, with nodes added where the problem's data jump.

A jump inside a cell holds every element to first order and makes its error erratic. A mesh
that follows the jump restores the full rate in 1D, and second order otherwise.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from skfem import Mesh

from mdfem.mesh.domain import Simplices
from mdfem.mesh.features.interfaces import MOST_FITTED, Plane
from mdfem.mesh.features.jumps import Spatial, breakpoints, crossings
from mdfem.mesh.quadrature import Cells
from mdfem.types import Floats, Ints

_NOISE = 1e-5
"""A mesh follows a plane that meets every edge within this fraction of an end."""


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
        tails, heads = mesh.p[:, _edges(mesh.t)].transpose(2, 0, 1)
        functions: list[Spatial] = [*self._data, *self._modes]
        return [f for f in functions if not np.isnan(crossings(f, tails, heads)).all()]

    def _fitted(self, level: int) -> Cells:
        cells = Cells(self.uniform(level), self._ancestors[level])
        return cut(cells, self.interfaces) if self.interfaces else cells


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


def _edges(cells: Ints) -> Ints:
    """The edges as vertex pairs, of shape (edges, 2), in the order of their keys."""
    return np.stack(np.divmod(np.unique(_edge_keys(cells)), 2**31), axis=1)


def _edge_keys(cells: Ints) -> Ints:
    """One integer for each edge of each cell, of shape (cells, edges of a cell)."""
    ends = cells.T[:, list(combinations(range(len(cells)), 2))].astype(np.int64)
    return ends.min(axis=2) * 2**31 + ends.max(axis=2)


def cut(uncut: Cells, functions: Sequence[Spatial]) -> Cells:
    """Split each edge at the first jump found on it."""
    edges = _edges(uncut.mesh.t)
    tails, heads = uncut.mesh.p[:, edges].transpose(2, 0, 1)
    fractions = np.full(len(edges), np.nan)
    for function in functions:
        fractions = np.where(np.isnan(fractions), crossings(function, tails, heads), fractions)
    return _split(uncut, edges, fractions)


def sliced(whole: Cells, planes: Sequence[Plane]) -> Cells:
    """A mesh cut along planes, or else as it was, if that takes too many cells."""
    cells, points = whole, whole.mesh.p
    close = 1e-10 * np.ptp(points, axis=1).max() + 16 * np.spacing(np.abs(points).max())
    own = _edges(whole.mesh.t)
    # In their order, each of many parallel planes would cut the diagonals that the last one made.
    for k in np.random.default_rng(0).permutation(len(planes)):
        if (np.abs(planes[k].crossings(points, own, close) - 0.5) < 0.5 - _NOISE).any():
            edges = _edges(cells.mesh.t)
            cells = _split(cells, edges, planes[k].crossings(cells.mesh.p, edges, close))
        if cells.count > whole.count + max(whole.count, MOST_FITTED):
            return whole
    return cells


def _split(uncut: Cells, edges: Ints, fractions: Floats) -> Cells:
    """Split the edges that have a fraction, and the cells that share them.

    All cells split their edges in one global order, which keeps the mesh conforming.
    """
    mesh, ancestors = uncut.mesh, uncut.ancestors
    tails, heads = mesh.p[:, edges].transpose(2, 0, 1)
    crossed = ~np.isnan(fractions)
    keys = edges[crossed, 0] * 2**31 + edges[crossed, 1]
    pairs = np.array(list(combinations(range(len(mesh.t)), 2)))
    whole, origins, cells = [], [], mesh.t
    while cells.size:
        own = _edge_keys(cells)
        rank = np.where(np.isin(own, keys), np.searchsorted(keys, own), len(keys))
        split = rank.min(axis=1) < len(keys)
        whole.append(cells[:, ~split])
        origins.append(ancestors[~split])
        ancestors = np.tile(ancestors[split], 2)
        halves = [cells[:, split], cells[:, split]]
        for half, corner in zip(halves, pairs[rank[split].argmin(axis=1)].T, strict=True):
            half[corner, np.arange(len(corner))] = mesh.p.shape[1] + rank[split].min(axis=1)
        cells = np.hstack(halves)
    added = (tails + (heads - tails) * fractions)[:, crossed]
    return Cells.of(np.hstack([mesh.p, added]), np.hstack(whole), np.concatenate(origins))
