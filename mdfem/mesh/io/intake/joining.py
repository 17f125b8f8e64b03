"""Finds the nodes that coincide, and decides which of them are merged into one vertex."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mdfem.types import Floats, Ints


class Positions(NamedTuple):
    """The distinct positions of the nodes, in an order that does not depend on their numbering."""

    of: Ints
    """The index of each node's position."""
    points: Floats
    """The coordinates of the positions, of shape (positions, 3)."""

    def at(self, nodes: Ints) -> Floats:
        return self.points[self.of[nodes]]


def distinct_positions(points: Floats, tolerance: float) -> Positions:
    from scipy.spatial import KDTree

    [ranks] = row_ids(points)
    distinct = points[np.unique(ranks, return_index=True)[1]]
    # A bound on the neighbours keeps the work small even if one stray node spoils the tolerance.
    near = KDTree(distinct).query(distinct, 8, distance_upper_bound=tolerance)[1]
    near = np.where(near < len(distinct), near, near[:, :1])
    first, of = np.unique(
        representatives(len(distinct), [near[near[:, 1] != near[:, 0]]]), return_inverse=True
    )
    return Positions(of[ranks], distinct[first])


def representatives(count: int, rows: Sequence[Ints]) -> Ints:
    """For each of `count` nodes, the first of its connected component. Each row links its nodes."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    tails = np.concatenate([table[:, :1].repeat(table.shape[1] - 1) for table in rows])
    heads = np.concatenate([table[:, 1:].ravel() for table in rows])
    links = coo_array((np.ones(len(tails), dtype=bool), (tails, heads)), shape=(count, count))
    labels = connected_components(links, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]


def row_ids(*tables: Ints | Floats) -> list[Ints]:
    """For each row, its rank among the distinct rows of all the tables."""
    rows = np.concatenate(tables)
    order = np.lexsort(rows.T[::-1])
    ids = np.zeros(len(rows), dtype=np.int64)
    ids[order[1:]] = np.cumsum((rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    return np.split(ids, np.cumsum([len(table) for table in tables[:-1]], dtype=int))


def facets_of(cells: Ints) -> Ints:
    """The facets of all simplices: row k·len(cells) + i is cell i without its k-th node."""
    return np.concatenate([np.delete(cells, node, axis=1) for node in range(cells.shape[1])])


def join(
    positions: Positions, corners: Sequence[Ints], simplices: Ints, merge: bool | None
) -> Ints:
    """For each node, the one that stands for it. `corners` are the cells before they were cut.

    With `merge=None`, nodes that coincide are one if they lie in otherwise unconnected parts.
    """
    count = len(positions.of)
    if merge or len(positions.points) == count:
        return np.unique(positions.of, return_index=True)[1][positions.of]
    given = np.zeros(count, dtype=bool)
    for table in corners:
        given[table] = True
    used = np.unique(simplices)
    links = [_coincident_pairs(rows, positions) for rows in (*corners, used[None, ~given[used]])]
    if merge is None:
        nodes, parts = np.flatnonzero(given), representatives(count, corners)
        [ids] = row_ids(np.stack([positions.of[nodes], parts[nodes]], axis=1))
        slit = np.isin(positions.of, positions.of[nodes[np.bincount(ids)[ids] > 1]])
        links.append(_coincident_pairs(nodes[None, ~slit[nodes]], positions))
        links.append(_pairs_across_facets(simplices, slit, parts, positions))
    return representatives(count, links)


def _coincident_pairs(rows: Ints, positions: Positions) -> Ints:
    """The pairs of nodes that coincide within one row."""
    rows = np.take_along_axis(rows, positions.of[rows].argsort(axis=1), axis=1)
    same = np.diff(positions.of[rows]) == 0
    return np.stack([rows[:, :-1][same], rows[:, 1:][same]], axis=1)


def _pairs_across_facets(simplices: Ints, slit: Any, parts: Ints, positions: Positions) -> Ints:
    """The nodes to merge where a slit meets the border of two parts: those of matching facets."""
    facets = facets_of(simplices[slit[simplices].any(axis=1)])
    facets = np.take_along_axis(facets, positions.of[facets].argsort(axis=1), axis=1)
    [ids] = row_ids(positions.of[facets])
    facets, same = facets[ids.argsort()], np.diff(np.sort(ids)) == 0
    same &= parts[facets[:-1, 0]] != parts[facets[1:, 0]]
    return np.stack([facets[:-1][same].ravel(), facets[1:][same].ravel()], axis=1)
