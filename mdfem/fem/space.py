"""A finite element space on one mesh: assembles batches of matrices and solves with them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mdfem.fem import lanes
from mdfem.fem.lanes import kernel, load, spread, store
from mdfem.mesh.jumps import Spatial
from mdfem.mesh.quadrature import Cells, Rule, simplex_rule
from mdfem.types import Floats, Ints


@dataclass(frozen=True)
class Data:
    """The problem at the anchor: a₀, f, and G as a weight or as a point."""

    mean: Spatial
    source: Spatial
    functional: Spatial | Floats


class Space(ABC):
    """Solves the problem at the anchor, and gives the change in G(u) for changes in a.

    A symmetric matrix is the vector of its stored entries, on a pattern that all share.
    With A = A₀ + ΔA, the solution u₀ and the adjoint solution z₀ at the anchor,

        G(u) − G(u₀) = (ΔA z₀)ᵀ A⁻¹ (ΔA u₀) − z₀ᵀ ΔA u₀,

    so rounding errors scale with the change and not with G.
    """

    entries: int
    unknowns: int
    anchor: float
    """G(u₀)."""
    energy: Floats
    """The cell means of a₀|∇u₀|² and of a₀|∇z₀|², of shape (2, cells)."""
    _slots: Ints
    """For each cell and pair of its basis functions, the matrix entry, or −1 for none."""
    _metric: Floats
    """For each cell, the factors of the reference tables."""

    def __init__(self, cells: Cells, order: int) -> None:
        self.cells, self.order = cells, order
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

    def _cell_loads(self, load: Spatial | Floats, shapes: Callable[[Floats], Floats]) -> Floats:
        """A density or a point mass applied to shape functions, of shape (cells, functions)."""
        if callable(load):
            rule = simplex_rule(self.cells.dim, self.order + 2)
            values = load(self.cells.points(rule)).reshape(self.cells.count, -1)
            return self.cells.volumes[:, None] * (values @ (shapes(rule.points) * rule.weights).T)
        cell, position = self.cells.locate(load)
        values = shapes(position[:, None]).T
        return np.where(np.arange(self.cells.count)[:, None] == cell, values, 0.0)

    @abstractmethod
    def _table(self, rule: Rule) -> Floats:
        """Weighted products of reference derivatives, of shape (pairs, metric factors, points)."""

    @abstractmethod
    def changes(self, deltas: Floats, tolerance: float) -> Floats:
        """G(u) − G(u₀) for matrices ΔA of shape (batches, entries, WIDTH), which are used up.

        NaN where A₀ + ΔA is not positive definite.
        """

    @abstractmethod
    def vertex_values(self) -> Floats:
        """u₀ at the mesh's vertices."""


@kernel
def _assemble(
    coefficients: Floats, table: Floats, metric: Floats, slots: Ints, out: Floats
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
