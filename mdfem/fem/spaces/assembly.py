"""Stiffness matrices for lanes of coefficients, from tables on the reference cell.

A product of two derivatives is a polynomial of degree 2p − 2. So a cell's matrix depends on the
coefficient only through its moments against that space, which are often fewer than its values.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from mdfem.fem.element import Element, lagrange_element
from mdfem.fem.linalg.sparse import get
from mdfem.mesh.quadrature import SimplexRule
from mdfem.support.lanes import WIDTH, inlined, kernel, load, spread, store
from mdfem.types import Floats, Ints


@cache
def tables(
    products: Callable[[Element, Floats], Floats], element: Element, rule: SimplexRule
) -> tuple[Floats, Floats]:
    """The map from values to moments, (moments, q), and the table (factors, pairs·moments).

    The map has no rows where the values themselves will do.
    """
    space = lagrange_element(element.dim, 2 * element.order - 2)
    if 4 * space.count < 3 * len(rule.weights):
        moments, table = space.values(rule.points) * rule.weights, products(element, space.nodes)
    else:
        moments = np.empty((0, len(rule.weights)))
        table = products(element, rule.points) * rule.weights
    by_factor = table.transpose(1, 0, 2).reshape(table.shape[1], -1)
    return np.ascontiguousarray(moments), by_factor.copy()


@kernel
def assemble(
    coefficients: Floats,
    moments: Floats,
    table: Floats,
    metric: Floats,
    slots: NDArray[np.integer],
    sequence: Ints,
    out: Floats,
) -> None:
    """Add each cell's matrix to `out`. Cells of one shape that follow each other share a table."""
    (count, size), pairs = moments.shape, slots.shape[1]
    flat, own, latest = moments.ravel(), np.empty(table.shape[1]), -1
    reduced, local = np.empty((count, WIDTH)), np.empty((pairs, WIDTH))
    for cell in sequence:
        same = latest >= 0
        for factor in range(len(table)):
            same &= metric[cell, factor] == metric[latest, factor]
        if not same:
            latest = cell
            for k in range(len(own)):
                own[k] = metric[cell, 0] * table[0, k]
            for factor in range(1, len(table)):
                weight = metric[cell, factor]
                for k in range(len(own)):
                    own[k] += weight * table[factor, k]
        if count:
            _multiply(flat, coefficients, cell * size, size, reduced)
            _multiply(own, reduced, 0, count, local)
        else:
            _multiply(own, coefficients, cell * size, size, local)
        for pair in range(pairs):
            if slots[cell, pair] >= 0:
                store(out, slots[cell, pair], load(out, slots[cell, pair]) + load(local, pair))


@inlined
def _multiply(matrix: Floats, x: Floats, first: int, size: int, out: Floats) -> None:
    """out = matrix·x[first:first + size], four rows at a time so that no sum waits for another."""
    last = len(out) - 1
    for i in range(0, len(out), 4):
        j, m, n = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a = b = c = d = spread(0.0)
        for k in range(size):
            value = load(x, first + k)
            a += get(matrix, i * size + k) * value
            b += get(matrix, j * size + k) * value
            c += get(matrix, m * size + k) * value
            d += get(matrix, n * size + k) * value
        store(out, i, a)
        store(out, j, b)
        store(out, m, c)
        store(out, n, d)
