"""Domains, each given by its coarsest mesh of simplices."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import permutations, product

import numpy as np

from mdfem.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Simplices:
    """A conforming mesh of intervals, triangles or tetrahedra, with no unused vertex."""

    points: Floats
    """Shape (d, vertices)."""
    cells: Ints
    """Shape (d + 1, cells)."""
    width: float
    """The nominal mesh width h."""
    cell_groups: Mapping[str, Ints] = field(default_factory=dict)
    """The indices of each group's cells. A group stands under its name and under its number."""
    facet_groups: Mapping[str, Ints] = field(default_factory=dict)
    """The vertices of each group's facets, of shape (d, facets). They may lie inside the domain."""
    cell_data: Mapping[str, Floats] = field(default_factory=dict)
    """Arrays of shape (cells,)."""
    node_data: Mapping[str, Floats] = field(default_factory=dict)
    """Arrays of shape (vertices,)."""

    @property
    def dim(self) -> int:
        return len(self.points)


class Domain(ABC):
    """A bounded polyhedron D, with u = 0 on all of its boundary."""

    @abstractmethod
    def mesh(self) -> Simplices:
        """Level 0 of the mesh hierarchy."""

    @property
    def dim(self) -> int:
        return self.mesh().dim


@dataclass(frozen=True)
class Interval(Domain):
    """(0, 1)."""

    def mesh(self) -> Simplices:
        return _tile([(0,), (1,)])


@dataclass(frozen=True)
class Square(Domain):
    """(0, 1)²."""

    def mesh(self) -> Simplices:
        return _tile(list(product((0, 1), repeat=2)))


@dataclass(frozen=True)
class Cube(Domain):
    """(0, 1)³."""

    def mesh(self) -> Simplices:
        return _tile(list(product((0, 1), repeat=3)))


@dataclass(frozen=True)
class LShape(Domain):
    """(−1, 1)² without the quadrant [0, 1)²."""

    def mesh(self) -> Simplices:
        return _tile([box for box in product(range(-2, 2), repeat=2) if min(box) < 0])


def _tile(boxes: list[tuple[int, ...]]) -> Simplices:
    """Mesh boxes of side ½, given by their lowest corners in halves, with d! simplices each."""
    dim = len(boxes[0])
    steps = np.eye(dim, dtype=np.int64)
    corners = np.array(
        [
            np.cumsum([box, *steps[list(path)]], axis=0)
            for box in boxes
            for path in permutations(range(dim))
        ]
    )
    points, cells = np.unique(corners.reshape(-1, dim), axis=0, return_inverse=True)
    return Simplices(points.T / 2, cells.reshape(-1, dim + 1).T, width=0.5)
