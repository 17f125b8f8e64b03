"""Polygons and solids, cut into simplices that meet face to face.

How a face is cut depends only on where its corners lie. So the cells on its two sides, and the
boundary cell that names it, all cut it alike, even where they share no node.
"""

from typing import Any, NamedTuple

import numpy as np

from mdfem.mesh.io.contents import CellBlock
from mdfem.mesh.io.intake.conformity import refuse
from mdfem.mesh.io.intake.joining import Positions
from mdfem.types import Floats, Ints

_FACES = {
    "pyramid": "0321 014 124 234 304",
    "prism": "021 345 0143 1254 2035",
    "hexahedron": "0321 4567 0154 1265 2376 3047",
}
"""The corners of each face, all in one sense of rotation."""
_TWISTED = "a cell is flat or twisted"
_FLAT = 1e-9
"""A simplex with less than this share of its cell has no volume."""
_SLIVER = 1 / 50
"""A tetrahedron with less than this share of its cell is avoided if that can be done.

See test_a_warped_hexahedron_gives_no_sliver."""


class Subdivision(NamedTuple):
    """The simplices that a block of cells is cut into, and the nodes added inside its cells."""

    simplices: Ints
    """A row of nodes for each simplex. −1 − k stands for the k-th added node."""
    ids: Ints
    """The cell that each simplex came from."""
    between: Ints
    """For each added node, the corners of its cell."""
    weights: Floats
    """For each added node, its weights as a convex combination of those corners."""


def cutting_order(positions: Positions) -> Positions:
    """The positions sorted by x, then y, then z, in a way that rounding in x or y cannot change.

    The top and the bottom of a thin layer are then cut alike, as they must be if they are warped
    (test_thin_layers_under_rough_ground).
    """
    keys = (positions.points - positions.points[0]) @ [1, 1e-3 * np.pi, 1e-6]
    order = np.argsort(keys, kind="stable")
    return Positions(np.argsort(order)[positions.of], positions.points[order])


def cut(block: CellBlock, positions: Positions) -> Subdivision:
    nodes = block.corners
    none = nodes[:0], np.empty((0, nodes.shape[1]))
    if nodes.shape[1] == block.dim + 1:
        return Subdivision(nodes, block.ids, *none)
    if block.dim == 2:
        simplices, added = _triangulate(nodes, positions), none
        keep = _nondegenerate(simplices, positions)
    else:
        simplices, keep, added = _cones(block, positions)
    refuse(~keep.any(axis=1), positions.at(nodes[:, 0]), "a cell has no volume", "Mesh it again")
    return Subdivision(simplices[keep], block.ids[np.nonzero(keep)[0]], *added)


def _nondegenerate(triangles: Ints, positions: Positions) -> Any:
    """Whether a triangle's corners differ. Some solvers repeat a corner of a quadrilateral."""
    return np.diff(np.sort(positions.of[triangles])).all(axis=-1)


def _triangulate(polygons: Ints, positions: Positions) -> Ints:
    """Triangles of shape (polygons, corners − 2, 3), in their polygon's sense of rotation.

    They fan out from the lowest corner whose worst triangle is half as good as any corner's.
    """
    count, size = polygons.shape
    if size == 3:
        return polygons[:, None]
    rows, ranks = np.arange(count)[:, None], positions.of[polygons]
    lowest = ranks.argmin(axis=1, keepdims=True)
    backward = ranks[rows, lowest - 1] < ranks[rows, (lowest + 1) % size]
    # Both sides of a face now go through the same roundings.
    polygons = polygons[rows, (lowest + np.where(backward, -1, 1) * np.arange(size)) % size]
    x = positions.at(polygons) - positions.at(polygons[:, :1])
    normals = np.cross(x, np.roll(x, -1, axis=1)).sum(axis=1)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    fan = np.array([[0, k, k + 1] for k in range(1, size - 1)])
    fans = (fan + np.arange(2 if size == 4 else min(size, 12))[:, None, None]) % size
    worst = np.empty((len(fans), count))
    for k, own in enumerate(fans):
        quality = _quality(x[:, own], normals[:, None])
        worst[k] = np.where(_nondegenerate(polygons[:, own], positions), quality, 1).min(axis=1)
    best = worst.max(axis=0)
    corners = fans[np.argmax(worst >= np.minimum(best, best / 2), axis=0)]
    for row in np.flatnonzero(best < _FLAT):
        corners[row] = _clip_ears(x[row], normals[row], positions.at(polygons[row, :1]))
    triangles = polygons[rows[..., None], corners]
    return np.where(backward[..., None], triangles[..., ::-1], triangles)


def _quality(x: Floats, normals: Floats) -> Floats:
    """Twice the signed area over the squared sides, for corners of shape (..., 3, 3)."""
    sides = x - np.roll(x, 1, axis=-2)
    areas = (np.cross(sides[..., 0, :], sides[..., 1, :]) * normals).sum(axis=-1)
    return areas / ((sides**2).sum(axis=(-1, -2)) + 1e-300)


