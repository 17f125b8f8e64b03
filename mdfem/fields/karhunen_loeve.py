"""Eigenfunctions of an isotropic covariance on any mesh, as splines on a grid over it.

Nyström's method solves ∫_D k(|x − x′|)·e_j(x′) dx′ = λ_j·e_j(x) at the nodes of the grid. Splines
through those values are smooth, and cost the same to evaluate however many nodes there are.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np
from scipy.linalg import eigh
from threadpoolctl import threadpool_limits

from mdfem.fields import splines
from mdfem.mesh.domain import Simplices
from mdfem.types import Floats, Ints

_QUADRATURE_POINTS = 2**19
_NOISE = 1e-13
"""Eigenvalues below this share of the first are rounding errors."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Equally spaced nodes on a domain's bounding box, and a quadrature rule for the domain."""

    corner: Floats
    steps: Floats
    weights: Floats
    """The integral over the domain of each node's hat function, in the shape of the grid."""

    @classmethod
    def over(cls, mesh: Simplices, nodes: int) -> "Grid":
        """A grid that has about `nodes` nodes inside the domain."""
        corner, sides = mesh.points.min(axis=1), np.ptp(mesh.points, axis=1)
        corners, volumes = _cells(mesh)
        shape = grid_shape(mesh, nodes)
        steps = sides / (shape - 1)
        if math.isclose(volumes.sum(), sides.prod()):
            trapezoids = (np.convolve(np.ones(n - 1), [0.5, 0.5]) for n in shape)
            return cls(corner, steps, reduce(np.multiply.outer, trapezoids) * steps.prod())
        points, masses = _quadrature_points(corners, volumes)
        return cls(corner, steps, _lump(((points - corner) / steps).T, masses, shape))


@dataclass(frozen=True, eq=False)
class SplineModes:
    """The functions λ_j^½·e_j, with ∫_D e_j² = 1, in falling order of λ_j."""

    eigenvalues: Floats
    grid: Grid
    coefficients: Floats
    """The B-spline coefficients of the modes, with a first axis of modes."""

    def __call__(self, index: int, x: Floats) -> Floats:
        places = (x - self.grid.corner[:, None]) / self.grid.steps[:, None]
        return splines.evaluate(self.coefficients[index], places)

    def combined(self, indices: Ints, y: Floats) -> "SplineModes":
        """A single function: the sum of the modes with these indices, each times its y."""
        # Picking rows copies them, which pays only if they are few.
        if 4 * len(indices) > len(self.coefficients):
            total = np.tensordot(
                np.bincount(indices, y, len(self.coefficients)), self.coefficients, 1
            )
        else:
            total = np.tensordot(y, self.coefficients[indices], 1)
        return replace(self, coefficients=total[None])


def karhunen_loeve(kernel: Callable[[Floats], Floats], grid: Grid, count: int) -> SplineModes:
    """The leading `count` modes of the kernel k(r), or fewer if the rest are rounding errors.

    With the quadrature weights W and the kernel's matrix K, the eigenpairs (λ, v) of W^½·K·W^½ give
    the modes K·W^½·v/λ^½, also at the nodes outside the domain.
    """
    shape, weights = grid.weights.shape, grid.weights.ravel()
    nodes, inner = np.indices(shape).reshape(len(shape), -1), np.flatnonzero(weights)
    by_offset = kernel(np.linalg.norm(nodes.T * grid.steps, axis=1)).reshape(shape)
    roots = np.sqrt(weights[inner])
    rows = (by_offset[tuple(np.abs(nodes[:, inner] - n[:, None]))] * roots for n in nodes.T)
    matrix: Floats = np.fromiter(rows, np.dtype((float, len(inner))), len(weights))
    symmetric = np.empty((len(inner), len(inner)), order="F")  # LAPACK needs no copy of this.
    for row, node in enumerate(inner):
        symmetric[row] = roots[row] * matrix[node]
    # The extra modes complete a multiple eigenvalue that `count` would cut.
    wanted = (max(0, len(inner) - count - 6), len(inner) - 1)
    with threadpool_limits(1):  # LAPACK's last bits depend on the number of threads.
        values, vectors = eigh(symmetric, overwrite_a=True, subset_by_index=wanted)
        del symmetric
        kept = np.flatnonzero(values > _NOISE * values[-1])[::-1]
        values = values[kept]
        vectors = _canonical_basis(values, vectors[:, kept], nodes[:, inner] / max(shape))
        table = ((matrix @ vectors) / np.sqrt(values)).T[:count].reshape(-1, *shape)
        return SplineModes(values[:count], grid, splines.interpolate(table))


def _canonical_basis(values: Floats, vectors: Floats, places: Floats) -> Floats:
    """Fix the signs, and the basis of each multiple eigenvalue, which rounding would choose.

    Independent uniform variables, unlike normal ones, give another field in another basis.
    """
    asymmetric = np.sqrt([2, 3, 7][: len(places)]) @ places**2
    cuts = np.flatnonzero(-np.diff(values) > 1e-9 * values[:-1]) + 1
    spaces = np.split(vectors, cuts, axis=1)
    vectors = np.hstack([v @ np.linalg.eigh(v.T * asymmetric @ v)[1] for v in spaces])
    generic = np.random.default_rng(0).random(len(vectors))
    return vectors * np.where(generic @ vectors < 0, -1, 1)


def _cells(mesh: Simplices) -> tuple[Floats, Floats]:
    """The corners of the cells, of shape (cells, d, d + 1), and their volumes."""
    corners = mesh.points[:, mesh.cells].transpose(2, 0, 1)
    volumes = np.abs(np.linalg.det(corners[..., 1:] - corners[..., :1]))
    return corners, volumes / math.factorial(mesh.dim)


def grid_shape(mesh: Simplices, nodes: float) -> Ints:
    """The number of nodes on each axis, for about equal steps but never too few for a spline."""
    sides = np.ptp(mesh.points, axis=1)
    nodes *= min(4, sides.prod() / _cells(mesh)[1].sum())
    shape, order = np.zeros(len(sides), dtype=np.int64), np.argsort(sides)
    for done, axis in enumerate(order):
        step = (sides[order[done:]].prod() / nodes) ** (1 / (len(sides) - done))
        wanted = max(splines.LEAST_NODES, sides[axis] / step)
        shape[axis], nodes = math.ceil(wanted - 1e-6), nodes / wanted
    return shape


def _quadrature_points(corners: Floats, volumes: Floats) -> tuple[Floats, Floats]:
    """Sobol' points in the cells, a row each, and the volume that each stands for."""
    from scipy.stats import qmc

    counts = np.ceil(_QUADRATURE_POINTS * volumes / volumes.sum()).astype(np.int64)
    cells = np.repeat(np.arange(len(counts)), counts)
    cube = qmc.Sobol(corners.shape[1], scramble=False).random_base2(len(cells).bit_length())
    barycentric = np.diff(np.sort(cube[: len(cells)], axis=1), prepend=0, append=1)
    return np.einsum("ndv,nv->nd", corners[cells], barycentric), (volumes / counts)[cells]


def _lump(places: Floats, masses: Floats, shape: Ints) -> Floats:
    """Spread each mass over the nodes around it by their hat functions. Places count steps."""
    below = places.astype(np.int64).clip(0, shape[:, None] - 2)
    weights = np.zeros(shape)
    for corner in product((0, 1), repeat=len(shape)):
        node = below + np.array(corner)[:, None]
        np.add.at(weights, tuple(node), masses * (1 - np.abs(places - node)).clip(0).prod(axis=0))
    return weights
