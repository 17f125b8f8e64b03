"""Local refinement by Rivara's longest-edge bisection, in any dimension.

It needs no labels on the first mesh and keeps every mesh conforming. In 2D no angle falls below
half of the least initial one. In 3D shapes stay as good in practice, and flat cells grow rounder.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from mdfem.mesh.facets import Facets
from mdfem.types import Floats, Ints, Mask

_SMALLEST = 2e-13
"""A cell that is smaller, relative to its coordinates, would have few digits of its shape left."""


@dataclass(frozen=True, eq=False)
class Partition:
    """A conforming mesh that was refined from a first mesh. Old vertices keep their rows."""

    points: Floats
    """Shape (vertices, d)."""
    cells: Ints
    """Shape (cells, d + 1), with each row in ascending order."""
    volumes: Floats
    ancestors: Ints
    """For each cell, the one of the first mesh that holds it."""
    stretch: Floats
    """Lengths are measured after each axis is multiplied by its factor."""
    smallest: float = 1e-40
    """Relative to the largest coordinate, the size below which no cell is bisected."""

    @classmethod
    def of(cls, points: Floats, cells: Ints, stretch: Floats | float = 1.0) -> "Partition":
        """From points (d, vertices) and cells (d + 1, cells)."""
        edges = points.T[cells[1:].T] - points.T[cells[:1].T]
        volumes = np.abs(np.linalg.det(edges)) / math.factorial(len(points))
        rows = np.sort(cells.T, axis=1).astype(np.int64)
        return cls(points.T, rows, volumes, np.arange(len(rows)), np.ones(len(points)) * stretch)

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def facets(self) -> Facets:
        return Facets(self.points.T, self.cells.T)

    @cached_property
    def divisible(self) -> Mask:
        """Which cells are large enough, beside the rounding of coordinates, to be bisected."""
        reach = np.abs(self.points).max(axis=1)
        least = np.maximum(_SMALLEST * reach, self.smallest * reach.max())
        return self.volumes > least[self.cells[:, -1]] ** self.points.shape[1]

    def bisected(self, marked: Ints) -> "Bisection":
        """Bisect the marked cells, and then all cells with a hanging vertex until there is none."""
        points, cells, parents = self.points, self.cells.copy(), np.arange(len(self))
        volumes, pairs = self.volumes.copy(), _pairs(points.shape[1])
        split = np.empty(0, dtype=np.int64)
        while len(marked):
            rows, own = np.arange(len(marked)), cells[marked]
            steps = (points[own[:, pairs[:, 1]]] - points[own[:, pairs[:, 0]]]) * self.stretch
            # Sorted rows list shared edges in one order, so that neighbours break ties alike.
            longest = pairs[(steps * steps).sum(axis=2).argmax(axis=1)]
            keys = edge_key(own[rows, longest[:, 0]], own[rows, longest[:, 1]])
            new = np.setdiff1d(keys, split)
            points = np.vstack([points, points[np.array(edge_ends(new))].sum(axis=0) / 2])
            split = np.append(split, new)
            order = np.argsort(split)
            middles = len(self.points) + order[np.searchsorted(split, keys, sorter=order)]

            halves = np.array([own, own])
            halves[0, rows, longest[:, 0]] = halves[1, rows, longest[:, 1]] = middles
            halves.sort(axis=2)
            cells[marked] = halves[0]
            volumes[marked] /= 2
            cells = np.vstack([cells, halves[1]])
            parents = np.append(parents, parents[marked])
            volumes = np.append(volumes, volumes[marked])
            marked = _holding(cells, split[order], len(points))
        ancestors = self.ancestors[parents]
        finer = replace(self, points=points, cells=cells, volumes=volumes, ancestors=ancestors)
        return Bisection(finer, parents, np.array(edge_ends(split)))


@dataclass(frozen=True, eq=False)
class Bisection:
    partition: Partition
    parents: Ints
    """For each cell, the one that held it before."""
    ends: Ints
    """For each new vertex, the ends of the edge that it halves, of shape (2, new vertices)."""


def edge_key(low: Ints, high: Ints) -> Ints:
    return low * 2**31 + high


def edge_ends(keys: Ints) -> tuple[Ints, Ints]:
    return np.divmod(keys, 2**31)


@cache
def _pairs(dim: int) -> Ints:
    """The edges of a cell, those between its oldest vertices first."""
    return np.array(sorted(combinations(range(dim + 1), 2), key=lambda pair: pair[::-1]))


def _holding(cells: Ints, keys: Ints, vertices: int) -> Ints:
    """The cells that have one of the edges with these sorted keys."""
    touched = np.zeros(vertices, dtype=np.int8)
    touched[np.array(edge_ends(keys))] = 1
    near = np.flatnonzero(sum(touched[corner] for corner in cells.T) > 1)
    own = edge_key(*(cells[near][:, side] for side in _pairs(cells.shape[1] - 1).T))
    return near[(keys[np.searchsorted(keys, own).clip(max=len(keys) - 1)] == own).any(axis=1)]
