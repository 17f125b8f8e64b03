"""Compiled sparse linear algebra on lanes of vectors."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mdfem.fem.lanes import inlined, kernel, load, spread, store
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


@inlined
def _row_times(starts: Indices, columns: Indices, values: Floats, row: int, x: Floats) -> Any:
    # Callers unpack their `Rows`, or numba would count references to it for every row.
    total = spread(0.0)
    for k in range(starts[row], starts[row + 1]):
        total += values[k] * load(x, columns[k])
    return total


@kernel
def add_product(matrix: Rows, x: Floats, sign: float, y: Floats) -> None:
    """y += sign·matrix·x."""
    starts, columns, values = matrix
    for row in range(len(y)):
        store(y, row, load(y, row) + sign * _row_times(starts, columns, values, row, x))


@kernel
def relax(matrix: Rows, diagonal: Floats, b: Floats, x: Floats, backward: bool) -> None:
    """One Gauss–Seidel sweep over x."""
    starts, columns, values = matrix
    for step in range(len(x)):
        row = len(x) - 1 - step if backward else step
        defect = load(b, row) - _row_times(starts, columns, values, row, x)
        store(x, row, load(x, row) + (1 / diagonal[row]) * defect)


@kernel
def substitute(
    lower: Rows, pivots: Floats, upper: Rows, order: Indices, b: Floats, work: Floats, x: Floats
) -> None:
    """Solve (I + lower)·diag(pivots)·(I + upper)·x[order] = b[order]."""
    starts, columns, values = lower
    for row in range(len(b)):
        store(work, row, load(b, order[row]) - _row_times(starts, columns, values, row, work))
    starts, columns, values = upper
    for row in range(len(b) - 1, -1, -1):
        value = (1 / pivots[row]) * load(work, row) - _row_times(starts, columns, values, row, work)
        store(work, row, value)
        store(x, order[row], value)


@kernel
def symmetric_product(pattern: Rows, entries: Floats, x: Floats, y: Floats, first: int) -> None:
    """y = A·x, with another A in each lane. The pattern is A's lower triangle, diagonal last.

    Rows before `first` are skipped, and y is then of no use there.
    """
    starts, columns, _ = pattern
    for row in range(first, len(x)):
        diagonal, x_row = starts[row + 1] - np.uint32(1), load(x, row)
        total = load(entries, diagonal) * x_row
        for k in range(starts[row], diagonal):
            column, entry = columns[k], load(entries, k)
            total += entry * load(x, column)
            store(y, column, load(y, column) + entry * x_row)
        store(y, row, total)


@kernel
def add_to_lanes(values: Floats, x: Floats) -> None:
    """Add one vector to every lane of x."""
    for row in range(len(x)):
        store(x, row, values[row] + load(x, row))


@kernel
def dot(x: Floats, y: Floats) -> Floats:
    total = spread(0.0)
    for row in range(len(x)):
        total += load(x, row) * load(y, row)
    out = np.empty_like(x[:1])
    store(out, 0, total)
    return out[0]
