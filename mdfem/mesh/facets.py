"""The facets of a mesh of simplices: which cells they join, and which lie on the boundary."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mdfem.types import Floats, Ints


def row_keys(rows: Ints) -> Ints:
    """An integer for each row of vertices, equal for equal sets and rising with the least."""
    rows, base = np.sort(rows, axis=-1), int(rows.max(initial=0)) + 1
    keys = np.zeros(rows.shape[:-1], dtype=np.int64)
    for column in np.moveaxis(rows, -1, 0):
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def faces(dim: int) -> Ints:
    """Row c lists the corners of the facet opposite corner c of a simplex."""
    return np.array([np.delete(np.arange(dim + 1), corner) for corner in range(dim + 1)])


def shared_facets(cells: Ints) -> Ints:
    """The pairs of equal facets, of shape (2, pairs), each as (d + 1)·cell + opposite corner."""
    keys = row_keys(cells.T[:, faces(len(cells) - 1)]).ravel()
    order = np.argsort(keys)
    first = np.flatnonzero(np.diff(keys[order]) == 0)
    return np.array([order[first], order[first + 1]])


def components(pairs: Ints, count: int) -> Ints:
    """The connected component of each node in a graph whose edges are the pairs (2, n)."""
    graph = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


class Facets:
    """The boundary facets. They are found by vertex number, so the two lips of a slit count."""

    def __init__(self, points: Floats, cells: Ints) -> None:
        self.dim = len(points)
        alone = np.ones(cells.size, dtype=bool)
        alone[shared_facets(cells)] = False
        self.cell, self.corner = np.divmod(np.flatnonzero(alone), self.dim + 1)
        """The cell that has each facet, and its corner opposite to the facet."""
        self.count = len(self.cell)
        self.vertices: Ints = cells[faces(self.dim)[self.corner], self.cell[:, None]]
        """Shape (facets, d), in the order that they have in the cell."""
        self.corners: Floats = points[:, self.vertices]
        """Shape (d, facets, d)."""

    @cached_property
    def measures(self) -> Floats:
        if self.dim == 1:
            return np.ones(self.count)
        return np.linalg.norm(self._normals, axis=1) / (self.dim - 1)

    @property
    def _normals(self) -> Floats:
        """In 2D and 3D, normals (facets, d) of either sign and of length (d − 1)·measure."""
        edges = (self.corners[:, :, 1:] - self.corners[:, :, :1]).T
        return edges[0, :, ::-1] * [1, -1] if self.dim == 2 else np.cross(*edges)

    @cached_property
    def flats(self) -> Ints:
        """A number for each facet, which it shares with the adjoining ones in its plane."""
        pairs = shared_facets(self.vertices.T) // self.dim
        units = self._normals / ((self.dim - 1) * self.measures[:, None])
        cosines = units[pairs].prod(axis=0).sum(axis=1)
        return components(pairs[:, np.abs(cosines) > 1 - 1e-8], self.count)

    @cached_property
    def centres(self) -> Floats:
        return self.points(np.full((self.dim - 1, 1), 1 / self.dim))[..., 0]

    def points(self, reference: Floats) -> Floats:
        """Reference points (d − 1, q) on each facet, (d, facets, q).

        A coordinate that the corners share is kept to the last bit, so formulas may test x == 1.
        """
        origins = self.corners[:, :, :1]
        return origins + (self.corners[:, :, 1:] - origins) @ reference

    def at(self, facets: Ints, reference: Floats) -> Floats:
        """The same for one reference point (d − 1, n) on each of n facets."""
        corners = self.corners[:, facets]
        offsets = np.einsum("inj,jn->in", corners[:, :, 1:] - corners[:, :, :1], reference)
        return corners[:, :, 0] + offsets

    def within(self, points: Floats, cells: Ints, ancestors: Ints) -> Ints:
        """For each, the facet of a coarser mesh that it lies in, as (d + 1)·cell + corner."""
        owners = ancestors[self.cell]
        corners = points[:, cells[:, owners]].transpose(2, 0, 1)
        first = corners[..., :1]
        local = np.linalg.solve(corners[..., 1:] - first, self.centres.T[..., None] - first)[..., 0]
        weights = np.column_stack([1 - local.sum(axis=1), local])
        return (self.dim + 1) * owners + np.abs(weights).argmin(axis=1)
