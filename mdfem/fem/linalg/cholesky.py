"""A = LDLᵀ by supernodes, for one matrix or for another in each lane.

The method is left-looking, after Ng and Peyton, "Block sparse Cholesky algorithms on advanced
uniprocessor computers". Loops take several rows at once, so that no sum waits for the one before.
Where too few rows are left, the last is taken again, and gets the same value twice.
"""

import numpy as np

from mdfem.fem.linalg.elimination import WIDEST, Elimination, Panels
from mdfem.fem.linalg.sparse import Indices, get, like, put
from mdfem.support import lanes
from mdfem.support.lanes import inlined, kernel, load, spread, store
from mdfem.support.sharing import per_thread
from mdfem.types import Floats, Ints, Mask


class Cholesky:
    """Entries of shape (n,) make one matrix for all lanes, and (n, WIDTH) another for each."""

    def __init__(self, elimination: Elimination, entries: Floats) -> None:
        self._panels, self._places = elimination.panels, elimination.places
        self._values = like(entries, self._panels.offsets[-1])
        self._pivots = like(entries, len(self._panels.order))
        self._scratch = like(entries, WIDEST**2)
        self.update(entries)

    @per_thread
    def _work(self) -> Floats:
        return lanes.empty(len(self._panels.order))

    def update(self, entries: Floats) -> None:
        arrays = self._places, entries, self._values, self._pivots, self._scratch
        self.all_definite = _factorise(self._panels, *arrays)

    @property
    def definite(self) -> Mask:
        return np.asarray((self._pivots > 0).all(axis=0))

    def apply(self, b: Floats, x: Floats) -> None:
        _solve(self._panels, self._values, self._pivots, b, self._work, x)

    def form(self, b: Floats) -> Floats:
        """bᵀA⁻¹b in each lane, which takes only half of a solve."""
        return _form(self._panels, self._values, self._pivots, b, self._work)


@kernel
def _factorise(
    panels: Panels, places: Ints, entries: Floats, values: Floats, pivots: Floats, scratch: Floats
) -> bool:
    """`values` gets L with D on its diagonal, and `pivots` gets D⁻¹. True if D is positive."""
    firsts, starts, rows, offsets, order = panels
    values.fill(0)
    for k in range(len(places)):
        put(values, places[k], get(entries, k))
    # Each finished supernode waits in the list of the column that it must update next.
    heads, links, cursors = np.full(len(order), -1), np.full(len(firsts), -1), starts.copy()
    lines = np.full(len(order), 0)
    for node in range(len(firsts) - 1):
        first, width = firsts[node], firsts[node + 1] - firsts[node]
        for i in range(starts[node], starts[node + 1]):
            lines[rows[i]] = offsets[node] + (i - starts[node]) * width - first
        for column in range(first, first + width):
            while heads[column] >= 0:
                source = heads[column]
                heads[column], begin, end = links[source], cursors[source], starts[source + 1]
                stop = begin + 1
                while stop < end and rows[stop] < first + width:
                    stop += 1
                depth = firsts[source + 1] - firsts[source]
                base = offsets[source] - starts[source] * depth
                for k in range(depth):
                    pivot = get(values, offsets[source] + k * depth + k)
                    for j in range(begin, stop):
                        put(
                            scratch,
                            (j - begin) * depth + k,
                            pivot * get(values, base + j * depth + k),
                        )
                _subtract(values, scratch, rows, lines, base, depth, begin, stop, end)
                if stop < end:
                    cursors[source], links[source], heads[rows[stop]] = (
                        stop,
                        heads[rows[stop]],
                        source,
                    )
        _finish(
            values, pivots, scratch, offsets[node], first, width, starts[node + 1] - starts[node]
        )
        cursors[node] += width
        if cursors[node] < starts[node + 1]:
            links[node], heads[rows[cursors[node]]] = heads[rows[cursors[node]]], node
    positive = True
    for pivot_or_lane in pivots.ravel():
        positive &= bool(pivot_or_lane > 0)
    return positive


@inlined
def _subtract(
    values: Floats,
    scaled: Floats,
    rows: Indices,
    lines: Ints,
    base: int,
    depth: int,
    begin: int,
    stop: int,
    end: int,
) -> None:
    """A_ij −= L_i·(DL_j) for a finished panel's rows i from `begin`, and j before `stop`."""
    for i in range(begin, end, 2):
        h = min(i + 1, end - 1)
        upper, lower = lines[rows[i]], lines[rows[h]]
        for j in range(begin, min(stop, h + 1), 2):
            m = min(j + 1, stop - 1)
            left, right = rows[j], rows[m]
            a, b = get(values, upper + left), get(values, upper + right)
            c, d = get(values, lower + left), get(values, lower + right)
            for k in range(depth):
                one, two = get(values, base + i * depth + k), get(values, base + h * depth + k)
                factor = get(scaled, (j - begin) * depth + k)
                a, c = a - one * factor, c - two * factor
                factor = get(scaled, (m - begin) * depth + k)
                b, d = b - one * factor, d - two * factor
            put(values, upper + left, a)
            put(values, upper + right, b)
            put(values, lower + left, c)
            put(values, lower + right, d)


