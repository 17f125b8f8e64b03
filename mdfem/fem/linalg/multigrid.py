"""A V-cycle that steps down to linear elements, and from there along pyamg's hierarchy for A₀.

The coarse spaces are fixed, but the smoothers and the Galerkin products PᵀAP may be those of
another matrix in each lane. The iterations then hardly grow with the contrast of a.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mdfem.fem.linalg.cholesky import Cholesky
from mdfem.fem.linalg.elimination import Elimination
from mdfem.fem.linalg.sparse import Rows, get, like, put
from mdfem.support import lanes
from mdfem.support.lanes import kernel, load, spread, store
from mdfem.support.sharing import per_thread
from mdfem.types import Floats

_COARSEST = 600


class _Step(NamedTuple):
    pattern: Rows
    prolong: Rows
    restrict: Rows
    mirror: Rows
    """Both triangles of the coarser pattern, with the numbers of the entries as values."""


class Coarsening:
    """The coarse spaces for a pattern, chosen by the matrix A₀ with the entries `mean`."""

    def __init__(self, pattern: Rows, mean: Floats, from_linear: sparse.csr_array) -> None:
        import pyamg

        self.steps: list[_Step] = []
        self.patterns = [pattern]
        if from_linear.shape[1] < from_linear.shape[0]:
            mean = _coarsened(self._add(from_linear), mean)
        lower = self.patterns[-1].matrix(mean)
        matrix = lower + lower.T - sparse.diags_array(lower.diagonal())
        # Classical coarsening draws no random numbers, unlike aggregation, so runs repeat exactly.
        # It compares entries with fixed thresholds, so they are brought to the size of 1.
        levels = pyamg.ruge_stuben_solver(
            matrix / (lower.diagonal().mean() if len(mean) else 1),
            strength=("classical", {"theta": 0.25, "norm": "min"}),
            interpolation="direct",
            max_coarse=_COARSEST,
        ).levels
        for level in levels[:-1]:
            self._add(sparse.csr_array(level.P))
        self.coarsest = Elimination(self.patterns[-1])

    def _add(self, prolong: sparse.csr_array) -> _Step:
        fine, reach = self.patterns[-1], prolong != 0
        prolong.eliminate_zeros()
        half = reach.T.tocsr() @ fine.matrix(np.ones(len(fine.columns), dtype=bool)) @ reach
        lower = sparse.csr_array(sparse.tril(half + half.T))
        lower.sort_indices()
        self.patterns.append(Rows.of(lower)._replace(values=np.empty(0)))
        numbers = self.patterns[-1].matrix(np.arange(1.0, lower.nnz + 1))
        mirror = Rows.of(numbers.maximum(numbers.T))
        self.steps.append(_Step(fine, Rows.of(prolong), Rows.of(prolong.T), mirror))
        return self.steps[-1]


class Multigrid:
    """Entries of shape (n,) make one cycle for all lanes, and (n, WIDTH) another for each."""

    def __init__(self, coarsening: Coarsening, entries: Floats) -> None:
        self._coarsening = coarsening
        self.update(entries)

    @per_thread
    def _work(self) -> list[tuple[Floats, ...]]:
        """For each step, room for its defect and for the coarser right side and solution."""
        steps = self._coarsening.steps
        sizes = [(len(step.pattern.starts) - 1, len(step.mirror.starts) - 1) for step in steps]
        return [(lanes.empty(fine), *lanes.empty(2, coarse)) for fine, coarse in sizes]

    def update(self, entries: Floats) -> None:
        self._entries = [entries]
        for step in self._coarsening.steps:
            self._entries.append(_coarsened(step, self._entries[-1]))
        self._coarsest = Cholesky(self._coarsening.coarsest, self._entries[-1])

    def apply(self, b: Floats, x: Floats, depth: int = 0) -> None:
        if depth == len(self._work):
            self._coarsest.apply(b, x)
            return
        step, entries = self._coarsening.steps[depth], self._entries[depth]
        defect, coarse_b, coarse_x = self._work[depth]
        _descend(step.pattern, entries, step.restrict, b, x, defect, coarse_b)
        self.apply(coarse_b, coarse_x, depth + 1)
        _ascend(step.pattern, entries, step.prolong, b, x, defect, coarse_x)


def _coarsened(step: _Step, entries: Floats) -> Floats:
    coarse = like(entries, (len(step.mirror.columns) + len(step.mirror.starts) - 1) // 2)
    coarse.fill(0)
    _galerkin(step.pattern, entries, step.prolong, step.restrict, step.mirror, coarse)
    return coarse


@kernel
def _galerkin(
    pattern: Rows, entries: Floats, prolong: Rows, restrict: Rows, mirror: Rows, out: Floats
) -> None:
    """out += C + Cᵀ, where C = PᵀLP and L is the lower triangle with half of the diagonal."""
    starts, columns, _ = pattern
    firsts, coarse, weights = prolong
    slots = np.full(len(mirror.starts), 0)
    for row in range(len(mirror.starts) - 1):
        for k in range(mirror.starts[row], mirror.starts[row + 1]):
            slots[mirror.columns[k]] = int(mirror.values[k]) - 1
        for m in range(restrict.starts[row], restrict.starts[row + 1]):
            fine, weight = restrict.columns[m], restrict.values[m]
            for k in range(starts[fine], starts[fine + 1]):
                entry = (weight / 2 if columns[k] == fine else weight) * get(entries, k)
                for n in range(firsts[columns[k]], firsts[columns[k] + 1]):
                    slot, factor = slots[coarse[n]], weights[n] * (1 + (coarse[n] == row))
                    put(out, slot, get(out, slot) + factor * entry)


@kernel
def _descend(
    pattern: Rows,
    entries: Floats,
    restrict: Rows,
    b: Floats,
    x: Floats,
    defect: Floats,
    out: Floats,
) -> None:
    """A Gauss–Seidel sweep from x = 0, and its defect restricted. A is read only once."""
    starts, columns, _ = pattern
    for row in range(len(x)):
        diagonal, value = starts[row + 1] - np.uint32(1), load(b, row)
        for k in range(starts[row], diagonal):
            value -= get(entries, k) * load(x, columns[k])
        value = (1.0 / get(entries, diagonal)) * value
        store(x, row, value)
        store(defect, row, spread(0.0))
        for k in range(starts[row], diagonal):
            store(defect, columns[k], load(defect, columns[k]) - get(entries, k) * value)
    starts, columns, weights = restrict
    for row in range(len(out)):
        value = spread(0.0)
        for k in range(starts[row], starts[row + 1]):
            value += weights[k] * load(defect, columns[k])
        store(out, row, value)


@kernel
def _ascend(
    pattern: Rows, entries: Floats, prolong: Rows, b: Floats, x: Floats, rest: Floats, below: Floats
) -> None:
    """Add the coarse correction, and sweep backward. `rest` is b less the rows already swept."""
    starts, columns, weights = prolong
    for row in range(len(x)):
        value = load(x, row)
        for k in range(starts[row], starts[row + 1]):
            value += weights[k] * load(below, columns[k])
        store(x, row, value)
        store(rest, row, load(b, row))
    starts, columns, _ = pattern
    for row in range(len(x) - 1, -1, -1):
        diagonal, value = starts[row + 1] - np.uint32(1), spread(0.0)
        for k in range(starts[row], diagonal):
            value += get(entries, k) * load(x, columns[k])
        value = (1.0 / get(entries, diagonal)) * (load(rest, row) - value)
        store(x, row, value)
        for k in range(starts[row], diagonal):
            store(rest, columns[k], load(rest, columns[k]) - get(entries, k) * value)
