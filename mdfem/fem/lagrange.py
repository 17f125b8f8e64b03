"""Lagrange elements on triangles and tetrahedra, solved by batched conjugate gradients."""

import math
from functools import cached_property

import numpy as np
import skfem
from scipy import sparse
from skfem.assembly import Dofs

from mdfem.fem import lanes
from mdfem.fem.balance import balance
from mdfem.fem.preconditioners import Cholesky, Multigrid, Preconditioner
from mdfem.fem.space import Data, Space
from mdfem.fem.sparse import Rows, add_multiple, add_to_lanes, dot, symmetric_product
from mdfem.mesh.jumps import Spatial
from mdfem.mesh.quadrature import Cells, Rule
from mdfem.types import Floats

ELEMENTS = {
    2: (skfem.ElementTriP1, skfem.ElementTriP2, skfem.ElementTriP3, skfem.ElementTriP4),
    3: (skfem.ElementTetP1, skfem.ElementTetP2),
}
MOST_FACTORISED = {2: (30_000, 30_000, 300_000, 300_000), 3: (2000, 2000)}
"""By dimension and order, the unknowns beyond which multigrid is the cheaper preconditioner."""
_MOST_ITERATIONS = 300
"""About what it costs to give each matrix of a batch a preconditioner of its own."""
_TINY = np.finfo(float).tiny


