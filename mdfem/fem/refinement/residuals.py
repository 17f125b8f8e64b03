"""The residual error estimator on each cell, for lanes of solutions with their own coefficients.

    η_K² = (h/p)²·‖f + ∇·σ‖²/a + Σ_F (h/p)·‖[σ·n]‖²_F/a,        σ = a∇v projected onto P_p.

The weights in p follow Melenk and Wohlmuth, "On residual-based a posteriori error estimation in
hp-FEM". Those of flat cells follow Kunert, "An a posteriori residual error estimator for the finite
element method on anisotropic tetrahedral meshes". Cells must list their vertices in rising order.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mdfem.fem.element import lagrange_element
from mdfem.fem.spaces.conditions import Conditions
from mdfem.mesh.facets import shared_facets
from mdfem.mesh.quadrature import Cells, SimplexRule
from mdfem.types import Floats

_CHUNK = 2**13
"""Quadrature points treated at a time."""
_EFFECTIVITY = 10.0
"""About the factor by which Σ η_K² exceeds the squared energy error."""


class CellNorms(NamedTuple):
    """Norms of the solution v of one problem on each cell, of shape (cells, lanes)."""

    errors: Floats
    """About the energy norm of the error on the cell."""
    energies: Floats
    """The energy norm of v."""
    sizes: Floats
    """The largest |v|."""


class ResidualEstimator:
    """The estimator η_K. `coefficients` has a at the rule's points, as (cells, q, lanes)."""

    def __init__(
        self,
        cells: Cells,
        order: int,
        rule: SimplexRule,
        boundary: Conditions,
        coefficients: Floats,
        anisotropy: Floats,
    ) -> None:
        self._cells, self._order, self._rule, self._boundary = cells, order, rule, boundary
        self._coefficients, self.means = coefficients, rule.weights @ coefficients
        self._metric = cells.inverses * anisotropy @ cells.inverses.transpose(0, 2, 1)
        diagonal = np.diagonal(self._metric, axis1=1, axis2=2)
        self._thinness = np.maximum(diagonal.max(axis=1), self._metric.sum(axis=(1, 2)))
        """1/h² for the least height h of each cell."""
        self._conductances = (order * cells.dim * cells.volumes * self._thinness)[:, None]
        """p·|F|/h."""
        self._shared = shared_facets(cells.mesh.t)
        self._facet = lagrange_element(cells.dim - 1, order).values(boundary.rule.points).T

    def of(self, k: int, nodal: Floats, source: Floats, point: Floats | None) -> CellNorms:
        """The norms for problem k of `Conditions`, from nodal values and f at the rule's points.

        With a `point`, f has a unit mass there too.
        """
        cells, step = self._cells, max(1, _CHUNK // len(self._rule.weights))
        squares, energies = np.empty((2, cells.count, nodal.shape[2]))
        fluxes = np.empty((cells.count, cells.dim + 1, self._facet.shape[1], nodal.shape[2]))
        for start in range(0, cells.count, step):
            some = slice(start, start + step)
            squares[some], energies[some], fluxes[some] = self._inside(some, nodal, source)
        by_facet = np.zeros((cells.count * (cells.dim + 1), nodal.shape[2]))
        fluxes = fluxes.reshape(len(by_facet), -1, nodal.shape[2])
        by_facet[self._shared] = self._jumps(fluxes)
        outer = self._boundary.facets.cell * (cells.dim + 1) + self._boundary.facets.corner
        by_facet[outer] = self._misfits(k, nodal, fluxes[outer])
        squares += by_facet.reshape(cells.count, cells.dim + 1, -1).sum(axis=1)
        if point is not None and cells.dim > 1:
            cell = cells.locate(point)[0]
            squares[cell] = np.maximum(squares[cell], self._point_mass(point, cell))
        errors = np.sqrt(squares / _EFFECTIVITY)
        return CellNorms(errors, np.sqrt(np.abs(energies)), np.abs(nodal).max(axis=1))

    def _point_mass(self, point: Floats, cell: int) -> Floats:
        """The energy of Green's function that a cell misses. Near fixed values there is little.

        The jumps of v show as much, unless the cell's fixed nodes leave v no way to respond, as in
        `test_a_large_first_level_is_not_blind_to_a_point`.
        """
        spacing = self._cells.volumes[cell] ** (1 / self._cells.dim) / self._order
        nearness = min(1, self._boundary.clearance(point) / spacing)
        return nearness**2 / (self._conductances[cell] * self.means[cell])

    def _inside(self, some: slice, nodal: Floats, source: Floats) -> tuple[Floats, Floats, Floats]:
        """The cell residuals, the energies, and |F|·σ·n at the nodes of each facet."""
        dim, weights = self._cells.dim, self._rule.weights
        gradient, divergence, traces = _operators(dim, self._order, self._rule)
        a, volumes = self._coefficients[some], self._cells.volumes[some, None]
        # Taking out a constant keeps the gradients' relative accuracy on small cells.
        slopes = gradient @ (nodal[some] - nodal[some, :1])
        stress = self._metric[some] @ slopes.reshape(len(a), dim, -1) * a.reshape(len(a), 1, -1)
        stress = stress.reshape(slopes.shape)
        residual = divergence @ stress + source[some, :, None]
        squares = weights @ (residual**2 / a) / (self._order**2 * self._thinness[some, None])
        energies = np.tile(weights, dim) @ (stress * slopes)
        fluxes = (traces @ stress * volumes[:, None]).reshape(len(a), dim + 1, -1, a.shape[2])
        return squares * volumes, energies * volumes, fluxes

    def _jumps(self, fluxes: Floats) -> Floats:
        """The terms of the inner facets for either of their cells, (2, facets, lanes)."""
        sides = self._shared // (self._cells.dim + 1)
        jumps = fluxes[self._shared[0]] + fluxes[self._shared[1]]
        root = np.linalg.qr(np.sqrt(self._boundary.rule.weights)[:, None] * self._facet, mode="r")
        squares = ((root @ jumps) ** 2).sum(axis=1) / self.means[sides].max(axis=0)
        return squares / (2 * self._conductances[sides])

    def _misfits(self, k: int, nodal: Floats, fluxes: Floats) -> Floats:
        """The terms of the boundary facets, by how far v is from meeting its conditions."""
        boundary, facets = self._boundary, self._boundary.facets
        nodes = lagrange_element(self._cells.dim, self._order).on_facets[facets.corner]
        values = self._facet @ nodal[facets.cell[:, None], nodes]
        conductance = (self._conductances * self.means)[facets.cell, None]
        measures = facets.measures[:, None, None]
        transfer = measures * boundary.transfer[..., None]
        misfit = self._facet @ fluxes + transfer * values - measures * boundary.loads[k, ..., None]
        squares = np.where(
            boundary.fixed[:, None, None],
            (values - boundary.values[k, ..., None]) ** 2 * conductance * self._order,
            misfit**2 / (conductance + transfer),
        )
        return boundary.rule.weights @ squares


@cache
def _operators(dim: int, order: int, rule: SimplexRule) -> tuple[Floats, Floats, Floats]:
    """From nodal values to reference gradients (d·q), and from there to ∇·σ and to facet fluxes."""
    element = lagrange_element(dim, order)
    root = np.sqrt(rule.weights)
    fit = np.linalg.pinv(root[:, None] * element.values(rule.points).T) * root
    gradients = element.gradients(rule.points).transpose(1, 2, 0)
    normals = -dim * np.vstack([-np.ones(dim), np.eye(dim)])
    traces = np.einsum("fi,fnq->fniq", normals, fit[element.on_facets])
    size = dim * len(root)
    return gradients.reshape(size, -1), np.hstack(gradients @ fit), traces.reshape(-1, size)
