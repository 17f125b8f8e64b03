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

    @property
    def corners(self) -> Floats:
        """Shape (cells, d + 1, d)."""
        return self.points.T[self.cells.T]

    def describe(self) -> dict[str, Any]:
        """What is solved on, as plain values for a summary or a record."""
        edges = self.corners[:, 1:] - self.corners[:, :1]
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
    """A bounded polyhedron D."""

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


def kuhn_mesh(boxes: Ints) -> tuple[Ints, Ints]:
    """Vertices and cells of Kuhn's triangulation of unit boxes with the lowest corners (n, d)."""
    dim = boxes.shape[1]
    steps = np.eye(dim + 1, dim, dtype=np.int64)
    paths = [np.cumsum(steps[[dim, *axes]], axis=0) for axes in permutations(range(dim))]
    corners = (boxes[:, None, None] + np.array(paths)).reshape(-1, dim)
    points, cells = np.unique(corners, axis=0, return_inverse=True)
    return points.T, cells.reshape(-1, dim + 1).T


def random_points(corners: Floats, count: int, seed: int = 0) -> Floats:
    """Points (d, count) in cells (cells, d + 1, d). Point k lies in the same cell for any seed."""
    weights = np.random.default_rng(seed).dirichlet(np.ones(corners.shape[1]), count)
    return np.einsum("nk,nkd->dn", weights, corners[np.arange(count) * len(corners) // count])


def _tile(boxes: list[tuple[int, ...]]) -> Simplices:
    """A mesh of boxes of side ½, which are given by their lowest corners in halves."""
    points, cells = kuhn_mesh(np.array(boxes))
    return Simplices(points / 2, cells, width=0.5)
