"""Cuts a mesh along the surfaces on which data jump, so that no cell has a jump inside."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from mdfem.mesh.bisection import Partition, edge_ends, edge_key
from mdfem.mesh.domain import Simplices, kuhn_mesh
from mdfem.mesh.features.jumps import Spatial, first_crossings
from mdfem.mesh.features.planes import Plane
from mdfem.types import Floats, Ints

_MOST_CELLS = 30_000
"""The cells that following planes may take."""
SNAP = 1e-5
"""A jump within this fraction of an edge's end is taken to lie on that vertex."""


def edges_of(simplices: Ints) -> Ints:
    """The distinct edges (edges, 2) of simplices (n, corners), in the order of their keys."""
    return np.stack(edge_ends(np.unique(_edge_keys(np.sort(simplices)))), axis=1)


def cut_at_jumps(mesh: Partition, functions: Sequence[Spatial]) -> Partition:
    """Split each edge at the first jump of the functions that is found on it."""
    if not functions:
        return mesh
    edges = edges_of(mesh.cells)
    tails, heads = mesh.points[edges].transpose(1, 2, 0)
    return split_edges(mesh, edges, first_crossings(functions, tails, heads))


def cut_along_planes(whole: Partition, planes: Sequence[Plane]) -> Partition:
    """The mesh cut along the planes, or else as it was, if that takes too many cells."""
    mesh, points, own = whole, whole.points.T, edges_of(whole.cells)
    close = 1e-10 * np.ptp(points, axis=1).max() + 16 * np.spacing(np.abs(points).max())
    # In their order, each of many parallel planes would cut the diagonals that the last one made.
    for k in np.random.default_rng(0).permutation(len(planes)):
        if (np.abs(planes[k].crossings(points, own, close) - 0.5) < 0.5 - SNAP).any():
            edges = edges_of(mesh.cells)
            mesh = split_edges(mesh, edges, planes[k].crossings(mesh.points.T, edges, close))
        if len(mesh) > len(whole) + max(len(whole), _MOST_CELLS):
            return whole
    return mesh


def split_edges(mesh: Partition, edges: Ints, fractions: Floats) -> Partition:
    """Put a vertex at the fraction of each edge, unless that is NaN, and halve the cells around it.

    The edges are in the order of their keys. All cells split them in that order, which keeps the
    mesh conforming.
    """
    edges, fractions = edges[~np.isnan(fractions)], fractions[~np.isnan(fractions), None]
    keys, (tails, heads) = edge_key(*edges.T), mesh.points[edges.T]
    pairs = np.array(list(combinations(range(mesh.cells.shape[1]), 2)))
    done, origins, cells, ancestors = [], [], mesh.cells, mesh.ancestors
    while len(cells):
        own = _edge_keys(cells)
        rank = np.where(np.isin(own, keys), np.searchsorted(keys, own), len(keys))
        split = rank.min(axis=1) < len(keys)
        done.append(cells[~split])
        origins.append(ancestors[~split])
        cells, ancestors = np.tile(cells[split], (2, 1)), np.tile(ancestors[split], 2)
        ends, new = pairs[rank[split].argmin(axis=1)], len(mesh.points) + rank[split].min(axis=1)
        cells[np.arange(len(cells)), ends.T.ravel()] = np.tile(new, 2)
        cells.sort(axis=1)
    points = np.vstack([mesh.points, tails + (heads - tails) * fractions])
    return replace(Partition.of(points.T, np.vstack(done).T), ancestors=np.concatenate(origins))


def tensor_grid(boxes: Simplices, planes: Sequence[Plane]) -> Simplices | None:
    """A mesh of boxes, meshed anew with a grid line for each of the planes that is x_i = c.

    Unlike cutting, that leaves no angle near π. It gives None if it takes too many cells.
    """
    axes = []
    for k, own in enumerate(boxes.points):
        new = [p.point[k] for p in planes if np.abs(np.delete(p.normal, k)).sum() < 1e-12]
        axis = np.union1d(own, np.round(new, 13))
        axes.append(axis[np.isin(axis, own) | (np.diff(axis, prepend=-np.inf) > 1e-10)])
    shape = [len(axis) - 1 for axis in axes]
    if math.prod(shape) * math.factorial(boxes.dim) > _MOST_CELLS:
        return None
    # A box of the grid lies in the domain if its lowest corner is in the bounding box of a cell.
    lowest, corners = np.indices(shape).reshape(boxes.dim, -1), boxes.corners
    at = np.column_stack([axis[i] for axis, i in zip(axes, lowest, strict=True)])[:, None]
    inside = ((at >= corners.min(axis=1)) & (at < corners.max(axis=1))).all(axis=2).any(axis=1)
    nodes, cells = kuhn_mesh(lowest.T[inside])
    points = np.array([axis[i] for axis, i in zip(axes, nodes, strict=True)])
    return Simplices(points, cells, boxes.width)


def _edge_keys(simplices: Ints) -> Ints:
    """The key of each edge of each simplex, whose vertices are in ascending order."""
    low, high = np.transpose(list(combinations(range(simplices.shape[1]), 2)))
    return edge_key(simplices[:, low].astype(np.int64), simplices[:, high])
