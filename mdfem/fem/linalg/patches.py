"""A cycle for meshes with very flat cells, on which a sweep by single unknowns smooths nothing.

The unknowns of those cells are solved for exactly, before and after the cycle. Flat cells mostly
form thin sheets, so their factor is far smaller than that of the whole matrix.
"""

import numpy as np

from mdfem.fem.linalg.cholesky import Cholesky
from mdfem.fem.linalg.elimination import Elimination
from mdfem.fem.linalg.multigrid import Multigrid
from mdfem.fem.linalg.sparse import Rows, symmetric_product
from mdfem.support import lanes
from mdfem.support.sharing import per_thread
from mdfem.types import Floats, Ints


class Patch:
    """The rows and columns of some unknowns, which are in rising order."""

    def __init__(self, pattern: Rows, unknowns: Ints) -> None:
        numbers = pattern.matrix(np.arange(1, len(pattern.columns) + 1))[unknowns][:, unknowns]
        own = Rows.of(numbers.sorted_indices())
        self.pattern, self.unknowns, self.slots = pattern, unknowns, own.values.astype(int) - 1
        self.elimination = Elimination(own._replace(values=np.empty(0)))


class PatchedCycle:
    """Symmetric and positive definite, as the cycle is. `entries` make one matrix for all lanes."""

    def __init__(self, patch: Patch, entries: Floats, cycle: Multigrid) -> None:
        self._patch, self._entries, self._cycle = patch, entries, cycle
        self._factor = Cholesky(patch.elimination, entries[patch.slots])

    @per_thread
    def _defect(self) -> Floats:
        return lanes.empty(len(self._patch.pattern.starts) - 1)

    @per_thread
    def _step(self) -> Floats:
        return np.empty_like(self._defect)

    def apply(self, b: Floats, x: Floats) -> None:
        x.fill(0)
        self._relax(b, x)
        self._cycle.apply(self._defect_of(b, x), self._step)
        x += self._step
        self._relax(self._defect_of(b, x), x)

    def _relax(self, defect: Floats, x: Floats) -> None:
        unknowns = self._patch.unknowns
        step = self._step[: len(unknowns)]
        self._factor.apply(defect[unknowns], step)
        x[unknowns] += step

    def _defect_of(self, b: Floats, x: Floats) -> Floats:
        symmetric_product(self._patch.pattern, self._entries, x, self._defect, 0)
        return np.subtract(b, self._defect, out=self._defect)
