"""Quadrature on the reference simplex, and its image on the cells of a mesh."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
from scipy.special import eval_jacobi, jacobi, roots_jacobi
from skfem import Mesh, MeshLine1, MeshTet1, MeshTri1

from mdfem.types import Floats, Ints

MESH_TYPES: dict[int, type[Mesh]] = {1: MeshLine1, 2: MeshTri1, 3: MeshTet1}
_RIM = 0.996


@dataclass(frozen=True, eq=False)
class SimplexRule:
    """Points of shape (d, q) in the reference simplex, with weights that add up to 1."""

    points: Floats
    weights: Floats


def collapse(cube: Floats) -> Floats:
    """Map points (d, n) of the unit cube onto the reference simplex."""
    remaining = np.cumprod(np.vstack([np.ones_like(cube[:1]), 1 - cube[:-1]]), axis=0)
    return cube * remaining


@cache
def simplex_rule(dim: int, size: int, subdivisions: int = 0) -> SimplexRule:
    """The conical Gauss rule of degree 2·size − 1, repeated on a simplex refined that often.

    Its weights are all positive, so a positive coefficient gives a positive definite matrix.
    """
    if subdivisions:
        rule = simplex_rule(dim, size)
        parts = Cells(MESH_TYPES[dim].init_refdom().refined(subdivisions))
        weights = np.outer(parts.volumes / parts.volumes.sum(), rule.weights)
        return SimplexRule(parts.points(rule), weights.ravel())
    return _conical([roots_jacobi(size, dim - 1 - axis, 0) for axis in range(dim)])


@cache
def rim_rule(dim: int, size: int) -> SimplexRule:
    """A rule of degree 2·size − 3 with points close to every vertex, edge and facet.

    It is Lobatto's, but keeps off the boundary itself, where data may jump or be infinite. Gauss
    rules all miss a kink along a facet, as in `test_a_kink_beside_a_mesh_line_shows_in_the_error`.
    """
    return _conical([_lobatto(size, dim - 1 - axis) for axis in range(dim)])


def _conical(rules: list[tuple[Floats, Floats]]) -> SimplexRule:
    nodes, masses = zip(*rules, strict=True)
    weights = np.prod(list(product(*masses)), axis=1)
    return SimplexRule(
        collapse((np.array(list(product(*nodes))).T + 1) / 2), weights / weights.sum()
    )


def _lobatto(size: int, alpha: int) -> tuple[Floats, Floats]:
    """For the weight (1 − x)^α, the rule of highest degree that has the nodes ±`_RIM`."""
    ends, degrees = np.array([-_RIM, _RIM]), np.arange(size + 1)
    # Its nodes are the roots of P_n + b·P_(n−1) + c·P_(n−2), with b and c that put two at the ends.
    last = [jacobi(n, alpha, 0) for n in degrees[-3:]]
    c, b = np.linalg.solve(np.transpose([last[0](ends), last[1](ends)]), -last[2](ends))
    nodes = np.sort((last[2] + last[1] * b + last[0] * c).roots.real)
    return nodes, np.linalg.solve(eval_jacobi(degrees[:-1, None], alpha, 0, nodes), np.eye(size)[0])


@cache
def projector(dim: int, size: int, degree: int) -> Floats:
    """From values at `simplex_rule(dim, size)` to an orthonormal basis of P_degree."""
    rule = simplex_rule(dim, size)
    powers = [p for p in product(range(degree + 1), repeat=dim) if sum(p) <= degree]
    root = np.sqrt(rule.weights)[:, None]
    monomials = np.prod(rule.points.T[:, None, :] ** np.array(powers), axis=2)
    return root * np.linalg.qr(root * monomials)[0]


class Cells:
    """The affine maps x = origin + B·X from the reference simplex to the cells of a mesh."""

    def __init__(self, mesh: Mesh, ancestors: Ints | None = None) -> None:
        self.mesh = mesh
        self.dim, self.count = len(mesh.p), mesh.t.shape[1]
        self.ancestors: Ints = np.arange(self.count) if ancestors is None else ancestors
        """For each cell, the cell of the domain's own mesh that holds it."""
        corners = mesh.p[:, mesh.t].transpose(0, 2, 1)
        self.origins: Floats = corners[:, :, 0]
        self.edges: Floats = corners[:, :, 1:] - corners[:, :, :1]
        """B, of shape (d, cells, d)."""
        # NumPy's determinant goes through logarithms, which costs digits on small cells.
        self._determinants = (_adjugates(self.edges)[:, 0] * self.edges[:, :, 0].T).sum(axis=1)
        self.volumes: Floats = np.abs(self._determinants) / math.factorial(self.dim)

    @classmethod
    def of(cls, points: Floats, cells: Ints, ancestors: Ints | None = None) -> "Cells":
        """From points (d, vertices) and cells (d + 1, cells)."""
        arrays = map(np.ascontiguousarray, (points, cells))
        return cls(MESH_TYPES[len(points)](*arrays), ancestors)

    @property
    def corners(self) -> Floats:
        """Shape (cells, d + 1, d)."""
        return self.mesh.p.T[self.mesh.t.T]

    @cached_property
    def inverses(self) -> Floats:
        """B⁻¹, of shape (cells, d, d)."""
        return _adjugates(self.edges) / self._determinants[:, None, None]

    def points(self, rule: SimplexRule, some: slice = slice(None)) -> Floats:
        """The rule's points in every cell, or in some, of shape (d, cells·q)."""
        offsets = self.edges[:, some].reshape(-1, self.dim) @ rule.points
        return (self.origins[:, some].reshape(-1, 1) + offsets).reshape(self.dim, -1)

    def locate(self, point: Floats) -> tuple[int, Floats]:
        """The cell that holds a point, and the point's reference coordinates in it."""
        local = np.einsum("cij,jc->ci", self.inverses, point[:, None] - self.origins)
        cell = int(np.argmax(np.minimum(local.min(axis=1), 1 - local.sum(axis=1))))
        return cell, local[cell]


def _adjugates(edges: Floats) -> Floats:
    """det(B)·B⁻¹, of shape (cells, d, d)."""
    columns = edges.T
    if len(columns) == 1:
        return np.ones_like(edges[0, :, None])
    if len(columns) == 2:
        return np.stack([columns[1, :, ::-1] * [1, -1], columns[0, :, ::-1] * [-1, 1]], axis=1)
    return np.stack([np.cross(columns[k - 2], columns[k - 1]) for k in range(3)], axis=1)
