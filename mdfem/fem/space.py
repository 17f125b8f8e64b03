"""A finite element space on one mesh: assembles batches of matrices and solves with them."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mdfem.fem import lanes
from mdfem.fem.conditions import Conditions
from mdfem.fem.data import Data
from mdfem.fem.element import lagrange_element
from mdfem.fem.lanes import kernel, load, spread, store
from mdfem.mesh.jumps import Spatial
from mdfem.mesh.quadrature import Cells, Rule, simplex_rule
from mdfem.problem.functional import Form
from mdfem.types import Floats


class Space(ABC):
    """Solves the problem at the anchor, and gives the change in each G(u) for changes in a.

    A symmetric matrix is the vector of its stored entries, on a pattern that all share. With
    A = A₀ + ΔA and the solution u₀ at the anchor, u − u₀ solves A·(u − u₀) = −ΔA·u₀. So rounding
    errors scale with the change and not with G. Throughout, u stands for u − `data.offset`.
    """

    entries: int
    unknowns: int
    anchor: Floats
    """G(u₀) for each output."""
    energy: Floats
    """The cell means of a₀|∇v|² for u₀ and then each adjoint z₀, of shape (1 + outputs, cells)."""
    _slots: NDArray[np.integer]
    """For each cell and pair of its basis functions, the matrix entry, or −1 for none."""
    _metric: Floats
    """For each cell, the factors of the reference tables."""

    def __init__(self, cells: Cells, order: int, data: Data) -> None:
        self.cells, self.order, self.data = cells, order, data
        self.element = lagrange_element(cells.dim, order)
        self.boundary = Conditions(cells, order, data)
        self._tables: dict[Rule, Floats] = {}

    def rule(self, subdivisions: int = 0) -> Rule:
        return simplex_rule(self.cells.dim, self.order + 1, subdivisions)

    def assemble(self, coefficients: Floats, rule: Rule, out: Floats) -> None:
        """Add to `out` the stiffness matrices for lanes of coefficients at the rule's points."""
        if rule not in self._tables:
            table = self._table(rule).reshape(-1, len(rule.weights))
            self._tables[rule] = np.pad(table, ((0, -len(table) % 4), (0, 0)))
        _assemble(coefficients, self._tables[rule], self._metric, self._slots, out)

    def matrices(self, functions: list[Spatial], rule: Rule) -> Floats:
        """The stiffness matrices of up to `lanes.WIDTH` coefficients, a row each."""
        points = self.cells.points(rule)
        values, out = lanes.zeros(points.shape[1]), lanes.zeros(self.entries)
        for lane, function in enumerate(functions):
            values[:, lane] = function(points)
        self.assemble(values, rule, out)
        return out[:, : len(functions)].T.copy()

    def _cell_loads(self, load: Form, shapes: Callable[[Floats], Floats]) -> Floats:
        """A density and a point mass applied to shape functions, of shape (cells, functions)."""
        cells, rule = self.cells, simplex_rule(self.cells.dim, self.order + 2)
        table = (shapes(rule.points) * rule.weights).T
        loads = np.zeros((cells.count, table.shape[1]))
        if load.weight is not None and load.weight.constant:
            loads += np.outer(cells.volumes * load.weight(cells.origins[:, :1]), table.sum(axis=0))
        elif load.weight is not None:
            values = load.weight(cells.points(rule)).reshape(cells.count, -1)
            loads += cells.volumes[:, None] * (values @ table)
        if load.point is not None:
            cell, position = cells.locate(load.point)
            loads[cell] += shapes(position[:, None])[:, 0]
        return loads

    def _constants(self, totals: Floats) -> Floats:
        """What each output has besides its share of u − offset, from the totals of the loads."""
        return self.boundary.constants + self.data.offset * totals[1:]

    def at_vertices(self, local: Floats) -> Floats:
        """u itself at the mesh's vertices, from nodal values (cells, nodes, …) of u − offset."""
        values = np.empty((self.cells.mesh.p.shape[1], *local.shape[2:]))
        values[self.cells.mesh.t.T] = local[:, : self.cells.dim + 1]
        return values + self.data.offset

    @abstractmethod
    def _table(self, rule: Rule) -> Floats:
        """Weighted products of reference derivatives, of shape (pairs, metric factors, points)."""

    @property
    @abstractmethod
    def local(self) -> Floats:
        """u₀ and each adjoint at the element's nodes, of shape (1 + outputs, cells, nodes)."""

    @abstractmethod
    def changes(self, deltas: Floats, tolerance: Floats) -> Floats:
        """G(u) − G(u₀) for matrices ΔA of shape (batches, entries, WIDTH), which are used up.

        The shape is (batches·WIDTH, outputs), with NaN where A₀ + ΔA is not positive definite.
        """

    @abstractmethod
    def solutions(self, delta: Floats, rtol: float, count: int) -> Floats:
        """The first `count` rows of `local` for A₀ + ΔA, of shape (count, cells, nodes, WIDTH).

        `delta`, (entries, WIDTH), is used up. The energy error is `rtol` times that of `local`.
        """


@kernel
def _assemble(
    coefficients: Floats, table: Floats, metric: Floats, slots: NDArray[np.integer], out: Floats
) -> None:
    """`table` has a row for each pair and factor, and is padded to a multiple of four rows."""
    size, factors = table.shape[1], metric.shape[1]
    integrals = np.empty((len(table), lanes.WIDTH))
    for cell in range(len(slots)):
        for row in range(0, len(table), 4):
            # Four sums at a time, so that no addition waits for the one before.
            a = b = c = d = spread(0.0)
            for q in range(size):
                value = load(coefficients, cell * size + q)
                a += table[row, q] * value
                b += table[row + 1, q] * value
                c += table[row + 2, q] * value
                d += table[row + 3, q] * value
            store(integrals, row, a)
            store(integrals, row + 1, b)
            store(integrals, row + 2, c)
            store(integrals, row + 3, d)
        for pair in range(slots.shape[1]):
            slot = slots[cell, pair]
            if slot >= 0:
                entry = load(out, slot)
                for factor in range(factors):
                    entry += metric[cell, factor] * load(integrals, pair * factors + factor)
                store(out, slot, entry)
