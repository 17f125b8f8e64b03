"""Finite elements on an interval, solved for the derivative.

The derivative of a continuous P_p function is any piecewise P_(p−1) function g. In a Legendre
basis the Galerkin equations fall apart into a p×p system M_K g_K = b_K + C·e_K on each cell, tied
together by the one flux constant C, which the two ends determine. The solution is the usual
Galerkin one, but nothing is ill-conditioned: rounding does not grow as h → 0.
"""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legint, legval, legvander

from mdfem.fem.element import Element
from mdfem.fem.spaces.data import Data
from mdfem.fem.spaces.space import Loading, Solved, Space
from mdfem.mesh.quadrature import Cells
from mdfem.support import lanes
from mdfem.support.lanes import inlined, kernel, load, spread, store
from mdfem.types import Floats, Mask


class LineSpace(Space):
    """The unknowns are the coefficients of h·u′. The last, the constant, is u's rise on a cell."""

    def __init__(self, cells: Cells, order: int, data: Data) -> None:
        super().__init__(cells, order, data)
        self._pairs = np.tril_indices(order)
        self.entries = cells.count * len(self._pairs[0])
        self.unknowns = cells.count * order + 1 - int(self.boundary.fixed.sum())
        self._slots = np.arange(self.entries, dtype=np.int32).reshape(cells.count, -1)
        self._mean = self.matrices([data.mean], self.rule())[0]

        self._left_to_right = ends = np.argsort(self.boundary.facets.centres[0])
        self._fixed, self._transfer = self.boundary.fixed[ends], self.boundary.transfer[ends, 0]
        values, applied = self.boundary.values[:, ends, 0], self.boundary.loads[:, ends, 0]
        self._given = np.where(self._fixed, values, applied)
        loads = np.array([self._cell_loads(load, self._shapes) for load in data.loads])
        self._loads, self._totals = _lifted(loads)

        blocks = self._blocks(self._mean)
        self._slopes, self._ends, inflows = self._solve(blocks)
        self.source, self._inflows = float(self._totals[0]), inflows[0, np.argsort(ends)]
        self._stresses = np.einsum("cij,ncj->nci", blocks, self._slopes)
        self.energy = (self._stresses * self._slopes).sum(axis=2) / cells.volumes
        self._rises = self._slopes[1:, :, -1].sum(axis=1)
        self._resistance = float(
            sum(1 / h if h else math.inf for h in self._transfer[~self._fixed])
        )
        inside = [math.fsum(row) for row in (self._stresses[0] * self._slopes[1:]).sum(axis=2)]
        # By Green's formula, from which only the terms of the fixed ends remain.
        at_fixed = (applied - inflows) * values[0] - inflows[0] * values
        at_ends = np.where(self._fixed, at_fixed, self._transfer * self._ends[0] * self._ends)
        self.anchor = self._constants(self._totals) + inside + at_ends[1:].sum(axis=1)

    def metric(self, anisotropy: Floats) -> Floats:
        return anisotropy / self.cells.volumes[:, None]

    @staticmethod
    def _products(element: Element, points: Floats) -> Floats:
        values = legvander(2 * points[0] - 1, element.order - 1).T[::-1]
        first, second = np.tril_indices(element.order)
        return (values[first] * values[second])[:, None]

    def _shapes(self, points: Floats) -> Floats:
        """The primitives of the basis, and the constant."""
        primitives = legint(np.eye(self.order)[:, ::-1], lbnd=-1, scl=0.5)
        return np.vstack([legval(2 * points[0] - 1, primitives), np.ones(points.shape[1])])

    def _blocks(self, entries: Floats) -> Floats:
        blocks = np.empty((self.cells.count, self.order, self.order))
        blocks[:, *self._pairs] = blocks[:, *self._pairs[::-1]] = entries[self._slots]
        return blocks

    def _solve(self, blocks: Floats) -> tuple[Floats, Floats, Floats]:
        """For u and each adjoint: the unknowns, and the value and the inflow q at both ends."""
        inverses = np.linalg.inv(blocks)
        free, unit = np.einsum("cij,ncj->nci", inverses, self._loads), inverses[:, -1]
        rise, resistance = np.array([math.fsum(g[:, -1]) for g in free]), math.fsum(unit[:, -1])
        ends, inflows = self._at_ends(rise, resistance, self._totals, self._given, self._transfer)
        return free + np.multiply.outer(inflows[:, 1], unit), ends, inflows

    def _at_ends(
        self, rise: Floats, resistance: Floats | float, totals: Floats, given: Floats, h: Floats
    ) -> tuple[Floats, Floats]:
        """u and q at both ends, if u rises by `rise` + `resistance`·q_right from left to right.

        Each end has α·q + β·u = `given`, where β is 1 or the transfer `h`. The two inflows and the
        `totals` of the loads add up to 0.
        """
        alpha, beta = 1.0 - self._fixed, np.where(self._fixed, 1.0, h).T
        left, right = given[:, 0] + alpha[0] * totals, given[:, 1] - beta[1] * rise
        across = alpha[1] + beta[1] * resistance
        determinant = beta[0] * across + alpha[0] * beta[1]
        inflow = (beta[0] * right - beta[1] * left) / determinant
        start = (across * left + alpha[0] * right) / determinant
        ends = np.column_stack([start, start + rise + inflow * resistance])
        return ends, np.column_stack([-totals - inflow, inflow])

    def solve(self, deltas: Floats, loading: Loading, tolerance: Floats) -> Solved:
        loads, totals = self._loads[0, ..., None], self._totals[:1]
        if loading.source is not None:
            loads, totals = _lifted(_in_rows(self.integrate(loading.source, self._shapes)))
            loads = _from_rows(loads)
        left_to_right = self._left_to_right
        values, applied, h = (_in_rows(own)[:, left_to_right, 0] for own in loading[1:])
        given = np.where(self._fixed, values, applied)
        local, ends, inflows = self._solve_batches(deltas, loads, totals, given, h)
        outflows = -inflows @ self.boundary.values[1:, left_to_right, 0].T
        return Solved(*map(_from_rows, (local, ends[:, left_to_right, None], outflows)))

    def _solve_batches(
        self, deltas: Floats, loads: Floats, totals: Floats, given: Floats, h: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The nodal values, and the value and the inflow at both ends, with a row for each lane."""
        free, unit = lanes.empty(2, len(deltas), self.cells.count, self.order)
        free[:] = loads
        _solve_cells(deltas, self._mean, free, unit, (0,) * self.order)
        free, unit = _in_rows(free), _in_rows(unit)
        rise, resistance = free[..., -1].sum(axis=1), unit[..., -1].sum(axis=1)
        ends, inflows = self._at_ends(rise, resistance, totals, given, h)
        return self._at_nodes(free + inflows[:, 1, None, None] * unit, ends), ends, inflows

    def _at_nodes(self, slopes: Floats, ends: Floats) -> Floats:
        starts = ends[:, :1] + _running_sums(slopes[:, :, -1]) - slopes[:, :, -1]
        return np.dstack([slopes, starts]) @ self._shapes_at_nodes

    @cached_property
    def _shapes_at_nodes(self) -> Floats:
        return self._shapes(self.element.nodes)

    @property
    def local(self) -> Floats:
        return self._at_nodes(self._slopes, self._ends)

    def inflows(self, parts: Mask) -> Floats:
        return parts @ self._inflows

    def solutions(self, deltas: Floats, rtol: float) -> Floats:
        return self._solutions(deltas, 0)

    def with_adjoints(self, delta: Floats, rtol: float) -> tuple[Floats, Floats]:
        nodal = [self._solutions(delta[None], k)[0] for k in range(len(self._loads))]
        return np.array(nodal), self.changes(delta[None], 0 * self.anchor).T

    def _solutions(self, deltas: Floats, k: int) -> Floats:
        """Those of u if k is 0, and else of an adjoint."""
        data = self._loads[k, ..., None], self._totals[k : k + 1], self._given[k : k + 1]
        return _from_rows(self._solve_batches(deltas, *data, self._transfer)[0])

    def changes(self, deltas: Floats, tolerance: Floats) -> Floats:
        out, basis = lanes.empty(len(deltas), len(self.anchor)), (0,) * self.order
        u, stresses = self._slopes[0], self._stresses[1:]
        _changes(deltas, self._mean, u, stresses, self._rises, self._resistance, out, basis)
        return out.transpose(0, 2, 1).reshape(-1, len(self.anchor))


def _lifted(loads: Floats) -> tuple[Floats, Floats]:
    """From loads (n, cells, shapes) to those on the unknowns, and their totals.

    A rise over one cell lifts all cells to its right, and so takes their whole load.
    """
    lifted = _running_sums(loads[:, ::-1, -1])[:, ::-1]
    loads[:, :-1, -2] += lifted[:, 1:]
    return loads[:, :, :-1], lifted[:, 0]


def _in_rows(batches: Floats) -> Floats:
    """From (batches, …, WIDTH) to (batches·WIDTH, …)."""
    return np.moveaxis(batches, -1, 1).reshape(-1, *batches.shape[1:-1])


def _from_rows(rows: Floats) -> Floats:
    return np.moveaxis(rows.reshape(-1, lanes.WIDTH, *rows.shape[1:]), 1, -1)


def _running_sums(terms: Floats) -> Floats:
    """Cumulative sums along the rows, each addition's rounding recovered by Knuth's two-sum."""
    sums = np.cumsum(terms, axis=1)
    before = np.pad(sums[:, :-1], ((0, 0), (1, 0)))
    taken = sums - before
    return sums + np.cumsum((before - (sums - taken)) + (terms - taken), axis=1)


@kernel
def _changes(
    deltas: Floats,
    mean: Floats,
    slopes: Floats,
    stresses: Floats,
    rises: Floats,
    resistance: float,
    out: Floats,
    basis: tuple[int, ...],
) -> None:
    """−σᵀa − C·(eᵀz₀ − σᵀb) for each output's σ = M₀z₀, with a = M⁻¹ΔM·u₀ and b = M⁻¹e.

    The unknowns change by C·b − a. The flux changes by C = eᵀa/(eᵀb + `resistance` of the ends).
    The length of a tuple is part of its type, so `basis` lets the compiler unroll the loops.
    """
    outputs, cells, order = len(stresses), len(slopes), len(basis)
    pairs, last = order * (order + 1) // 2, order - 1
    block, least = np.empty((pairs, lanes.WIDTH)), np.empty(lanes.WIDTH)
    a, b = np.empty((order, lanes.WIDTH)), np.empty((order, lanes.WIDTH))
    with_a, with_b = np.empty((outputs, lanes.WIDTH)), np.empty((outputs, lanes.WIDTH))
    for batch in range(len(deltas)):
        delta = deltas[batch]
        e_a = e_b = spread(0.0)
        least[:], with_a[:], with_b[:] = np.inf, 0.0, 0.0
        for cell in range(cells):
            first = cell * pairs
            for i in range(order):
                r = spread(0.0)
                for k in range(order):
                    r += slopes[cell, k] * load(delta, first + _pair(max(i, k), min(i, k)))
                store(a, i, r)
            for pair in range(pairs):
                store(block, pair, mean[first + pair] + load(delta, first + pair))
            _eliminate(block, a, b, least, order)
            e_a += load(a, last)
            e_b += load(b, last)
            for output in range(outputs):
                sum_a = sum_b = spread(0.0)
                for i in range(order):
                    sum_a += stresses[output, cell, i] * load(a, i)
                    sum_b += stresses[output, cell, i] * load(b, i)
                store(with_a, output, load(with_a, output) + sum_a)
                store(with_b, output, load(with_b, output) + sum_b)
        flux = e_a / (resistance + e_b)
        for output in range(outputs):
            diverted = flux * (rises[output] - load(with_b, output))
            store(out[batch], output, 0.0 - load(with_a, output) - diverted)
        for lane in range(lanes.WIDTH):
            if not least[lane] > 0:
                out[batch, :, lane] = np.nan


@kernel
def _solve_cells(
    deltas: Floats, mean: Floats, a: Floats, b: Floats, basis: tuple[int, ...]
) -> None:
    """`_eliminate` for each batch and cell. a becomes NaN where M is not positive definite."""
    order = len(basis)
    pairs = order * (order + 1) // 2
    block, least = np.empty((pairs, lanes.WIDTH)), np.empty(lanes.WIDTH)
    for batch in range(len(deltas)):
        least[:] = np.inf
        for cell in range(a.shape[1]):
            for pair in range(pairs):
                entry = cell * pairs + pair
                store(block, pair, mean[entry] + load(deltas[batch], entry))
            _eliminate(block, a[batch, cell], b[batch, cell], least, order)
        for lane in range(lanes.WIDTH):
            if not least[lane] > 0:
                a[batch, :, :, lane] = np.nan


@inlined
def _eliminate(block: Floats, a: Floats, b: Floats, least: Floats, order: int) -> None:
    """a ← M⁻¹a and b ← M⁻¹e for the last unit vector e. `least` keeps the least pivot."""
    for k in range(order):
        for lane in range(lanes.WIDTH):
            least[lane] = min(least[lane], block[_pair(k, k), lane])
        inverse = 1.0 / load(block, _pair(k, k))
        for i in range(order - 1, k, -1):
            factor = load(block, _pair(i, k)) * inverse
            store(a, i, load(a, i) - factor * load(a, k))
            for m in range(k + 1, i + 1):
                entry = load(block, _pair(i, m)) - factor * load(block, _pair(m, k))
                store(block, _pair(i, m), entry)
            store(block, _pair(i, k), factor)
        store(a, k, load(a, k) * inverse)
        store(b, k, inverse)
    for k in range(order - 2, -1, -1):
        a_k, b_k = load(a, k), spread(0.0)
        for i in range(k + 1, order):
            a_k -= load(block, _pair(i, k)) * load(a, i)
            b_k -= load(block, _pair(i, k)) * load(b, i)
        store(a, k, a_k)
        store(b, k, b_k)


@kernel
def _pair(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column
