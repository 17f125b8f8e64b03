"""Which cell holds a point, by a balanced tree of bounding boxes."""

from typing import NamedTuple

import numpy as np

from mdfem.compiled import compiled
from mdfem.types import Floats, Ints

_LEAF = 4
"""Cells in a leaf."""


class BoxTree(NamedTuple):
    """Box k holds the boxes 2k and 2k + 1, and the second half of the boxes are the leaves."""

    boxes: Floats
    """The lowest and the highest corner, of shape (boxes, 2, d)."""
    leaves: Ints
    """The cells in each leaf, of shape (leaves, 4). Some stand twice."""
    origins: Floats
    """Each cell's first vertex, of shape (cells, d)."""
    gradients: Floats
    """Those of the barycentric coordinates, of shape (cells, d + 1, d)."""
    slack: Floats
    """By cell, how far rounding may move a barycentric coordinate."""


def box_tree(points: Floats, cells: Ints) -> BoxTree:
    corners = points.T[cells.T]
    count, dim = len(corners), len(points)
    size = max(_LEAF, 1 << (count - 1).bit_length())
    order, centres = (np.arange(size) * count // size)[None], corners.mean(axis=1).T
    while order.shape[1] > _LEAF:
        widest = np.argmax([np.ptp(axis[order], axis=1) for axis in centres], axis=0)
        halves = np.argpartition(centres[widest[:, None], order], order.shape[1] // 2)
        order = np.take_along_axis(order, halves, axis=1).reshape(2 * len(order), -1)
    rounding = 32 * np.finfo(float).eps * np.abs(points).max()
    low, high = corners.min(axis=1)[order] - rounding, corners.max(axis=1)[order] + rounding
    levels = [np.stack([low.min(axis=1), high.max(axis=1)], axis=1)]
    while len(levels[0]) > 1:
        pairs = levels[0].reshape(-1, 2, 2, dim)
        levels.insert(0, np.stack([pairs[:, :, 0].min(axis=1), pairs[:, :, 1].max(axis=1)], axis=1))
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    gradients = np.concatenate([-inverses.sum(axis=1, keepdims=True), inverses], axis=1)
    slack = rounding * np.abs(gradients).sum(axis=2).max(axis=1)
    boxes = np.concatenate([levels[0], *levels])
    parts = (boxes, order, corners[:, 0], gradients, slack)
    return BoxTree(*map(np.ascontiguousarray, parts))


def locate(tree: BoxTree, x: Floats) -> Ints:
    """For points (d, n), the first cell that holds each up to rounding, or else a cell near it.

    So all points inside one facet or edge get the same cell.
    """
    x = np.ascontiguousarray(x.T, dtype=float)
    cells = _locate(*tree, x)
    if (outside := cells < 0).any():
        from scipy.spatial import KDTree

        cells[outside] = KDTree(tree.origins).query(np.nan_to_num(x[outside]))[1]
    return cells


def barycentric(tree: BoxTree, x: Floats, cells: Ints) -> Floats:
    """The coordinates of points (d, n) in their cells, of shape (d + 1, n)."""
    weights = np.einsum("nvd,nd->vn", tree.gradients[cells], x.T - tree.origins[cells])
    weights[0] += 1
    return weights


@compiled()
def _locate(
    boxes: Floats, leaves: Ints, origins: Floats, gradients: Floats, slack: Floats, x: Floats
) -> Ints:
    def depth(cell: int, n: int) -> float:
        least = np.inf
        for vertex in range(x.shape[1] + 1):
            weight = 1.0 if vertex == 0 else 0.0
            for axis in range(x.shape[1]):
                weight += gradients[cell, vertex, axis] * (x[n, axis] - origins[cell, axis])
            least = min(least, weight)
        return least

    found, pending, last = np.full(len(x), -1), np.empty(64, np.int64), 0
    for n in range(len(x)):
        if depth(last, n) > slack[last]:  # Quadrature points come cell by cell.
            found[n] = last
            continue
        pending[0], waiting = 1, 1
        while waiting:
            waiting -= 1
            box, inside = pending[waiting], True
            for axis in range(x.shape[1]):
                inside &= boxes[box, 0, axis] <= x[n, axis] <= boxes[box, 1, axis]
            if inside and box < len(leaves):
                pending[waiting], pending[waiting + 1] = 2 * box, 2 * box + 1
                waiting += 2
            elif inside:
                for k in range(_LEAF):
                    cell = leaves[box - len(leaves), k]
                    least = depth(cell, n)
                    if least >= -slack[cell] and (found[n] < 0 or cell < found[n]):
                        found[n] = last = cell
                    if least > slack[cell]:
                        waiting = 0
    return found
