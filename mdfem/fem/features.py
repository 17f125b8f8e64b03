"""The first mesh of a local ladder, on which no feature of the data can go unnoticed.

An indicator sees the data only at quadrature points. A small source between them would leave
every level equally wrong, so dense probes and the formulas' landmarks look for such features once,
before anything is solved.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import chain, combinations_with_replacement

import numpy as np

from mdfem.fem.probes import Probes
from mdfem.fields.expansion import Expansion, Stationary
from mdfem.mesh.bisection import Partition
from mdfem.mesh.domain import Simplices
from mdfem.mesh.hierarchy import cut
from mdfem.mesh.interfaces import Plane, grid, jump_points, planes, strays
from mdfem.mesh.jumps import Spatial
from mdfem.mesh.landmarks import Spots
from mdfem.mesh.quadrature import Cells
from mdfem.types import Floats, Ints

_PROBES = 2**16, 2**20
"""More probes are spent on a function that fewer show to be flat nearly everywhere."""
_NOTABLE = 1e-2
"""The share of a function's range from which on a feature is looked for."""
_MOST_ADDED = 20_000
_UNSEEN = 0.1
"""With a larger share of a feature hidden when the cells run out, no error estimate holds."""
_LAYERED_MODES = 256
_INSET = 1e-3
"""Keeps nodes off the boundary of their cell, where data may jump or be infinite."""


@dataclass(frozen=True, eq=False)
class Seed:
    """The mesh to start from, and the functions that still jump inside its cells."""

    partition: Partition
    interfaces: Sequence[Spatial]
    unseen: Floats | None
    """A place in a feature that took too many cells to uncover."""

    @classmethod
    def of(
        cls,
        partition: Partition,
        data: Sequence[Spatial],
        modes: Sequence[Spatial],
        spots: Iterable[Spots],
    ) -> "Seed":
        probing = _Probing(Cells.of(partition.points.T, partition.cells.T))
        functions: Sequence[Spatial] = [*data, partial(_blend, modes)] if modes else data
        most, unseen = len(partition) + _MOST_ADDED, None
        for function, points, height in chain(map(probing.look_at, functions), spots):
            partition, hidden = _uncovered(partition, function, points, _NOTABLE * height, most)
            unseen = unseen if hidden is None else hidden
        rough = [*data, *modes]
        found = jump_points(partition.points[partition.cells], rough)
        interfaces = [f for f, points in zip(rough, found, strict=True) if points.size]
        return cls(partition, interfaces, unseen)

    def fitted(self, partition: Partition) -> tuple[Cells, Ints]:
        """A partition cut along the interfaces, and for each piece the cell that it is part of."""
        cells = Cells.of(partition.points.T, partition.cells.T)
        if self.interfaces:
            cells = cut(cells, self.interfaces)
        owners = cells.ancestors
        if self.interfaces or cells.dim == 1:
            points, vertices, order = _sorted(cells.mesh.p, cells.mesh.t)
            cells, owners = Cells.of(points, vertices), owners[order]
        cells.ancestors = partition.ancestors[owners]
        return cells, owners

    @cached_property
    def curved(self) -> bool:
        """Whether cutting leaves an error of h² along the interfaces, which no order removes."""
        if not self.interfaces:
            return False
        partition = self.partition
        while len(partition) < 1000:
            partition = partition.bisected(np.arange(len(partition))).partition
        cells, owners = self.fitted(partition)
        missed = strays(cells.corners, self.interfaces)
        bent = np.unique(owners[missed.cells[missed.shares > 1e-4]])
        return 4 * len(bent) > int(np.count_nonzero(np.bincount(owners) > 1))


def aligned(tiles: Simplices, functions: Sequence[Spatial], known: Sequence[Plane]) -> Simplices:
    """A mesh of boxes, with grid lines added along the jumps that are parallel to an axis."""
    mesh, found = tiles, np.empty((tiles.dim, 0))
    while functions or mesh is tiles:
        points = jump_points(mesh.points.T[mesh.cells.T], functions)
        functions = [f for f, some in zip(functions, points, strict=True) if some.size]
        found = np.hstack([found, *points])
        finer = grid(tiles, [*known, *planes(found)])
        if finer is None or finer.cells.size == mesh.cells.size:
            break
        mesh = finer
    return mesh


