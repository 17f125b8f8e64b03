"""A finite element space on one mesh: assembles batches of matrices and solves with them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdfem.fem.element import Element, lagrange_element
from mdfem.fem.spaces.assembly import assemble, tables
from mdfem.fem.spaces.conditions import Conditions
from mdfem.fem.spaces.data import Data
from mdfem.mesh.features.jumps import Spatial
from mdfem.mesh.quadrature import Cells, SimplexRule, simplex_rule
from mdfem.problem.functional import Form
from mdfem.support import lanes
from mdfem.support.deadline import check_time
from mdfem.types import Floats, Ints, Mask

_RUN = 2**13
"""So many entries, in lanes, stay in the processor's cache."""
_POINTS = 2**17
"""So many quadrature points may always be taken at once."""


class Loading(NamedTuple):
    """Other data than those at the anchor, for batches of problems. See `Conditions`."""

    source: Floats | None
    """Of shape (batches, cells, q, WIDTH) at the points of `load_rule`, if it is another."""
    values: Floats
    loads: Floats
    transfer: Floats
    """These three have the shape (batches, facets, q, WIDTH)."""


class Solved(NamedTuple):
    """The solutions u − offset of those problems."""

    local: Floats
    """At the nodes, of shape (batches, cells, nodes, WIDTH)."""
    on_facets: Floats
    """At the boundary's quadrature points, of shape (batches, facets, q, WIDTH)."""
    residuals: Floats
    """The residual applied to each adjoint z₀, of shape (batches, outputs, WIDTH).

    That is the outflow through the output's fixed facets, plus a correction for an iterative solve.
    """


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
    source: float
    """∫f, by the rule that gives the loads."""
    energy: Floats
    """The cell means of a₀|∇v|² for u₀ and then each adjoint z₀, of shape (1 + outputs, cells)."""
    _slots: NDArray[np.integer]
    """For each cell and pair of its basis functions, the matrix entry, or −1 for none."""

    def __init__(self, cells: Cells, order: int, data: Data) -> None:
        self.cells, self.order, self.data = cells, order, data
        self.element = lagrange_element(cells.dim, order)
        self.boundary, self._metric = Conditions(cells, order, data), self.metric(data.anisotropy)

    def rule(self, subdivisions: int = 0) -> SimplexRule:
        return simplex_rule(self.cells.dim, self.order + 1, subdivisions)

    @property
    def load_rule(self) -> SimplexRule:
        return simplex_rule(self.cells.dim, self.order + 2)

    def assemble(
        self, coefficients: Floats, rule: SimplexRule, out: Floats, metric: Floats | None = None
    ) -> None:
        """Add to `out` the stiffness matrices for lanes of coefficients at the rule's points."""
        moments, table = tables(self._products, self.element, rule)
        metric = self._metric if metric is None else metric
        assemble(coefficients, moments, table, metric, self._slots, self._sequence, out)

    def metric(self, anisotropy: Floats) -> Floats:
        """For each cell, the factors of the reference tables for a·diag(anisotropy)."""
        inverses = self.cells.inverses * np.sqrt(anisotropy)
        products = (inverses @ inverses.transpose(0, 2, 1))[:, *np.triu_indices(self.cells.dim)]
        return np.ascontiguousarray(products * self.cells.volumes[:, None])

    @cached_property
    def _sequence(self) -> Ints:
        """The cells, in runs that touch nearby entries, and within a run by their shape."""
        runs = self._slots.max(axis=1) // _RUN
        return np.lexsort((self._metric @ np.sqrt(2 + np.arange(self._metric.shape[1])), runs))

    def matrices(self, functions: list[Spatial], rule: SimplexRule) -> list[Floats]:
        """The stiffness matrices of up to `lanes.WIDTH` coefficients.

        A subdivided rule goes through the cells in runs, so it takes no more memory than the plain.
        """
        out = lanes.zeros(self.entries)
        moments, table = tables(self._products, self.element, rule)
        step = max(self.cells.count * len(self.rule().weights), _POINTS) // len(rule.weights)
        for start in range(0, self.cells.count, step):
            check_time("assembling matrices")
            some = slice(start, start + step)
            points, order = self.cells.points(rule, some), self._sequence - start
            values, order = lanes.zeros(points.shape[1]), order[(order >= 0) & (order < step)]
            for lane, function in enumerate(functions):
                values[:, lane] = function(points)
            assemble(values, moments, table, self._metric[some], self._slots[some], order, out)
        return [out[:, lane].copy() for lane in range(len(functions))]

    def _cell_loads(self, load: Form, shapes: Callable[[Floats], Floats]) -> Floats:
        """A density and a point mass applied to shape functions, of shape (cells, functions)."""
        cells, rule = self.cells, self.load_rule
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

    def nodal_loads(self, load: Form) -> Floats:
        """A density and a point mass applied to the element's basis, of shape (cells, nodes)."""
        return self._cell_loads(load, self.element.values)

    def integrate(self, density: Floats, shapes: Callable[[Floats], Floats]) -> Floats:
        """From densities (batches, cells, q, WIDTH) to (batches, cells, functions, WIDTH)."""
        table = shapes(self.load_rule.points) * self.load_rule.weights
        return (table @ density) * self.cells.volumes[:, None, None]

    def _constants(self, totals: Floats) -> Floats:
        """What each output has besides its share of u − offset, from the totals of the loads."""
        return self.boundary.constants + self.data.offset * totals[1:]

    def at_vertices(self, local: Floats) -> Floats:
        """u itself at the mesh's vertices, from nodal values (cells, nodes, …) of u − offset."""
        values = np.empty((self.cells.mesh.p.shape[1], *local.shape[2:]))
        values[self.cells.mesh.t.T] = local[:, : self.cells.dim + 1]
        return values + self.data.offset

    @staticmethod
    @abstractmethod
    def _products(element: Element, points: Floats) -> Floats:
        """Products of reference derivatives, of shape (pairs, metric factors, points)."""

    @property
    @abstractmethod
    def local(self) -> Floats:
        """u₀ and each adjoint at the element's nodes, of shape (1 + outputs, cells, nodes)."""

    @abstractmethod
    def inflows(self, parts: Mask) -> Floats:
        """∫a₀·∂u₀/∂n over each part of the boundary. `parts` has a row of facets for each."""

    @abstractmethod
    def changes(self, deltas: Floats, tolerance: Floats) -> Floats:
        """G(u) − G(u₀) for matrices ΔA of shape (batches, entries, WIDTH), which are used up.

        The shape is (batches·WIDTH, outputs), with NaN where A₀ + ΔA is not positive definite.
        """

    @abstractmethod
    def solve(self, deltas: Floats, loading: Loading, tolerance: Floats) -> Solved:
        """With the stiffness matrices A₀ + ΔA, as in `changes`, and with other data too."""

    @abstractmethod
    def solutions(self, deltas: Floats, rtol: float) -> Floats:
        """u at the nodes, of shape (batches, cells, nodes, WIDTH), for `deltas` as in `changes`.

        The energy error is `rtol` times the energy of the change in u.
        """

    @abstractmethod
    def with_adjoints(self, delta: Floats, rtol: float) -> tuple[Floats, Floats]:
        """For one batch, u and each adjoint, and the changes in the outputs.

        Their shapes are (1 + outputs, cells, nodes, WIDTH) and (outputs, WIDTH).
        """