@inlined
def _finish(
    values: Floats, pivots: Floats, scaled: Floats, offset: int, first: int, width: int, height: int
) -> None:
    """Factorise a panel that has had all its updates. `scaled` keeps DL of its first rows."""
    for j in range(width):
        top = offset + j * width
        pivot = get(values, top + j)
        for k in range(j):
            put(scaled, k, get(values, offset + k * width + k) * get(values, top + k))
            pivot -= get(scaled, k) * get(values, top + k)
        inverse = 1.0 / pivot
        put(values, top + j, pivot)
        put(pivots, first + j, inverse)
        last = offset + (height - 1) * width
        for one in range(top + width, last + 1, 3 * width):
            two, three = min(one + width, last), min(one + 2 * width, last)
            a, b, c = get(values, one + j), get(values, two + j), get(values, three + j)
            for k in range(j):
                factor = get(scaled, k)
                a -= get(values, one + k) * factor
                b -= get(values, two + k) * factor
                c -= get(values, three + k) * factor
            put(values, one + j, a * inverse)
            put(values, two + j, b * inverse)
            put(values, three + j, c * inverse)


@kernel
def _forward(panels: Panels, values: Floats, right: Floats, x: Floats) -> None:
    """x = L⁻¹·right, in the order of elimination."""
    firsts, starts, rows, offsets, order = panels
    for column in range(len(order)):
        store(x, column, load(right, order[column]))
    for node in range(len(firsts) - 1):
        first, width, end = firsts[node], firsts[node + 1] - firsts[node], starts[node + 1]
        for i in range(1, width):
            a = load(x, first + i)
            for k in range(i):
                a -= get(values, offsets[node] + i * width + k) * load(x, first + k)
            store(x, first + i, a)
        base = offsets[node] - starts[node] * width
        for i in range(starts[node] + width, end, 4):
            j, m, n = min(i + 1, end - 1), min(i + 2, end - 1), min(i + 3, end - 1)
            a, b, c, d = load(x, rows[i]), load(x, rows[j]), load(x, rows[m]), load(x, rows[n])
            for k in range(width):
                known = load(x, first + k)
                a -= get(values, base + i * width + k) * known
                b -= get(values, base + j * width + k) * known
                c -= get(values, base + m * width + k) * known
                d -= get(values, base + n * width + k) * known
            store(x, rows[i], a)
            store(x, rows[j], b)
            store(x, rows[m], c)
            store(x, rows[n], d)


@kernel
def _solve(
    panels: Panels, values: Floats, pivots: Floats, b: Floats, work: Floats, x: Floats
) -> None:
    """In one call, since threads lose time whenever one of them returns to Python."""
    _forward(panels, values, b, work)
    _backward(panels, values, pivots, work, x)


@kernel
def _form(panels: Panels, values: Floats, pivots: Floats, b: Floats, x: Floats) -> Floats:
    _forward(panels, values, b, x)
    total, out = spread(0.0), np.empty((1, lanes.WIDTH))
    for row in range(len(x)):
        total += get(pivots, row) * load(x, row) * load(x, row)
    store(out, 0, total)
    return out[0]


@kernel
def _backward(panels: Panels, values: Floats, pivots: Floats, x: Floats, out: Floats) -> None:
    """out = L⁻ᵀD⁻¹x, in the order of the unknowns. Uses up x."""
    firsts, starts, rows, offsets, order = panels
    for node in range(len(firsts) - 2, -1, -1):
        first, width = firsts[node], firsts[node + 1] - firsts[node]
        base = offsets[node] - starts[node] * width
        for k in range(first, first + width):
            store(x, k, get(pivots, k) * load(x, k))
        for k in range(0, width, 4):
            j, m, n = min(k + 1, width - 1), min(k + 2, width - 1), min(k + 3, width - 1)
            a, b = load(x, first + k), load(x, first + j)
            c, d = load(x, first + m), load(x, first + n)
            for i in range(starts[node] + width, starts[node + 1]):
                known, line = load(x, rows[i]), base + i * width
                a -= get(values, line + k) * known
                b -= get(values, line + j) * known
                c -= get(values, line + m) * known
                d -= get(values, line + n) * known
            store(x, first + k, a)
            store(x, first + j, b)
            store(x, first + m, c)
            store(x, first + n, d)
        for i in range(width - 1, -1, -1):
            known = load(x, first + i)
            store(out, order[first + i], known)
            for k in range(i):
                entry = get(values, offsets[node] + i * width + k)
                store(x, first + k, load(x, first + k) - entry * known)
