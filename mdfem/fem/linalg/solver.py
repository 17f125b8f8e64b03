"""Solves with batches of matrices A = A₀ + ΔA, each batch in the way that a cost model favours.

Near A₀ that is conjugate gradients with A₀ as the preconditioner, which need no set-up. Far from
it, each matrix gets a factorisation or a multigrid cycle of its own. Costs are in nanoseconds for
a batch: a fixed model, so that a batch gives the same bits anywhere.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mdfem.errors import IntegrandError
from mdfem.fem.element import Element
from mdfem.fem.linalg.cholesky import Cholesky
from mdfem.fem.linalg.elimination import Elimination
from mdfem.fem.linalg.krylov import ConjugateGradients, Inverse, Task
from mdfem.fem.linalg.multigrid import Coarsening, Multigrid
from mdfem.fem.linalg.patches import Patch, PatchedCycle
from mdfem.fem.linalg.sparse import Rows
from mdfem.support import lanes
from mdfem.support.deadline import admit
from mdfem.support.lanes import WIDTH, kernel, load, store
from mdfem.support.sharing import per_thread
from mdfem.types import Floats, Ints

MOST_FACTORISED = {2: (20_000, 20_000, 100_000, 300_000), 3: (8000, 8000, 8000, 8000)}
"""By dimension and order, the unknowns beyond which a cycle that converges well is cheaper."""
_MOST_UNKNOWNS, _MOST_ENTRIES, _MOST_WORK = 400_000, 5e7, 2e10
"""What a factorisation may take where multigrid fails: 400 MB and some seconds."""
_MOST_IN_LANES = 3e6
"""The most entries of a factor that is held for each lane: 200 MB."""
_HEALTHY, _PATIENCE, _MOST_ITERATIONS = 30, 100, 5000
"""Iterations with the cycle: on well-shaped cells, before it counts as failed, and at the most."""
_FACTOR_COST = 0.35
"""For each multiplication in the factorisation of one matrix."""
_ASPECTS = 10, 30, 100, 1000
_PRECISE = 1e-24
_CALL = 4e4
"""What it costs to weigh the ways, and to drive a few iterations from Python."""


class _Plan(NamedTuple):
    """For one batch: the most iterations with A₀, or else an inverse of its own."""

    most: int = 0
    own: Cholesky | Multigrid | None = None


@dataclass
class _Batch:
    """The matrices that a thread is solving with."""

    entries: Floats
    condition: float = 1.0
    plan: _Plan | None = None
    inverses: dict[bool, Cholesky | Multigrid] = field(default_factory=dict)
    """The factors under True and the cycle under False. Their memory serves batch after batch."""


class Solver:
    """Solves with A₀, and with one batch of matrices A at a time in each thread.

    `pattern` is the lower triangle over the unknowns, and `mean` has the entries of A₀.
    `flat` gives the unknowns of the cells beyond an aspect ratio.
    """

    def __init__(
        self,
        pattern: Rows,
        mean: Floats,
        element: Element,
        from_linear: Callable[[], sparse.csr_array],
        flat: Callable[[float], Ints],
    ) -> None:
        self._pattern, self._mean, self._from_linear = pattern, mean, from_linear
        self.size, self._iteration = len(pattern.starts) - 1, ConjugateGradients(pattern)
        self._factorised = self.size <= MOST_FACTORISED[element.dim][element.order - 1]
        self._order, self._gain = element.order, 0.0
        self._flat = flat
        self._patched: PatchedCycle | None = None

    @per_thread
    def _batch(self) -> _Batch:
        return _Batch(lanes.empty(0))

    def solve_mean(self, rights: Floats) -> Floats:
        """A₀⁻¹ applied to each row."""
        out = np.empty_like(rights)
        for start in range(0, len(rights), WIDTH):
            some = rights[start : start + WIDTH]
            task = self._precise_task(some)
            if not self._factorised:
                count = self._iteration.run(self._mean, self._shared, task, _PATIENCE)
                self._gain = self._gain or _gain(count)
                self._factorised = self._factor_pays(count)
                if not (count or self._factorised):
                    self._patched = self._patched or self._patch()
                    self._iterate_or_fail(self._mean, self._shared, task)
            if self._factorised:
                self._iteration.finish(self._factor, task)
            out[start : start + WIDTH] = task.x.T[: len(some)]
        return out

    def _factor_pays(self, iterations: int) -> bool:
        """Whether to factorise A₀, after the cycle took so many iterations, or 0 if it failed.

        The cycle is slow on thin bodies and across contrasts, where the factors are often small.
        """
        if 0 < iterations <= _HEALTHY or not self._affordable:
            return False
        two_solves = 2 * iterations * self._cycle_cost
        return not iterations or _FACTOR_COST * self._elimination.work < two_solves

    def take(self, delta: Floats) -> float:
        """Turn ΔA into A for the solves that follow. Gives about the greatest Δa²/(a·a₀)."""
        batch = self._batch
        batch.entries, batch.plan = delta, None
        batch.condition, contrast = _add_mean(self._pattern, self._mean, delta)
        return contrast

    def solve(self, task: Task, reduction: float) -> None:
        """Carry out a task, whose form becomes NaN where A is not positive definite.

        `reduction` is about the factor by which the squared error must fall.
        """
        batch = self._batch
        if self._patched:
            self._iterate_or_fail(batch.entries, self._patched, task)
            return
        digits = -math.log(min(reduction, 0.1))
        batch.plan = batch.plan or self._choose(digits)
        most = batch.plan.most
        if most and self._iteration.run(batch.entries, self._shared, task, most):
            return
        own = batch.plan.own or self._invert(self._cheapest_apart(digits)[0])
        batch.plan = _Plan(own=own)
        self._solve_apart(task, own)

    def _choose(self, digits: float) -> _Plan:
        if self._direct_cost < _CALL + 2 * self._iteration_cost:
            return _Plan(own=self._invert(True))
        condition = self._batch.condition
        if not self._factorised:
            condition *= math.tanh(self._cycle_gain / 4) ** -2
        count = 1 + digits / (4 * math.atanh(min(condition**-0.5, 0.999)) + 1e-9)
        together = count * self._iteration_cost
        direct, apart = self._cheapest_apart(digits, together)
        return _Plan(own=self._invert(direct)) if apart < together else _Plan(int(2 * count) + 6)

    def _cheapest_apart(self, digits: float, rival: float = math.inf) -> tuple[bool, float]:
        """Whether a factor for each matrix is cheaper than a cycle for each, and the lesser cost.

        A cycle is built and tried only if, at its best, it beats the factors and the `rival` cost.
        """
        direct = self._direct_cost

        def cycles(gain: float) -> float:
            return (3 + 1.2 * digits / gain) * self._cycle_cost + 3e5

        if min(direct, rival) < cycles(10 / max(self._order, 2)):
            return True, direct
        return direct < cycles(self._cycle_gain), min(direct, cycles(self._cycle_gain))

    def _invert(self, direct: bool) -> Cholesky | Multigrid:
        entries, inverses = self._batch.entries, self._batch.inverses
        if direct in inverses:
            inverses[direct].update(entries)
        elif direct:
            inverses[direct] = Cholesky(self._elimination, entries)
        else:
            inverses[direct] = Multigrid(self._coarsening, entries)
        return inverses[direct]

    def _solve_apart(self, task: Task, inverse: Cholesky | Multigrid) -> None:
        entries = self._batch.entries
        if isinstance(inverse, Cholesky):
            if len(task.x):
                self._iteration.finish(inverse, task)
            else:
                task.form[:] += inverse.form(task.r)
            if not inverse.all_definite:
                task.form[~inverse.definite] = np.nan
        elif not self._iteration.run(entries, inverse, task, 3 * _PATIENCE):
            if not self._affordable:
                self._iterate_or_fail(entries, inverse, task)
                return
            for lane in range(WIDTH):
                factor = Cholesky(self._elimination, entries[:, lane].copy())
                self._iteration.finish(factor, task, lane)
                task.form[lane] += 0 if factor.all_definite else np.nan

    def _iterate_or_fail(self, entries: Floats, cycle: Inverse, task: Task) -> None:
        if not self._iteration.run(entries, cycle, task, _MOST_ITERATIONS):
            raise IntegrandError(
                f"Multigrid did not converge on a mesh with {self.size} unknowns. Check the mesh "
                "for very flat cells, and the coefficient for extreme contrasts or negative values."
            )

    def _patch(self) -> PatchedCycle | None:
        """A cycle that solves exactly on as many of the flat cells as can be factorised."""
        for aspect in _ASPECTS:
            if 0 < len(unknowns := self._flat(aspect)) <= min(_MOST_UNKNOWNS, self.size - 1):
                patch = Patch(self._pattern, unknowns)
                if _is_affordable(patch.elimination):
                    _admit(patch.elimination)
                    return PatchedCycle(patch, self._mean, self._cycle)
        return None

    def _precise_task(self, rights: Floats) -> Task:
        r, x = lanes.zeros(2, self.size)
        r[:, : len(rights)] = rights.T
        return Task(r, x, 0.0, _PRECISE, np.zeros(WIDTH))

    @property
    def _shared(self) -> Inverse:
        return self._factor if self._factorised else self._patched or self._cycle

    @property
    def _direct_cost(self) -> float:
        if self._factorised and self._elimination.size <= _MOST_IN_LANES:
            return 0.7 * self._elimination.work + 23 * self._elimination.size
        return math.inf

    @property
    def _iteration_cost(self) -> float:
        if self._factorised:
            return 2 * self._elimination.size + 3 * len(self._pattern.columns) + 20 * self.size
        return self._cycle_cost

    @property
    def _cycle_cost(self) -> float:
        return 8 * len(self._pattern.columns) + 60 * self.size

    @property
    def _cycle_gain(self) -> float:
        """What an iteration with the V-cycle gains in the logarithm of the squared error."""
        if not self._gain:
            task = self._precise_task(np.ones((1, self.size)))
            self._gain = _gain(self._iteration.run(self._mean, self._cycle, task, _PATIENCE))
        return self._gain

    @property
    def _affordable(self) -> bool:
        return self.size <= _MOST_UNKNOWNS and _is_affordable(self._elimination)

    @cached_property
    def _elimination(self) -> Elimination:
        return Elimination(self._pattern)

    @cached_property
    def _factor(self) -> Cholesky:
        _admit(self._elimination)
        factor = Cholesky(self._elimination, self._mean)
        if not factor.all_definite:
            raise IntegrandError(
                f"At y = 0 the matrix with {self.size} unknowns is singular to rounding. Check "
                "that the coefficient is positive, that its contrast is below 1e14, and that a "
                "transfer which alone fixes u is not vanishingly small."
            )
        return factor

    @cached_property
    def _coarsening(self) -> Coarsening:
        return Coarsening(self._pattern, self._mean, self._from_linear())

    @cached_property
    def _cycle(self) -> Multigrid:
        return Multigrid(self._coarsening, self._mean)


@kernel
def _add_mean(pattern: Rows, mean: Floats, entries: Floats) -> tuple[float, float]:
    """Turn ΔA into A. Gives cond(A₀⁻¹A) and the greatest Δa²/(a·a₀), as the diagonals show them."""
    for k in range(len(entries)):
        store(entries, k, mean[k] + load(entries, k))
    low, high = np.full(WIDTH, np.inf), np.full(WIDTH, 0.0)
    for row in range(len(pattern.starts) - 1):
        diagonal = pattern.starts[row + 1] - np.uint32(1)
        for lane in range(WIDTH):
            ratio = max(entries[diagonal, lane], 0.0) / mean[diagonal]
            low[lane], high[lane] = min(low[lane], ratio), max(high[lane], ratio)
    if not low.min() < np.inf:  # There are no unknowns.
        return 1.0, 0.0
    if not low.all():
        return np.inf, np.inf
    return (high / low).max(), max(((low - 1) ** 2 / low).max(), ((high - 1) ** 2 / high).max())


def _is_affordable(elimination: Elimination) -> bool:
    return elimination.size <= _MOST_ENTRIES and elimination.work <= _MOST_WORK


def _admit(elimination: Elimination) -> None:
    admit("Factorising a matrix on which multigrid fails", 5e-10 * elimination.work)


def _gain(iterations: int) -> float:
    return -math.log(_PRECISE) / (iterations or 5 * _PATIENCE)
