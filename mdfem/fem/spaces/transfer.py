"""Finite element functions, given by nodal values of shape (…, cells, nodes), on other meshes."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from mdfem.fem.element import lagrange_element
from mdfem.fem.spaces.space import Space
from mdfem.mesh.domain import Simplices
from mdfem.mesh.quadrature import MESH_TYPES, Cells, simplex_rule
from mdfem.types import Floats, Ints

_CHUNK = 2**21
_EDGES = (0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)
"""In the order of VTK's quadratic cells."""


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


def flattening_error(space: Space, values: Floats, cuts: int, degree: int) -> Floats:
    """The L² error of interpolation of degree 1 or 2 on the mesh halved so often."""
    return _norms(space, values, _flattening(space.cells.dim, space.order, cuts, degree))


def flattened(space: Space, values: Floats, cuts: int, degree: int) -> tuple[Floats, Ints, Floats]:
    """The nodes and cells of that mesh, as VTK wants them, and the values at the nodes."""
    mesh, own = space.cells.mesh.refined(cuts), _mesh(space.cells)
    points, corners = mesh.p, mesh.t.astype(np.int64)
    # VTK takes a cell's volume with its sign.
    turned = np.linalg.det((points[:, corners[1:]] - points[:, corners[:1]]).T) < 0
    corners[:2, turned] = corners[1::-1, turned]
    points, cells = _with_midpoints(points, corners) if degree == 2 else (points, corners)
    # A node on a slit lies in cells on both sides, but the centre of one of its own does not.
    holder = np.empty(points.shape[1], dtype=np.int64)
    holder[cells] = np.arange(cells.shape[1])
    parts = []
    for some in _chunks(len(holder), 8 * values[..., 0, :].size):
        centres = points[:, corners[:, holder[some]]].mean(axis=1)
        parts.append(_at(space, values, points[:, some], own.locate(centres)))
    return points, cells, np.concatenate(parts, axis=-1)


def _with_midpoints(points: Floats, corners: Ints) -> tuple[Floats, Ints]:
    count, edges = points.shape[1], len(corners) * len(points) // 2
    first, second = corners[np.transpose(_EDGES[:edges])]
    keys = np.minimum(first, second) * count + np.maximum(first, second)
    keys, numbers = np.unique(keys, return_inverse=True)
    middles = (points[:, keys // count] + points[:, keys % count]) / 2
    return np.hstack([points, middles]), np.vstack([corners, count + numbers.reshape(edges, -1)])


def _at(space: Space, values: Floats, x: Floats, cells: Ints) -> Floats:
    offsets = x - space.cells.origins[:, cells]
    shapes = space.element.values(np.einsum("nij,jn->in", space.cells.inverses[cells], offsets))
    return np.einsum("...nk,kn->...n", values[..., cells, :], shapes)


@cache
def _flattening(dim: int, order: int, cuts: int, degree: int) -> Floats:
    """From nodal values to numbers whose squares add up to the mean square of that error."""
    element, low = lagrange_element(dim, order), lagrange_element(dim, degree)
    parts, rule = Cells(MESH_TYPES[dim].init_refdom().refined(cuts)), simplex_rule(dim, degree + 2)
    nodes = (parts.mesh.p[:, parts.mesh.t.T] @ low.weights.T).reshape(dim, -1)
    interpolated = element.values(nodes).reshape(-1, low.count) @ low.values(rule.points)
    gaps = element.values(parts.points(rule)) - interpolated.reshape(element.count, -1)
    weights = np.outer(parts.volumes / parts.volumes.sum(), rule.weights).ravel()
    return np.transpose(np.linalg.qr((gaps * np.sqrt(weights)).T, mode="r"))


def _norms(space: Space, values: Floats, table: Floats) -> Floats:
    return np.sqrt(np.square(values @ table).sum(axis=-1) @ space.cells.volumes)


def _mesh(cells: Cells) -> Simplices:
    return Simplices(cells.mesh.p, cells.mesh.t.astype(np.int64), 1.0)


def _chunks(count: int, numbers: int) -> Iterator[slice]:
    step = max(1, _CHUNK // numbers)
    return (slice(start, start + step) for start in range(0, count, step))
