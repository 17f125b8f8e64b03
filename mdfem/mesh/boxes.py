"""A balanced tree of the cells' bounding boxes, and what is found with it on whole arrays."""

from typing import Any, NamedTuple

import numpy as np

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


def barycentric(tree: BoxTree, x: Floats, cells: Ints) -> Floats:
    """The coordinates of points (d, n) in their cells, of shape (d + 1, n)."""
    weights = np.einsum("nvd,nd->vn", tree.gradients[cells], x.T - tree.origins[cells])
    weights[0] += 1
    return weights


def meets(tree: BoxTree, tails: Floats, heads: Floats, own: Ints) -> Floats:
    """For segments (d, n), a point of each that lies in a cell other than its `own`, or NaN."""
    low, high = np.minimum(tails, heads).T, np.maximum(tails, heads).T
    segments: Any = np.arange(len(own))
    boxes = np.ones_like(segments)
    while len(boxes) and boxes[0] < len(tree.leaves):
        segments, boxes = segments.repeat(2), (2 * boxes[:, None] + [0, 1]).ravel()
        near = (tree.boxes[boxes, 0] <= high[segments]) & (low[segments] <= tree.boxes[boxes, 1])
        segments, boxes = segments[near.all(axis=1)], boxes[near.all(axis=1)]
    segments, cells = segments.repeat(_LEAF), tree.leaves[boxes - len(tree.leaves)].ravel()
    first, last = (barycentric(tree, ends[:, segments], cells) for ends in (tails, heads))
    with np.errstate(all="ignore"):
        zeros: Any = first / (first - last)
    enters = np.where(first < 0, zeros, 0).max(axis=0)
    leaves = np.where(last < 0, zeros, 1).min(axis=0)
    hit = (enters <= leaves) & (np.maximum(first, last) >= 0).all(axis=0) & (cells != own[segments])
    fractions = np.full(len(own), np.nan)
    fractions[segments[hit]] = (enters[hit] + leaves[hit]) / 2
    return tails + fractions * (heads - tails)
