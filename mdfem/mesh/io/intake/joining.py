"""Which nodes coincide, and which of those are one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mdfem.types import Floats, Ints


class Places(NamedTuple):
    """The distinct positions of the nodes, in an order that does not depend on their numbering."""

    of: Ints
    """The place of each node."""
    points: Floats
    """Shape (places, 3)."""

    def at(self, nodes: Ints) -> Floats:
        return self.points[self.of[nodes]]


def find_places(points: Floats, tolerance: float) -> Places:
    from scipy.spatial import KDTree

    [ranks] = row_ids(points)
    distinct = points[np.unique(ranks, return_index=True)[1]]
    # A bound on the neighbours keeps the work small even if one stray node spoils the tolerance.
    near = KDTree(distinct).query(distinct, 8, distance_upper_bound=tolerance)[1]
    near = np.where(near < len(distinct), near, near[:, :1])
    first, of = np.unique(
        representatives(len(distinct), [near[near[:, 1] != near[:, 0]]]), return_inverse=True
    )
    return Places(of[ranks], distinct[first])


def representatives(count: int, rows: Sequence[Ints]) -> Ints:
    """For each of `count` nodes, the first one that a chain of these rows links it to."""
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
    """Row k·cells + i is cell i without its k-th node."""
    return np.concatenate([np.delete(cells, node, axis=1) for node in range(cells.shape[1])])


def join(places: Places, corners: Sequence[Ints], simplices: Ints, merge: bool | None) -> Ints:
    """For each node, the one that stands for it. `corners` are the cells before they were cut.

    With `merge=None`, nodes that coincide are one if they lie in otherwise unconnected parts.
    """
    count = len(places.of)
    if merge or len(places.points) == count:
        return np.unique(places.of, return_index=True)[1][places.of]
    given = np.zeros(count, dtype=bool)
    for table in corners:
        given[table] = True
    used = np.unique(simplices)
    links = [*(_collapsed(table, places) for table in corners), _pairs(used[~given[used]], places)]
    if merge is None:
        nodes, parts = np.flatnonzero(given), representatives(count, corners)
        [ids] = row_ids(np.stack([places.of[nodes], parts[nodes]], axis=1))
        slit = np.isin(places.of, places.of[nodes[np.bincount(ids)[ids] > 1]])
        links += [_pairs(nodes[~slit[nodes]], places), _across(simplices, slit, parts, places)]
    return representatives(count, links)


def _pairs(nodes: Ints, places: Places) -> Ints:
    """Rows that link those of these nodes that coincide."""
    return _collapsed(nodes[None], places)


def _collapsed(rows: Ints, places: Places) -> Ints:
    """Rows that link the nodes that coincide within one row."""
    rows = np.take_along_axis(rows, places.of[rows].argsort(axis=1), axis=1)
    same = np.diff(places.of[rows]) == 0
    return np.stack([rows[:, :-1][same], rows[:, 1:][same]], axis=1)


def _across(simplices: Ints, slit: Any, parts: Ints, places: Places) -> Ints:
    """Where a slit meets the border between two parts, the facets say which nodes are one."""
    facets = facets_of(simplices[slit[simplices].any(axis=1)])
    facets = np.take_along_axis(facets, places.of[facets].argsort(axis=1), axis=1)
    [ids] = row_ids(places.of[facets])
    facets, same = facets[ids.argsort()], np.diff(np.sort(ids)) == 0
    same &= parts[facets[:-1, 0]] != parts[facets[1:, 0]]
    return np.stack([facets[:-1][same].ravel(), facets[1:][same].ravel()], axis=1)