class LagrangeSpace(Space):
    """Every system is preconditioned by the one matrix A₀."""

    def __init__(self, cells: Cells, order: int, data: Data) -> None:
        super().__init__(cells, order)
        self._element = ELEMENTS[cells.dim][order - 1]()
        self._number()
        metric = cells.inverses @ cells.inverses.transpose(0, 2, 1) * cells.volumes[:, None, None]
        self._metric = np.ascontiguousarray(metric[:, *np.triu_indices(cells.dim)])
        self._mean = self.matrices([data.mean], self.rule())[0]

        f, g = self._load(data.source), self._load(data.functional)
        self._u = z = np.zeros(0)
        if self.unknowns:
            self._inverse = self._preconditioner(self._mean)
            self._u = self._inverse.solve(f)
            z = self._u if np.array_equal(f, g) else self._inverse.solve(g)
        products = self._energy_products(data.mean, self._u, z)
        self.energy = products[[0, 1], [0, 1]]
        # G(u₀) + F(z₀) − a(u₀, z₀) is stationary, so errors in u₀ and z₀ enter only as a product.
        self.anchor = math.fsum(np.r_[g * self._u, f * z, -products[0, 1] * cells.volumes])
        self._squares = _polarise(self._u, z, *(self.energy @ cells.volumes))

    def _number(self) -> None:
        """Number the interior degrees of freedom and the lower triangle's entries."""
        mesh = self.cells.mesh
        dofs = Dofs(mesh, self._element)
        interior = np.ones(dofs.N, dtype=bool)
        interior[dofs.get_facet_dofs(mesh.boundary_facets()).flatten()] = False
        n = self.unknowns = int(interior.sum())
        self._numbers = np.where(interior, np.cumsum(interior) - 1, -1)
        self._dofs = self._numbers[dofs.element_dofs.T]
        self._pairs = np.tril_indices(self._dofs.shape[1])
        first, second = (self._dofs[:, side] for side in self._pairs)
        inside = np.minimum(first, second) >= 0
        keys = (np.maximum(first, second) * n + np.minimum(first, second))[inside]
        self._slots = np.full(inside.shape, -1)
        keys, self._slots[inside] = np.unique(keys, return_inverse=True)
        self.entries = len(keys)
        starts = np.searchsorted(keys, np.arange(n + 1) * n)
        self._pattern = Rows(starts.astype(np.uint32), (keys % n).astype(np.uint32), np.empty(0))

    def _shapes(self, points: Floats, derivative: int = 0) -> Floats:
        count = self._dofs.shape[1]
        return np.array([self._element.lbasis(points, i)[derivative] for i in range(count)])

    def _table(self, rule: Rule) -> Floats:
        gradients = self._shapes(rule.points, 1)
        products = gradients[self._pairs[0], :, None] * gradients[self._pairs[1], None, :]
        i, k = np.triu_indices(self.cells.dim)
        return (products[:, i, k] + (i != k)[:, None] * products[:, k, i]) * rule.weights

    def _load(self, load: Spatial | Floats) -> Floats:
        loads = self._cell_loads(load, self._shapes)
        sums = np.bincount(self._dofs.ravel() + 1, loads.ravel(), self.unknowns + 1)
        return sums[1:].astype(float)

    def _energy_products(self, mean: Spatial, u: Floats, z: Floats) -> Floats:
        """The cell means of a₀∇v·∇w for v and w in (u, z), of shape (2, 2, cells)."""
        rule, cells = self.rule(), self.cells
        local = np.array([np.append(v, 0.0)[self._dofs] for v in (u, z)])
        # Taking out a constant keeps the gradients' relative accuracy on small cells.
        reference = np.tensordot(local - local[:, :, :1], self._shapes(rule.points, 1), axes=1)
        gradients = cells.inverses.transpose(0, 2, 1) @ reference
        weights = mean(cells.points(rule)).reshape(cells.count, 1, -1) * rule.weights
        return np.einsum("vcdq,wcdq->vwc", gradients * weights, gradients)

    def _preconditioner(self, entries: Floats) -> Preconditioner:
        starts, columns = (index.astype(np.int32) for index in self._pattern[:2])
        lower = sparse.csr_array((entries, columns, starts), shape=(self.unknowns,) * 2)
        matrix = lower + lower.T - sparse.diags_array(lower.diagonal())
        few = self.unknowns <= MOST_FACTORISED[self.cells.dim][self.order - 1]
        if few or not self._from_linear.shape[1]:
            return Cholesky(matrix)
        return Multigrid(matrix, self._from_linear)

    @cached_property
    def _from_linear(self) -> sparse.csr_array:
        """Interpolation from linear elements on the same mesh, whose unknowns come first."""
        numbers, first = np.unique(self._dofs, return_index=True)
        cell, local = np.divmod(first[numbers >= 0], self._dofs.shape[1])
        nodes = self._element.doflocs[local]
        weights = np.column_stack([1 - nodes.sum(axis=1), nodes])
        vertices = self._dofs[cell, : self.cells.dim + 1]
        rows, corners = np.nonzero((vertices >= 0) & (weights > 1e-12))
        shape = self.unknowns, np.count_nonzero(self._numbers[: self.cells.mesh.nvertices] >= 0)
        return sparse.csr_array((weights[rows, corners], (rows, vertices[rows, corners])), shape)

    def changes(self, deltas: Floats, tolerance: float) -> Floats:
        out = lanes.zeros(len(deltas))
        if not self._squares:
            return out.ravel()
        work = lanes.zeros(len(self._squares) + 3, self.unknowns)
        for matrix, total in zip(deltas, out, strict=True):
            for (sign, w), right in zip(self._squares, work[3:], strict=True):
                work[0] = w[:, None]
                symmetric_product(self._pattern, matrix, work[0], right)
                total -= sign * dot(work[0], right)
            add_to_lanes(self._mean, matrix)
            balance(self._edge_weights, self._mean, matrix, work[3:], work[0])
            for (sign, _), right in zip(self._squares, work[3:], strict=True):
                total += sign * self._inverse_form(matrix, right, work, tolerance)
        return out.ravel()

    @cached_property
    def _edge_weights(self) -> Rows:
        """Those for which Σ w_ik·(v_i − v_k)² is about ∫a₀|∇v|²·u₀² over ∫a₀|∇u₀|²."""
        starts, columns, _ = self._pattern
        u = np.abs(self._u)
        products = np.repeat(u, np.diff(starts)) * u[columns]
        return Rows(starts, columns, -self._mean * products / (self.energy[0] @ self.cells.volumes))

    def _inverse_form(self, matrix: Floats, r: Floats, work: Floats, tolerance: float) -> Floats:
        """rᵀA⁻¹r in each lane, as the sum Σ α_k ρ_k of conjugate gradients. Uses up r.

        Its error is the square of the solution's, which halves the number of iterations.
        """
        z, p, product = work[:3]
        self._inverse.apply(r, p)
        rho = dot(r, p)
        total, reach = np.zeros(lanes.WIDTH), np.full(lanes.WIDTH, 2.0)
        for _ in range(_MOST_ITERATIONS):
            symmetric_product(self._pattern, matrix, p, product)
            curvature = dot(p, product)
            if (curvature < 0).any():
                break
            alpha = rho / (curvature + _TINY)
            total += alpha * rho
            add_multiple(r, -alpha, product, r)
            self._inverse.apply(r, z)
            rho, previous = dot(r, z), rho
            # What is left is at most ρ/λ_min, and the longest step α stands in for 1/λ_min.
            reach = np.maximum(reach, 2 * alpha)
            if (reach * rho <= tolerance + 1e-16 * total).all():
                return total + alpha * rho
            add_multiple(z, rho / (previous + _TINY), p, p)
        return total + [self._solve_alone(a, b) for a, b in zip(matrix.T, r.T, strict=True)]

    def _solve_alone(self, entries: Floats, r: Floats) -> float:
        """rᵀA⁻¹r for a matrix too far from A₀."""
        try:
            return float(r @ self._preconditioner(entries.copy()).solve(r)) if r.any() else 0.0
        except np.linalg.LinAlgError:
            return math.nan

    def vertex_values(self) -> Floats:
        return np.append(self._u, 0.0)[self._numbers[: self.cells.mesh.nvertices]]


def _polarise(u: Floats, z: Floats, u_energy: float, z_energy: float) -> list[tuple[float, Floats]]:
    """Pairs (c, w) with Σ c·wᵀBw = zᵀBu for every symmetric B: one pair if z is a multiple of u."""
    if not (u_energy > 0 and z_energy > 0):
        return []
    scale = (z_energy / u_energy) ** 0.25
    halves = [(sign, (scale * u + sign * z / scale) / 2) for sign in (1.0, -1.0)]
    largest = scale * np.abs(u).max()
    return [(sign, w) for sign, w in halves if np.abs(w).max() > 1e-9 * largest]
