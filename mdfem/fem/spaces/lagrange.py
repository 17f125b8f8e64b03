"""Lagrange elements on triangles and tetrahedra, solved by batched conjugate gradients."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from mdfem.fem.element import Element
from mdfem.fem.linalg.solver import Solver
from mdfem.fem.linalg.sparse import Rows
from mdfem.fem.spaces.data import Data
from mdfem.fem.spaces.numbering import number_entries, number_nodes
from mdfem.fem.spaces.perturbation import Perturbation, System
from mdfem.fem.spaces.space import Loading, Solved, Space
from mdfem.fem.spaces.traces import Traces
from mdfem.mesh.quadrature import Cells
from mdfem.support import lanes
from mdfem.types import Floats, Ints, Mask

_CELLS_AT_ONCE = 2**12


class LagrangeSpace(Space):
    """The unknowns come first. Matrices have rows for the fixed nodes only if those are not 0."""

    def __init__(self, cells: Cells, order: int, data: Data) -> None:
        super().__init__(cells, order, data)
        self._number()
        traces, boundary = Traces(self.boundary, self.element, self._dofs), self.boundary
        self._stretched = cells.inverses * np.sqrt(data.anisotropy)
        a = data.mean(cells.points(self.rule())).reshape(cells.count, -1)
        mean = self.matrices([lambda x: a.ravel()], self.rule())[0]
        mean += self._transfer(traces, boundary.transfer)
        system = self._system(mean, traces)

        inner = [self.nodal_loads(load).ravel() for load in data.loads]
        loads = np.array([np.bincount(self._dofs.ravel(), load) for load in inner], dtype=float)
        constants = self._constants(loads.sum(axis=1))
        self._sources, self.source = loads[0].copy(), float(loads[0].sum())
        loads += [traces.integrate(load) for load in boundary.loads]
        shares = traces.shares(boundary.values[1:, :, 0])
        self._vectors = vectors = np.vstack([traces.project(boundary.values[0]), shares])
        system.solve(loads, vectors)
        self.energy, mixed = self._energies(a)
        if system.is_leaky(vectors, self.energy @ cells.volumes):
            system.refine(loads, vectors)
            self.energy, mixed = self._energies(a)

        u, *adjoints = vectors
        remainder = loads[0] - traces.integrate(boundary.transfer * traces.at_points(u))
        # G(u₀) + F(z₀) − a(u₀, z₀) is stationary, so errors in u₀ and z₀ enter only as a product.
        self.anchor = constants + [
            math.fsum(np.r_[g * u + remainder * z, -product * cells.volumes].tolist())
            for g, z, product in zip(loads[1:], adjoints, mixed, strict=True)
        ]
        totals = self.energy @ cells.volumes, mixed @ cells.volumes
        self._perturbation = Perturbation(system, loads, vectors, *totals)

    def _number(self) -> None:
        facets, fixed = self.boundary.facets, self.boundary.fixed
        dofs = number_nodes(self.cells.mesh.t, self.element)
        free = np.ones(dofs.max() + 1, dtype=bool)
        free[dofs[facets.cell[fixed, None], self.element.on_facets[facets.corner[fixed]]]] = False
        self.unknowns = int(free.sum())
        self._dofs = np.where(free, np.cumsum(free), self.unknowns + np.cumsum(~free))[dofs] - 1
        values = (own.given["value"] for own in self.data.parts.conditions.values() if own.fixed)
        self._values_vary = any(value.uncertain for value in values)
        self._rows = len(free) if self._values_vary or self.boundary.values.any() else self.unknowns
        self._pattern, self._slots = number_entries(self._dofs, self._rows)
        self.entries = len(self._pattern.columns)

    @staticmethod
    def _products(element: Element, points: Floats) -> Floats:
        gradients = element.gradients(points)
        first, second = np.tril_indices(element.count)
        products = gradients[first, :, None] * gradients[second, None, :]
        i, k = np.triu_indices(element.dim)
        return products[:, i, k] + (i != k)[:, None] * products[:, k, i]

    def _transfer(self, traces: Traces, transfer: Floats) -> Floats:
        """The entries of ∫ transfer·u·v over the boundary."""
        facets = np.abs(transfer).max(axis=1) > 0
        i, k = np.tril_indices(traces.local.shape[1])
        rows, columns = traces.local[facets][:, i], traces.local[facets][:, k]
        cells = self.boundary.facets.cell[facets, None]
        slots = self._slots[cells, rows * (rows + 1) // 2 + columns]
        masses = traces.masses(transfer, facets)[:, i, k]
        return np.bincount(slots.ravel() + 1, masses.ravel(), self.entries + 1)[1:].astype(float)

    def _system(self, mean: Floats, traces: Traces) -> System:
        n, (starts, columns, values) = self.unknowns, self._pattern
        free = Rows(starts[: n + 1], columns[: starts[n]], values)
        whole = np.ones(self._dofs.max() + 1)
        whole[self._dofs[self._dofs.max(axis=1) >= self._rows]] = 0
        sums = traces.integrate(self.boundary.transfer)
        solver = Solver(free, mean, self.element, self._from_linear, self._flat)
        return System(self._pattern, mean, whole[: self._rows], sums[: self._rows], solver)

    def _energies(self, a: Floats) -> tuple[Floats, Floats]:
        """The cell means of a₀|∇v|² for u₀ and each z₀, and those of a₀∇u₀·∇z₀."""
        rule = self.rule()
        table = self.element.gradients(rule.points).reshape(self.element.count, -1)
        squares, mixed = np.empty((2, len(self._vectors), self.cells.count))
        for start in range(0, self.cells.count, _CELLS_AT_ONCE):
            some = slice(start, start + _CELLS_AT_ONCE)
            local = self._vectors[:, self._dofs[some]]
            # Taking out a constant keeps the gradients' relative accuracy on small cells.
            slopes = (local - local[:, :, :1]) @ table
            reference = slopes.reshape(*local.shape[:2], -1, a.shape[1])
            gradients = self._stretched[some].transpose(0, 2, 1) @ reference
            fluxes = gradients * (a[some] * rule.weights)[:, None]
            squares[:, some] = np.einsum("vcdq,vcdq->vc", fluxes, gradients)
            mixed[:, some] = np.einsum("cdq,vcdq->vc", fluxes[0], gradients)
        return squares, mixed[1:]

    def inflows(self, parts: Mask) -> Floats:
        """At a fixed node i, the residual a(u₀, φ_i) − ℓ(φ_i) is the moment of the inflow."""
        boundary, traces = self.boundary, Traces(self.boundary, self.element, self._dofs)
        given = boundary.loads[0] - boundary.transfer * traces.at_points(self._vectors[0])
        residuals, rule = -traces.integrate(given), self.rule()
        gradients = self.element.gradients(rule.points)
        outer = np.flatnonzero(self._dofs.max(axis=1) >= self.unknowns)
        for some in np.array_split(outer, 1 + len(outer) // _CELLS_AT_ONCE) if len(outer) else ():
            cells, dofs = Cells.of(self.cells.mesh.p, self.cells.mesh.t[:, some]), self._dofs[some]
            a = self.data.mean(cells.points(rule)).reshape(len(some), 1, -1)
            u = self._vectors[0, dofs] - self._vectors[0, dofs[:, :1]]
            metric = self._stretched[some] @ self._stretched[some].transpose(0, 2, 1)
            fluxes = metric @ np.tensordot(u, gradients, 1) * a * rule.weights
            local = np.tensordot(fluxes, gradients, ((1, 2), (1, 2))) * cells.volumes[:, None]
            residuals += np.bincount(dofs.ravel(), local.ravel(), len(residuals))
        fixed = traces.shares((parts & boundary.fixed).astype(float)) @ (residuals - self._sources)
        return fixed + parts @ (given * boundary.weights).sum(axis=1)

    def _flat(self, aspect: float) -> Ints:
        """The unknowns of the cells that, with the anisotropy, have more than this aspect ratio."""
        nodes = np.unique(self._dofs[np.linalg.cond(self._stretched) > aspect])
        return nodes[nodes < self.unknowns]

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

    @property
    def local(self) -> Floats:
        return self._vectors[:, self._dofs]

    def changes(self, deltas: Floats, tolerance: Floats) -> Floats:
        return self._perturbation.changes(deltas, tolerance)

    @cached_property
    def _traces(self) -> Traces:
        return Traces(self.boundary, self.element, self._dofs)

    @cached_property
    def _summation(self) -> sparse.csc_array:
        """The matrix that adds up, for each node, what the cells around it give it."""
        size = self._dofs.size
        return sparse.csc_array((np.ones(size), self._dofs.ravel(), np.arange(size + 1)))

    def solve(self, deltas: Floats, loading: Loading, tolerance: Floats) -> Solved:
        traces, rows, adjoints = self._traces, self._rows, self._vectors[1:, : self._rows]
        u, residuals = lanes.empty(len(deltas), len(self._sources)), []
        u[:] = self._vectors[0, :, None]
        for batch, delta in enumerate(deltas):
            sources, transfer = self._sources[:, None], loading.transfer[batch]
            if loading.source is not None:
                by_cell = self.integrate(loading.source[batch], self.element.values)
                sources = self._summation @ by_cell.reshape(-1, lanes.WIDTH)
            if self._values_vary:
                traces.project_lanes(loading.values[batch], u[batch])
            changed = transfer - self.boundary.transfer[..., None]
            for lane in np.flatnonzero(changed.any(axis=(0, 1))):
                delta[:, lane] += self._transfer(traces, changed[..., lane])
            load = (sources + traces.integrate_lanes(loading.loads[batch]))[:rows]
            sums, own = traces.integrate_lanes(transfer)[:rows], u[batch, :rows]
            residuals.append(adjoints @ self._perturbation.solve(delta, load, sums, own, tolerance))
        on_facets = np.reshape([traces.evaluation @ own for own in u], loading.loads.shape)
        return Solved(u[:, self._dofs], on_facets, np.array(residuals))

    def solutions(self, deltas: Floats, rtol: float) -> Floats:
        return np.array([self._solved(delta, rtol, 1)[0][0] for delta in deltas])

    def with_adjoints(self, delta: Floats, rtol: float) -> tuple[Floats, Floats]:
        return self._solved(delta, rtol, len(self._vectors))

    def _solved(self, delta: Floats, rtol: float, count: int) -> tuple[Floats, Floats]:
        vectors = np.repeat(self._vectors[:count, :, None], lanes.WIDTH, axis=2)
        changes = self._perturbation.solutions(delta, rtol, vectors)
        return vectors[:, self._dofs], changes
