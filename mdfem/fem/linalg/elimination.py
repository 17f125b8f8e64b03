"""The structure of a sparse factor L: the order of elimination, and its supernodes.

A supernode is a run of columns with the same rows below it, and is stored as one dense panel.
See Liu, Ng and Peyton, "On finding supernodes for sparse matrix computations".
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from mdfem.fem.linalg.sparse import Indices, Rows
from mdfem.support.lanes import kernel
from mdfem.types import Ints

WIDEST = 16
"""A square of this side, in lanes, takes half of the processor's first cache."""


class Panels(NamedTuple):
    """Supernode s has the columns from `firsts[s]`, and the rows from `rows[starts[s]]`.

    Its own columns are its first rows. Its panel lies row by row from `offsets[s]`.
    """

    firsts: Ints
    starts: Ints
    rows: Indices
    offsets: Ints
    order: Indices
    """The unknown that each column eliminates."""


class Elimination:
    """For the matrices on one pattern, which is a lower triangle."""

    def __init__(self, pattern: Rows) -> None:
        self._pattern = pattern
        rank = _minimum_degree(pattern)
        parents, counts = _tree(*self._renumbered(rank))
        later = _postorder(parents)
        self._rank, order = later[rank], np.argsort(later)
        self._parents, self._counts = np.append(later, -1)[parents[order]], counts[order]
        self.size = int(counts.sum())
        """The entries of L."""
        self.work = float(counts @ counts.astype(float)) / 2
        """The multiplications in a factorisation."""

    def _renumbered(self, rank: Ints) -> tuple[Ints, Ints]:
        """The row and the column of each entry, in the lower triangle again."""
        starts, columns, _ = self._pattern
        first, second = np.repeat(rank, np.diff(starts)), rank[columns]
        rows, columns = np.maximum(first, second), np.minimum(first, second)
        by_row = sparse.coo_array((np.ones(len(rows), bool), (rows, columns)), (len(rank),) * 2)
        lower = by_row.tocsr()
        return lower.indptr.astype(np.int64), lower.indices.astype(np.int64)

    @cached_property
    def panels(self) -> Panels:
        counts, column = self._counts, np.arange(len(self._counts))
        joined = np.append(False, (self._parents[:-1] == column[1:]) & (np.diff(counts) == -1))
        joined = joined[: len(column)]
        place = column - np.maximum.accumulate(np.where(joined, 0, column))
        firsts = np.append(np.flatnonzero(place % WIDEST == 0), len(column))
        heights, widths = counts[firsts[:-1]], np.diff(firsts)
        starts, offsets = (np.append(0, np.cumsum(size)) for size in (heights, heights * widths))
        owners = np.repeat(np.arange(len(widths)), widths)
        above = np.append(owners, -1)[self._parents[firsts[1:] - 1]]
        rows = _rows(*self._renumbered(self._rank), owners, above, starts)
        return Panels(firsts, starts, rows, offsets, np.argsort(self._rank).astype(np.uint32))

    @cached_property
    def places(self) -> Ints:
        """Where each entry of a matrix lies in the panels."""
        return _places(self._pattern, self._rank, self.panels)


def _minimum_degree(pattern: Rows) -> Ints:
    """Each unknown's rank in Liu's ordering, which SciPy gives only along with a factorisation."""
    starts, columns = (index.astype(np.int32) for index in pattern[:2])
    size = len(starts) - 1
    if not size:
        return np.empty(0, dtype=np.int64)
    values = np.zeros(len(columns))
    values[starts[1:] - 1] = 1
    factors = spilu(
        sparse.csc_array((values, columns, starts), (size, size)),
        drop_tol=1.0,
        fill_factor=1.0,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return factors.perm_c.astype(np.int64)


@kernel
def _tree(starts: Ints, columns: Ints) -> tuple[Ints, Ints]:
    """The elimination tree, and the entries in each column of L. A row of L is a subtree."""
    size = len(starts) - 1
    parents, counts, seen = np.full(size, -1), np.full(size, 1), np.arange(size)
    for row in range(size):
        for k in range(starts[row], starts[row + 1]):
            column = columns[k]
            while seen[column] != row:
                seen[column] = row
                counts[column] += 1
                if parents[column] < 0:
                    parents[column] = row
                column = parents[column]
    return parents, counts


@kernel
def _postorder(parents: Ints) -> Ints:
    """New numbers, with which each subtree is a run that ends at its root."""
    size = len(parents)
    sizes, numbers, ends = np.full(size + 1, 1), np.full(size, 0), np.full(size + 1, size)
    for node in range(size):
        sizes[parents[node]] += sizes[node]
    for node in range(size - 1, -1, -1):
        numbers[node] = ends[node] = ends[parents[node]] - 1
        ends[parents[node]] -= sizes[node]
    return numbers


@kernel
def _rows(starts: Ints, columns: Ints, owners: Ints, above: Ints, firsts: Ints) -> Indices:
    """The rows of each supernode, in rising order. `above` has the tree of the supernodes."""
    rows, filled, seen = np.empty(firsts[-1], np.uint32), firsts.copy(), np.full(len(above), -1)
    for row in range(len(owners)):
        for k in range(starts[row], starts[row + 1]):
            node = owners[columns[k]]
            while 0 <= node <= owners[row] and seen[node] != row:
                seen[node], rows[filled[node]] = row, row
                filled[node] += 1
                node = above[node]
    return rows


@kernel
def _places(pattern: Rows, rank: Ints, panels: Panels) -> Ints:
    firsts, starts, rows, offsets, _ = panels
    owners, places = np.full(len(rank), 0), np.full(len(pattern.columns), 0)
    for node in range(len(firsts) - 1):
        for column in range(firsts[node], firsts[node + 1]):
            owners[column] = node
    for i in range(len(rank)):
        for k in range(pattern.starts[i], pattern.starts[i + 1]):
            other = rank[pattern.columns[k]]
            row, column = max(rank[i], other), min(rank[i], other)
            node = owners[column]
            low, high = starts[node], starts[node + 1]
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if rows[middle] <= row else (low, middle)
            width = firsts[node + 1] - firsts[node]
            places[k] = offsets[node] + (low - starts[node]) * width + column - firsts[node]
    return places
