"""Finite elements on an interval, solved for the derivative.

The derivative of a continuous P_p function that vanishes at both ends is any piecewise P_(p−1)
function g with ∫g = 0. In a Legendre basis the Galerkin equations fall apart into a p×p system
M_K g_K = b_K + C·e_K on each cell, tied together by the one flux constant C. The solution is the
usual Galerkin one, but nothing is ill-conditioned: rounding does not grow as h → 0.
"""

import math

import numpy as np
from numpy.polynomial import Legendre

from mdfem.fem import lanes
from mdfem.fem.lanes import kernel, load, spread, store
from mdfem.fem.space import Data, Space
from mdfem.mesh.jumps import Spatial
from mdfem.mesh.quadrature import Cells, Rule
from mdfem.types import Floats


class LineSpace(Space):
    """The unknowns are the coefficients of h·u′. The last, the constant, is u's rise on a cell."""

    def __init__(self, cells: Cells, order: int, data: Data) -> None:
        super().__init__(cells, order)
        self._basis = [Legendre.basis(k, domain=[0, 1]) for k in reversed(range(order))]
        self._pairs = np.tril_indices(order)
        self.entries = cells.count * len(self._pairs[0])
        self.unknowns = cells.count * order - 1
        self._slots = np.arange(self.entries).reshape(cells.count, -1)
        self._metric = 1 / cells.volumes[:, None]
        self._mean = self.matrices([data.mean], self.rule())[0]

        blocks = np.empty((cells.count, order, order))
        blocks[:, *self._pairs] = blocks[:, *self._pairs[::-1]] = self._mean[self._slots]
        loads = np.array([self._load(data.source), self._load(data.functional)])
        inverses = np.linalg.inv(blocks)
        free, unit = np.einsum("cij,ncj->nci", inverses, loads), inverses[:, -1]
        flux = [math.fsum(g[:, -1]) / math.fsum(unit[:, -1]) for g in free]
        self._solutions = free - np.multiply.outer(flux, unit)
        stresses = np.einsum("cij,ncj->nci", blocks, self._solutions)
        self.anchor = math.fsum((stresses[0] * self._solutions[1]).sum(axis=1))
        self.energy = (stresses * self._solutions).sum(axis=2) / cells.volumes

    def _table(self, rule: Rule) -> Floats:
        values = np.array([function(rule.points[0]) for function in self._basis])
        return (values[self._pairs[0]] * values[self._pairs[1]] * rule.weights)[:, None]

    def _load(self, load: Spatial | Floats) -> Floats:
        def shapes(points: Floats) -> Floats:
            primitives = [function.integ(lbnd=0)(points[0]) for function in self._basis]
            return np.array([*primitives, np.ones(points.shape[1])])

        # A rise over one cell lifts all cells to its right, and so takes their whole load.
        loads = self._cell_loads(load, shapes)
        loads[:-1, -2] += np.cumsum(loads[:0:-1, -1], dtype=np.longdouble)[::-1]
        return loads[:, :-1]

    def changes(self, deltas: Floats, tolerance: float) -> Floats:
        out = lanes.zeros(len(deltas))
        _changes(deltas, self._mean, self._solutions, out)
        return out.ravel()

    def vertex_values(self) -> Floats:
        return np.append(0.0, np.cumsum(self._solutions[0, :, -1]))


@kernel
def _changes(deltas: Floats, mean: Floats, solutions: Floats, out: Floats) -> None:
    """sᵀM⁻¹r − (sᵀM⁻¹e)(eᵀM⁻¹r)/(eᵀM⁻¹e) − z₀ᵀr over all cells, with r = ΔM u₀ and s = ΔM z₀."""
    _, cells, order = solutions.shape
    pairs = order * (order + 1) // 2
    block = np.empty((pairs, lanes.WIDTH))
    r, s = np.empty((order, lanes.WIDTH)), np.empty((order, lanes.WIDTH))
    least = np.empty(lanes.WIDTH)
    for batch in range(len(deltas)):
        delta = deltas[batch]
        total = e_r = e_s = e_e = spread(0.0)
        least[:] = np.inf
        for cell in range(cells):
            u, z, first = solutions[0, cell], solutions[1, cell], cell * pairs
            for i in range(order):
                r_i = s_i = spread(0.0)
                for k in range(order):
                    entry = load(delta, first + _pair(max(i, k), min(i, k)))
                    r_i += u[k] * entry
                    s_i += z[k] * entry
                store(r, i, r_i)
                store(s, i, s_i)
                total -= z[i] * r_i
            for pair in range(pairs):
                store(block, pair, mean[first + pair] + load(delta, first + pair))
            for k in range(order):
                for lane in range(lanes.WIDTH):
                    least[lane] = min(least[lane], block[_pair(k, k), lane])
                inverse = 1.0 / load(block, _pair(k, k))
                r_k, s_k = load(r, k), load(s, k)
                total += s_k * r_k * inverse
                for i in range(k + 1, order):
                    factor = load(block, _pair(i, k)) * inverse
                    store(r, i, load(r, i) - factor * r_k)
                    store(s, i, load(s, i) - factor * s_k)
                    for m in range(k + 1, i + 1):
                        entry = load(block, _pair(i, m)) - factor * load(block, _pair(m, k))
                        store(block, _pair(i, m), entry)
            # e is the last unit vector, so the last pivot gives all products with it.
            e_r += r_k * inverse
            e_s += s_k * inverse
            e_e += inverse
        store(out, batch, total - e_s * e_r / e_e)
        for lane in range(lanes.WIDTH):
            if not least[lane] > 0:
                out[batch, lane] = np.nan


@kernel
def _pair(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column
