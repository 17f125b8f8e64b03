"""Lagrange elements on triangles and tetrahedra, solved by batched conjugate gradients."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from mdfem.fem import lanes
from mdfem.fem.data import Data
from mdfem.fem.element import Element
from mdfem.fem.krylov import Task
from mdfem.fem.numbering import number_entries, number_nodes
from mdfem.fem.solver import Solver
from mdfem.fem.space import Space
from mdfem.fem.sparse import Rows, dot, symmetric_product
from mdfem.fem.traces import Traces
from mdfem.mesh.quadrature import Cells
from mdfem.types import Floats

_PARALLEL = 1e-10
_CELLS_AT_ONCE = 2**12


class LagrangeSpace(Space):
    """The unknowns come first. Matrices have rows for the fixed nodes only if those are not 0."""

    def __init__(self, cells: Cells, order: int, data: Data) -> None:
        super().__init__(cells, order, data)
        self._number()
        traces, boundary = Traces(self.boundary, self.element, self._dofs), self.boundary
        self._stretched = cells.inverses * np.sqrt(data.anisotropy)
        metric = self._stretched @ self._stretched.transpose(0, 2, 1)
        self._metric = np.ascontiguousarray(metric[:, *np.triu_indices(cells.dim)])
        self._metric *= cells.volumes[:, None]
        a = data.mean(cells.points(self.rule()))
        self._mean = self.matrices([lambda x: a], self.rule())[0] + self._transfer(traces)

        inner = [self._cell_loads(load, self.element.values).ravel() for load in data.loads]
        loads = np.array([np.bincount(self._dofs.ravel(), load) for load in inner])
        constants = self._constants(loads.sum(axis=1))
        self._loads = loads + [traces.integrate(load) for load in boundary.loads]
        self._vectors = np.vstack([traces.project(boundary.values[0]), traces.shares()])
        self._solve_at_anchor()

        self.energy, mixed = self._energies(a.reshape(cells.count, -1))
        u, *adjoints = self._vectors
        transferred = traces.integrate(boundary.transfer * traces.at_points(u))
        # G(u₀) + F(z₀) − a(u₀, z₀) is stationary, so errors in u₀ and z₀ enter only as a product.
        self.anchor = constants + [
            math.fsum(np.r_[g * u + (self._loads[0] - transferred) * z, -product * cells.volumes])
            for g, z, product in zip(self._loads[1:], adjoints, mixed, strict=True)
        ]
        self._totals = self.energy @ cells.volumes
        self._multiples = self._find_multiples(mixed @ cells.volumes)

    def _number(self) -> None:
        facets, fixed = self.boundary.facets, self.boundary.fixed
        dofs = number_nodes(self.cells.mesh.t, self.element)
        free = np.ones(dofs.max() + 1, dtype=bool)
        free[dofs[facets.cell[fixed, None], self.element.on_facets[facets.corner[fixed]]]] = False
        self.unknowns = int(free.sum())
        self._dofs = np.where(free, np.cumsum(free), self.unknowns + np.cumsum(~free))[dofs] - 1
        self._rows = len(free) if self.boundary.values.any() else self.unknowns
        self._pattern, self._slots = number_entries(self._dofs, self._rows)
        self.entries = len(self._pattern.columns)

    @staticmethod
    def _products(element: Element, points: Floats) -> Floats:
        gradients = element.gradients(points)
        first, second = np.tril_indices(element.count)
        products = gradients[first, :, None] * gradients[second, None, :]
        i, k = np.triu_indices(element.dim)
        return products[:, i, k] + (i != k)[:, None] * products[:, k, i]

    def _transfer(self, traces: Traces) -> Floats:
        """The entries of ∫ transfer·u·v over the boundary."""
        facets = self.boundary.transfer.max(axis=1) > 0
        i, k = np.tril_indices(traces.local.shape[1])
        rows, columns = traces.local[facets][:, i], traces.local[facets][:, k]
        slots = self._slots[
            self.boundary.facets.cell[facets, None], rows * (rows + 1) // 2 + columns
        ]
        masses = traces.masses(self.boundary.transfer, facets)[:, i, k]
        return np.bincount(slots.ravel() + 1, masses.ravel(), self.entries + 1)[1:].astype(float)

    def _solve_at_anchor(self) -> None:
        n, (starts, columns, values) = self.unknowns, self._pattern
        free = Rows(starts[: n + 1], columns[: starts[n]], values)
        self._solver = Solver(free, self._mean, self.element, self._from_linear)
        lower = self._pattern.matrix(self._mean)
        rights = self._loads[:, :n] - (self._vectors[:, : self._rows] @ lower)[:, :n]
        self._vectors[:, :n] = self._solver.solve_mean(rights)

    def _energies(self, a: Floats) -> tuple[Floats, Floats]:
        """The cell means of a₀|∇v|² for u₀ and each z₀, and those of a₀∇u₀·∇z₀."""
        rule = self.rule()
        table = self.element.gradients(rule.points).reshape(self.element.count, -1)
        squares, mixed = np.empty((2, len(self._vectors), self.cells.count))
        for start in range(0, self.cells.count, _CELLS_AT_ONCE):
            some = slice(start, start + _CELLS_AT_ONCE)
            local = self._vectors[:, self._dofs[some]]
            # Taking out a constant keeps the gradients' relative accuracy on small cells.
            reference = ((local - local[:, :, :1]) @ table).reshape(
                *local.shape[:2], -1, a.shape[1]
            )
            gradients = self._stretched[some].transpose(0, 2, 1) @ reference
            fluxes = gradients * (a[some] * rule.weights)[:, None]
            squares[:, some] = np.einsum("vcdq,vcdq->vc", fluxes, gradients)
            mixed[:, some] = np.einsum("cdq,vcdq->vc", fluxes[0], gradients)
        return squares, mixed[1:]

    def _find_multiples(self, mixed: Floats) -> Floats:
        """For each adjoint, the c with z₀ = c·u₀ + constant, or NaN if there is none."""
        u, adjoints = self._vectors[0], self._vectors[1:]
        factors = mixed / (self._totals[0] or 1.0)
        misfits = np.ptp(adjoints - np.outer(factors, u), axis=1)
        return np.where(misfits <= _PARALLEL * np.ptp(adjoints, axis=1), factors, np.nan)

    def _from_linear(self) -> sparse.csr_array:
        """Interpolation from linear elements on the same mesh."""
        n, corners = self.unknowns, self._dofs[:, : self.cells.dim + 1]
        places = np.empty(self._dofs.max() + 1, dtype=int)
        places[self._dofs.ravel()] = np.arange(self._dofs.size)
        cell, local = np.divmod(places[:n], self.element.count)
        vertices, weights = corners[cell], self.element.weights[local]
        rows, own = np.nonzero((vertices < n) & (weights > 0))
        used, columns = np.unique(vertices[rows, own], return_inverse=True)
        return sparse.csr_array((weights[rows, own], (rows, columns)), (n, len(used)))

    @cached_property
    def _edge_weights(self) -> Rows:
        """Those for which Σ w_ik·(v_i − v_k)² is about ∫a₀|∇v|²·u₀² over ∫a₀|∇u₀|²."""
        starts, columns, _ = self._pattern
        u = np.abs(self._vectors[0])
        products = np.repeat(u[: self._rows], np.diff(starts)) * u[columns]
        return Rows(starts, columns, -self._mean * products / (self._totals[0] or 1.0))

    @property
    def local(self) -> Floats:
        return self._vectors[:, self._dofs]

    @cached_property
    def _work(self) -> Floats:
        """u₀ in every lane, and room for three more vectors."""
        work = lanes.zeros(4, self._rows)
        work[0] = self._vectors[0, : self._rows, None]
        return work

    def changes(self, deltas: Floats, tolerance: Floats) -> Floats:
        out, allowances = (
            np.empty((len(deltas), lanes.WIDTH, len(self.anchor))),
            self._allowances(tolerance),
        )
        for delta, change in zip(deltas, out, strict=True):
            change[:] = self._change(delta, *allowances)
        return out.reshape(-1, len(self.anchor))

    def _change(self, delta: Floats, squared: float, plain: float | None) -> Floats:
        """With r = ΔA·u₀ and x ≈ A⁻¹r, it is −gᵀx − z₀ᵀ(r − A·x), for any number of outputs.

        The error is at most that of x times ‖ΔA·z₀‖, in the norms of A and A⁻¹. Where z₀ = c·u₀,
        the change is c·(rᵀA⁻¹r − u₀ᵀr), whose error is the square: half the iterations will do.
        """
        n, (u, r, x, product) = self.unknowns, self._work
        symmetric_product(self._pattern, delta, u, r, 0)
        linear, contrast = dot(u, r), self._solver.take(delta)
        if plain is None:
            form = self._solve(r[:n], x[:0], np.full(lanes.WIDTH, squared), 1e-16, contrast)
            return np.outer(form - linear, self._multiples)
        goal = np.minimum(squared, plain / contrast.clip(1e-30, 1e30))
        self._solve(r[:n], x[:n], goal, 1e-30, contrast)
        symmetric_product(self._pattern, delta, x, product, n)
        r[n:] -= product[n:]
        return -(self._loads[1:, :n] @ x[:n] + self._vectors[1:, : self._rows] @ r).T

    def _solve(
        self, r: Floats, x: Floats, goal: Floats, relative: float, contrast: Floats
    ) -> Floats:
        """rᵀA⁻¹r, which is seldom above a tenth of contrast·‖u₀‖². x is NaN wherever that is."""
        x.fill(0)
        task = Task(r, x, goal, relative, np.zeros(lanes.WIDTH))
        size = float(contrast.max() * self._totals[0]) / 10
        reduction = relative + (goal[0] / size if 0 < size < math.inf else 0)
        self._solver.solve(task, self._edge_weights, reduction)
        x[:1] += 0 * task.form
        return task.form

    def _allowances(self, tolerance: Floats) -> tuple[float, float | None]:
        """The squared error of x that the outputs with z₀ = c·u₀ allow, and that the others do."""
        plain = np.isnan(self._multiples)
        with np.errstate(all="ignore"):
            squared = np.fmin.reduce(tolerance / np.abs(self._multiples), initial=np.inf)
            others = np.fmin.reduce((tolerance**2 / self._totals[1:])[plain], initial=np.inf)
        return squared, others if plain.any() else None

    def solutions(self, delta: Floats, rtol: float, count: int) -> Floats:
        n, rights = self.unknowns, lanes.zeros(count, self._rows)
        vectors = np.repeat(self._vectors[:count, :, None], lanes.WIDTH, axis=2)
        for vector, r in zip(vectors, rights, strict=True):
            symmetric_product(self._pattern, delta, vector[: self._rows], r, 0)
        contrast = self._solver.take(delta)
        for vector, r in zip(vectors, rights, strict=True):
            x = self._work[2, :n]
            self._solve(r[:n], x, np.zeros(lanes.WIDTH), max(rtol, 1e-15) ** 2, contrast)
            vector[:n] -= x
        return vectors[:, self._dofs]
