"""Compiled sparse linear algebra on lanes of vectors."""

import operator
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray
from scipy import sparse

from mdfem.support import lanes
from mdfem.support.lanes import kernel, load, spread, store
from mdfem.types import Floats

# Unsigned, which spares the kernels a test for negative indices.
Indices = NDArray[np.uint32]


class Rows(NamedTuple):
    """A matrix in compressed rows."""

    starts: Indices
    columns: Indices
    values: Floats

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "Rows":
        rows = sparse.csr_array(matrix)
        return cls(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data)

    def matrix(self, values: NDArray[Any]) -> sparse.csr_array:
        """The square matrix with the leading `values` on this pattern."""
        starts, columns = self.starts.astype(np.int32), self.columns.astype(np.int32)
        return sparse.csr_array((values[: len(columns)], columns, starts), (len(starts) - 1,) * 2)


def like(entries: Floats, size: int) -> Floats:
    """Room for so many numbers, which are lanes if the entries are."""
    return np.empty(size) if entries.ndim == 1 else lanes.empty(size)


def get(array: Floats, index: Any) -> Any:
    """`array[index]`, so that one kernel serves for arrays of floats and for arrays of lanes."""
    return array[index]


def put(array: Floats, index: Any, value: Any) -> None:
    array[index] = value


@overload(get)
def _get(array, index):  # type: ignore[no-untyped-def]
    if array.ndim == 1:
        return lambda array, index: array[np.uint64(index)]
    return lambda array, index: load(array, index)


@overload(put)
def _put(array, index, value):  # type: ignore[no-untyped-def]
    if array.ndim == 1:
        return lambda array, index, value: operator.setitem(array, np.uint64(index), value)
    return lambda array, index, value: store(array, index, value)


@kernel
def symmetric_product(pattern: Rows, entries: Floats, x: Floats, y: Floats, first: int) -> None:
    """y = A·x, with one A or another in each lane. The pattern is its lower half, diagonal last.

    Rows before `first` are skipped, and y is then of no use there.
    """
    starts, columns, _ = pattern
    for row in range(first, len(x)):
        diagonal, x_row = starts[row + 1] - np.uint32(1), load(x, row)
        total = get(entries, diagonal) * x_row
        for k in range(starts[row], diagonal):
            column, entry = columns[k], get(entries, k)
            total += entry * load(x, column)
            store(y, column, load(y, column) + entry * x_row)
        store(y, row, total)


@kernel
def dot(x: Floats, y: Floats) -> Floats:
    total = spread(0.0)
    for row in range(len(x)):
        total += load(x, row) * load(y, row)
    out = np.empty((1, lanes.WIDTH))
    store(out, 0, total)
    return out[0]
