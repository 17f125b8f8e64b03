"""Finite element functions, given by nodal values of shape (…, cells, nodes), on other meshes."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from mdfem.fem.element import lagrange_element
from mdfem.fem.space import Space
from mdfem.mesh.domain import Simplices
from mdfem.mesh.quadrature import MESH_TYPES, Cells, simplex_rule
from mdfem.types import Floats, Ints

_CHUNK = 2**21


def norms(space: Space, values: Floats) -> Floats:
    """In L²."""
    rule = space.rule()
    return _norms(space, values, space.element.values(rule.points) * np.sqrt(rule.weights))


def distances(coarse: Space, first: Floats, fine: Space, second: Floats) -> tuple[Floats, Floats]:
    """For the differences of copies (copies, k, cells, nodes) in two spaces, the L² norm of their
    mean, of shape (k,), and that of each less the mean, of shape (copies, k)."""
    if coarse is fine:
        mean = (first - second).mean(axis=0)
        return norms(fine, mean), norms(fine, first - second - mean)
    rule, mesh = simplex_rule(fine.cells.dim, min(fine.order + 1, 3)), _mesh(coarse.cells)
    shapes, size, scatter = fine.element.values(rule.points), 0.0, 0.0
    for some in _chunks(fine.cells.count, first[:, :, 0].size * len(rule.weights)):
        x = fine.cells.points(rule, some)
        gaps = (second[:, :, some] @ shapes).reshape(*first.shape[:2], -1)
        gaps -= _at(coarse, first, x, mesh.locate(x))
        weights, mean = np.outer(fine.cells.volumes[some], rule.weights).ravel(), gaps.mean(axis=0)
        size, scatter = size + mean**2 @ weights, scatter + (gaps - mean) ** 2 @ weights
    return np.sqrt(size), np.sqrt(scatter)


def flattening_error(space: Space, values: Floats, cuts: int) -> Floats:
    """The L² error of linear interpolation on the mesh halved so often."""
    return _norms(space, values, _flattening(space.cells.dim, space.order, cuts))


def flattened(space: Space, values: Floats, cuts: int) -> tuple[Floats, Ints, Floats]:
    """The points and cells of that mesh, and the values at its points."""
    mesh, own = space.cells.mesh.refined(cuts), _mesh(space.cells)
    # A vertex on a slit lies in cells on both sides, but the centre of one of its own does not.
    holder = np.empty(mesh.p.shape[1], dtype=np.int64)
    holder[mesh.t] = np.arange(mesh.t.shape[1])
    parts = []
    for some in _chunks(len(holder), 8 * values[..., 0, :].size):
        centres = mesh.p[:, mesh.t[:, holder[some]]].mean(axis=1)
        parts.append(_at(space, values, mesh.p[:, some], own.locate(centres)))
    return mesh.p, mesh.t, np.concatenate(parts, axis=-1)


def _at(space: Space, values: Floats, x: Floats, cells: Ints) -> Floats:
    offsets = x - space.cells.origins[:, cells]
    shapes = space.element.values(np.einsum("nij,jn->in", space.cells.inverses[cells], offsets))
    return np.einsum("...nk,kn->...n", values[..., cells, :], shapes)


@cache
def _flattening(dim: int, order: int, cuts: int) -> Floats:
    """From nodal values to numbers whose squares add up to the mean square of that error."""
    element, parts = (
        lagrange_element(dim, order),
        Cells(MESH_TYPES[dim].init_refdom().refined(cuts)),
    )
    rule = simplex_rule(dim, 3)
    linear = element.values(parts.mesh.p)[:, parts.mesh.t.T] @ lagrange_element(dim, 1).values(
        rule.points
    )
    gaps = element.values(parts.points(rule)) - linear.reshape(element.count, -1)
    weights = np.outer(parts.volumes / parts.volumes.sum(), rule.weights).ravel()
    return np.transpose(np.linalg.qr((gaps * np.sqrt(weights)).T, mode="r"))


def _norms(space: Space, values: Floats, table: Floats) -> Floats:
    return np.sqrt(np.square(values @ table).sum(axis=-1) @ space.cells.volumes)


def _mesh(cells: Cells) -> Simplices:
    return Simplices(cells.mesh.p, cells.mesh.t.astype(np.int64), 1.0)


def _chunks(count: int, numbers: int) -> Iterator[slice]:
    step = max(1, _CHUNK // numbers)
    return (slice(start, start + step) for start in range(0, count, step))
