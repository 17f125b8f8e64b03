"""Domains, each given by its coarsest mesh of simplices."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations, product
from typing import Any

import numpy as np

from mdfem.mesh.boxes import BoxTree, barycentric, box_tree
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
    """The indices of each group's cells. A name that fits several groups raises an InputError."""
    facet_groups: Mapping[str, Ints] = field(default_factory=dict)
    """The vertices of each group's facets, of shape (d, facets). They may lie inside the domain."""
    cell_data: Mapping[str, Floats] = field(default_factory=dict)
    """Arrays of shape (cells,)."""
    node_data: Mapping[str, Floats] = field(default_factory=dict)
    """Arrays of shape (vertices,)."""
    axes: str = "xyz"
    """The axes of a file that became x, y and z: "xz" for a vertical section."""

    @property
    def dim(self) -> int:
        return len(self.points)

    def describe(self) -> dict[str, Any]:
        """What is solved on, as plain values for a summary or a record."""
        edges = self.points.T[self.cells[1:].T] - self.points.T[self.cells[:1].T]
        return {
            "dimension": self.dim,
            "cells": self.cells.shape[1],
            "bounding_box": [[float(axis.min()), float(axis.max())] for axis in self.points],
            "measure": math.fsum(np.abs(np.linalg.det(edges))) / math.factorial(self.dim),
            "axes": list(self.axes[: self.dim]),
        }

    def locate(self, x: Floats) -> Ints:
        """The cell of each point of x, (d, n). Where cells meet, it is the first of them."""
        from mdfem.mesh.search import locate  # Loading the compiler takes a while.

        return locate(self.tree, x)

    def interpolate(self, values: Floats, x: Floats, cells: Ints) -> Floats:
        """At the points x in `cells`, the piecewise linear function with these vertex values."""
        weights = barycentric(self.tree, x, cells).clip(0)
        return (weights * values[self.cells[:, cells]]).sum(axis=0) / weights.sum(axis=0)

    @cached_property
    def tree(self) -> BoxTree:
        return box_tree(self.points, self.cells)


class Domain(ABC):
    """A bounded polyhedron D, with u = 0 on all of its boundary."""

    @abstractmethod
    def mesh(self) -> Simplices:
        """Level 0 of the mesh hierarchy."""

    @property
    def dim(self) -> int:
        return self.mesh().dim

    @property
    def warnings(self) -> tuple[str, ...]:
        """What every result on this domain should be read with."""
        return ()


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