def _clip_ears(x: Floats, normal: Floats, place: Floats) -> Ints:
    """Triangulate a polygon that no fan covers, by ear clipping with the best ear first."""
    left, triangles = np.flatnonzero((x != np.roll(x, 1, axis=0)).any(axis=1)), []
    while len(left) > 2:
        ears = np.stack([np.roll(left, 1), left, np.roll(left, -1)], axis=1)
        quality = _quality(x[ears], normal)
        for k in np.argsort(-quality)[: np.count_nonzero(quality > _FLAT)]:
            corners, others = x[ears[k]], x[np.setdiff1d(left, ears[k]), None]
            sides = np.roll(corners, -1, axis=0) - corners
            inward = np.cross(sides, others - corners) @ normal
            if not (inward >= -_FLAT * (sides**2).sum()).all(axis=1).any():
                triangles.append(ears[k])
                left = np.delete(left, k)
                break
        else:
            refuse(np.array([True]), place, _TWISTED, "Mesh it again")
    return np.array(triangles + [[0, 0, 0]] * (len(x) - 2 - len(triangles)))


def _cones(block: CellBlock, positions: Positions) -> tuple[Ints, Any, tuple[Ints, Floats]]:
    """Cut solids into tetrahedra, each from an apex to a triangle of the cell's surface.

    The apex is the lowest corner that gives no sliver, or else the best corner or inner point.
    Returns the tetrahedra, which of them have a volume, and the added nodes.
    """
    nodes = block.corners
    faces = [nodes[:, [int(corner) for corner in face]] for face in _FACES[block.shape].split()]
    triangles = np.concatenate([_triangulate(face, positions) for face in faces], axis=1)
    nodes = np.take_along_axis(nodes, positions.of[nodes].argsort(axis=1), axis=1)
    proper = _nondegenerate(triangles, positions)

    def apart(cells: Ints, apexes: Ints) -> Any:
        return (positions.of[triangles[cells]] != positions.of[apexes, None, None]).all(axis=2)

    left, apexes, best = np.arange(len(nodes)), nodes[:, 0].copy(), np.full(len(nodes), -np.inf)
    for corner in nodes.T:
        shares = _volume_shares(positions.at(triangles[left]), positions.at(corner[left]))
        least = np.where(proper[left] & apart(left, corner[left]), shares, 1).min(axis=1)
        better = left[least > best[left]]
        apexes[better], best[left] = corner[better], np.maximum(best[left], least)
        left = left[best[left] < _SLIVER]
    keep = proper & apart(np.arange(len(nodes)), apexes)

    x = positions.at(nodes[left])
    weights, least = _inner_points(positions.at(triangles[left]), x, proper[left])
    refuse(np.maximum(least, best[left]) < _FLAT, x[:, 0], _TWISTED, "Mesh it again")
    left, weights = left[least > best[left]], weights[least > best[left]]
    apexes[left], keep[left] = -1 - np.arange(len(left)), proper[left]
    apex = np.broadcast_to(apexes[:, None, None], (*keep.shape, 1))
    return np.concatenate([triangles, apex], axis=2), keep, (nodes[left], weights)


def _volume_shares(triangles: Floats, apexes: Floats) -> Floats:
    """Of each cell's volume, the signed share in the cone over each triangle, (cells, t, 3, 3)."""
    x = triangles - apexes[:, None, None]
    volumes = (np.cross(x[:, :, 0], x[:, :, 1]) * x[:, :, 2]).sum(axis=2)
    with np.errstate(all="ignore"):
        return np.nan_to_num(volumes / volumes.sum(axis=1, keepdims=True), posinf=0, neginf=0)


def _inner_points(triangles: Floats, corners: Floats, proper: Any) -> tuple[Floats, Floats]:
    """For each cell, the corners' weights in a point that sees all triangles, and its least share.

    It is the centre if that serves. Shares are linear in the weights, so the best point is
    otherwise the solution of a linear programme.
    """
    shares = np.stack([_volume_shares(triangles, x) for x in corners.swapaxes(0, 1)], axis=2)
    shares[~proper], size = 1, corners.shape[1]
    weights = np.full((len(corners), size), 1 / size)
    for cell in np.flatnonzero(shares.mean(axis=2).min(axis=1) < _FLAT):
        from scipy.optimize import linprog

        bounds = np.column_stack([-shares[cell], np.ones(shares.shape[1])])
        found = linprog(-np.eye(size + 1)[-1], bounds, 0 * bounds[:, 0], [[1] * size + [0]], [1])
        if found.success:
            weights[cell] = found.x[:-1] / found.x[:-1].sum()
    return weights, np.einsum("ctk,ck->ct", shares, weights).min(axis=1)
