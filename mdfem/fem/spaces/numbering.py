"""Numbers the nodes of a Lagrange space, and the entries of its matrices."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from mdfem.fem.element import Element
from mdfem.fem.linalg.sparse import Indices, Rows
from mdfem.mesh.facets import row_keys
from mdfem.support.lanes import kernel
from mdfem.types import Ints


def number_nodes(cells: Ints, element: Element) -> Ints:
    """The node numbers of each cell, (cells, nodes). Neighbours get numbers near each other."""
    count = cells.max() + 1
    tails, heads = (cells[side].ravel() for side in np.nonzero(~np.eye(len(cells), dtype=bool)))
    graph = sparse.csr_array((np.ones(len(tails), dtype=bool), (tails, heads)), (count, count))
    rank = np.empty(count, dtype=np.int32)
    rank[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(count)
    return np.unique(row_keys(rank[cells.T][:, element.corners]), return_inverse=True)[1]


def number_entries(dofs: Ints, size: int) -> tuple[Rows, Ints]:
    """The lower triangle over the first `size` nodes, with the diagonal last in each row.

    Also the entry for each cell and pair of its nodes, as `np.tril_indices` lists them, or −1.
    """
    count = dofs.shape[1]
    order = np.argsort(dofs.ravel())
    firsts = np.append(0, np.cumsum(np.bincount(dofs.ravel())))[: size + 1]
    slots = np.full((len(dofs), count * (count + 1) // 2), -1, dtype=np.int32)
    starts, columns = np.zeros(size + 1, dtype=np.uint32), np.empty(slots.size, dtype=np.uint32)
    _fill(np.ascontiguousarray(dofs), order, firsts, starts, columns, slots)
    return Rows(starts, columns[: starts[-1]].copy(), np.empty(0)), slots


@kernel
def _fill(
    dofs: Ints, order: Ints, firsts: Ints, starts: Indices, columns: Indices, slots: Ints
) -> None:
    """Node n stands in `dofs` at the flat positions `order[firsts[n]:firsts[n + 1]]`."""
    count, entry = dofs.shape[1], 0
    latest = np.full(len(starts), -1)
    for row in range(len(starts) - 1):
        start = entry
        for place in range(firsts[row], firsts[row + 1]):
            for column in dofs[order[place] // count]:
                if column < row and latest[column] < start:
                    # Sorted columns make the result independent of the order of the cells.
                    latest[column], k = entry, entry
                    while k > start and columns[k - 1] > column:
                        columns[k] = columns[k - 1]
                        k -= 1
                    columns[k] = column
                    entry += 1
        columns[entry] = row
        entry += 1
        starts[row + 1] = entry
        for k in range(start, entry):
            latest[columns[k]] = k
        for place in range(firsts[row], firsts[row + 1]):
            cell, i = divmod(order[place], count)
            for k in range(count):
                if dofs[cell, k] <= row:
                    pair = max(i, k) * (max(i, k) + 1) // 2 + min(i, k)
                    slots[cell, pair] = latest[dofs[cell, k]]