def jump_planes(mesh: Simplices, functions: Sequence[Spatial]) -> list[Plane]:
    """The planes x_i = c along which the functions jump inside cells."""
    found = jump_points(mesh.points.T[mesh.cells.T], functions if mesh.dim > 1 else ())
    return planes(np.hstack([mesh.points[:, :0], *found]), np.ptp(mesh.points, axis=1).max())


def strata(tiles: Simplices, expansion: Expansion) -> tuple[list[Plane], Floats]:
    """Grid lines that flatten boxes as a layered field is flattened, and the factor on each axis.

    Only in 2D, where flat cells can be solved on by factorisation.
    """
    if tiles.dim != 2 or not isinstance(expansion, Stationary):
        return [], np.ones(tiles.dim)
    leading = range(1, 1 + min(_LAYERED_MODES, expansion.count or _LAYERED_MODES))
    squares, wavenumbers, _ = expansion.spectrum(leading)
    typical = np.log2(wavenumbers + 1) @ squares / squares.sum()
    factors, axis = 2.0 ** np.floor(typical - typical.min()).clip(max=10), typical.argmax()
    normal, own = np.eye(2)[axis], np.unique(tiles.points[axis])
    heights = np.linspace(own[0], own[-1], 1 + int(factors[axis]) * (len(own) - 1))
    return [Plane(height * normal, normal) for height in heights], factors


def _blend(modes: Sequence[Spatial], x: Floats) -> Floats:
    """One function that shows the features of all the modes."""
    weights = np.random.default_rng(0).uniform(0.5, 1, len(modes))
    return reduce(np.add, (weight * mode(x) for weight, mode in zip(weights, modes, strict=True)))


def _sorted(points: Floats, cells: Ints) -> tuple[Floats, Ints, Ints]:
    """Each cell's vertices in ascending order, and in 1D all from left to right."""
    if len(points) > 1:
        return points, np.sort(cells, axis=0), np.arange(cells.shape[1])
    order, left = np.argsort(points[0, cells].min(axis=0)), np.arange(cells.shape[1])
    return np.sort(points), np.array([left, left + 1]), order


def _uncovered(
    partition: Partition, function: Spatial, points: Floats, notable: float, most: int
) -> tuple[Partition, Floats | None]:
    """Bisect until no point has a value far outside those at the nodes of its cell.

    Nodes stay on edges under refinement, so a feature that holds one is never lost again.
    Also gives a point of the feature if much of it is still hidden with the `most` cells.
    """
    values, at_first = function(points) if notable else np.empty(0), 0
    while notable:
        owners = Simplices(partition.points.T, partition.cells.T, 1.0).locate(points)
        held, owners = np.unique(owners, return_inverse=True)
        low, high = _range(function, partition.points[partition.cells[held]])[:, owners]
        hidden = np.maximum(low - values, values - high) > np.maximum(notable, 4 * (high - low))
        hidden &= partition.divisible[held[owners]]
        at_first = at_first or int(hidden.sum())
        if len(partition) >= most and np.count_nonzero(hidden) > _UNSEEN * at_first:
            return partition, points[:, hidden.argmax()]
        if len(partition) >= most or not hidden.any():
            break
        near = np.isin(owners, owners[hidden])
        points, values = points[:, near], values[near]
        partition = partition.bisected(held[np.unique(owners[hidden])]).partition
    return partition, None


class _Probing:
    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._probes: dict[int, Probes] = {}

    def look_at(self, function: Spatial) -> Spots:
        for count in _PROBES:
            if count not in self._probes:
                self._probes[count] = Probes.on(self._cells, count)
            probes = self._probes[count]
            values = function(probes.points)
            unusual = np.abs(values - np.median(values)) > _NOTABLE * np.ptp(values)
            if np.count_nonzero(unusual) > 64:
                break
        return Spots(function, probes.points, float(np.ptp(values)))


def _range(function: Spatial, corners: Floats) -> Floats:
    """The least and the greatest value at the vertices and the edges' midpoints of each cell."""
    size = corners.shape[1]
    nodes = np.eye(size)[list(combinations_with_replacement(range(size), 2))].mean(axis=1)
    points = ((1 - _INSET) * nodes + _INSET / size) @ corners
    values = function(points.reshape(-1, size - 1).T).reshape(len(corners), -1)
    return np.array([values.min(axis=1), values.max(axis=1)])
