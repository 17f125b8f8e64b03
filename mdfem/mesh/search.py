"""Which cell holds a point."""

import numpy as np

from mdfem.mesh.boxes import BoxTree
from mdfem.support.compiled import compiled
from mdfem.types import Floats, Ints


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


@compiled(nogil=True)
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
                for k in range(leaves.shape[1]):
                    cell = leaves[box - len(leaves), k]
                    least = depth(cell, n)
                    if least >= -slack[cell] and (found[n] < 0 or cell < found[n]):
                        found[n] = last = cell
                    if least > slack[cell]:
                        waiting = 0
    return found
