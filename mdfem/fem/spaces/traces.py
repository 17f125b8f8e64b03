"""A Lagrange space on the boundary: its loads, its transfer, and the values at its fixed nodes."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from mdfem.fem.element import Element, lagrange_element
from mdfem.fem.spaces.conditions import Conditions
from mdfem.types import Floats, Ints, Mask


class Traces:
    """`dofs` has the node numbers of each cell, with the fixed nodes anywhere among them."""

    def __init__(self, boundary: Conditions, element: Element, dofs: Ints) -> None:
        self._boundary, facets = boundary, boundary.facets
        self._element = lagrange_element(element.dim - 1, element.order)
        self._shapes = self._element.values(boundary.rule.points)
        self._size = int(dofs.max()) + 1
        self.local = element.on_facets[facets.corner]
        """The nodes of each facet, by their place in its cell."""
        self.dofs = dofs[facets.cell[:, None], self.local]

    def integrate(self, density: Floats) -> Floats:
        """∫ density·φ_i for all nodes i, from values (facets, q)."""
        loads = (density * self._boundary.weights) @ self._shapes.T
        return np.bincount(self.dofs.ravel(), loads.ravel(), self._size).astype(float)

    @cached_property
    def evaluation(self) -> sparse.csr_array:
        """The matrix from nodal values to those at all quadrature points, facet by facet."""
        facets, (nodes, q) = len(self.dofs), self._shapes.shape
        entries, columns = np.tile(self._shapes.T, (facets, 1)), self.dofs.repeat(q, axis=0)
        starts = nodes * np.arange(facets * q + 1)
        return sparse.csr_array(
            (entries.ravel(), columns.ravel(), starts), (facets * q, self._size)
        )

    def integrate_lanes(self, densities: Floats) -> Floats:
        """`integrate`, from (facets, q, WIDTH) to (nodes, WIDTH)."""
        weighted = densities * self._boundary.weights[..., None]
        return self.evaluation.T @ weighted.reshape(-1, densities.shape[-1])

    def project_lanes(self, values: Floats, out: Floats) -> None:
        """`project`, from (facets, q, WIDTH) into the fixed rows of `out`."""
        nodes, solve = self._fixed_mass
        out[nodes] = solve(self.integrate_lanes(values)[nodes])

    @cached_property
    def _fixed_mass(self) -> tuple[Ints, Callable[[Floats], Floats]]:
        nodes = np.unique(self.dofs[self._boundary.fixed])
        mass = self._mass(self._boundary.fixed)[nodes][:, nodes]
        return nodes, splu(mass.tocsc(), diag_pivot_thresh=0).solve

    def at_points(self, vector: Floats) -> Floats:
        return vector[self.dofs] @ self._shapes

    def masses(self, density: Floats, facets: Mask) -> Floats:
        """∫ density·φ_i·φ_k on some facets, of shape (facets, nodes, nodes)."""
        weights = (density * self._boundary.weights)[facets]
        return (weights[:, None] * self._shapes) @ self._shapes.T

    def _mass(self, facets: Mask) -> sparse.csr_array:
        rows, columns = np.broadcast_arrays(self.dofs[facets, :, None], self.dofs[facets, None])
        entries = self.masses(np.ones(1), facets).ravel()
        return sparse.csr_array((entries, (rows.ravel(), columns.ravel())), (self._size,) * 2)

    def project(self, values: Floats) -> Floats:
        """The L² projection of fixed values, which unlike interpolation keeps the rate h^(2p).

        It is also the right limit where values jump, and u has infinite energy.
        """
        fixed, vector = self._boundary.fixed, np.zeros(self._size)
        vector[self.dofs[fixed]] = values[fixed, :1]
        if (vector[self.dofs[fixed]][:, :, None] == values[fixed, None]).all():
            return vector
        nodes = np.unique(self.dofs[fixed])
        mass = self._mass(fixed)[nodes][:, nodes]
        # Dividing by the diagonal removes the sizes of the facets, however they are graded.
        scale = sparse.diags_array(mass.diagonal() ** -0.5)
        for _ in range(2):
            defect = self.integrate((values - self.at_points(vector)) * fixed[:, None])[nodes]
            vector[nodes] += scale @ cg(scale @ mass @ scale, scale @ defect, rtol=1e-11)[0]
        return vector

    def shares(self, inside: Floats) -> Floats:
        """The weights with which the residuals ∫σφ_i add up to the outflow through each part.

        `inside` has a row for each part, with 1 for its fixed facets and 0 for all others.

        A node inside the part counts fully. A node between two parts has some of the flux σ of
        either, and σ may jump there. So the moment on each side is extrapolated from the nodes that
        only this side has, and what is left over is divided by measure. The parts still balance.
        """
        boundary, fixed = self._boundary, self._boundary.fixed
        weights = np.zeros((len(inside), self._size))
        if not inside.any():
            return weights
        kinds = np.unique(np.vstack([boundary.part, inside]), axis=1, return_inverse=True)[1]
        sides = [fixed & (kinds == kind) for kind in np.unique(kinds[fixed])]
        counts = np.array([inside[:, side.argmax()] for side in sides])
        measures = np.array([self._around(side) for side in sides])
        weights = counts.T @ measures / np.maximum(measures.sum(axis=0), np.finfo(float).tiny)
        shared = np.count_nonzero(measures, axis=0) > 1
        between = np.flatnonzero(shared & ((weights > 0) & (weights < 1)).any(axis=0))
        x = np.zeros((self._size, boundary.facets.dim))
        x[self.dofs] = boundary.facets.points(self._element.nodes).transpose(1, 2, 0)
        # σ also jumps where the boundary bends, so each flat piece is extrapolated by itself.
        pieces = np.where(fixed, boundary.facets.flats * len(kinds) + kinds, -1)
        pairs = np.unique(
            [self.dofs[fixed].ravel(), pieces[fixed].repeat(self.dofs.shape[1])], axis=1
        )
        creased = np.bincount(pairs[0], minlength=self._size) > 1
        piece_mass = cache(lambda piece: self._mass(pieces == piece))
        for side, count, measure in zip(sides, counts, measures, strict=True):
            mass, own = self._mass(side), pairs[:, np.isin(pairs[1], pieces[side])]
            for node in between[measure[between] > 0]:
                fits = [
                    _extrapolation(piece_mass(piece), node, creased, x, self._element)
                    for piece in own[1, slice(*np.searchsorted(own[0], [node, node + 1]))]
                ]
                if not all(len(near) for near, _ in fits):
                    fits = [_extrapolation(mass, node, shared, x, self._element)]
                for near, factors in fits:
                    weights[:, near] += np.outer(count - weights[:, node], factors)
        return weights

    def _around(self, facets: Mask) -> Floats:
        """For each node, the measure of those of the facets that have it."""
        measures = np.repeat(self._boundary.facets.measures[facets], self._element.count)
        return np.bincount(self.dofs[facets].ravel(), measures, self._size).astype(float)


def _extrapolation(
    mass: sparse.csr_array, node: int, shared: Mask, x: Floats, element: Element
) -> tuple[Ints, Floats]:
    """Nodes k and factors c with ∫σφ_node = Σ c_k ∫σφ_k for all σ of degree p − 1 on one side.

    The degree is lower where too few nodes are not `shared`.
    """
    near = np.array([node])
    for _ in range(element.dim):
        near = np.unique(mass[near].indices)
    near = near[~shared[near]]
    rows = mass[np.append(node, near)]
    offsets = x[rows.indices] - x[node]
    plane = np.linalg.svd(offsets, full_matrices=False)[0][:, : element.dim].T
    plane /= np.abs(plane).max(axis=1, keepdims=True)
    powers = lagrange_element(element.dim, element.order - 1).corners
    monomials = np.vstack([np.ones(len(offsets)), plane])[powers].prod(axis=1)
    moments = np.add.reduceat(monomials * rows.data, rows.indptr[:-1], axis=1)
    for degree in reversed(range(element.order)):
        some = moments[np.count_nonzero(powers, axis=1) <= degree]
        factors = np.linalg.lstsq(some[:, 1:], some[:, 0], rcond=1e-6)[0]
        if np.abs(some[:, 1:] @ factors - some[:, 0]).max() <= 1e-6 * np.abs(moments[:, 0]).max():
            break
    return near, factors
